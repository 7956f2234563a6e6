import { setTimeout as sleep } from "node:timers/promises";
import { Kysely } from "kysely";
import { CommittedWriteError, ExpectedOneItemError } from "kysely-queryset";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { needs } from "../support/database.ts";
import { openPress, pressSets } from "../support/press.ts";

// On a pool of one, a fetch that ran in the call's own transaction would wait for ever.

const { busy, clear, total, openPool } = await openPress();
const db = openPool(1);
const { authors, articles, remarks, full } = pressSets(db);
const good = { title: "a", remarks: [{ body: "b" }] };
const match = { matchChild: "articleId" } as const;
const byId = { matchChild: "id" } as const;
const query = db.selectFrom("remarks").select(["articleId", "body"]);
const found = [{ body: "b" }];
const fail = (): never => {
  throw new RangeError("mine");
};
beforeEach(clear);
afterEach(() => vi.waitFor(() => expect(busy()).toBe(0)));

describe("in the call's own transaction", () => {
  test("a fetch sees the rows through any handle, and may begin a transaction", async () => {
    const set = full
      .attachMany("bySet", remarks, match)
      .attachMany("byQuery", () => query, match)
      .attachMany("later", () => sleep(1).then(() => query.execute()), match)
      .attachMany(
        "own",
        () => db.transaction().execute((trx) => remarks.withDb(trx).execute()),
        match,
      );
    const all = { bySet: found, byQuery: found, later: found, own: found };
    expect(await set.executeInsert(good)).toMatchObject(all);
    expect(await set.executeUpdate({ title: "z" })).toMatchObject([all]);
    expect(await set.executeDelete()).toMatchObject([all]);
  });

  test("a fetch that throws leaves an insert or an update in place, and says so", async () => {
    const sets: any[] = [
      articles.attachMany("x", fail, byId as never),
      articles.attachMany("x", () => query, match).map(fail),
    ];
    for (const set of sets) {
      const error = await set.executeInsert({ title: "a" }).catch((thrown: unknown) => thrown);
      expect(error).toBeInstanceOf(CommittedWriteError);
      expect(error.cause).toBeInstanceOf(RangeError);
      await expect(set.executeUpdate({ title: "z" })).rejects.toThrow(CommittedWriteError);
      await expect(set.executeDelete()).rejects.toThrow(RangeError);
    }
    expect(await articles.execute()).toMatchObject([{ title: "z" }, { title: "z" }]);
  });

  test("what need not wait for a fetch still undoes the write", async () => {
    needs("transactions");
    const set = articles.attachMany("x", () => query, match);
    await expect(set.extras({ y: fail }).executeInsert({ title: "a" })).rejects.toThrow(RangeError);
    const needsAuthor = set.attachOneOrThrow("author", authors, byId);
    await expect(needsAuthor.executeInsert({ title: "a" })).rejects.toThrow(ExpectedOneItemError);
    expect(await total()).toBe(0);
  });

  test("each callback is called once for an entity", async () => {
    const calls: string[] = [];
    const note = (text: string) => (calls.push(text), text);
    const set = articles
      .leftJoinMany(
        "remarks",
        remarks.map(({ body }) => note(body)),
        "remarks.articleId",
        "article.id",
      )
      .extras({ name: ({ title }) => note(title) })
      .attachMany("x", () => (note("fetch"), query), match)
      .map(({ name, remarks: bodies, x }) => note(`${name} ${bodies} ${x.length}`));
    const other = { title: "c", remarks: [{ body: "d" }, { body: "e" }] };
    expect(await set.executeInsert([good, other])).toEqual(["a b 1", "c d,e 2"]);
    expect(calls.toSorted()).toEqual(["a", "a b 1", "b", "c", "c d,e 2", "d", "e", "fetch"]);
  });

  test("another request's work, which a fetch waits for or starts, stays its own", async () => {
    needs("transactions");
    let start!: () => void;
    const started = new Promise<void>((resolve) => (start = resolve));
    const cached = started.then(() => authors.executeInsert({ name: "kept" }));
    const undone = (): Promise<unknown> =>
      db
        .transaction()
        .execute((trx) => authors.withDb(trx).executeInsert({ name: "no" }).then(fail));
    const fetch = async (): Promise<never> => {
      start();
      await cached;
      await undone().catch(() => {});
      await db.insertInto("authors").values({ name: "too" }).execute();
      return fail();
    };
    const set = articles.attachMany("x", fetch, byId as never);
    await expect(set.executeInsert({ title: "a" })).rejects.toThrow(CommittedWriteError);
    expect(await authors.execute()).toMatchObject([{ name: "kept" }, { name: "too" }]);
  });

  test("a database error that a fetch catches loses no row", async () => {
    const broken = () =>
      db
        .selectFrom("absent" as "authors")
        .selectAll()
        .execute()
        .catch(() => []);
    const { id } = await articles.attachMany("x", broken, byId).executeInsert({ title: "a" });
    expect(await articles.execute()).toMatchObject([{ id }]);
  });

  test("Kysely's methods are left as they are, so a tracer can wrap them", async () => {
    const executor = Object.getPrototypeOf(db.getExecutor());
    const methods = () => [
      executor.executeQuery,
      executor.transformQuery,
      Kysely.prototype.transaction,
    ];
    const before = methods();
    await full.attachMany("x", () => query.execute(), match).executeInsert(good);
    expect(methods()).toEqual(before);
  });
});

describe("in the caller's transaction", () => {
  test("a set or a query that a fetch returns runs there, as does the handle that it gets", async () => {
    const set = full
      .attachMany("bySet", () => remarks, match)
      .attachMany("byQuery", () => sleep(1).then(() => query), match)
      .attachMany("byHandle", (_, context) => remarks.withDb(context.db).execute(), match);
    const all = { bySet: found, byQuery: found, byHandle: found };
    await db.transaction().execute(async (trx) => {
      expect(await set.withDb(trx).executeInsert(good)).toMatchObject(all);
      expect(await set.withDb(trx).executeUpdate({ title: "z" })).toMatchObject([all]);
      expect(await set.withDb(trx).executeDelete()).toMatchObject([all]);
    });
  });

  test("what a fetch writes there is kept or undone with the call, and nothing else is", async () => {
    await db.transaction().execute(async (trx) => {
      const write = () => authors.withDb(trx).executeInsert([{ name: "n" }]);
      const set = articles
        .withDb(trx)
        .attachMany("atOnce", write, byId)
        .attachMany("later", () => sleep(5).then(write), byId);
      await set.executeInsert({ title: "kept" });
      const undone = set.attachMany("x", fail, byId as never).executeInsert({ title: "undone" });
      const sibling = write();
      await expect(undone).rejects.toThrow(RangeError);
      await sibling;
    });
    expect(await total()).toBe(4);
  });
});
