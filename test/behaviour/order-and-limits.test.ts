import { sql } from "kysely";
import { InvalidArgumentError, MissingColumnError, querySet } from "kysely-queryset";
import { describe, expect, test } from "vitest";
import { ids, openBlog, postIds } from "../support/blog.ts";
import { dialect, isPostgres } from "../support/database.ts";

const { db, sent, users, posts, comments, tags, withPosts } = await openBlog();

describe("limits count entities", () => {
  test("after an inner join has dropped parents", async () => {
    const set = users.innerJoinMany("posts", posts, "posts.userId", "user.id").limit(2);
    expect(postIds(await set.execute())).toEqual([
      [3, [1, 2, 3]],
      [4, [4, 5, 6]],
    ]);
    expect(await set.limit(1).offset(5).executeCount(Number)).toBe(2);
  });

  test("with limit(0), an offset alone, a bigint and null", async () => {
    for (const set of [users, withPosts] as (typeof users)[]) {
      expect(await set.limit(0).execute()).toEqual([]);
      expect(await set.limit(0).executeTakeFirst()).toBeUndefined();
      expect(ids(await set.offset(3).execute())).toEqual([4]);
      expect(
        ids(
          await set
            .limit(2n ** 70n)
            .offset(2n)
            .execute(),
        ),
      ).toEqual([3, 4]);
      expect(await set.limit(1).offset(1).limit(null).clearOffset().execute()).toHaveLength(4);
      expect(await set.limit(1).clearLimit().execute()).toHaveLength(4);
    }
  });

  test("per parent when nested", async () => {
    const latest = withPosts.modify("posts", (nested) => nested.orderBy("id", "desc").limit(2));
    expect(postIds(await latest.offset(2).execute())).toEqual([
      [3, [3, 2]],
      [4, [6, 5]],
    ]);
  });

  test.each([
    [
      "a join",
      db.selectFrom("users").innerJoin("posts", "userId", "users.id").select(["users.id", "title"]),
    ],
    ["a key that is not the table's", db.selectFrom("posts").select(["userId as id", "title"])],
    ["a limit of its own", db.selectFrom("posts").select(["userId as id", "title"]).limit(6)],
  ])("where the base repeats keys through %s", async (_, base) => {
    const set = querySet(db).selectAs("user", base as any, "id") as any;
    expect(ids(await set.limit(2).execute())).toEqual([3, 4]);
    expect(ids(await set.offset(1).execute())).toEqual([4]);
    expect(await set.executeCount(Number)).toBe(2);
  });

  test("while a limit inside a base query keeps its SQL meaning", async () => {
    const set = withPosts.modify("posts", (nested) =>
      nested.modify((qb) => qb.orderBy("id").limit(4)),
    );
    expect(postIds(await set.offset(2).execute())).toEqual([
      [3, [1, 2, 3]],
      [4, [4]],
    ]);
  });

  test("and a base that picks at random is read once", async () => {
    const random = sql.raw(dialect === "mysql" ? "rand()" : "random()");
    const set = withPosts
      .modify((qb) => qb.where("id", ">", 2).orderBy(random).limit(1))
      .modify("posts", (nested) => nested.limit(2));
    for (let i = 0; i < 20; i++)
      expect((await set.executeTakeFirstOrThrow()).posts).toHaveLength(2);
  });
});

test.each([-1, 1.5, Number.NaN, Infinity, -1n, "2", undefined])(
  "%s is refused as a limit or offset",
  (bad) => {
    expect(() => users.limit(bad as number)).toThrow(InvalidArgumentError);
    expect(() => users.offset(bad as number)).toThrow(
      "Expected the offset to be a whole number of 0 or more",
    );
  },
);

test("a direction or column that is not one is refused before any SQL", async () => {
  expect(() => users.orderBy("id", "desc; drop table users" as "desc")).toThrow(
    InvalidArgumentError,
  );
  for (const column of ["nope", "id desc", "posts$$title"]) {
    await expect(withPosts.orderBy(column as "id").execute()).rejects.toThrow(MissingColumnError);
  }
  expect(sent).toEqual([]);
});

test.each(["asc", "desc"] as const)("nested order %s is the database's own", async (direction) => {
  const plain = await db.selectFrom("posts").select("id").orderBy("title", direction).execute();
  const user = await users
    .crossJoinMany("posts", posts.orderBy("title", direction))
    .executeTakeFirstOrThrow();
  expect(ids(user.posts)).toEqual(ids(plain));
});

test("nulls go where they are told, and the key breaks ties", async () => {
  for (const set of [users, withPosts] as (typeof users)[]) {
    expect(ids(await set.orderBy("score", (by) => by.nullsFirst()).execute())).toEqual([
      1, 3, 2, 4,
    ]);
    expect(
      ids(
        await set
          .orderBy("score", (by) => by.nullsLast())
          .limit(3)
          .execute(),
      ),
    ).toEqual([2, 4, 1]);
    expect(ids(await set.orderBy("score", (by) => by.desc().nullsFirst()).execute())).toEqual([
      1, 3, 2, 4,
    ]);
    expect(ids(await set.orderBy("score", "desc").clearOrderBy().execute())).toEqual([1, 2, 3, 4]);
  }
});

test("an order can name a collation", async () => {
  const [collation, expected] = {
    postgres: [
      "default",
      ids(await db.selectFrom("posts").select("id").where("id", "<", 4).orderBy("title").execute()),
    ],
    sqlite: ["nocase", [3, 1, 2]],
    mysql: ["utf8mb4_bin", [2, 3, 1]],
  }[dialect] as [string, number[]];
  const set = posts.where("id", "<", 4).orderBy("title", (by) => by.collate(collation));
  expect(ids(await set.execute())).toEqual(expected);
  const first = await set.executeCursorPage({ limit: 1 });
  expect(ids((await set.executeCursorPage({ limit: 2, after: first.nextCursor })).items)).toEqual(
    expected.slice(1),
  );
});

test.each(
  ["innerJoinOne", "leftJoinOne", "leftJoinOneOrThrow"].flatMap((method) =>
    isPostgres ? [method, method.replace("Join", "JoinLateral")] : [method],
  ),
)("a page is ordered by a column of %s, with to-many joins around it", async (method) => {
  const author = users.leftJoinMany("tags", tags, "tags.userId", "user.id");
  const set = (posts as any)
    [method]("author", author, "author.id", "post.userId")
    .leftJoinMany("comments", comments, "comments.postId", "post.id");
  const page = await set.orderBy("author$$name", "desc").offset(2).limit(2).execute();
  expect(page.map((post: any) => [post.id, ids(post.author.tags), ids(post.comments)])).toEqual([
    [6, [], []],
    [1, [2, 3], [1, 2]],
  ]);
});

test("with the key order off, the base query's own order stands", async () => {
  const set = withPosts.modify((qb) => qb.orderBy("name", "desc")).orderByKeys(false);
  expect(ids(await set.execute())).toEqual([4, 3, 2, 1]);
  expect(ids(await set.whereHas("posts").limit(1).execute())).toEqual([4]);
  const limited = set.modify("posts", (nested) => nested.limit(1)).limit(3);
  expect(postIds(await limited.execute())).toEqual([
    [4, [4]],
    [3, [1]],
    [2, []],
  ]);
  expect(users.orderByKeys(false).compile().sql).not.toContain("order by");
});
