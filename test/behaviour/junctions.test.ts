import {
  InvalidArgumentError,
  querySet,
  UnsupportedOperationError,
  type Params,
} from "kysely-queryset";
import { expect, test } from "vitest";
import { ids, openBlog, postIds } from "../support/blog.ts";
import { collect, walkCursors } from "../support/database.ts";

type Likes = { likes: { userId: number | null; postId: number | null } };
const { db, sent, createTable, users: anyUsers, posts, comments } = await openBlog();
const users = querySet(db.withTables<Likes>()).selectAs("user", anyUsers.toBaseQuery());
// One pair is repeated, one leads to no post, and two are half null.
const pairs = [
  [1, 2],
  [1, 1],
  [1, 1],
  [1, 5],
  [2, 99],
  [2, null],
  [null, 3],
  [3, 1],
  [4, 4],
  [4, 6],
];
await createTable(
  "likes",
  { userId: "integer", postId: "integer" },
  pairs.map(([userId, postId]) => ({ userId, postId })),
);

const link = {
  from: "user.id",
  through: ["likes.userId", "likes.postId"],
  to: "posts.id",
} as const;
const liked = users.leftJoinMany("posts", posts, link);
const ALL = [
  [1, [1, 2, 5]],
  [2, []],
  [3, [1]],
  [4, [4, 6]],
];

test("each child comes once, with no column of the junction, in one statement", async () => {
  const all = await liked.execute();
  expect(postIds(all)).toEqual(ALL);
  expect(all[2]).toEqual({
    id: 3,
    name: "Cy",
    score: null,
    posts: [{ id: 1, userId: 3, title: "b" }],
  });
  expect(sent).toHaveLength(1);
  expect(await liked.flat().execute()).toEqual(all);
  expect(await liked.hydrate(liked.toQuery().execute())).toEqual(all);
  expect(await liked.hydrate(liked.toJoinedQuery().execute())).toEqual(all);
});

test("an inner join drops parents, and a to-one join takes a repeated pair as one", async () => {
  const inner = users.innerJoinMany("posts", posts, link);
  expect([ids(await inner.execute()), await inner.executeCount(Number)]).toEqual([[1, 3, 4], 3]);
  const first = posts.where("id", "=", 1);
  const left = await users.leftJoinOne("posts", first, link).execute();
  expect(left.map((user) => user.posts?.id)).toEqual([1, undefined, 1, undefined]);
  expect(ids(await users.innerJoinOne("posts", first, link).execute())).toEqual([1, 3]);
});

test("the nested order, limit and offset apply to each parent", async () => {
  const two = liked.modify("posts", (nested) => nested.limit(2));
  expect(postIds(await two.execute())).toEqual([
    [1, [1, 2]],
    [2, []],
    [3, [1]],
    [4, [4, 6]],
  ]);
  const second = liked.modify("posts", (nested) => nested.orderBy("id", "desc").offset(1).limit(1));
  expect(postIds(await second.execute())).toEqual([
    [1, [2]],
    [2, []],
    [3, []],
    [4, [4]],
  ]);
});

test("it nests under a join, with joins of its own", async () => {
  const discussed = liked.modify("posts", (nested) =>
    nested.innerJoinMany("comments", comments, "comments.postId", "post.id"),
  );
  const post = await posts
    .leftJoinOneOrThrow("author", discussed, "author.id", "post.userId")
    .executeTakeFirstOrThrow();
  expect(post.author.posts.map((each) => [each.id, ids(each.comments)])).toEqual([[1, [1, 2]]]);
});

test("counts, aggregates and filters take each child once", async () => {
  const set = liked
    .withCount("posts", "total")
    .withAggregate("posts", "sum", (eb) => eb.fn.sum("id"))
    .whereHas("posts", (nested) => nested.where("title", "=", "b"));
  const found = await set.execute();
  expect(found.map(({ id, total, sum }) => [id, total, Number(sum)])).toEqual([
    [1, 3, 8],
    [3, 1, 1],
  ]);
});

test("pages, cursors and streams give whole parents", async () => {
  const page = await liked.executePage({ page: 2, perPage: 2 });
  expect([postIds(page.items), page.total]).toEqual([ALL.slice(2), 4]);
  const { forward, backward } = await walkCursors(liked, 1);
  expect([postIds(forward), postIds(backward)]).toEqual([ALL, ALL]);
  expect(postIds(await collect(liked.stream(1)))).toEqual(ALL);
});

test("it can be prepared, and run in a transaction", async () => {
  const prepared = liked.prepare((set, params: Params<{ each: number }>) =>
    set.modify("posts", (nested) => nested.limit(params.each)),
  );
  const first = await db
    .transaction()
    .execute((trx) => prepared.withDb(trx).executeTakeFirstOrThrow({ each: 2 }));
  expect(ids(first.posts)).toEqual([1, 2]);
});

test("a bad junction is refused as it is declared", () => {
  const twoTables = () =>
    // @ts-expect-error The columns are of two tables.
    users.leftJoinMany("posts", posts, { ...link, through: ["likes.userId", "posts.id"] });
  // @ts-expect-error `from` is a column of the parent.
  const backwards = () => users.leftJoinMany("posts", posts, { ...link, from: "posts.id" });
  // @ts-expect-error A lateral join has no junction.
  const lateral = () => users.leftJoinLateralMany("posts", posts, link);
  expect(twoTables).toThrow("two columns of one table");
  expect(backwards).toThrow(InvalidArgumentError);
  expect(lateral).toThrow(UnsupportedOperationError);
});
