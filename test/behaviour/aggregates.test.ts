import {
  InvalidArgumentError,
  querySet,
  UnknownCollectionError,
  type Params,
} from "kysely-queryset";
import { expect, test } from "vitest";
import { ids, openBlog } from "../support/blog.ts";
import { collect, walkCursors } from "../support/database.ts";

const { db, sent, users, posts, comments, withPosts } = await openBlog();
const totals = withPosts
  .withCount("posts", "late", (nested) => nested.where("id", ">", 2))
  .withExists("posts", "untitled", (nested) => nested.where("title", "is", null))
  .withAggregate("posts", "newest", (eb) => eb.fn.max("id"))
  .omit(["name", "score"]);
const bare = totals.without("posts");
const ALL = [
  { id: 1, late: 0, untitled: false, newest: null },
  { id: 2, late: 0, untitled: false, newest: null },
  { id: 3, late: 1, untitled: false, newest: 3 },
  { id: 4, late: 3, untitled: true, newest: 6 },
];

test("a count is a number, a flag a boolean, and an aggregate of nothing null", async () => {
  expect(await bare.execute()).toEqual(ALL);
  expect(await bare.flat().execute()).toEqual(ALL);
  expect(await bare.hydrate(bare.toQuery().execute())).toEqual(ALL);
});

test("a filter narrows its own aggregate, and not the children", async () => {
  const set = totals.withAggregate(
    "posts",
    "early",
    (eb) => eb.fn.max("posts.id"),
    (nested) => nested.where("id", "<", 3),
  );
  const cy = await set.where("id", "=", 3).executeTakeFirstOrThrow();
  expect([cy.early, cy.newest, ids(cy.posts)]).toEqual([2, 3, [1, 2, 3]]);
});

test("an aggregate takes each entity once, and ignores the join's limit", async () => {
  const repeated = querySet(db).selectAs(
    "post",
    db
      .selectFrom("posts")
      .leftJoin("comments", "comments.postId", "posts.id")
      .select(["posts.id", "userId"]),
  );
  const found = await users
    .leftJoinMany("posts", repeated.limit(1), "posts.userId", "user.id")
    .withAggregate("posts", "sum", (eb) => eb.fn.sum("id"))
    .mapFields({ sum: (sum) => sum && Number(sum) })
    .execute();
  expect(found.map(({ sum }) => sum)).toEqual([null, null, 6, 15]);
});

test("callbacks get counts and flags with their own types", async () => {
  const set = bare
    .where("id", "=", 4)
    .extras({ seen: (row) => [row.late, row.untitled] })
    .extend((row) => ({ extended: row.untitled }))
    .mapFields({ untitled: (flag) => [flag] })
    .omit(["late", "newest"]);
  const expected = { id: 4, seen: [3, true], extended: true, untitled: [true] };
  expect(await set.execute()).toEqual([expected]);
  const above = posts
    .innerJoinOne("by", bare, "by.id", "post.userId")
    .extras({ flag: (row) => row.by$$untitled });
  expect((await above.execute()).map(({ flag }) => flag)).toEqual([
    false,
    false,
    false,
    true,
    true,
    true,
  ]);
});

test("nested aggregates order a limit for each parent", async () => {
  const discussed = posts
    .leftJoinMany("comments", comments, "comments.postId", "post.id")
    .withExists("comments", "discussed")
    .withAggregate("comments", "last", (eb) => eb.fn.max("id"))
    .orderBy("discussed", "desc")
    .orderBy("last", "desc")
    .limit(2);
  const found = await users.innerJoinMany("posts", discussed, "posts.userId", "user.id").execute();
  expect(
    found.map((user) => user.posts.map((post) => [post.id, post.discussed, post.last])),
  ).toEqual([
    [
      [3, true, 3],
      [1, true, 2],
    ],
    [
      [4, false, null],
      [5, false, null],
    ],
  ]);
});

test.each([
  ["late", [4, 3, 1, 2]],
  ["untitled", [4, 1, 2, 3]],
  ["newest", [4, 3, 1, 2]],
] as const)("pages, cursors and streams follow an order by %s", async (name, order) => {
  const set = totals.orderBy(name, (by) => by.desc().nullsLast());
  expect(ids((await set.executePage({ page: 1, perPage: 3 })).items)).toEqual(order.slice(0, 3));
  const { forward, backward } = await walkCursors(set, 1);
  expect([ids(forward), ids(backward)]).toEqual([order, order]);
  expect(await collect(set.stream(1))).toEqual(forward);
});

test("a filter can hold a placeholder, and the set can run in a transaction", async () => {
  const prepared = withPosts.prepare((set, params: Params<{ id: number }>) =>
    set
      .withExists("posts", "wrote", (nested) => nested.where("id", "=", params.id))
      .map(({ wrote }) => wrote),
  );
  expect(await prepared.execute({ id: 1 })).toEqual([false, false, true, false]);
  const inside = await db.transaction().execute((trx) => prepared.withDb(trx).execute({ id: 4 }));
  expect(inside).toEqual([false, false, false, true]);
});

test("bad arguments are refused before anything is sent", () => {
  // @ts-expect-error No such join.
  expect(() => withPosts.withExists("tags", "some")).toThrow(UnknownCollectionError);
  // @ts-expect-error Not an expression.
  expect(() => withPosts.withAggregate("posts", "sum", () => "sum(id)")).toThrow(
    InvalidArgumentError,
  );
  expect(sent).toEqual([]);
});
