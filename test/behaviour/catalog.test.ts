import { Kysely, sql, type Dialect, type KyselyPlugin } from "kysely";
import { querySet, type Params } from "kysely-queryset";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { ids } from "../support/blog.ts";
import {
  collect,
  dialect,
  isPostgres,
  needs,
  openDatabase,
  plugin,
  walkCursors,
} from "../support/database.ts";

// A read learns about its tables as it runs, and then takes the SQL that a person would write.

const { db, sent, createTable, forgetTables, connect, tenant } = await openDatabase();
const id = "integer primary key";
const names = ["b", "a", "b", "c"].map((name, i) => ({ id: i + 1, name }));
await createTable("people", { id, name: "varchar(9) not null" }, names);
await createTable(
  "notes",
  { id, author: "integer not null" },
  [4, 2, 4].map((author, i) => ({ id: i + 1, author })),
);
const repeated = [1, 1, 2, 3].map((each) => ({ id: each, name: "a" }));
await createTable("visits", { id: "integer not null", name: "varchar(9)" }, repeated);
beforeEach(forgetTables);
afterEach(() => void vi.useRealTimers());

const from = (table: string, on: Kysely<any> = db, options = {}) =>
  querySet(on, options).selectAs("item", on.selectFrom(table).select(["id", "name"]));
