import { sql } from "kysely";
import { NullKeyError, querySet } from "kysely-queryset";
import { describe, expect, test } from "vitest";
import { ids, openBlog } from "../support/blog.ts";
import { collect, dialect, needs, walkCursors } from "../support/database.ts";

// What random trees have found, shrunk.

const { db, users, posts, comments, createTable, forgetTables } = await openBlog();

test("an offset skips the one entity that a where leaves of a join", async () => {
  const twice = db.selectFrom(["users", "posts"]).select("users.id").where("users.id", "=", 1);
  const set = querySet(db, { catalog: false }).selectAs("user", twice);
  expect([await set.limit(5).execute(), await set.offset(1).execute()]).toEqual([[{ id: 1 }], []]);
});

test("a null key is reported from a page with an inner join on another column", async () => {
  const key = sql<number>`nullif(id, id)`.as("id");
  const set = querySet(db)
    .selectAs("post", db.selectFrom("posts").select([key, "userId"]))
    .innerJoinOne("author", users, "author.id", "post.userId")
    .leftJoinMany("others", posts, "others.userId", "post.userId");
  await expect(set.limit(2).execute()).rejects.toThrow(NullKeyError);
});

test("a nested offset counts a child once, though raw SQL joins it to each row of a `*`", async () => {
  const rows = db.selectFrom("posts").select(["userId as id", "id as postId"]).as("rows");
  const set = querySet(db)
    .selectAs("user", db.selectFrom(rows).selectAll())
    .leftJoinMany("later", posts.assumeUniqueKey().offset(1), (join) =>
      join.on(sql<boolean>`${sql.ref("later.userId")} + 0 = ${sql.ref("user.id")}`),
    );
  const all = await posts.execute();
  for (const { id, later } of await set.execute())
    expect(ids(later)).toEqual(ids(all.filter(({ userId }) => userId === id)).slice(1));
});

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

test("an absent to-one child has no count to be filtered by", async () => {
  const counted = posts
    .leftJoinMany("comments", comments, "comments.postId", "post.id")
    .withCount("comments", "total")
    .limit(1);
  const set = users
    .leftJoinOne("post", counted, {
      from: "user.id",
      through: ["tags.userId", "tags.id"],
      to: "post.id",
    })
    .leftJoinMany("posts", posts.limit(1), "posts.userId", "user.id")
    .filter((eb) => eb("post$$total", "<>", 1));
  expect(ids(await set.execute())).toEqual([1, 3]);
});

