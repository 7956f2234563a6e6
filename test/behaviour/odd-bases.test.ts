import { sql, type KyselyPlugin } from "kysely";
import { InvalidArgumentError, querySet } from "kysely-queryset";
import { expect, test } from "vitest";
import { ids, openBlog } from "../support/blog.ts";
import { dialect, needs, plugin, walkCursors } from "../support/database.ts";

// Bases and names at the edge of what a subquery can hold.

const blog = await openBlog();
const { createTable, users, posts, withPosts } = blog;
const db: any = blog.db;
const setOf = (query: unknown, keyBy: unknown = "id"): any =>
  (querySet(db) as any).selectAs("row", query, keyBy);
const postIdsOnly = () => db.selectFrom("posts").select("id");

test.each([
  [
    "its own order and limit",
    () => postIdsOnly().orderBy("id", "desc").limit(4),
    "asc",
    [3, 4, 5, 6],
  ],
  ["a union", () => postIdsOnly().union(postIdsOnly()), "desc", [6, 5, 4, 3, 2, 1]],
  [
    "a sorted subquery",
    () => db.selectFrom(postIdsOnly().orderBy("id", "desc").limit(4).as("s")).select("id"),
    "asc",
    [3, 4, 5, 6],
  ],
])("a page goes its own way over a base with %s", async (_, base, direction, expected) => {
  const set = setOf(base()).orderBy("id", direction);
  expect(ids(await set.limit(2).execute())).toEqual(expected.slice(0, 2));
  expect(ids((await walkCursors<any>(set, 2)).backward)).toEqual(expected);
  const parent = await setOf(postIdsOnly()).crossJoinMany("all", set.limit(2)).executeTakeFirst();
  expect(ids(parent.all)).toEqual(expected.slice(0, 2));
});

test.runIf(plugin === "none")("and over a view that hides a union", async () => {
  await sql`create view twice as select id from posts union select id from posts`.execute(db);
  const set = setOf(db.selectFrom("twice").select("id")).orderBy("id", "desc");
  expect(ids(await set.limit(2).execute())).toEqual([6, 5]);
});

test("a base keeps the raw SQL at its front and its end", async () => {
  const lastTwo = postIdsOnly()
    .orderBy("id", "desc")
    .modifyEnd(sql`limit 2`);
  expect(ids(await setOf(lastTwo).execute())).toEqual([5, 6]);
  expect(
    ids(
      await setOf(postIdsOnly().modifyEnd(sql`-- a note`))
        .limit(2)
        .execute(),
    ),
  ).toEqual([1, 2]);
  const hint = dialect === "mysql" ? sql`sql_no_cache` : sql`/* a hint */`;
  expect(ids(await setOf(postIdsOnly().modifyFront(hint)).limit(2).execute())).toEqual([1, 2]);
});

test("an override of selectAll() may share its name with a column that is filtered and sorted by", async () => {
  needs("overrides");
  const base = db
    .selectFrom("users")
    .selectAll()
    .select(sql`'***'`.as("name"))
    .where("name", "=", "Cy")
    .orderBy("name");
  const set = setOf(base).orderByKeys(false).leftJoinMany("posts", posts, "posts.userId", "row.id");
  expect(await set.execute()).toMatchObject([{ id: 3, name: "***", posts: { length: 3 } }]);
});

test("a count or a column may be named like another but for its case, or like one of selectAll()", async () => {
  const joined = (base: unknown) =>
    setOf(base).leftJoinMany("posts", posts, "posts.userId", "row.id");
  const over = joined(db.selectFrom("users").selectAll())
    .withCount("posts", "score")
    .orderBy("score", "desc");
  expect((await over.limit(3).execute()).map(({ id, score }: any) => [id, score])).toEqual([
    [3, 3],
    [4, 3],
    [1, 0],
  ]);
  if (plugin === "camel") return;
  const cased = joined(db.selectFrom("users").select(["id", "name", "score as NAME"])).withCount(
    "posts",
    "Name",
  );
  expect(await cased.orderBy("Name", "desc").offset(1).executeTakeFirst()).toMatchObject({
    id: 4,
    name: "Di",
    NAME: 1,
    Name: 3,
  });
});