const page = from("people").orderBy("name").limit(2);
const notes = querySet(db).selectAs("note", db.selectFrom("notes").select(["id", "author"]));
const asks = (text: string) => text.includes("$$tables");
/** The last statement, less its quotes, schema and parameter numbers. */
const last = () =>
  sent
    .at(-1)!
    .replaceAll(/["`]/g, "")
    .replaceAll(/\$\d+/g, "?")
    .replaceAll(/(from|join) \w+\./g, "$1 ");

/** SQLite wants a schema on the index's name, and Kysely puts it on the table's. */
async function createIndex(name: string, table: string, column: string, isUnique = false) {
  const index = db.schema.createIndex(name).on(table).column(column);
  if (dialect !== "sqlite" || plugin !== "schema")
    return (isUnique ? index.unique() : index).execute();
  const unique = sql.raw(isUnique ? "unique" : "");
  const on = sql`${sql.id(table)} (${sql.id(column)})`;
  await sql`create ${unique} index ${sql.id(tenant, name)} on ${on}`.execute(db);
}

test("the first read is one statement that also asks, and the next is plain", async () => {
  expect(await page.execute()).toStrictEqual([names[1], names[0]]);
  expect(await page.execute()).toStrictEqual([names[1], names[0]]);
  expect(sent.map(asks)).toEqual([true, false]);
  expect(last()).toBe(
    "select item.id, item.name from people as item order by item.name, item.id limit ?",
  );
});

test("a count is count(*), and a stream is not ranked", async () => {
  expect([await page.executeCount(Number), await page.executeCount(Number)]).toEqual([4, 4]);
  expect(sent).toHaveLength(2);
  expect(last()).toBe("select count(*) as count from people as item");
  await collect(page.clearLimit().stream());
  expect(last()).toBe("select item.id, item.name from people as item order by item.name, item.id");
});

test("an inner to-one join that filters or orders is a real join", async () => {
  const set = notes
    .innerJoinOne("by", from("people").where("name", "<>", "b"), "by.id", "note.author")
    .orderBy("by$$name")
    .limit(2);
  expect([ids(await set.execute()), ids(await set.execute())]).toEqual([
    [2, 1],
    [2, 1],
  ]);
  expect(sent).toHaveLength(2);
  expect(last()).toBe(
    "select note.id, note.author, by.id as by$$id, by.name as by$$name from notes as note " +
      "inner join people as by on by.id = note.author and by.name <> ? order by by.name, note.id limit ?",
  );
});

test.each<[string, (set: ReturnType<typeof from>) => Promise<unknown>, unknown]>([
  ["a page", async (set) => ids(await set.limit(2).execute()), [1, 2]],
  ["an offset", async (set) => ids(await set.offset(1).execute()), [2, 3]],
  ["a count", (set) => set.executeCount(Number), 3],
  ["a stream", async (set) => ids(await collect(set.orderBy("name").stream(1))), [1, 2, 3]],
])(
  "only %s that first finds a key repeating sends a second statement",
  async (_, read, expected) => {
    expect(await read(from("visits"))).toEqual(expected);
    sent.length = 0;
    expect(await read(from("visits"))).toEqual(expected);
    expect(sent.map(asks)).toEqual([false]);
  },
);

test("a plugin sees one result for each read, without the answer", async () => {
  const seen: object[][] = [];
  const watching: KyselyPlugin = {
    transformQuery: ({ node }) => node,
    transformResult: async ({ result }) => (seen.push(result.rows), result),
  };
  for (const table of ["people", "visits"])
    await from(table, db.withPlugin(watching)).limit(3).execute();
  expect(sent).toHaveLength(3);
  expect(seen).toHaveLength(2);
  expect(Object.keys(seen[0]![0]!)).toEqual(["id", "name"]);
});

test("a read that calls an unknown function is never sent twice", async () => {
  const noise = isPostgres ? sql`md5(name)` : sql`hex(name)`;
  const set = from("visits").modify((qb) => qb.select(noise.as("noise")));
  expect(ids(await set.limit(2).execute())).toEqual([1, 2]);
  expect(sent.map(asks)).toEqual([true]);
});

test.runIf(isPostgres)("a function that gives several rows makes a key repeat", async () => {
  const set = from("people").modify((qb) => qb.select(sql`generate_series(1, 2)`.as("n")));
  for (let i = 0; i < 2; i++) expect(ids(await set.limit(2).execute())).toEqual([1, 2]);
});

test("toQuery() and compile() never ask, and use what is known", async () => {
  const cold = page.compile().sql;
  await page.toQuery().execute();
  expect(sent).toEqual([cold]);
  await page.execute();
  expect([cold, page.compile().sql].map((text) => /distinct|group by/.test(text))).toEqual([
    true,
    false,
  ]);
});

test("with catalog: false nothing is asked, and only assumeUniqueKey() makes a page plain", async () => {
  await page.execute();
  const set = from("people", db, { catalog: false }).orderBy("name").limit(2);
  expect(ids(await set.execute())).toEqual([2, 1]);
  expect(last()).toMatch(/distinct|group by/);
  forgetTables();
  expect(ids(await set.assumeUniqueKey().execute())).toEqual([2, 1]);
  expect(last()).toMatch(/from people as item order by item.name, item.id limit \?$/);
  expect(sent.map(asks)).toEqual([true, false, false]);
});

test("a migration is noticed within a minute, by a prepared set too", async () => {
  await createTable("moving", { id: "integer not null", name: "varchar(9)" }, names);
  await createIndex("moving_id", "moving", "id", true);
  const prepared = from("moving").prepare((set, { n }: Params<{ n: number }>) => set.limit(n));
  sent.length = 0;
  for (let i = 0; i < 2; i++) expect(ids(await prepared.execute({ n: 2 }))).toEqual([1, 2]);
  expect(sent.map(asks)).toEqual([true, false]);

  if (dialect !== "mysql") await db.schema.dropIndex("moving_id").execute();
  else
    await sql`drop index moving_id on ${sql.id(...(plugin === "schema" ? [tenant] : []), "moving")}`.execute(
      db,
    );
  await db.insertInto("moving").values(names[0]!).execute();
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 61_000 });
  expect(ids(await prepared.execute({ n: 2 }))).toEqual([1, 2]);
});

test("a prepared limit and offset give the right page in two directions", async () => {
  const prepared = from("people")
    .orderBy("name", "desc")
    .prepare((set, { n, skip }: Params<{ n: number; skip: number }>) => set.limit(n).offset(skip));
  const pages = [];
  for (const [n, skip] of [
    [2, 0],
    [2, 1],
    [0, 0],
    [9, 2],
  ] as const)
    pages.push(ids(await prepared.execute({ n, skip })));
  expect(pages).toEqual([[4, 1], [1, 3], [], [3, 2]]);
});

test("the database's own error passes through, and teaches nothing wrong", async () => {
  const broken = page.modify((qb) => qb.select("absent"));
  await expect(broken.execute()).rejects.toThrow(/absent/);
  expect(ids(await page.execute())).toEqual([2, 1]);
  expect(asks(sent.at(-1)!)).toBe(true);
  needs("transactions");
  forgetTables();
  await expect(db.transaction().execute((trx) => broken.withDb(trx).execute())).rejects.toThrow(
    /absent/,
  );
});

