import { NoResultError, sql } from "kysely";
import {
  InvalidArgumentError,
  MissingColumnError,
  querySet,
  UnexpectedSelectAllError,
} from "kysely-queryset";
import { beforeEach, describe, expect, test } from "vitest";
import { ids, openBlog } from "../support/blog.ts";
import { can, collect, dialect, isPostgres, needs, walkCursors } from "../support/database.ts";

const { db, bare, sent, users, posts, tags, withPosts } = await openBlog();
const writers = withPosts.where("id", ">", 2);

test("take-first fetches one whole entity", async () => {
  await writers.executeTakeFirst();
  sent.length = 0;
  expect(ids((await writers.executeTakeFirstOrThrow()).posts)).toEqual([1, 2, 3]);
  expect(sent).toEqual([writers.limit(1).toExecutedQuery().compile().sql]);
});

test("take-first-or-throw takes a class, a function or options", async () => {
  class Absent extends NoResultError {}
  const none = users.where("id", "=", 0);
  await expect(none.executeTakeFirstOrThrow()).rejects.toThrow(NoResultError);
  await expect(none.executeTakeFirstOrThrow(Absent)).rejects.toThrow(Absent);
  await expect(none.executeTakeFirstOrThrow({ errorConstructor: Absent })).rejects.toThrow(Absent);
  await expect(none.executeTakeFirstOrThrow((node) => new Error(node.kind))).rejects.toThrow(
    "SelectQueryNode",
  );
});

test("count and exists ignore limit and offset", async () => {
  const set = writers.limit(0).offset(9);
  expect([await set.executeCount(BigInt), await set.executeCount(String)]).toEqual([2n, "2"]);
  expect(await set.executeCount()).toBe(isPostgres ? "2" : 2);
  expect([await set.executeExists(), await set.where("id", "=", 0).executeExists()]).toEqual([
    true,
    false,
  ]);
});

test("each to...Query is what the matching call runs", async () => {
  const set = writers.limit(1);
  // The first read of a table also asks about it.
  await set.limit(2).execute();
  sent.length = 0;
  await set.execute();
  await set.flat().execute();
  await set.executeCount();
  await set.executeExists();
  expect(sent).toEqual(
    [set.toExecutedQuery(), set.toQuery(), set.toCountQuery(), set.toExistsQuery()].map(
      (query) => query.compile().sql,
    ),
  );
  expect(set.toOperationNode()).toEqual(set.compile().query);
  expect(Number((await set.toCountQuery().executeTakeFirstOrThrow()).count)).toBe(2);
  expect((await set.toExistsQuery().executeTakeFirstOrThrow()).exists).toBeTruthy();
  expect(ids(await set.toBaseQuery().execute())).toEqual([3, 4]);
  expect(await set.toQuery().explain()).not.toEqual([]);
});

test("flat rows have prefixed names and no helper columns", async () => {
  const rows = await writers.toQuery().execute();
  expect(rows[0]).toEqual({
    id: 3,
    name: "Cy",
    score: null,
    posts$$id: 1,
    posts$$userId: 3,
    posts$$title: "b",
  });
  expect(await writers.toJoinedQuery().execute()).toEqual(rows);
});

test("hydrate takes rows, one row or a promise, and keeps their order", async () => {
  const rows = await writers.toQuery().execute();
  const [cy] = await writers.execute();
  sent.length = 0;
  expect((await writers.hydrate(rows.toReversed())).map((user) => ids(user.posts))).toEqual([
    [6, 5, 4],
    [3, 2, 1],
  ]);
  expect(await writers.hydrate(Promise.resolve(rows[0]!))).toEqual({
    ...cy,
    posts: [cy!.posts[0]],
  });
  expect(await writers.hydrate(new Set(rows.slice(0, 3)))).toEqual([cy]);
  expect(sent).toEqual([]);

  const stale = rows.map(({ posts$$title: _title, ...rest }) => rest);
  await expect(writers.hydrate(stale as typeof rows)).rejects.toThrow(MissingColumnError);
  await expect(writers.hydrate(undefined as any)).rejects.toThrow(InvalidArgumentError);
});

test("modifiers go on the outermost select", async () => {
  await writers
    .limit(1)
    .modifyFront(sql`/* front */`)
    .modifyEnd(sql`/* end */`)
    .execute();
  expect(sent[0]).toMatch(/^select \/\* front \*\/ .* \/\* end \*\/$/);
});

test("compact sends a parent's columns once on PostgreSQL, and changes nothing elsewhere", async () => {
  const set = writers.leftJoinMany("tags", tags, "tags.userId", "user.id");
  expect(await set.compact().execute()).toEqual(await set.execute());
  const names = (await set.compact().toQuery().execute()).map(({ name }) => name);
  if (isPostgres) expect(names.filter(Boolean)).toEqual(["Cy", "Di"]);
  else expect(set.compact().compile().sql).toBe(set.compile().sql);
});

