import { CamelCasePlugin, sql, type Kysely } from "kysely";
import { querySet } from "kysely-queryset";

// The fixtures of every release were recorded from these sets, so a case is never changed.

export type Db = Kysely<any>;
/** Makes its tables, and gives a set over them. */
export type Case = (db: Db) => Promise<any>;

export async function table(
  db: Db,
  name: string,
  columns: Record<string, string>,
  rows: unknown[][],
) {
  await db.schema.dropTable(name).ifExists().execute();
  let create = db.schema.createTable(name);
  for (const [column, type] of Object.entries(columns))
    create = create.addColumn(column, sql.raw(type));
  await create.execute();
  const names = Object.keys(columns);
  const values = rows.map((row) => Object.fromEntries(names.map((each, i) => [each, row[i]])));
  await db.insertInto(name).values(values).execute();
}

export const from = (db: Db, alias: string, name: string, columns: string[]): any =>
  querySet(db).selectAs(alias, (db as any).selectFrom(name).select(columns), "id");

async function shop(db: Db) {
  const id = "integer primary key";
  await table(db, "shops", { id, shopName: "varchar(9)", starCount: "integer" }, [
    [1, "b", 2],
    [2, "a", null],
    [3, "d", 2],
    [4, "c", 1],
  ]);
  await table(db, "items", { id, shopId: "integer", itemName: "varchar(9)" }, [
    [1, 1, "x"],
    [2, 1, "Y"],
    [3, 1, null],
    [4, 3, "w"],
    [5, 4, "Z"],
  ]);
  await table(db, "clerks", { id, shopId: "integer" }, [
    [1, 1],
    [2, 2],
    [3, 1],
  ]);
  const shops = from(db, "shop", "shops", ["id", "shopName", "starCount"]);
  const items = from(db, "item", "items", ["id", "shopId", "itemName"]);
  const clerks = from(db, "clerk", "clerks", ["id", "shopId"]);
  const stocked = shops.leftJoinMany("items", items, "items.shopId", "shop.id");
  const staffed = stocked.leftJoinMany("clerks", clerks, "clerks.shopId", "shop.id");
  return { db, shops, items, stocked, staffed };
}

/** Each case as it is, and under `CamelCasePlugin`. */
export function overShop(
  sets: Record<string, (made: Awaited<ReturnType<typeof shop>>) => unknown>,
) {
  return Object.entries(sets).flatMap(([name, make]): [string, Case][] => [
    [name, async (db) => make(await shop(db))],
    [`${name}, camel case`, async (db) => make(await shop(db.withPlugin(new CamelCasePlugin())))],
  ]);
}

const stamps = ["300", "100", "200"].map((micros) => `'2020-01-01 00:00:00.500${micros}'`);
const uuids = ["2", "f", "1"].map((digit) => `'${digit.repeat(8)}-1111-4111-8111-111111111111'`);
const blobs = ["x'81'", "x'8000'", "x'80'", "x''"];

/** Values are written as SQL, so that no driver converts them on the way in. */
const SHARED_TYPES = {
  integer: ["10", "9", "-1"],
  bigint: ["9007199254740994", "9007199254740993", "9007199254740992"],
  float: ["0.3", "1.2345679", "1.2345678", "1e-7"],
  "double precision": ["0.30000000000000004", "0.3", "1e-300", "1e300"],
  "decimal(30, 20)": ["1.00000000000000000002", "1.00000000000000000001"],
  "varchar(20)": ["'z|é😀'", "''", "'10'", "'9'", "'null'", "'a''b'"],
  boolean: ["true", "false"],
  date: ["'2020-01-02'", "'2019-12-31'"],
};
const OWN_TYPES: Record<string, Record<string, string[]>> = {
  postgres: {
    timestamptz: [...stamps, "'infinity'"],
    timestamp: stamps,
    bytea: [String.raw`'\x81'`, String.raw`'\x8000'`, "''"],
    uuid: uuids,
    real: ["0.3", "0.1", "'NaN'"],
    "char(3)": ["'b'", "'a'"],
    interval: ["'1 day'", "'3 hours'"],
    jsonb: [`'{"a": 1}'`, "'{}'", "'[1]'", `'"a"'`, "'2'", "'null'"],
    "integer[]": ["'{1,2}'", "'{1}'", "'{}'"],
    mood: ["'ok'", "'sad'", "'glad'"],
  },
  sqlite: {
    blob: [...blobs, "'text'", "'10'", "1.5", "2", "11", "9e999"],
    "text collate nocase": ["'b'", "'A'", "'a'", "'C'"],
  },
  mysql: {
    "datetime(6)": stamps,
    "timestamp(6) null": stamps,
    "varbinary(4)": blobs,
    uuid: uuids,
    "enum('sad', 'ok', 'glad')": ["'ok'", "'sad'", "'glad'"],
    "bit(8)": ["53", "0", "200"],
    "set('a', 'b', 'c')": ["'a,b'", "'c'", "''"],
    "bigint unsigned": ["18446744073709551614", "18446744073709551613"],
    year: ["2020", "1999"],
    "time(3)": ["'10:00:00.5'", "'-01:00'"],
  },
};