describe("a set in random order", () => {
  // SQLite's random integers are too large for libsql to return.
  const dice = sql<number>`${sql.raw(dialect === "mysql" ? "rand" : "random")}() / 2048`.as("dice");
  const shuffled = querySet(db)
    .selectAs("user", db.selectFrom("users").select(["id", dice]))
    .orderBy("dice");

  test("is in order in the first stream of a table, which also asks about it", async () => {
    const set = users
      .limit(2)
      .leftJoinMany("others", shuffled, (join) => join.onRef("others.id", ">=", "user.id"));
    for (let i = 0; i < 5; i++) {
      forgetTables();
      for (const { others } of await collect(set.stream())) {
        const drawn = others.map((each) => Number(each.dice));
        expect(drawn).toEqual(drawn.toSorted((a, b) => a - b));
      }
    }
  });

  test("keeps its children in order under a cross join", async () => {
    const all = ids(await posts.where("userId", "<>", 0).execute());
    const set = shuffled.crossJoinMany("posts", posts.where("userId", "<>", 0));
    for (const each of [set, set.limit(2)]) {
      for (const user of await each.flat().execute()) expect(ids(user.posts)).toEqual(all);
    }
  });

  test.runIf(dialect === "postgres")(
    "keeps them so where the planner starts from them",
    async () => {
      // The planner expects one row of these, and would read the users again for each.
      const few = posts.where(sql<boolean>`id + 0 = id and id * 1 = id`);
      const all = ids(await few.execute());
      for (const user of await shuffled.crossJoinMany("posts", few).execute()) {
        expect(ids(user.posts)).toEqual(all);
      }
    },
  );

  test("may be tested for in an `or`, under a cross join", async () => {
    const some = users.where("id", ">", 0);
    const through = { from: "user.id", through: ["posts.userId", "posts.id"], to: "others.id" };
    const tested = (some as any)
      .leftJoinMany("others", shuffled.clearOrderBy().where("id", ">", 0), through)
      .withCount("others", "count")
      .filter((eb: any, has: any) => eb.or([has("others"), eb("id", "<>", 1)]));
    const middle = posts.where("id", ">", 0).crossJoinMany("tested", tested);
    const set: any = some.leftJoinMany("posts", middle, "posts.userId", "user.id");
    const [post] = (await set.where("id", "=", 3).executeTakeFirst()).posts;
    expect(ids(post.tested)).toEqual([2, 3, 4]);
  });

  test("skips its offset once for a parent that has several rows", async () => {
    const authors = querySet(db)
      .selectAs("author", db.selectFrom("posts").select("userId"), "userId")
      .leftJoinMany("others", shuffled.offset(2), (join) =>
        join.on(sql<boolean>`${sql.ref("others.id")} + ${sql.ref("author.userId")} > 0`),
      );
    const set = users
      .where("id", "=", 3)
      .leftJoinMany("authors", authors, "authors.userId", "user.id");
    for (let i = 0; i < 10; i++) {
      expect((await set.execute())[0]!.authors[0]!.others).toHaveLength(2);
    }
  });

  test.runIf(dialect === "postgres")("does so in a lateral join too", async () => {
    const authors: any = querySet(db)
      .selectAs("author", db.selectFrom("posts").select("userId"), "userId")
      .where("userId", "=", 3);
    const others = ({ eb, qs }: any) =>
      qs(eb.selectFrom("users").select(["id", dice]).whereRef("id", "<>", "author.userId"))
        .orderBy("dice")
        .offset(2);
    const set = authors.leftJoinLateralMany("others", others, (join: any) => join.onTrue());
    const siblings = set.leftJoinMany("posts", posts, "posts.userId", "author.userId");
    for (const each of [set, set.flat(), siblings, siblings.compact()]) {
      for (let i = 0; i < 5; i++) expect((await each.execute())[0].others).toHaveLength(1);
    }
  });

  test("gives every entity to an aggregate, whatever the join's condition", async () => {
    const set = users
      .leftJoinMany("others", shuffled, (join) => join.onRef("others.id", "<=", "user.id"))
      .withAggregate("others", "sum", (eb) => eb.fn.sum("id"));
    expect((await set.execute()).map(({ sum }) => Number(sum))).toEqual([1, 3, 6, 10]);
  });
});

test.runIf(dialect === "mysql").each(["not null", "null"])(
  "cursor pages and a latest child keep the fraction of a timestamp, %s",
  async (nullability) => {
    const rows = Array.from({ length: 30 }, (_, i) => ({
      id: i + 1,
      owner: 1,
      at:
        i < 7 && nullability === "null"
          ? null
          : new Date(Date.UTC(2024, 2, 1) + Math.floor(i / 3) * 7123),
    }));
    await createTable(
      "events",
      { id: "integer primary key", owner: "integer", at: `timestamp(3) ${nullability}` },
      rows,
    );
    await db.schema.createIndex("by_time").on("events").column("at").execute();
    const events = (db as any).selectFrom("events").select(["id", "owner", "at"]);
    const set = (querySet(db) as any).selectAs("event", events).orderBy("at", "desc");
    const expected = await events.orderBy("at", "desc").orderBy("id").execute();
    expect(await walkCursors(set, 5)).toEqual({ forward: expected, backward: expected });

    const latest = users
      .leftJoinOne("latest", set.limit(1), (join: any) => join.onTrue())
      .filter("latest$$id" as any, ">", 0);
    expect(ids(await latest.execute())).toEqual(ids(await users.execute()));
    const own = users
      .where("id", "=", 1)
      .innerJoinOne("latest", set.limit(1), "latest.owner", "user.id")
      .filter("latest$$id" as any, ">", 0);
    expect(ids(await own.execute())).toEqual([1]);
  },
);
