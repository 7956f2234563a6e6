import { Kysely, sql, type CompiledQuery, type LogEvent } from "kysely";
import { createScratch, type Scratch } from "../test/support/servers.ts";
import { seeded } from "./measure.ts";

export type DatabaseName = "sqlite" | "postgres" | "mysql";

/** SQLite has no timestamps, so there they are text for every contender. */
export interface Tables {
  users: { id: number; name: string; bio: string; createdAt: Date };
  posts: { id: number; userId: number; title: string; body: string; createdAt: Date };
  comments: { id: number; postId: number; text: string };
  badges: { id: number; userId: number; name: string };
  logins: { id: number; userId: number; address: string };
}

export interface Seeded {
  readonly db: Kysely<Tables>;
  readonly scratch: Scratch;
}

const WORDS: readonly string[] = "row join key page order limit index plan table query".split(" ");
const TIMESTAMP = { sqlite: "text", postgres: "timestamptz", mysql: "datetime(3)" } as const;

let sent: CompiledQuery[] | undefined;

export function note({ query }: LogEvent): void {
  sent?.push(query);
}

/** The statements that something sends through a handle of `inScratch`. */
export async function sentBy(run: () => Promise<unknown>): Promise<CompiledQuery[]> {
  const queries: CompiledQuery[] = (sent = []);
  await run();
  sent = undefined;
  return queries;
}

export async function openEmpty<DB>(
  database: DatabaseName,
  logged: boolean = false,
): Promise<{ db: Kysely<DB>; scratch: Scratch }> {
  const scratch = await createScratch(database, { jit: true });
  return { db: new Kysely<DB>({ dialect: scratch.connect(1), log: logged ? note : [] }), scratch };
}

/** Runs something in a database of its own, and drops that afterwards. */
export async function inScratch<T>(
  database: DatabaseName,
  run: (db: Untyped, scratch: Scratch) => Promise<T>,
): Promise<T> {
  const { db, scratch } = await openEmpty<Record<string, Record<string, unknown>>>(database, true);
  try {
    return await run(db, scratch);
  } finally {
    await scratch.drop();
  }
}

/** Gives each row one of `count` parents, so that a parent's rows lie far apart, as they do in a live table. */
export function scattered(count: number): (id: number) => number {
  return (id) => ((id * 7919) % count) + 1;
}

/** Each user has 10 posts of 4 comments, 20 badges and 20 logins. */
export async function openSeeded(database: DatabaseName, users: number): Promise<Seeded> {
  const { db, scratch } = await openEmpty<Tables>(database);
  const random = seeded(7);
  const text = (length: number): string => {
    let words = "";
    while (words.length < length) words += `${WORDS[Math.floor(random() * WORDS.length)]} `;
    return words.trimEnd();
  };
  const time = (): Date | string => {
    const date = new Date(Date.UTC(2020, 0) + Math.floor(random() * 1e11));
    return database === "sqlite" ? date.toISOString() : date;
  };

  const words = (length: number): Column => ["text", () => text(length)];
  const createdAt: Column = [TIMESTAMP[database], time];
  const parent = (count: number): Column => ["integer", scattered(count), "indexed"];
  const fill = createTable.bind(null, db as unknown as Untyped, database);
  await fill("users", users, { name: words(12), bio: words(200), createdAt });
  await fill("posts", users * 10, {
    userId: parent(users),
    title: words(24),
    body: words(200),
    createdAt,
  });
  await fill("comments", users * 40, { postId: parent(users * 10), text: words(40) });
  await fill("badges", users * 20, { userId: parent(users), name: words(10) });
  await fill("logins", users * 20, { userId: parent(users), address: words(10) });
  return { db, scratch };
}

export type Untyped = Kysely<Record<string, Record<string, unknown>>>;
type Column = readonly [type: string, value: (id: number) => unknown, indexed?: "indexed"];

export async function createTable(
  db: Untyped,
  database: DatabaseName,
  name: string,
  count: number,
  columns: Record<string, Column>,
  analysed: boolean = true,
): Promise<void> {
  const entries = Object.entries(columns);
  let table = db.schema.createTable(name).addColumn("id", "integer", (id) => id.primaryKey());
  for (const [column, [type]] of entries)
    table = table.addColumn(column, sql.raw(`${type} not null`));
  await table.execute();

  for (let start = 1; start <= count; start += 2500) {
    const ids = Array.from({ length: Math.min(2500, count - start + 1) }, (_, i) => start + i);
    const rows = ids.map((id) => ({
      id,
      ...Object.fromEntries(entries.map(([column, [, value]]) => [column, value(id)])),
    }));
    await db.insertInto(name).values(rows).execute();
  }
  for (const [column, [, , indexed]] of entries) {
    if (indexed) await db.schema.createIndex(`${name}_${column}`).on(name).column(column).execute();
  }
  if (!analysed) return;
  const analyze = { sqlite: "analyze", postgres: "vacuum analyze", mysql: "analyze table" };
  await sql`${sql.raw(analyze[database])} ${sql.table(name)}`.execute(db);
}
