import {
  ExpectedOneItemError,
  InvalidJoinedQuerySetError,
  MissingColumnError,
  querySet,
  UnsupportedOperationError,
  type Params,
} from "kysely-queryset";
import { expect, test } from "vitest";
import { ids, openBlog, postIds } from "../support/blog.ts";
import { collect, driver, walkCursors } from "../support/database.ts";

const { db, sent, compiled, createTable, users, posts, comments, withPosts } = await openBlog();
const match = { matchChild: "userId" } as const;
const attached = users.attachMany("posts", posts, match);

test("it gives what a join gives, by a statement that is filtered to the parents", async () => {
  const found = await attached.where("id", ">", 2).execute();
  expect(compiled.map(({ parameters }) => parameters.flat())).toEqual([[2], [3, 4]]);
  expect(found).toEqual(await withPosts.where("id", ">", 2).execute());
});

test("with no parents it is not loaded", async () => {
  expect(await attached.where("id", "=", 0).execute()).toEqual([]);
  expect(sent).toHaveLength(1);
});

test("it matches by a column that is omitted or mapped away, and keeps its order", async () => {
  const set = users
    .where("id", "=", 3)
    .attachMany(
      "ids",
      posts.orderBy("id", "desc").map(({ id }) => id),
      match,
    )
    .attachMany("posts", posts.omit(["userId", "title"]), match)
    .modify("posts", (nested) => nested.where("id", "=", 2));
  const cy = await set.executeTakeFirstOrThrow();
  expect([cy.ids, cy.posts]).toEqual([[3, 2, 1], [{ id: 2 }]]);
});

test("the to-one forms give null or throw where there is no match", async () => {
  const [cy, byAuthor] = [
    users.where("id", "=", 3),
    { matchChild: "id", toParent: "userId" } as const,
  ];
  const found = await posts.attachOne("author", cy, byAuthor).execute();
  expect(found.map(({ author }) => author?.name ?? null)).toEqual([
    "Cy",
    "Cy",
    "Cy",
    null,
    null,
    null,
  ]);
  await expect(posts.attachOneOrThrow("author", cy, byAuthor).execute()).rejects.toThrow(
    ExpectedOneItemError,
  );
});

test("it nests under a join and in another attached set, with one statement each", async () => {
  const discussed = posts.attachMany("comments", comments, { matchChild: "postId" });
  const joined = await users.leftJoinMany("posts", discussed, "posts.userId", "user.id").execute();
  expect(joined[2]?.posts.map((post) => ids(post.comments))).toEqual([[1, 2], [], [3]]);
  expect(await users.attachMany("posts", discussed, match).execute()).toEqual(joined);
  expect(sent).toHaveLength(5);
});

test("pages, cursors, streams and prepared sets load it", async () => {
  const all = await withPosts.execute();
  expect((await attached.executePage({ page: 2, perPage: 2 })).items).toEqual(all.slice(2));
  expect(await walkCursors(attached, 3)).toEqual({ forward: all, backward: all });
  expect(await collect(attached.stream(3))).toEqual(all);
  const prepared = attached.prepare((set, params: Params<{ id: number; from: number }>) =>
    set
      .where("id", "=", params.id)
      .modify("posts", (nested) => nested.where("id", ">=", params.from)),
  );
  expect(postIds(await prepared.execute({ id: 4, from: 5 }))).toEqual([[4, [5, 6]]]);
});

test("it runs on the parent's transaction", async () => {
  const trx = await db.startTransaction().execute();
  try {
    await trx.insertInto("posts").values({ id: 7, userId: 1 }).execute();
    expect(postIds(await attached.withDb(trx).limit(1).execute())).toEqual([[1, [7]]]);
  } finally {
    await trx.rollback().execute();
  }
});

test("it works for more parents than a statement has parameters", async () => {
  const length = driver.maxParameters + 1000;
  const rows = Array.from({ length }, (_, id) => ({ id }));
  await createTable("numbers", { id: "integer primary key" }, rows);
  const wide = db.withTables<{ numbers: { id: number } }>();
  const numbers = querySet(wide).selectAs("number", wide.selectFrom("numbers").select("id"));
  const found = await numbers.attachOneOrThrow("twin", numbers, { matchChild: "id" }).execute();
  expect(found.filter(({ id, twin }) => id === twin.id)).toHaveLength(length);
});

test("a limit, a write or a column that is not selected is refused at once", () => {
  expect(() => users.attachMany("posts", posts.limit(1), match)).toThrow("Use a join");
  expect(() => attached.modify("posts", (nested) => nested.offset(1))).toThrow(
    UnsupportedOperationError,
  );
  const deleted = posts.delete(db.deleteFrom("posts").where("id", "=", 1).returningAll());
  // @ts-expect-error A write cannot be attached.
  expect(() => users.attachMany("posts", deleted, match)).toThrow(InvalidJoinedQuerySetError);
  // @ts-expect-error Not a selected column.
  expect(() => users.attachMany("posts", comments, match)).toThrow(MissingColumnError);
});
