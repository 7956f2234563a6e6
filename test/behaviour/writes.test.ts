import { sql } from "kysely";
import {
  ExpectedOneItemError,
  InvalidJoinedQuerySetError,
  querySet,
  UnsupportedOperationError,
  type Params,
} from "kysely-queryset";
import { afterEach, describe, expect, test } from "vitest";
import { ids, openBlog, postIds } from "../support/blog.ts";
import { collect, dialect, isPostgres } from "../support/database.ts";

const { db, sent, reset, users, posts, tags, withPosts } = await openBlog();
afterEach(reset);

const scores = async () => (await users.execute()).map(({ score }) => score);
const addEd = db.insertInto("users").values({ name: "Ed" });
const bump = db
  .updateTable("users")
  .set({ score: sql<number>`coalesce(score, 0) + 10` })
  .where("id", ">", 0)
  .returningAll();
const userAndPosts = (name: string, title: string) =>
  querySet(db).writeAs(
    "user",
    (db) =>
      db
        .with("newUser", (db) => db.insertInto("users").values({ name }).returning(["id", "name"]))
        .with("newPosts", (db) =>
          db
            .insertInto("posts")
            .values(
              ["first", title].map((each) => ({
                title: each,
                userId: db.selectFrom("newUser").select("id"),
              })),
            )
            .returning(["id", "userId", "title"]),
        ),
    (db) => db.selectFrom("newUser").selectAll(),
  );

describe("on every database", () => {
  test("an insert and a delete return shaped entities, with attaches", async () => {
    const inserted = querySet(db)
      .insertAs("user", addEd.returningAll())
      .extras({ loud: ({ name }) => name.toUpperCase() });
    expect(await inserted.executeTakeFirstOrThrow()).toEqual({
      id: 5,
      name: "Ed",
      score: null,
      loud: "ED",
    });

    const deleted = querySet(db)
      .deleteAs("user", (db) => db.deleteFrom("users").returning("id"))
      .where("id", "=", 3)
      .attachMany("posts", () => posts, { matchChild: "userId" });
    expect(postIds(await deleted.execute())).toEqual([[3, [1, 2, 3]]]);
    expect(ids(await users.execute())).toEqual([1, 2, 4, 5]);
  });

  test("updateAs returns the changed entities, except on MariaDB, which refuses it", async () => {
    const result = querySet(db).updateAs("user", bump).where("id", "=", 2).omit(["name"]).execute();
    if (dialect === "mysql") {
      await expect(result).rejects.toThrow(UnsupportedOperationError);
      expect(sent).toEqual([]);
    } else expect(await result).toStrictEqual([{ id: 2, score: 11 }]);
  });

  test("a swap keeps the shaping, and further columns appear unless omitted or mapped", async () => {
    const names = querySet(db)
      .selectAs("user", db.selectFrom("users").select(["id", "name"]))
      .omit(["id"]);
    const add = (name: string) => db.insertInto("users").values({ name, score: 7 }).returningAll();
    expect(await names.insert(add("Lost")).insert(add("Ed")).execute()).toEqual([
      { name: "Ed", score: 7 },
    ]);
    expect(
      await names
        .map((user) => ({ ...user }))
        .insert(add("Fi"))
        .execute(),
    ).toEqual([{ name: "Fi" }]);
    expect(await users.executeCount(Number)).toBe(6);
  });

  test("a write can be prepared, and its rows hydrated apart", async () => {
    const add = users.prepare((set, params: Params<{ name: string }>) =>
      set.insert((db) => db.insertInto("users").values({ name: params.name }).returningAll()),
    );
    expect((await add.executeTakeFirstOrThrow({ name: "Fi" })).name).toBe("Fi");
    const set = users.insert(addEd.returningAll());
    expect(await set.hydrate(set.toQuery().execute())).toEqual([
      { id: 6, name: "Ed", score: null },
    ]);
  });

  test("a write stands when hydration throws, unless it is in a transaction", async () => {
    const set = users
      .insert(addEd.returningAll())
      .attachOneOrThrow("post", () => posts, { matchChild: "userId" });
    await expect(db.transaction().execute((trx) => set.withDb(trx).execute())).rejects.toThrow(
      ExpectedOneItemError,
    );
    expect(await users.executeCount(Number)).toBe(4);
    await expect(set.execute()).rejects.toThrow(ExpectedOneItemError);
    expect(await users.executeCount(Number)).toBe(5);
  });

  test("misuse is refused with nothing sent", async () => {
    const set = users.insert(addEd.returningAll());
    for (const attempt of [
      () => set.executePage({ page: 1, perPage: 1 }),
      () => set.executeCursorPage({ limit: 1 }),
      () => collect(set.stream()),
    ]) {
      await expect(attempt()).rejects.toThrow(UnsupportedOperationError);
    }
    expect(() => posts.crossJoinMany("users", set as any)).toThrow(InvalidJoinedQuerySetError);
    expect(() => posts.crossJoinMany("users", userAndPosts("Ed", "x"))).toThrow(
      InvalidJoinedQuerySetError,
    );
    expect(() => set.where(sql<boolean>`true`)).toThrow("is an insert");
    expect(() => users.insert(bump as any)).toThrow("a Kysely insert query");
    await expect(users.insert(addEd as any).execute()).rejects.toThrow('no "returning" clause');
    expect(sent).toEqual([]);
  });

  test("joins can read the read-only CTEs of writeAs, recursive ones too", async () => {
    const set = querySet(db)
      .writeAs("user", (db) =>
        db
          .withRecursive("numbers(n)", (db) =>
            db.selectNoFrom(sql.lit(1).as("n")).unionAll(
              db
                .selectFrom("numbers")
                .select(sql<number>`n + 1`.as("n"))
                .where("n", "<", 4),
            ),
          )
          .selectFrom("users")
          .select("id"),
      )
      .leftJoinMany(
        "above",
        ({ eb, qs }) => qs(eb.selectFrom("numbers").selectAll(), "n").limit(2),
        (join) => join.onRef("above.n", ">", "user.id"),
      );
    expect((await set.execute()).map(({ above }) => above.map(({ n }) => n))).toEqual([
      [2, 3],
      [3, 4],
      [4],
      [],
    ]);
  });
});

