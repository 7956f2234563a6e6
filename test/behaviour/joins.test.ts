import { sql } from "kysely";
import {
  AmbiguousNameError,
  CardinalityViolationError,
  ExpectedOneItemError,
  InvalidJoinedQuerySetError,
  querySet,
  UnknownCollectionError,
  UnsupportedOperationError,
} from "kysely-queryset";
import { describe, expect, test } from "vitest";
import { ids, openBlog, postIds } from "../support/blog.ts";
import { isPostgres } from "../support/database.ts";

const { db, sent, createTable, users, posts, comments, tags, withPosts } = await openBlog();
const withComments = posts.leftJoinMany("comments", comments, "comments.postId", "post.id");

test("one statement gives whole nested objects", async () => {
  const set = users.leftJoinMany("posts", withComments, "posts.userId", "user.id");
  expect(await set.where("id", "in", [2, 3]).execute()).toStrictEqual([
    { id: 2, name: "Bo", score: 1, posts: [] },
    {
      id: 3,
      name: "Cy",
      score: null,
      posts: [
        {
          id: 1,
          userId: 3,
          title: "b",
          comments: [
            { id: 1, postId: 1 },
            { id: 2, postId: 1 },
          ],
        },
        { id: 2, userId: 3, title: "C", comments: [] },
        { id: 3, userId: 3, title: "a", comments: [{ id: 3, postId: 3 }] },
      ],
    },
  ]);
  expect(sent).toHaveLength(1);
});

describe.each([false, true])("each join method, lateral: %s", (lateral) => {
  const first = posts.limit(1);
  test.each([
    [
      "inner",
      "One",
      first,
      [
        [3, 1],
        [4, 4],
      ],
    ],
    [
      "left",
      "One",
      first,
      [
        [2, null],
        [3, 1],
        [4, 4],
      ],
    ],
    ["left", "OneOrThrow", first, ExpectedOneItemError],
    [
      "inner",
      "Many",
      posts,
      [
        [3, [1, 2, 3]],
        [4, [4, 5, 6]],
      ],
    ],
    [
      "left",
      "Many",
      posts,
      [
        [2, []],
        [3, [1, 2, 3]],
        [4, [4, 5, 6]],
      ],
    ],
    [
      "cross",
      "Many",
      first,
      [
        [2, [1]],
        [3, [1]],
        [4, [1]],
      ],
    ],
    ["left", "One", posts, CardinalityViolationError],
  ])("%s %s", async (type, mode, nested, expected) => {
    const method = `${type}Join${lateral ? "Lateral" : ""}${mode}`;
    const condition = type === "cross" ? [] : ["child.userId", "user.id"];
    const result = (users.where("id", ">", 1) as any)
      [method]("child", nested, ...condition)
      .map(({ id, child }: any) => [id, Array.isArray(child) ? ids(child) : child && child.id])
      .execute();

    if (lateral && !isPostgres) {
      await expect(result).rejects.toThrow(UnsupportedOperationError);
      await expect(result).rejects.toThrow("Use the method without Lateral");
      expect(sent).toEqual([]);
    } else if (Array.isArray(expected)) expect(await result).toEqual(expected);
    else await expect(result).rejects.toThrow(expected);
  });
});

test.runIf(isPostgres)(
  "a lateral query sees its parent, even where the key hides a table",
  async () => {
    const post = posts.leftJoinLateralOne(
      "next",
      ({ eb, qs }) =>
        qs(
          eb
            .selectFrom("posts")
            .select("posts.id")
            .whereRef("posts.id", ">", "post.id")
            .orderBy("posts.id")
            .limit(1),
        ),
      (join) => join.onTrue(),
    );
    const user = await users
      .leftJoinMany("posts", post, "posts.userId", "user.id")
      .offset(3)
      .executeTakeFirstOrThrow();
    expect(user.posts.map(({ next }) => next)).toEqual([{ id: 5 }, { id: 6 }, null]);
  },
);

test("a nested inner join filters its own level and never its parent", async () => {
  const commented = posts.innerJoinMany("comments", comments, "comments.postId", "post.id");
  const result = await users.leftJoinMany("posts", commented, "posts.userId", "user.id").execute();
  expect(postIds(result)).toEqual([
    [1, []],
    [2, []],
    [3, [1, 3]],
    [4, []],
  ]);
});

test("a left-joined child is there when matched, whatever its first column holds", async () => {
  const set = users.leftJoinOne(
    "post",
    ({ eb, qs }) =>
      qs(
        eb
          .selectFrom("posts")
          .select(["title", sql.lit(7).as("seven"), "id"])
          .where("id", "=", 4),
      ),
    "post.id",
    "user.id",
  );
  expect((await set.execute()).map(({ post }) => post)).toEqual([
    null,
    null,
    null,
    { title: null, seven: 7, id: 4 },
  ]);
});

