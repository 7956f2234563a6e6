import { sql, type Kysely } from "kysely";
import { codecs, HydratePlugin, querySet } from "../dist/index.js";
import { openEmpty, type DatabaseName } from "./data.ts";
import { medians, printTable, ratio } from "./measure.ts";

interface Row {
  id: number;
  parentId: number;
  name: string;
  body: string;
  isOn: boolean;
  createdAt: Date;
  settings: { theme: string; size: number };
}

type Tables = Record<"users" | "posts" | "comments", Row>;

const USERS = 2000;
const SIZES = { users: USERS, posts: USERS * 10, comments: USERS * 40 } as const;

const columns = { isOn: codecs.boolean, createdAt: codecs.isoDate, settings: codecs.json };
const plugin = new HydratePlugin<Tables>({ users: columns, posts: columns, comments: columns });

/** The deep read's levels and lengths of text, with a boolean, a date and JSON at each level. */
export async function converting(database: DatabaseName): Promise<void> {
  const { db, scratch } = await openEmpty<Tables>(database);
  try {
    const converted = db.withPlugin(plugin);
    await seed(converted, database);
    const [stored, decoded] = [define(db), define(converted)];
    const rows = [];
    for (const users of [1, 50, USERS]) {
      const ms = await medians(
        {
          stored: () => stored.limit(users).execute(),
          byHand: async () => (await stored.limit(users).execute()).forEach(convertByHand),
          decoded: () => decoded.limit(users).execute(),
        },
        undefined,
        users === USERS ? 16 : 40,
      );
      rows.push({
        Users: users,
        HydratePlugin: ratio(ms.decoded, ms.stored),
        "A loop by hand": ratio(ms.byHand, ms.stored),
        "Without, ms": ms.stored.toPrecision(3),
      });
    }
    printTable(`Converting on ${database}, as a multiple of the same read without`, rows);
  } finally {
    await scratch.drop();
  }
}

function define(db: Kysely<Tables>) {
  const level = (table: keyof Tables) =>
    querySet(db).selectAs(
      "row",
      db
        .selectFrom(table)
        .select(["id", "parentId", "name", "body", "isOn", "createdAt", "settings"]),
    );
  const posts = level("posts").leftJoinMany(
    "comments",
    level("comments"),
    "comments.parentId",
    "row.id",
  );
  return level("users").leftJoinMany("posts", posts, "posts.parentId", "row.id");
}

/** The least that any way of converting has to do. */
function convertByHand(row: Row & { posts?: Row[]; comments?: Row[] }): void {
  row.isOn = Boolean(row.isOn);
  row.createdAt = new Date(row.createdAt);
  row.settings = JSON.parse(row.settings as unknown as string);
  (row.posts ?? row.comments)?.forEach(convertByHand);
}

async function seed(db: Kysely<Tables>, database: DatabaseName): Promise<void> {
  let parents = 1;
  for (const [table, size] of Object.entries(SIZES) as [keyof Tables, number][]) {
    await db.schema
      .createTable(table)
      .addColumn("id", "integer", (column) => column.primaryKey())
      .addColumn("parentId", "integer")
      .addColumn("name", "varchar(60)")
      .addColumn("body", "text")
      .addColumn("isOn", "integer")
      .addColumn("createdAt", "varchar(30)")
      .addColumn("settings", "varchar(60)")
      .execute();
    for (let start = 0; start < size; start += 2000) {
      const rows = Array.from({ length: 2000 }, (_, i) => start + i + 1).map((id) => ({
        id,
        parentId: (id % parents) + 1,
        name: `The name of row ${id} in ${table}`,
        body: `${id} `.padEnd(table === "comments" ? 40 : 200, "row join key page "),
        isOn: id % 2 === 0,
        createdAt: new Date(1_700_000_000_000 + id * 1234),
        settings: { theme: "dark", size: id % 20 },
      }));
      await db.insertInto(table).values(rows).execute();
    }
    await db.schema.createIndex(`${table}_parent`).on(table).column("parentId").execute();
    const analyze = database === "mysql" ? sql`analyze table` : sql`analyze`;
    await sql`${analyze} ${sql.table(table)}`.execute(db);
    parents = size;
  }
}