test("any SQL can be the base", async () => {
  const totals = db
    .with("counted", (db) =>
      db.selectFrom("posts").select(["userId", db.selectNoFrom(sql.lit(1).as("x")).as("one")]),
    )
    .selectFrom("counted")
    .select(["userId as id", (eb) => eb.fn.countAll().as("total")])
    .groupBy("userId")
    .unionAll(db.selectNoFrom([sql.lit(1).as("id"), sql.lit(0).as("total")]));
  const set = querySet(db)
    .selectAs("total", totals)
    .mapFields({ total: Number })
    .leftJoinOne("user", users, "user.id", "total.id");
  const page = await set.orderBy("total").limit(2).execute();
  expect(page.map(({ total, user }) => [total, user?.name])).toEqual([
    [0, "Al"],
    [3, "Cy"],
  ]);
});

describe("selectAll()", async () => {
  beforeEach(() => needs("introspection"));
  const listed = can("introspection") ? await bare.introspection.getTables() : [];
  // The MySQL dialect lists only the connection's own database, so the tenant's is not there.
  const tables =
    dialect === "mysql" ? listed.map((table) => ({ ...table, schema: undefined })) : listed;
  const nest = (start: ReturnType<typeof querySet<any>>, select: (eb: any) => any): any =>
    start
      .selectAs("user", db.selectFrom("users").selectAll())
      .leftJoinMany("posts", ({ qs }: any) => qs(select), "posts.userId" as any, "user.id");
  const all = (eb: any) => eb.selectFrom("posts").selectAll();

  test("needs nothing at the root, and lets no helper column out", async () => {
    const start = querySet(db).selectAs("user", (db) => db.selectFrom("users").selectAll());
    expect(await start.execute()).toStrictEqual(await users.execute());
    const set = start
      .leftJoinMany("posts", posts.limit(5), "posts.userId", "user.id")
      .extend((row) => ({ seen: Object.keys(row).length }));
    const expected = (await withPosts.execute()).map((user) => ({ ...user, seen: 6 }));
    expect(await set.execute()).toStrictEqual(expected);
    expect(
      await set
        .modify((qb) => qb.orderBy("id"))
        .orderByKeys(false)
        .execute(),
    ).toStrictEqual(expected);
    expect((await walkCursors(set.orderBy("name"), 3)).backward).toStrictEqual(expected);
    expect(await collect(set.stream(1))).toStrictEqual(expected);
  });

  test("is refused in a nested set without tables, with both ways out", async () => {
    const result = nest(querySet(db), all).execute();
    await expect(result).rejects.toThrow(UnexpectedSelectAllError);
    await expect(result).rejects.toThrow(/user\.posts.*select\(\[\.\.\.\]\).*tables/);
  });

  test("works in a nested set given tables", async () => {
    expect(await nest(querySet(db, { tables }), all).execute()).toEqual(await withPosts.execute());
    const beside = (eb: any) =>
      eb
        .selectFrom("posts as p")
        .innerJoin("users", "users.id", "p.userId")
        .selectAll("p")
        .select("users.name as authorName");
    const user = await nest(querySet(db, { tables }), beside).offset(2).executeTakeFirst();
    expect(user.posts[0]).toEqual({ id: 1, userId: 3, title: "b", authorName: "Cy" });
    await expect(nest(querySet(db, { tables: [] }), all).execute()).rejects.toThrow(
      '"posts" is not among the given tables',
    );
  });

  test("does not take a table's columns from another schema", async () => {
    const others = tables.map((table) => ({ ...table, schema: "other" }));
    const select = (eb: any) => eb.selectFrom("archive.posts").selectAll();
    await expect(nest(querySet(db, { tables: others }), select).execute()).rejects.toThrow(
      '"posts" is not among the given tables of the schema "archive"',
    );
  });
});

test("a callback at the root can call the methods of rows that are class instances", async () => {
  class Greeter {
    name = "";
    greet() {
      return `Hello, ${this.name}`;
    }
  }
  const first = users.where("id", "=", 1);
  const joined = first.leftJoinMany("posts", posts, "posts.userId", "user.id");
  for (const set of [first, joined] as any[]) {
    const rows = (await set.toQuery().execute()).map((row: object) =>
      Object.assign(new Greeter(), row),
    );
    const [user] = await set.extras({ greeting: (row: Greeter) => row.greet() }).hydrate(rows);
    expect(user.greeting).toBe(`Hello, ${rows[0].name}`);
    expect(Object.getPrototypeOf(user)).toBe(Object.prototype);
  }
});
