import { querySet } from "kysely-queryset";
import { sql } from "kysely";
import { dialect, isPostgres, openDatabase, plugin, SERIAL } from "./database.ts";

const text = "varchar(20)";
const flag = "integer not null default 0";
const name = {
  postgres: `${text} not null unique`,
  sqlite: `${text} not null collate nocase unique`,
  mysql: `${text} not null unique`,
};

/** Each table's columns, and its rows in the order of those. */
const TABLES: Record<string, [columns: any, rows: unknown[][]]> = {
  buyers: [
    { id: SERIAL, name: text },
    [
      [1, "Ada"],
      [2, "Bo"],
    ],
  ],
  orders: [
    { id: SERIAL, buyerId: "integer", version: "integer not null default 1" },
    [
      [1, 1, 1],
      [2, 2, 1],
    ],
  ],
  lines: [
    {
      id: SERIAL,
      orderId: "integer not null",
      sku: `${text} not null`,
      qty: "integer not null default 1",
      hidden: flag,
    },
    [
      [1, 1, "a", 1, 0],
      [2, 1, "b", 2, 0],
      [3, 1, "h", 3, 1],
      [4, 2, "a", 4, 0],
    ],
  ],
  notes: [{ id: SERIAL, lineId: "integer not null", text }, [[1, 1, "old"]]],
  slips: [{ id: SERIAL, orderId: "integer", text }, []],
  tags: [
    { id: SERIAL, name, code: "integer unique", hidden: flag },
    [
      [1, "gift", 1, 0],
      [2, "rush", 2, 0],
      [3, "secret", 3, 1],
    ],
  ],
  taggings: [
    { id: SERIAL, orderId: "integer not null", tagId: "integer not null" },
    [
      [1, 1, 1],
      [2, 1, 3],
      [3, 2, 1],
    ],
  ],
};

/** Two orders, with their buyers, lines and tags. Line 3 and tag 3 are marked as hidden. */
export async function openStore() {
  const scratch = await openDatabase();
  const { db } = scratch;
  for (const [table, [columns]] of Object.entries(TABLES))
    await scratch.createTable(table, columns);
  const index = db.schema.createIndex("one_sku").on("lines").columns(["orderId", "sku"]).unique();
  // SQLite wants the schema on the index's name, and Kysely puts it on the table's.
  await (dialect === "sqlite" && plugin === "schema"
    ? sql`create unique index ${sql.id(scratch.tenant, "one_sku")} on lines (orderId, sku)`.execute(
        db,
      )
    : index.execute());
  for (const table of isPostgres ? Object.keys(TABLES) : []) {
    const quoted = db.selectFrom(table).selectAll().compile().sql.split("from ")[1];
    await sql`select setval(pg_get_serial_sequence(${quoted}, 'id'), 100)`.execute(db);
  }
  return {
    ...scratch,
    from: (table: string, columns: string[]): any =>
      querySet(db).selectAs(table, db.selectFrom(table).select(columns), "id" as never),
    async reset() {
      for (const [table, [columns, rows]] of Object.entries(TABLES)) {
        await db.deleteFrom(table).execute();
        const values = rows.map((row) =>
          Object.fromEntries(Object.keys(columns).map((each, i) => [each, row[i]])),
        );
        if (rows.length > 0) await db.insertInto(table).values(values).execute();
      }
      scratch.sent.length = 0;
    },
    async dump() {
      const all: any = {};
      for (const table of Object.keys(TABLES))
        all[table] = await db.selectFrom(table).selectAll().orderBy("id").execute();
      return all;
    },
  };
}