test("sibling to-many joins add rows, at any depth and for any condition", async () => {
  const fifty = Array.from({ length: 50 }, (_, i) => ({ id: i + 1, owner: 3 }));
  await createTable("things", { id: "integer primary key", owner: "integer" }, fifty);
  const things = querySet(db).selectAs(
    "thing",
    (db as any).selectFrom("things").select(["id", "owner"]),
  ) as any;
  const siblings = (users.where("id", "=", 3) as any)
    .innerJoinMany("left", things, "left.owner", "user.id")
    .leftJoinMany("right", things, (join: any) => join.onRef("right.owner", ">=", "user.id"));
  const below = posts
    .where("id", "=", 1)
    .innerJoinOne("author", siblings, (join: any) => join.onTrue());

  for (const set of [siblings, below]) expect(await set.toQuery().execute()).toHaveLength(100);
  expect(await siblings.toJoinedQuery().execute()).toHaveLength(2500);
  const [user] = await siblings.execute();
  expect([user.left, user.right]).toEqual([fifty, fifty]);
});

test("a condition that holds for nulls matches nothing under an absent parent", async () => {
  const loose = posts.crossJoinMany("comments", comments);
  const set = users.where("id", "=", 1).leftJoinMany("posts", loose, "posts.userId", "user.id");
  expect(await set.toQuery().execute()).toMatchObject([{ posts$$comments$$id: null }]);
});

test("one set can be joined at several places, and to itself", async () => {
  const authored = posts.innerJoinOne("author", users, "author.id", "post.userId");
  const tagged = tags.innerJoinOne("author", users, "author.id", "tag.userId");
  const set = users
    .leftJoinMany("posts", authored, "posts.userId", "user.id")
    .leftJoinMany("tags", tagged, "tags.userId", "user.id")
    .leftJoinOne("peer", users.limit(1), (join) => join.onRef("peer.id", ">", "user.id"));
  const user = await set.where("id", "=", 3).executeTakeFirstOrThrow();
  expect([user.posts[0]?.author.name, user.tags[0]?.author.name, user.peer?.name]).toEqual([
    "Cy",
    "Cy",
    "Di",
  ]);
});

describe("join conditions", () => {
  test("may leave out the table where only one side has the column", async () => {
    expect(await users.leftJoinMany("posts", posts, "userId", "user.id").execute()).toEqual(
      await withPosts.execute(),
    );
    expect(() => users.leftJoinMany("posts", posts, "userId", "id").compile()).toThrow(
      AmbiguousNameError,
    );
  });

  test("see neither siblings nor columns that are not selected", () => {
    const loose = withPosts as any;
    expect(() => loose.leftJoinMany("tags", tags, "tags.userId", "posts.userId").compile()).toThrow(
      'to refer to "tags" or "user", but it refers to "posts"',
    );
    expect(() => loose.leftJoinMany("tags", tags, "tags.nope", "user.id").compile()).toThrow(
      'Expected the join column "nope" at user.tags',
    );
  });

  test("may hold subqueries that shadow or use either side", async () => {
    const set = users.leftJoinMany("posts", posts, (join) =>
      join.on(({ exists, selectFrom }) =>
        exists(
          selectFrom("comments")
            .select("comments.id")
            .whereRef("comments.postId", "=", "posts.id")
            .whereRef("posts.userId", "=", "user.id"),
        ),
      ),
    );
    expect(postIds(await set.offset(2).execute())).toEqual([
      [3, [1, 3]],
      [4, []],
    ]);
  });

  test("may be raw SQL that spells out the names, or are refused where it could mislead", async () => {
    const loose = posts.leftJoinMany("comments", comments.limit(1), (join) =>
      join.on(sql<boolean>`comments.id > post.id`),
    );
    const user = await users
      .leftJoinMany("posts", loose, "posts.userId", "user.id")
      .offset(2)
      .executeTakeFirstOrThrow();
    expect(user.posts.map((post) => ids(post.comments))).toEqual([[2], [3], []]);

    const twice = withPosts.crossJoinMany("a", loose).crossJoinMany("b", loose);
    expect(() => twice.compile()).toThrow('sql.ref("post.column")');
  });
});

test("defining a key again replaces it, of whichever kind", async () => {
  const inner = users.innerJoinMany("posts", posts, "posts.userId", "user.id");
  const attached = inner.attachMany("posts", () => [{ id: 9, userId: 1 }], {
    matchChild: "userId",
  });
  expect(postIds(await attached.execute())).toEqual([
    [1, [9]],
    [2, []],
    [3, []],
    [4, []],
  ]);
  const joined = attached.leftJoinMany("posts", posts, "posts.userId", "user.id");
  expect(await joined.execute()).toEqual(await withPosts.execute());
});

test("modify changes a joined set, and names the joins when the key is unknown", async () => {
  const titles = withPosts.modify("posts", (nested) =>
    nested.where("id", "<", 3).map(({ title }) => title),
  );
  expect((await titles.execute())[2]?.posts).toEqual(["b", "C"]);
  const unknown = () => withPosts.modify("nope" as "posts", (nested) => nested);
  expect(unknown).toThrow(UnknownCollectionError);
  expect(unknown).toThrow('Its joins are: "posts"');
});

test("only a query set can be joined", () => {
  const bare = db.selectFrom("posts").selectAll() as any;
  expect(() => users.crossJoinMany("posts", bare)).toThrow(InvalidJoinedQuerySetError);
});
