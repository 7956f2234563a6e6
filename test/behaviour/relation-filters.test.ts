import { UnknownCollectionError } from "kysely-queryset";
import { expect, test } from "vitest";
import { ids, openBlog, postIds } from "../support/blog.ts";
import { walkCursors } from "../support/database.ts";

const { users, posts, comments, withPosts } = await openBlog();
const deep = withPosts.modify("posts", (nested) =>
  nested.leftJoinMany("comments", comments, "comments.postId", "post.id"),
);

test("whereHas filters parents and does not narrow their children", async () => {
  const set = withPosts.whereHas("posts", (nested) => nested.where("title", "=", "e"));
  expect(postIds(await set.execute())).toEqual([[4, [4, 5, 6]]]);
  expect(ids(await withPosts.whereHasNot("posts").execute())).toEqual([1, 2]);
});

test("filters nest, and agree with counts and both kinds of page", async () => {
  const set = deep.whereHasNot("posts", (nested) => nested.whereHas("comments"));
  expect(await set.executeCount(Number)).toBe(3);
  const page = await set.executePage({ page: 2, perPage: 2 });
  expect([ids(page.items), page.total]).toEqual([[4], 3]);
  expect(ids((await walkCursors(set, 2)).backward)).toEqual([1, 2, 4]);
});

test("withCount is an orderable number that ignores the join's limit", async () => {
  const set = deep.modify("posts", (nested) =>
    nested.withCount("comments", "replies").orderBy("replies", "desc").limit(2),
  );
  const [cy] = await set.withCount("posts", "total").orderBy("total", "desc").execute();
  expect([cy?.total, cy?.posts.map(({ id, replies }) => [id, replies])]).toEqual([
    3,
    [
      [1, 2],
      [3, 1],
    ],
  ]);
});

test("filters and counts follow a later modify, but not a new join under the key", async () => {
  const set = withPosts.whereHas("posts").withCount("posts", "total");
  const narrowed = await set.modify("posts", (nested) => nested.where("id", ">", 4)).execute();
  expect(narrowed.map(({ id, total }) => [id, total])).toEqual([[4, 2]]);
  const replaced = await set.crossJoinMany("posts", posts.limit(1)).execute();
  expect(replaced.map(({ id, total }) => [id, total])).toEqual([
    [3, 3],
    [4, 3],
  ]);
});

test("without stops loading, and keeps filters, counts, orders and inner joins", async () => {
  const inner = users
    .innerJoinMany("posts", posts, "posts.userId", "user.id")
    .withCount("posts", "total");
  const rows = await inner.without("posts").toQuery().execute();
  expect(rows).toEqual([
    { id: 3, name: "Cy", score: null, total: 3 },
    { id: 4, name: "Di", score: 1, total: 3 },
  ]);

  const byAuthor = posts
    .leftJoinOne("author", users, "author.id", "post.userId")
    .orderBy("author$$name", "desc");
  expect(await byAuthor.without("author").executeTakeFirst()).toStrictEqual({
    id: 4,
    userId: 4,
    title: null,
  });
});

test.each(["whereHas", "whereHasNot", "withCount", "without"])(
  "%s refuses an unknown key",
  (method) => {
    expect(() =>
      (withPosts as any)[method]("nope", method === "withCount" ? "n" : undefined),
    ).toThrow(UnknownCollectionError);
  },
);
