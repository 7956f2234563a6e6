import { sql } from "kysely";
import { querySet } from "kysely-queryset";
import { describe, expect, test } from "vitest";
import { ids, openBlog } from "../support/blog.ts";
import { collect, dialect, isPostgres, isServer } from "../support/database.ts";

const { db, sent, openPool, users, posts, withPosts } = await openBlog();

test("withDb runs rows, count and attaches in the transaction, on a pool of one", async () => {
  const set = withPosts
    .where("id", "=", 9)
    .attachMany("queried", (_, { db }) => db.selectFrom("posts").selectAll(), {
      matchChild: "userId",
    })
    .attachMany("reused", () => posts, { matchChild: "userId" });

  const trx = await openPool(1).startTransaction().execute();
  await trx.insertInto("users").values({ id: 9, name: "Io" }).execute();
  await trx.insertInto("posts").values({ id: 90, userId: 9 }).execute();
  const user = await set.withDb(trx).executeTakeFirstOrThrow();
  expect([user.posts, user.queried, user.reused].map(ids)).toEqual([[90], [90], [90]]);
  expect(await set.withDb(trx).executeCount(Number)).toBe(1);
  expect(await set.withDb(trx).toQuery().execute()).toHaveLength(1);
  await trx.rollback().execute();

  expect(await set.execute()).toEqual([]);
  await expect(set.withDb(trx).execute()).rejects.toThrow(/rolled back/);
});

test("an aborted signal stops every call before any SQL, with its reason", async () => {
  const reason = new Error("stop");
  const signal = AbortSignal.abort(reason);
  const attempts = [
    users.execute({ signal }),
    users.executeTakeFirst({ signal }),
    users.executeTakeFirstOrThrow({ signal }),
    users.executeTakeFirstOrThrow(undefined, { signal }),
    users.executeCount({ signal }),
    users.executeCount(Number, { signal }),
    users.executeExists({ signal }),
    users.executePage({ page: 1, perPage: 1, signal }),
    users.executeCursorPage({ limit: 1, signal }),
    users.prepare((set) => set).execute({}, { signal }),
    collect(users.stream(1, { signal })),
  ];
  await Promise.all(attempts.map((attempt) => expect(attempt).rejects.toBe(reason)));
  expect(sent).toEqual([]);
});

test("the dialect option overrides detection", () => {
  const stated = querySet(db, { dialect: dialect === "mysql" ? "sqlite" : "mysql" })
    .selectAs("user", users.toBaseQuery())
    .orderBy("score", (by) => by.nullsLast());
  expect(stated.compile().sql).toContain(dialect === "mysql" ? "nulls last" : "is null");
  expect(() => querySet(db, { dialect: "oracle" as "mysql" })).toThrow(
    'one of "postgres", "sqlite", "mysql"',
  );
});

// These take two connections, which an embedded database does not have.
if (isServer)
  describe("row locks", () => {
    const queue = withPosts.modify((qb) => qb.forUpdate().skipLocked());
    const variants = {
      "a left join": queue,
      "a filter": queue.whereHasNot("posts", (nested) => nested.where("id", "=", 0)),
      "a computed column and a count": queue
        .modify((qb) => qb.select(sql`1 + 1`.as("two")))
        .withCount("posts", "total"),
      "a limit per parent": queue.modify("posts", (nested) => nested.limit(1)),
    };

    test.each(Object.entries(variants))(
      "with %s, each transaction locks only the parent it claims",
      async (_, variant) => {
        const set = (variant as typeof queue).limit(1);
        const [first, second] = [
          await db.startTransaction().execute(),
          await db.startTransaction().execute(),
        ];
        try {
          expect((await set.withDb(first).executePage({ page: 1, perPage: 1 })).total).toBe(4);
          expect(ids(await set.withDb(first).execute())).toEqual([1]);
          expect(ids(await set.withDb(second).execute())).toEqual([2]);
          expect(ids(await queue.execute())).toEqual([3, 4]);
          expect(
            await db.selectFrom("posts").select("id").forUpdate().skipLocked().execute(),
          ).toHaveLength(6);
        } finally {
          await Promise.all([first.rollback().execute(), second.rollback().execute()]);
        }
      },
    );

    test.runIf(isPostgres)("a page ordered by a joined column locks nothing else", async () => {
      const set = posts
        .modify((qb) => qb.forUpdate())
        .leftJoinOne("author", users, "author.id", "post.userId");
      await db.transaction().execute(async (trx) => {
        expect((await set.orderBy("author$$name", "desc").withDb(trx).executeTakeFirst())?.id).toBe(
          4,
        );
        expect(ids(await posts.modify((qb) => qb.forUpdate().skipLocked()).execute())).toEqual([
          1, 2, 3, 5, 6,
        ]);
        expect(await queue.execute()).toHaveLength(4);
      });
    });
  });