test("a to-one column under an offset is that of an entity, not of a row", async () => {
  // Each user's posts are rows of one entity, so skipping it leaves none.
  const byUser = setOf(db.selectFrom("posts").select(["userId", "id"]), "userId")
    .orderBy("id")
    .offset(1);
  const set: any = (users as any).leftJoinOne("second", byUser, "second.userId", "user.id");
  expect(await set.filter("second$$id", "is not", null).execute()).toEqual([]);
});

test("a field may name a joined column, and a filter's subquery a count or a to-one column", async () => {
  const set: any = posts.innerJoinOne("author", users, "author.id", "post.userId");
  const named = set.with((h: any) => h().fields(["author$$name"]));
  expect(await named.executeTakeFirst()).toMatchObject({ author$$name: "Cy" });
  const tagged = (column: string) => (eb: any) =>
    eb.exists(eb.selectFrom("tags").select("tags.id").whereRef("tags.userId", "=", column));
  expect(ids(await set.filter(tagged("author$$id")).execute())).toEqual([1, 2, 3]);
  expect(
    ids(await (withPosts as any).withCount("posts", "total").filter(tagged("total")).execute()),
  ).toEqual([3, 4]);
});

test("a plugin that rewrites every string leaves cursors alone", async () => {
  const lower = (value: unknown) => (typeof value === "string" ? value.toLowerCase() : value);
  const lowering: KyselyPlugin = {
    transformQuery: ({ node }) => node,
    transformResult: async ({ result }) => ({
      ...result,
      rows: result.rows.map((row) =>
        Object.fromEntries(Object.entries(row).map(([name, value]) => [name, lower(value)])),
      ),
    }),
  };
  const set = users
    .withDb(db.withPlugin(lowering))
    .orderBy("name")
    .map(({ name }) => name);
  expect((await walkCursors(set, 1)).forward).toEqual(["al", "bo", "cy", "di"]);
});

test("an attached set finds an integer in a text column, and a timestamp with microseconds", async () => {
  const at = { postgres: "timestamptz", sqlite: "text", mysql: "datetime(6)" };
  await createTable("notes", { id: "integer", owner: "varchar(9)", at }, [
    { id: 1, owner: "1", at: "2020-01-01 00:00:00.500100" },
  ]);
  const notes = setOf(db.selectFrom("notes").select(["id", "owner", "at"]));
  const byOwner = notes.attachMany("same", notes, { matchChild: "owner" });
  expect(ids((await byOwner.executeTakeFirst()).same)).toEqual([1]);
  const byTime = notes.attachMany("same", notes, { matchChild: "at", toParent: "at" });
  expect(ids((await byTime.executeTakeFirst()).same)).toEqual([1]);
});

test("a recursive join gives callbacks its first level, and keeps its depth under map", async () => {
  await createTable("staff", { id: "integer", boss: "integer" }, [
    { id: 1, boss: null },
    { id: 2, boss: 1 },
    { id: 3, boss: 2 },
  ]);
  const staff = setOf(db.selectFrom("staff").select(["id", "boss"]));
  const set = staff
    .where("id", "=", 3)
    .leftJoinOneRecursive(
      "up",
      staff.map(({ id }: any) => ({ n: id })),
      "id",
      "boss",
    )
    .extras({ direct: (row: any) => row.up$$id });
  expect(await set.execute()).toEqual([
    { id: 3, boss: 2, direct: 2, up: { n: 2, up: { n: 1, up: null } } },
  ]);
});

test("$if refuses a placeholder, which has no value yet", () => {
  const prepare = () =>
    users.prepare((set, params: any) => set.$if(params.all, (each) => each.limit(1)));
  expect(prepare).toThrow(InvalidArgumentError);
});
