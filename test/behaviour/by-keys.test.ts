import { sql } from "kysely";
import { InvalidArgumentError, querySet, UnsupportedOperationError } from "kysely-queryset";
import { expect, test } from "vitest";
import { openBlog } from "../support/blog.ts";
import { driver, isPostgres, needs } from "../support/database.ts";

const blog = await openBlog();
const { sent, createTable, users, posts, tags, withPosts } = blog;
const db = blog.db.withTables<Record<string, any>>();
const keyed = (table: string, keyBy: any) =>
  querySet(db).selectAs("row", db.selectFrom(table).selectAll(), keyBy);

test("it gives one result for each key, in their order, by one statement", async () => {
  const [al, , cy] = await withPosts.execute();
  sent.length = 0;
  const found = await withPosts.orderBy("name", "desc").executeByKeys([3, 99, 1, null, 3]);
  expect(found).toStrictEqual([cy, undefined, al, undefined, cy]);
  expect(sent).toHaveLength(1);
});

test.skipIf(isPostgres)("a number that no column holds finds nothing", async () => {
  needs("infinity");
  const found = await users.executeByKeys([NaN, 1, -Infinity]);
  expect(found.map((user) => user?.id)).toEqual([undefined, 1, undefined]);
});

test("no keys send nothing", async () => {
  expect(await users.executeByKeys([])).toEqual([]);
  expect(await users.executeByKeys([null])).toEqual([undefined]);
  expect(sent).toEqual([]);
});

test("the set's filters hide entities, and its key need not be in the output", async () => {
  const set = users.where("score", "=", 1).attachMany("tags", tags, { matchChild: "userId" });
  expect(await set.pick({ name: true, tags: true }).executeByKeys([4, 3])).toStrictEqual([
    { name: "Di", tags: [] },
    undefined,
  ]);
  expect(await users.map(({ name }) => name).executeByKeys([2, 1])).toEqual(["Bo", "Al"]);
});

test("a composite key is an array, and matches as a whole", async () => {
  const pairs = querySet(blog.db).selectAs("post", posts.toBaseQuery(), ["userId", "id"]);
  const found = await pairs.executeByKeys([
    [4, 5],
    [3, 5],
    [3, 1],
  ]);
  expect(found.map((post) => post?.title)).toEqual(["e", undefined, "b"]);
  await expect(pairs.executeByKeys([[4]] as never)).rejects.toThrow(/length of keys\[0\] to be 2/);
});

test("many composite keys that share no part are each found", async () => {
  const rows = Array.from({ length: 400 }, (_, n) => ({ a: n % 200, b: n }));
  await createTable("pairs", { a: "integer", b: "integer" }, rows);
  const keys = rows.map(({ a, b }) => [a, b < 200 ? b : -b]);
  const expected = rows.map((row) => (row.b < 200 ? row : undefined));
  expect(await keyed("pairs", ["a", "b"]).executeByKeys(keys)).toEqual(expected);
});

test("a key is found under every spelling that the database takes for it", async () => {
  expect(await users.map(({ name }) => name).executeByKeys(["2", 1, "03"] as never)).toEqual([
    "Bo",
    "Al",
    "Cy",
  ]);
  await createTable("words", { word: "varchar(9)" }, [{ word: "ada" }, { word: "Bo" }]);
  const keys = ["ADA", "ada", "bo", "Bo "];
  const plain = (key: string) =>
    db.selectFrom("words").selectAll().where("word", "=", key).executeTakeFirst();
  const expected = [];
  for (const key of keys) expected.push(await plain(key));
  expect(await keyed("words", "word").executeByKeys(keys)).toEqual(expected);
});

test("it takes more keys than a statement has parameters", async () => {
  const keys = Array.from({ length: driver.maxParameters + 1000 }, (_, i) => i).toReversed();
  const found = await users.map(({ name }) => name).executeByKeys(keys);
  expect(found).toHaveLength(keys.length);
  expect(found.slice(-6)).toEqual([undefined, "Di", "Cy", "Bo", "Al", undefined]);
});

test("a limit, a write or something that is no key is refused before anything is sent", async () => {
  const deleting = users.delete(blog.db.deleteFrom("users").where("id", "=", 1).returningAll());
  for (const set of [users.limit(1), users.offset(1), deleting])
    await expect(set.executeByKeys([1])).rejects.toThrow(UnsupportedOperationError);
  for (const keys of [1, [undefined], [{ id: 1 }], [[1, 2]], [sql`1`]])
    await expect(users.executeByKeys(keys as never)).rejects.toThrow(InvalidArgumentError);
  await expect(users.executeByKeys([1], { signal: AbortSignal.abort() })).rejects.toThrow("abort");
  expect(sent).toEqual([]);
});