describe.runIf(!isPostgres)("without data-modifying CTEs", () => {
  const insert = users.insert(addEd.returningAll());

  test.each([
    ["a join", () => withPosts.insert(addEd.returningAll()).execute()],
    ["a limit", () => insert.limit(1).execute()],
    ["an order", () => insert.orderBy("name").execute()],
    ["a count", () => insert.executeCount()],
    ["an exists", () => insert.executeExists()],
    ["several writes", () => userAndPosts("Ed", "x").execute()],
  ])("%s is refused, with the way that works", async (_, attempt) => {
    await expect(attempt()).rejects.toThrow(UnsupportedOperationError);
    await expect(attempt()).rejects.toThrow(/db\.transaction\(\).*withDb\(trx\)/);
    expect(sent).toEqual([]);
  });

  test("an update returns rows on SQLite, and is refused on MariaDB", async () => {
    const result = users.update(bump).where("id", "=", 2).execute();
    if (dialect === "sqlite") expect(await result).toEqual([{ id: 2, name: "Bo", score: 11 }]);
    else await expect(result).rejects.toThrow(UnsupportedOperationError);
  });
});

describe.runIf(isPostgres)("on PostgreSQL", () => {
  const siblings = withPosts
    .leftJoinMany("tags", tags.limit(1), "tags.userId", "user.id")
    .withCount("posts", "total");
  const shapes = {
    alone: users,
    siblings,
    limited: siblings.orderBy("total").limit(1),
    empty: siblings.whereHas("tags").limit(0),
  };
  const calls = [
    "execute",
    "executeTakeFirst",
    "executeTakeFirstOrThrow",
    "executeCount",
    "executeExists",
  ];

  test.each(Object.keys(shapes).flatMap((shape) => calls.map((call) => [shape, call] as const)))(
    "%s: %s writes exactly once, or not at all",
    async (shape, call) => {
      const set = (shapes as any)[shape];
      const outcome = await set
        .update(bump)
        [call]()
        .then(
          () => "returned",
          (error: Error) => error.message,
        );
      expect(outcome).toBe(
        shape === "empty" && call.endsWith("OrThrow") ? "no result" : "returned",
      );
      expect(sent).toHaveLength(1);
      expect(await scores()).toEqual([10, 11, 10, 11]);

      const failing = set.write(
        db
          .with("bumped", () => bump)
          .with("bad", (db) =>
            db
              .insertInto("posts")
              .values({ userId: null as any })
              .returning("id"),
          )
          .selectFrom("bumped")
          .selectAll(),
      );
      await expect(failing[call]()).rejects.toMatchObject({ code: "23502" });
      expect(await scores()).toEqual([10, 11, 10, 11]);
    },
  );

  test("a limit cuts what is returned, after joins and order", async () => {
    const set = siblings
      .update(bump)
      .where("id", ">", 1)
      .orderBy("name", "desc")
      .offset(1)
      .limit(1);
    const [cy, ...rest] = await set.compact().execute();
    expect([cy?.score, ids(cy!.posts), ids(cy!.tags), cy?.total, rest]).toEqual([
      10,
      [1, 2, 3],
      [2],
      3,
      [],
    ]);
    expect(await scores()).toEqual([null, 11, 10, 11]);
  });

  test("a join to a CTE sees the new rows, and a join to the table does not", async () => {
    const user = await userAndPosts("Ed", "second")
      .leftJoinMany(
        "fresh",
        ({ eb, qs }) => qs(eb.selectFrom("newPosts").selectAll()),
        "fresh.userId",
        "user.id",
      )
      .leftJoinMany("stored", posts, "stored.userId", "user.id")
      .executeTakeFirstOrThrow();
    expect([user.fresh.map(({ title }) => title), user.stored]).toEqual([["first", "second"], []]);
    expect(await posts.where("userId", "=", user.id).execute()).toEqual(user.fresh);
  });

  test("an upsert works, and so does a write that has CTEs of its own", async () => {
    const upsert = db
      .with("names", (db) => db.selectFrom("users").select("name").where("id", "=", 4))
      .insertInto("users")
      .values((eb) => ({ name: eb.selectFrom("names").select("name"), score: 5 }))
      .onConflict((conflict) => conflict.column("name").doUpdateSet({ score: 5 }))
      .returningAll();
    expect(await withPosts.insert(upsert).execute()).toMatchObject([
      { id: 4, score: 5, posts: { length: 3 } },
    ]);
  });

  test("a delete returns its rows with the children that they had", async () => {
    const gone = withPosts.delete(db.deleteFrom("users").returningAll()).where("id", "=", 4);
    expect(postIds(await gone.execute())).toEqual([[4, [4, 5, 6]]]);
    expect(await users.executeCount(Number)).toBe(3);
  });
});
