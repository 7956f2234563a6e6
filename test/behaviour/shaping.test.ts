import type { NotNull } from "kysely";
import { createHydrator, KeyByMismatchError, querySet } from "kysely-queryset";
import { describe, expect, test, vi } from "vitest";
import { ids, openBlog, postIds } from "../support/blog.ts";

const { db, sent, users, posts, comments, withPosts } = await openBlog();
const authored = posts.innerJoinOne("author", users, "author.id", "post.userId");

test("callbacks get the flat row, before any conversion", async () => {
  const post = await authored
    .mapFields({ id: String })
    .extras({ byline: (row) => `${row.id + 1} by ${row.author$$name}` })
    .extend((row) => ({ owner: row.userId, title: "overwritten" }))
    .omit(["userId", "title"])
    .executeTakeFirst();
  expect(post).toStrictEqual({
    id: "1",
    byline: "2 by Cy",
    owner: 3,
    author: { id: 3, name: "Cy", score: null },
  });
});

test("map runs children first, chains, and ends joining and reshaping", async () => {
  const mapped = withPosts
    .modify("posts", (nested) => nested.map(({ id }) => id * 10))
    .map((user) => user.posts)
    .map((list) => list.join());
  expect(await mapped.where("id", ">", 1).orderBy("id", "desc").limit(2).execute()).toEqual([
    "40,50,60",
    "10,20,30",
  ]);
  expect("leftJoinMany" in mapped || "extras" in mapped).toBe(false);
  expect(await users.map(() => undefined).executeTakeFirstOrThrow()).toBeUndefined();
});

test("$call applies a function, and the type helpers change nothing", async () => {
  const set = users
    .$call((set) => set.where("id", "=", 2))
    .$narrowType<{ score: NotNull }>()
    .$assertType<{ id: number; name: string; score: number }>()
    .$castTo<{ id: number }>();
  expect(await set.execute()).toStrictEqual([{ id: 2, name: "Bo", score: 1 }]);
});

test("attachOne gives a child or null, fetched in batches", async () => {
  const set = users.attachOne(
    "post",
    (parents) =>
      posts.where("id", "in", [1, 4]).where(
        "userId",
        "in",
        parents.map(({ id }) => id),
      ),
    { matchChild: "userId", batchSize: 3 },
  );
  expect((await set.execute()).map(({ post }) => post && post.id)).toEqual([null, null, 1, 4]);
  expect(sent).toHaveLength(3);
});

test("selections added by modify appear, unless the set is mapped", async () => {
  const add = (qb: any) => qb.select("name as nick");
  expect(await users.modify(add).executeTakeFirst()).toHaveProperty("nick", "Al");
  expect(
    await users
      .map((user) => ({ ...user }))
      .modify(add)
      .executeTakeFirst(),
  ).not.toHaveProperty("nick");
});

test("with merges a hydrator, which may nest the base query's own columns", async () => {
  const base = db
    .selectFrom("users")
    .innerJoin("tags", "userId", "users.id")
    .select(["users.id", "tags.id as tag$$id"]);
  const set = querySet(db)
    .selectAs("user", base)
    .with((h) => h().hasMany("tags", "tag$$", (tag) => tag().fields(["id"]).orderBy("id", "desc")))
    .omit(["tag$$id"])
    .crossJoinMany("posts", posts.limit(2));
  for (const each of [set, set.compact()]) {
    expect(await each.offset(1).executeTakeFirst()).toMatchObject({
      id: 3,
      tags: [{ id: 3 }, { id: 2 }],
    });
  }
  expect(() => users.with(createHydrator<{ name: string }>("name"))).toThrow(KeyByMismatchError);
});

describe("attach", () => {
  test("under a left-joined list gets each present entity once", async () => {
    const fetch = vi.fn<(parents: { id: number }[]) => typeof comments>((parents) =>
      comments.where(
        "postId",
        "in",
        parents.map(({ id }) => id),
      ),
    );
    const nested = posts
      .crossJoinMany("users", users)
      .attachMany("comments", fetch, { matchChild: "postId" });
    const result = await users.leftJoinMany("posts", nested, "posts.userId", "user.id").execute();

    expect(fetch).toHaveBeenCalledTimes(1);
    expect(ids(fetch.mock.calls[0]![0])).toEqual([1, 2, 3, 4, 5, 6]);
    expect(result[2]?.posts.map((post) => ids(post.comments))).toEqual([[1, 2], [], [3]]);
    expect(sent).toHaveLength(2);
  });

  test("is skipped with no parents, and by count and exists", async () => {
    const fetch = vi.fn(() => posts);
    const set = users.attachMany("posts", fetch, { matchChild: "userId" });
    expect(await set.where("id", "=", 0).execute()).toEqual([]);
    expect([await set.executeCount(Number), await set.executeExists()]).toEqual([4, true]);
    expect(fetch).not.toHaveBeenCalled();
  });

  test("can match on a joined column, and gets the handle and the signal", async () => {
    const { signal } = new AbortController();
    const set = authored.attachOneOrThrow(
      "again",
      (_, context) => {
        expect(context).toEqual({ db, signal });
        return users;
      },
      { matchChild: "name", toParent: "author$$name" },
    );
    expect((await set.executeTakeFirstOrThrow({ signal })).again.id).toBe(3);
  });

  test("is changed by modify before it is executed, and dropped by without", async () => {
    const set = users.offset(2).attachMany("posts", () => posts, { matchChild: "userId" });
    const changed = set.modify("posts", (nested) => nested.where("id", "in", [3, 4]));
    expect(postIds(await changed.execute())).toEqual([
      [3, [3]],
      [4, [4]],
    ]);
    expect(await set.without("posts").execute()).toEqual(await users.offset(2).execute());
  });
});

test("no call changes its receiver", async () => {
  const before = await withPosts.execute();
  withPosts.where("id", "=", 1).orderBy("name", "desc").limit(1);
  withPosts.omit(["name"]).whereHas("posts").withCount("posts", "n").without("posts");
  withPosts.modify("posts", (nested) => nested.limit(1)).map(String);
  expect(await withPosts.execute()).toEqual(before);
});
