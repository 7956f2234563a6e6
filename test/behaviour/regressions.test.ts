import { querySet } from "kysely-queryset";
import { describe, expect, test } from "vitest";
import { ids, openBlog } from "../support/blog.ts";
import { collect, needs, walkCursors } from "../support/database.ts";

// What random trees have found, shrunk.

const { db, users, posts } = await openBlog();

test("cursors walk a set with a composite key, ordered by a limited to-one join", async () => {
  const set = querySet(db)
    .selectAs("tag", db.selectFrom(["tags", "comments"]).select(["userId", "comments.id"]), [
      "userId",
      "id",
    ])
    .leftJoinOne("latest", posts.orderBy("id", "desc").limit(1), "latest.userId", "tag.userId")
    .orderBy("latest$$id", (by) => by.desc().nullsLast());
  const all = await set.execute();
  expect([ids(all), all.map(({ userId }) => userId)]).toEqual([
    [1, 2, 3, 1, 2, 3],
    [3, 3, 3, 1, 1, 1],
  ]);
  expect(await walkCursors(set, 1)).toEqual({ forward: all, backward: all });
});

describe("an entity whose rows differ", () => {
  const authors = querySet(db)
    .selectAs("author", db.selectFrom("posts").select(["userId", "id as postId"]), "userId")
    .orderBy("postId", "desc");
  const withPosts = users.where("id", ">", 2);

  test("has the fields of its first row in a to-one join", async () => {
    for (const nested of [authors, authors.limit(1)]) {
      const set = withPosts.leftJoinOne("author", nested, "author.userId", "user.id");
      for (const each of [set, set.flat(), set.compact()]) {
        expect((await each.execute()).map(({ author }) => author?.postId)).toEqual([3, 6]);
      }
    }
  });

  test("has the fields of its first row in a stream", async () => {
    const set = authors.leftJoinMany("posts", posts.limit(2), "posts.userId", "author.userId");
    for (const each of [authors, set]) {
      expect(
        (await collect<{ postId: number }>(each.stream(1))).map(({ postId }) => postId),
      ).toEqual([6, 3]);
    }
  });

  test("gives an aggregate the values of its first row", async () => {
    const set = withPosts
      .leftJoinMany("authors", authors, "authors.userId", "user.id")
      .withAggregate("authors", "least", (eb) => eb.fn.min("postId"));
    expect((await set.execute()).map(({ least }) => least)).toEqual([3, 6]);
  });

  test("counts once in an aggregate where several of its rows match the parent", async () => {
    const set = withPosts
      .leftJoinMany("authors", authors, (join) => join.onRef("authors.postId", ">=", "user.id"))
      .withAggregate("authors", "sum", (eb) => eb.fn.sum("postId"));
    const rows = await set.execute();
    expect(rows.map(({ authors }) => authors.map(({ postId }) => postId))).toEqual([[6, 3], [6]]);
    expect(rows.map(({ sum }) => Number(sum))).toEqual([9, 6]);
  });
});

test("a base can be ordered by the column that overrides one of selectAll()", async () => {
  needs("overrides");
  const base = db.selectFrom("comments").selectAll().select("comments.id as postId");
  const set = querySet(db).selectAs("comment", base.orderBy("comments.id", "desc"));
  expect(await set.orderByKeys(false).execute()).toEqual(
    [3, 2, 1].map((id) => ({ id, postId: id })),
  );
});
