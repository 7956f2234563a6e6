import { InvalidArgumentError, type AnyQuerySet } from "kysely-queryset";
import { expect, test } from "vitest";
import { ids, openBlog } from "../support/blog.ts";

const { db, users, posts, comments, withPosts } = await openBlog();

test("$if adds fields only when its condition is true", async () => {
  const find = (more: boolean) =>
    users
      .where("id", "=", 3)
      .$if(more, (set) =>
        set.leftJoinMany("posts", posts, "posts.userId", "user.id").withCount("posts", "total"),
      )
      .executeTakeFirstOrThrow();
  expect(await find(false)).toStrictEqual({ id: 3, name: "Cy", score: null });
  const cy = await find(true);
  expect([cy.total, ids(cy.posts ?? [])]).toEqual([3, [1, 2, 3]]);
});

test("$if works in a nested set and on a mapped one", async () => {
  const set = withPosts
    .modify("posts", (nested) =>
      nested.$if(true, (each) =>
        each.leftJoinMany("comments", comments, "comments.postId", "post.id"),
      ),
    )
    .map((user) => user.posts.map((post) => post.comments?.length))
    .$if(true, (mapped) => mapped.where("id", "=", 3))
    .$if(false, (mapped) => mapped.limit(0));
  expect(await set.execute()).toEqual([[2, 0, 1]]);
});

test("$if refuses a callback that gives no set", () => {
  // @ts-expect-error It returns nothing.
  expect(() => users.$if(true, () => {})).toThrow(InvalidArgumentError);
});

test("a helper typed with AnyQuerySet runs mapped and unmapped sets", async () => {
  const second = <T>(set: AnyQuerySet<T>) =>
    db.transaction().execute((trx) => set.withDb(trx).offset(1).limit(1).executeTakeFirstOrThrow());
  expect((await second(withPosts)).posts).toEqual([]);
  expect(await second(users.map(({ name }) => name))).toBe("Bo");
});
