import { sql, type Kysely } from "kysely";
import type { DatabaseName } from "../data.ts";

/** SQLite has no timestamps, so there they are text. */
export interface Tables {
  users: {
    id: number;
    name: string;
    email: string;
    org_id: number;
    plan: number;
    seen: Date | null;
  };
  posts: { id: number; user_id: number; title: string; created: Date; likes: number };
  teams: { id: number; name: string };
  members: { user_id: number; team_id: number };
  topics: { id: number; parent_id: number | null; name: string };
  files: { id: number; user_id: number; content: Buffer };
  user_cards: { id: number; name: string; email: string };
  post_cards: { id: number; title: string; created: Date; author: string };
}

export type Db = Kysely<Tables>;

interface Syntax {
  readonly timestamp: string;
  readonly blob: string;
  /** The time that is so many minutes into 2020. */
  time(minutes: string): string;
  text(...parts: string[]): string;
  readonly bytes: string;
  analyze(table: string): string;
}

const SYNTAX: Readonly<Record<DatabaseName, Syntax>> = {
  postgres: {
    timestamp: "timestamptz",
    blob: "bytea",
    time: (minutes) => `timestamptz '2020-01-01 00:00Z' + (${minutes}) * interval '1 minute'`,
    text: (...parts) => `concat(${parts})`,
    bytes: "decode(repeat(md5(n::text), 12500), 'hex')",
    analyze: (table) => `vacuum analyze ${table}`,
  },
  sqlite: {
    timestamp: "text",
    blob: "blob",
    time: (minutes) => `datetime(1577836800 + (${minutes}) * 60, 'unixepoch')`,
    text: (...parts) => parts.map((part) => `(${part})`).join(" || "),
    bytes: "randomblob(200000)",
    analyze: (table) => `analyze ${table}`,
  },
  mysql: {
    timestamp: "datetime",
    blob: "mediumblob",
    time: (minutes) => `timestamp '2020-01-01 00:00:00' + interval (${minutes}) minute`,
    text: (...parts) => `concat(${parts})`,
    bytes: "unhex(repeat(md5(n), 12500))",
    analyze: (table) => `analyze table ${table}`,
  },
};

interface Table {
  readonly rows: number;
  /** Each column's type, and its value in the row numbered `n`. */
  readonly columns: Readonly<Record<string, readonly [type: string, value: string]>>;
  readonly primaryKey?: string;
  readonly indexed: readonly string[];
  readonly unique?: string;
}

/** Spreads the rows over the numbers below `count`, so that no order follows the key's. */
const scattered = (count: number, prime: number = 3571): string => `(n * ${prime}) % ${count}`;

function tables(
  { timestamp, blob, time, text, bytes }: Syntax,
  users: number,
): Record<string, Table> {
  const [integer, varchar] = ["integer not null", "varchar(60) not null"];
  const id = ["integer primary key", "n"] as const;
  const teams = users / 100;
  return {
    users: {
      rows: users,
      columns: {
        id,
        // Each name is there twice.
        name: [varchar, text("'name '", scattered(users / 2))],
        email: [varchar, text("'user'", "n", "'@example.com'")],
        org_id: [integer, `${scattered(teams)} + 1`],
        plan: [integer, "n % 3"],
        seen: [timestamp, `case when n % 10 > 0 then ${time(scattered(users, 2903))} end`],
      },
      indexed: ["name", "org_id", "plan", "seen"],
      unique: "email",
    },
    posts: {
      rows: users * 5,
      columns: {
        id,
        user_id: [integer, `${scattered(users)} + 1`],
        title: [varchar, text("'title '", scattered(users * 5, 1009))],
        // Each time is there three or four times.
        created: [`${timestamp} not null`, time(scattered(users * 1.5 + 1, 2903))],
        likes: [integer, scattered(997)],
      },
      indexed: ["user_id", "title", "created"],
    },
    teams: {
      rows: teams,
      columns: { id, name: [varchar, text("'team '", "n")] },
      indexed: ["name"],
    },
    members: {
      rows: users * 2,
      columns: {
        user_id: [integer, `n % ${users} + 1`],
        team_id: [integer, `n % ${teams - 1} + 1`],
      },
      primaryKey: "user_id, team_id",
      indexed: ["team_id"],
    },
    // Trees of ten: a root with three children, which have two each.
    topics: {
      rows: users,
      columns: {
        id,
        parent_id: [
          "integer",
          "case when n % 10 in (2, 3, 4) then n - n % 10 + 1 when n % 10 in (5, 6, 7) then n - 3 when n % 10 <> 1 then n - 6 end",
        ],
        name: [varchar, text("'topic '", "n")],
      },
      indexed: ["parent_id"],
    },
    files: {
      rows: 20,
      columns: { id, user_id: [integer, "n % 5 + 1"], content: [`${blob} not null`, bytes] },
      indexed: ["user_id"],
    },
  };
}

/** Makes, indexes and analyses the tables. Each user has five posts and two teams. */
export async function createTables(db: Db, database: DatabaseName, users: number): Promise<void> {
  const syntax = SYNTAX[database];
  const run = (text: string): Promise<unknown> => sql.raw(text).execute(db);
  await run("create table thousand (i integer primary key)");
  await run(`insert into thousand values ${Array.from({ length: 1000 }, (_, i) => `(${i})`)}`);

  for (const [name, table] of Object.entries(tables(syntax, users))) {
    const { rows, primaryKey, indexed, unique } = table;
    const columns = Object.entries(table.columns);
    const definitions = columns.map(([column, [type]]) => `${column} ${type}`);
    if (primaryKey) definitions.push(`primary key (${primaryKey})`);
    await run(`create table ${name} (${definitions})`);
    await run(`
      insert into ${name} select ${columns.map(([, [, value]]) => value)}
      from (select a.i * 1000 + b.i + 1 as n from thousand a, thousand b where a.i < ${rows / 1000}) as numbers
      where n <= ${rows} order by n`);
    for (const column of indexed)
      await run(`create index ${name}_${column} on ${name} (${column})`);
    if (unique) await run(`create unique index ${name}_${unique} on ${name} (${unique})`);
    await run(syntax.analyze(name));
  }
  await run("create view user_cards as select id, name, email from users");
  await run(`
    create view post_cards as select posts.id, title, created, name as author
    from posts join users on users.id = user_id`);
}
