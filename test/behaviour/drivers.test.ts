import {
  DummyDriver,
  Kysely,
  PostgresAdapter,
  PostgresIntrospector,
  PostgresQueryCompiler,
  sql,
} from "kysely";
import { KyselyHydrateError, querySet, UnsupportedOperationError } from "kysely-queryset";
import { expect, test } from "vitest";
import { blogSets, ids, openBlog } from "../support/blog.ts";
import { dialect, driverName, plugin, walkCursors } from "../support/database.ts";

// Where drivers and servers differ. Cursors over each type of value are in pages.test.ts.

const blog = await openBlog();
const { compiled, createTable, users, tags, withPosts } = blog;
const db: any = blog.db;
const over = (table: string, columns: string[]): any =>
  querySet(db).selectAs("row", db.selectFrom(table).select(columns), "id");

test("seven sibling collections stay within D1's five terms of a compound select", async () => {
  const keys = ["a", "b", "c", "d", "e", "f", "g"];
  const set = keys.reduce<any>(
    (each, key) => each.leftJoinMany(key, tags, `${key}.userId`, "user.id"),
    users,
  );
  const all = await set.execute();
  for (const key of keys)
    expect(all.map((user: any) => ids(user[key]))).toEqual([[1], [], [2, 3], []]);
  expect(await set.hydrate(await set.toQuery().execute())).toEqual(all);
  expect(await walkCursors(set, 3)).toEqual({ forward: all, backward: all });
});

test.each([3, 6])("so does a cursor over %i descending columns", async (count) => {
  const names = ["a", "b", "c", "d", "e", "f"].slice(0, count);
  const rows = Array.from({ length: 12 }, (_, id) => ({
    id,
    ...Object.fromEntries(names.map((name, i) => [name, (id >> i) % 3 || null])),
  }));
  const columns = Object.fromEntries(["id", ...names].map((name) => [name, "integer"]));
  await createTable("grid", columns, rows);
  const set = names.reduce(
    (each, name) => each.orderBy(name, "desc"),
    over("grid", ["id", ...names]),
  );
  const all = await set.execute();
  expect(all).toHaveLength(12);
  expect(await walkCursors(set, 2)).toEqual({ forward: all, backward: all });
});

test("a user's parameters are sent once, so 80 of them fit D1's 100", async () => {
  const wanted = Array.from({ length: 80 }, (_, i) => (i < 4 ? i + 1 : 1000 + i));
  const set = withPosts
    .leftJoinMany("tags", tags.limit(1), "tags.userId", "user.id")
    .where("id", "in", wanted)
    .orderBy("score", "desc")
    .orderBy("name");
  const all = await set.execute();
  expect(all).toHaveLength(4);
  expect(await walkCursors(set, 1)).toEqual({ forward: all, backward: all });
  expect((await set.executePage({ page: 1, perPage: 2 })).total).toBe(4);
  expect(await set.hydrate(await set.limit(4).toQuery().execute())).toEqual(all);
  // mysql2 writes values into the text, so there they meet no limit.
  for (const { parameters } of dialect === "mysql" ? [] : compiled)
    expect(parameters.filter((each) => each === 1079)).toHaveLength(1);
});

// `CamelCasePlugin` makes one name of the two.
test.skipIf(plugin === "camel")("nested columns v and V are both right, or refused", async () => {
  const pairs = querySet(db).selectAs(
    "pair",
    db.selectFrom("tags").select(["id", "userId", sql.lit(1).as("v"), sql.lit(2).as("V")]),
    "id",
  );
  const outcome = await (async () =>
    (users as any).innerJoinMany("pairs", pairs, "pairs.userId", "user.id").execute())().then(
    (all) => [all[0].pairs[0].v, all[0].pairs[0].V],
    (error) => (error instanceof KyselyHydrateError ? "refused" : error),
  );
  expect(outcome).toBeOneOf([[1, 2], "refused"]);
});

test("a driver that gives no rows at all counts 0", async () => {
  const dummy = new Kysely<any>({
    dialect: {
      createAdapter: () => new PostgresAdapter(),
      createDriver: () => new DummyDriver(),
      createIntrospector: (each) => new PostgresIntrospector(each),
      createQueryCompiler: () => new PostgresQueryCompiler(),
    },
  });
  const set = blogSets(dummy).withPosts;
  expect(await set.executeCount(Number)).toBe(0);
  expect(await set.executeExists()).toBe(false);
  expect(await set.executePage({ page: 1, perPage: 2 })).toMatchObject({ items: [], total: 0 });
  expect((await set.executeCursorPage({ limit: 2 })).items).toEqual([]);
});

test.each([
  [250, "text"],
  [260, "text"],
  [1100, "text"],
  ...(dialect === "mysql" ? [[1100, "blob"] as [number, string]] : []),
])("cursors skip no value that shares its first %i characters of %s", async (length, type) => {
  const rows = [..."dbeac"].map((end, i) => ({ id: i + 1, body: "x".repeat(length) + end }));
  await createTable("notes", { id: "integer primary key", body: type }, rows);
  const set = over("notes", ["id", "body"])
    .orderBy("body")
    .map(({ id }: any) => id);
  for (const limit of [1, 2]) {
    const walk = walkCursors(set, limit);
    if (dialect === "mysql" && length > 255) await expect(walk).rejects.toThrow("a long prefix");
    else expect(await walk).toEqual({ forward: [4, 2, 5, 1, 3], backward: [4, 2, 5, 1, 3] });
  }
});

test("cursors pass long values that differ early", async () => {
  const rows = [..."bca"].map((start, i) => ({ id: i + 1, body: start + "x".repeat(1100) }));
  await createTable("notes", { id: "integer primary key", body: "text" }, rows);
  const set = over("notes", ["id", "body"])
    .orderBy("body")
    .map(({ id }: any) => id);
  expect(await walkCursors(set, 1)).toEqual({ forward: [3, 1, 2], backward: [3, 1, 2] });
});

test.runIf(dialect === "mysql")("a cursor on a BIT of over 53 bits is refused", async () => {
  const rows = [1, 2].map((id) => ({ id, bits: sql.raw(`${2n ** 60n + BigInt(id)}`) }));
  await createTable("masks", { id: "integer primary key", bits: "bit(64)" }, rows);
  const page = over("masks", ["id", "bits"]).orderBy("bits").executeCursorPage({ limit: 1 });
  await expect(page).rejects.toThrow(UnsupportedOperationError);
});

test.runIf(driverName === "mysql")("MySQL counts the children of the page alone", async () => {
  const parents = Array.from({ length: 2000 }, (_, id) => ({ id }));
  await createTable("owners", { id: "integer primary key" }, parents);
  const pets = parents.map(({ id }) => ({ id, owner: id }));
  await createTable("pets", { id: "integer primary key", owner: "integer unique" }, pets);
  const single = blog.openPool(1);
  const reads = async () => {
    const { rows } = await sql<any>`show session status like 'Handler_read%'`.execute(single);
    return rows.reduce((sum, row) => sum + Number(Object.values(row)[1]), 0);
  };
  const set = over("owners", ["id"])
    .leftJoinMany("pets", over("pets", ["id", "owner"]), "pets.owner", "row.id")
    .withCount("pets", "total")
    .limit(50);
  const before = await reads();
  expect(await set.withDb(single).execute()).toHaveLength(50);
  expect((await reads()) - before).toBeLessThan(1000);
});
