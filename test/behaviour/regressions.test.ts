import { querySet } from "kysely-queryset";
import { expect, test } from "vitest";
import { ids, openBlog } from "../support/blog.ts";
import { walkCursors } from "../support/database.ts";

// What random trees have found, shrunk.

const { db, posts } = await openBlog();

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