test.runIf(plugin === "none")("a server that refuses the question is read without it", async () => {
  // The catalog's own tables are renamed on the way, as if this server lacked them.
  const real = connect(1);
  const compiler = real.createQueryCompiler();
  const compileQuery: typeof compiler.compileQuery = (...args) => {
    const query = compiler.compileQuery(...args);
    return {
      ...query,
      sql: query.sql.replaceAll(/pg_index|\.statistics|pragma_index_list/g, "$&_absent"),
    };
  };
  const lacking: Dialect = Object.assign(real, { createQueryCompiler: () => ({ compileQuery }) });
  const texts: string[] = [];
  const other = new Kysely<any>({
    dialect: lacking,
    log: ({ query }) => void texts.push(query.sql),
  });
  for (let i = 0; i < 2; i++) expect(ids(await page.withDb(other).execute())).toEqual([2, 1]);
  expect(texts.map(asks)).toEqual([true, false, false]);
});

test("a page of groups, where both joined tables have a column of the key's name", async () => {
  const groups = db
    .selectFrom("people")
    .leftJoin("notes", "notes.author", "people.id")
    .select((eb) => ["people.id", "people.name", eb.fn.count("notes.id").as("notes")])
    .groupBy(["people.id", "people.name"]);
  const set = querySet(db).selectAs("item", groups).orderBy("name", "desc");
  const expected = await groups.orderBy("name", "desc").orderBy("people.id").execute();
  expect(await set.limit(3).execute()).toEqual(expected.slice(0, 3));
  const { nextCursor } = await set.executeCursorPage({ limit: 2 });
  const { items } = await set.executeCursorPage({ limit: 2, after: nextCursor });
  expect(items).toEqual(expected.slice(2));
});

const some = db.selectFrom("people").select(["id", "name"]).where("id", ">", 1);
const withSome: any = db.with("picked", () => some);
test.each<[string, any]>([
  ["once", withSome.selectFrom("picked").select(["picked.id", "name"])],
  ["under an alias", withSome.selectFrom("picked as p").select(["p.id", "name"])],
  [
    "twice",
    withSome
      .selectFrom("picked")
      .innerJoin("picked as next", "next.name", "picked.name")
      .select(["picked.id", "next.name"]),
  ],
  [
    "by a later one, which is named like a table",
    withSome
      .with("notes", (inner: any) => inner.selectFrom("picked").selectAll().where("id", "<", 4))
      .selectFrom("notes")
      .select(["id", "name"]),
  ],
  [
    "by raw SQL",
    withSome
      .selectFrom("picked")
      .select(["id", "name"])
      .where(sql<boolean>`id > (select min(id) from picked)`),
  ],
  [
    "by a name in raw SQL",
    withSome
      .selectFrom("picked")
      .select(["id", "name"])
      .where(sql<boolean>`id > (select min(id) from ${sql.id("picked")})`),
  ],
])("a base whose CTE is read %s", async (_, base) => {
  const set = querySet(db)
    .selectAs("item", base as typeof some)
    .orderBy("id")
    .limit(2);
  const expected = await base.orderBy(sql.lit(1)).limit(2).execute();
  for (let i = 0; i < 2; i++) expect(await set.execute()).toEqual(expected);
});

test.each(["asc", "desc"] as const)(
  "a cursor finds the nulls that a migration has just allowed, %s",
  async (direction) => {
    const table = `loosened_${direction}`;
    const index = () => createIndex(`${table}_name`, table, "name");
    await createTable(table, { id, name: "varchar(9) not null" }, names);
    await index();
    const set = from(table).orderBy("name", direction);
    await walkCursors(set, 2);
    await db.schema.dropTable(table).execute();
    const create = db.schema.createTable(table).addColumn("id", sql.raw(id));
    await create.addColumn("name", "varchar(9)").execute();
    await index();
    await db
      .insertInto(table)
      .values([...names, { id: 5, name: null }, { id: 6, name: null }])
      .execute();
    sent.length = 0;
    const { forward } = await walkCursors(set, 2);
    expect(sent.some(asks)).toBe(false);
    expect(forward).toEqual(await set.execute());
    expect(forward).toHaveLength(6);
  },
);