export function cursorCases(dialect: string): [string, Case][] {
  const byType = Object.entries({ ...SHARED_TYPES, ...OWN_TYPES[dialect] }).map(
    ([type, values]): [string, Case] => [
      type,
      async (db) => {
        if (type === "mood") {
          await sql`drop type if exists mood cascade`.execute(db);
          await sql`create type mood as enum ('sad', 'ok', 'glad')`.execute(db);
        }
        // Versions of SQLite read the literal 1e-300 as different doubles.
        const stored = (value: string) => (value === "1e-300" ? Number(value) : sql.raw(value));
        const rows = [...values, "null"].map((value, i) => [i + 1, stored(value)]);
        await table(db, "sorted", { id: "integer primary key", value: type }, rows);
        return from(db, "row", "sorted", ["id", "value"]).orderBy("value");
      },
    ],
  );
  const collation = { postgres: "C", sqlite: "NOCASE", mysql: "utf8mb4_bin" }[dialect]!;
  const byShape = overShop({
    "the key": ({ staffed }) => staffed,
    "two columns": ({ stocked }) => stocked.orderBy("starCount", "desc").orderBy("shopName"),
    "nulls first": ({ shops }) => shops.orderBy("starCount", (by: any) => by.desc().nullsFirst()),
    "a to-one column": ({ items, shops }) =>
      items.leftJoinOne("shop", shops, "shop.id", "item.shopId").orderBy("shop$$shopName", "desc"),
    "a count": ({ stocked }) => stocked.withCount("items", "itemCount").orderBy("itemCount"),
    "a base query with an order": ({ shops }) => shops.modify((qb: any) => qb.orderBy("shopName")),
  });
  const collated = overShop({
    "a collation": ({ items }) => items.orderBy("itemName", (by: any) => by.collate(collation)),
  });
  // The release renamed the collation "C" under the plugin, so it made no such cursor.
  return [...byType, ...byShape, ...collated.slice(0, dialect === "postgres" ? 1 : 2)];
}

const LONG = "aVeryLongCollectionKey".repeat(6);

export const rowCases = overShop({
  plain: ({ stocked }) => stocked,
  siblings: ({ staffed }) => staffed,
  compact: ({ staffed }) => staffed.compact(),
  "a count": ({ stocked }) => stocked.withCount("items", "itemCount"),
  "shortened names": ({ shops, items }) => {
    const key = LONG.slice(0, 40);
    const inner = items.leftJoinOne(key, shops, `${key}.id`, "item.shopId");
    return shops.leftJoinMany(key, inner, `${key}.shopId`, "shop.id");
  },
  "names shortened on MySQL too": ({ shops, items }) => {
    const inner = items.leftJoinOne(LONG, shops, (join: any) =>
      join.onRef(`${LONG}.id`, "=", "item.shopId"),
    );
    return shops.leftJoinMany(LONG, inner, `${LONG}.shopId`, "shop.id");
  },
  "a root selectAll()": ({ db, items }) =>
    (querySet(db).selectAs("shop", db.selectFrom("shops").selectAll(), "id") as any)
      .innerJoinMany("items", items.limit(2), "items.shopId", "shop.id")
      .leftJoinMany("again", items, "again.shopId", "shop.id")
      .orderBy("shopName")
      .limit(2),
  "a root selectAll() with a rank": ({ db, items }) =>
    (querySet(db).selectAs("item", db.selectFrom("items").selectAll(), "shopId") as any)
      .modify((qb: any) => qb.where("id", ">", 2))
      .leftJoinMany("others", items, "others.shopId", "item.shopId")
      .orderBy("itemName")
      .limit(2),
  "a root selectAll() with an ordinal": ({ db, items }) =>
    (querySet(db).selectAs("shop", db.selectFrom("shops").selectAll(), "id") as any)
      .modify((qb: any) => qb.orderBy("shopName"))
      .orderByKeys(false)
      .leftJoinMany("items", items, "items.shopId", "shop.id"),
});
