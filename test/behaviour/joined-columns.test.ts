import { expect, test } from "vitest";
import { ids, openBlog, postIds } from "../support/blog.ts";

const { users, posts, withPosts } = await openBlog();
const authored = posts.innerJoinOne("author", users, "author.id", "post.userId");

test("a clause added to toJoinedQuery names the root by alias and a join by key", async () => {
  const query = authored
    .toJoinedQuery()
    .where("author.name", "=", "Di")
    .where("post.userId", "=", 4);
  expect(ids(await authored.hydrate(query.where("post.id", ">", 4).execute()))).toEqual([5, 6]);
});

test("a join condition reads a to-one grandchild, in both forms", async () => {
  const expected = postIds(await withPosts.execute());
  const byReferences = users.leftJoinMany("posts", authored, "posts.author$$id", "user.id");
  const byCallback = users.leftJoinMany("posts", authored, (join) =>
    join.onRef("posts.author$$id", "=", "user.id"),
  );
  expect(postIds(await byReferences.execute())).toEqual(expected);
  expect(postIds(await byCallback.execute())).toEqual(expected);
  const first = byCallback.modify("posts", (nested) => nested.limit(1)).whereHas("posts");
  expect(postIds(await first.execute())).toEqual([
    [3, [1]],
    [4, [4]],
  ]);
});

test("hydrate takes a value that may be one row or many", async () => {
  const rows = await authored.toQuery().execute();
  const entities = await authored.execute();
  const found = await Promise.all([rows, rows[0]!].map((input) => authored.hydrate(input)));
  expect(found).toEqual([entities, entities[0]]);
});
