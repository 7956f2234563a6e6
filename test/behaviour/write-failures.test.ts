import { setTimeout as sleep } from "node:timers/promises";
import { sql } from "kysely";
import { KyselyHydrateError, UnsupportedOperationError } from "kysely-queryset";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { can, isPostgres, isServer, needs } from "../support/database.ts";
import { openPress, pressSets, writesIn } from "../support/press.ts";

const { db, sent, busy, clear, total, openPool, openUnguarded, articles, full } = await openPress();
const good = { title: "a", remarks: [{ body: "b", likes: [{ stars: 1 }] }] };
const bad = { title: "a", remarks: [{ body: "b", likes: [{ stars: 1 }, { stars: 0 }] }] };
const failing = full.map(() => {
  throw new RangeError("from map");
});
beforeEach(clear);
afterEach(() => vi.waitFor(() => expect(busy()).toBe(0)));

test("a constraint on the last grandchild leaves nothing, and its error passes through", async () => {
  const error = await full.executeInsert([good, bad]).catch((thrown: unknown) => thrown);
  expect(String(error)).toMatch(/constraint/i);
  expect(error).not.toBeInstanceOf(KyselyHydrateError);
  expect(await total()).toBe(0);
});

test("a callback that throws undoes each kind of write", async () => {
  const before = [await full.executeInsert(good)];
  await expect(failing.executeInsert(good)).rejects.toThrow(RangeError);
  await expect(failing.executeUpdate({ title: "z" })).rejects.toThrow(RangeError);
  await expect(failing.executeDelete()).rejects.toThrow(RangeError);
  expect(await full.execute()).toEqual(before);
});

test("an abort sends nothing if it comes first, and undoes the writes if it comes later", async () => {
  const signal = AbortSignal.abort(new RangeError("early"));
  await expect(full.executeInsert(good, { signal })).rejects.toThrow("early");
  await expect(full.executeUpdate({ title: "z" }, { signal })).rejects.toThrow("early");
  await expect(full.executeDelete({ signal })).rejects.toThrow("early");
  expect(sent).toEqual([]);

  const controller = new AbortController();
  const aborting = full.map(() => controller.abort(new RangeError("late")));
  await expect(aborting.executeInsert(good, controller)).rejects.toThrow("late");
  expect(await total()).toBe(0);
});

test("in the caller's transaction, a failure undoes only that call, even among overlapping ones", async () => {
  await db.transaction().execute(async (trx) => {
    await trx.insertInto("authors").values({ name: "kept" }).execute();
    const results = await Promise.allSettled([
      failing.withDb(trx).executeInsert(good),
      full.withDb(trx).executeInsert(good),
      full.withDb(trx).executeInsert(bad),
    ]);
    expect(results.map(({ status }) => status)).toEqual(["rejected", "fulfilled", "rejected"]);
  });
  expect(await total()).toBe(4);
});

test("the caller's rollback undoes a call", async () => {
  const rolledBack = db.transaction().execute(async (trx) => {
    await full.withDb(trx).executeInsert(good);
    throw new RangeError("mine");
  });
  await expect(rolledBack).rejects.toThrow("mine");
  expect(await total()).toBe(0);
});

test("a transaction that was begun by hand is refused, and is left open", async () => {
  needs("transactions");
  await db.connection().execute(async (connection) => {
    const set = full.withDb(connection);
    await sql`begin`.execute(connection);
    await connection.insertInto("authors").values({ name: "undone" }).execute();
    const calls = [set.executeInsert(good), set.executeUpdate({ title: "z" }), set.executeDelete()];
    await Promise.all(calls.map((call) => expect(call).rejects.toThrow("begun by hand")));
    expect(await connection.selectFrom("authors").select("name").execute()).toHaveLength(1);
    await sql`rollback`.execute(connection);
    await Promise.all([set.executeInsert(good), set.executeInsert(good)]);
  });
  expect(await total()).toBe(6);
});

describe.skipIf(!isServer)("on a server, since an embedded database has one connection", () => {
  test("a dropped connection leaves nothing", async () => {
    needs("deadRollback");
    const end = isPostgres
      ? sql<number>`(select 1 where pg_terminate_backend(pg_backend_pid()))`
      : sql<number>`1 + sleep(5)`;
    const call = full
      .withDb(openPool(1))
      .executeInsert({ title: "a", remarks: [{ body: "b", likes: [{ stars: end }] }] })
      .catch((error: unknown) => error);
    if (!isPostgres) {
      const sleeping = sql<{ id: number }>`select id from information_schema.processlist
        where db = database() and info like 'insert%sleep(5)%'`;
      await vi.waitFor(async () => {
        const { rows } = await sleeping.execute(db.withoutPlugins());
        await sql`kill ${sql.lit(Number(rows[0]!.id))}`.execute(db);
      });
    }
    expect(String(await call)).toMatch(/terminating|killed|lost|closed/i);
    expect(await total()).toBe(0);
  });

  const unread = full.whereHasNot("remarks");
  const races = {
    where: [(on: typeof db) => full.withDb(on).where("version", "=", 1), { version: 2 }],
    filter: [
      (on: typeof db) => unread.withDb(on).filter("version", "=", 1).limit(1),
      { version: 2 },
    ],
    whereHas: [(on: typeof db) => full.withDb(on).whereHasNot("author"), { authorId: 1 }],
  } as const;

  describe.each(["executeUpdate", "executeDelete"] as const)("%s", (call) =>
    test.each(Object.keys(races) as (keyof typeof races)[])(
      "loses to a writer that it waited for: %s",
      async (name) => {
        const [setOn, changes] = races[name];
        await articles.executeInsert({ title: "a" });
        const late = await db.startTransaction().execute();
        // On MySQL this fixes the snapshot, in which the row will go on matching.
        expect(await setOn(late).execute()).toHaveLength(1);
        let waiting!: Promise<unknown[]>;
        await db.transaction().execute(async (trx) => {
          await trx.insertInto("authors").values({ id: 1, name: "Ada" }).execute();
          expect(await setOn(trx).executeUpdate(changes)).toHaveLength(1);
          waiting =
            call === "executeDelete"
              ? setOn(late).executeDelete()
              : setOn(late).executeUpdate({ title: "late" });
          await sleep(60);
        });
        const outcome = await waiting.finally(() => late.commit().execute());
        expect(outcome).toEqual([]);
        expect(await articles.execute()).toMatchObject([{ title: "a", ...changes }]);
      },
    ),
  );

  test("concurrent inserts keep their children", async () => {
    const values = (n: number) =>
      Array.from({ length: 30 }, (_, i) => ({
        title: `${n}.${i}`,
        remarks: [{ body: `${n}.${i}` }],
      }));
    const inserted = await Promise.all([1, 2, 3, 4].map((n) => full.executeInsert(values(n))));
    expect(inserted).toMatchObject([1, 2, 3, 4].map(values));
  });
});

test("a call on the pool and one on a held connection do not wait for each other", async () => {
  needs("transactions");
  const one = openPool(1);
  let pooled!: Promise<unknown>;
  await one.connection().execute(async (connection) => {
    pooled = full.withDb(one).executeInsert(good);
    await sleep(5);
    await full.withDb(connection).executeInsert(good);
  });
  await pooled;
  expect(await total()).toBe(6);
});

test("of several updates that ask for one version, one wins", async () => {
  await articles.executeInsert({ title: "a" });
  const set = articles.where("version", "=", 1);
  const results = await Promise.all(
    ["b", "c", "d"].map((title) => set.executeUpdate({ title, version: 2 })),
  );
  expect(results.flat()).toEqual(await articles.execute());
});

test.skipIf(can("transactions"))(
  "on a driver without transactions alone, one statement works and more are refused",
  async () => {
    const sets = pressSets(openUnguarded());
    await expect(sets.full.executeInsert(good)).rejects.toThrow(UnsupportedOperationError);
    await expect(sets.articles.map(String).executeInsert({ title: "a" })).rejects.toThrow(
      "may throw after the write",
    );
    expect(writesIn(sent)).toEqual([]);

    const set = sets.articles.leftJoinMany(
      "remarks",
      sets.remarks.without("likes"),
      "remarks.articleId",
      "article.id",
    );
    expect(await set.executeInsert([{ title: "a" }, { title: "b" }])).toMatchObject([
      { title: "a" },
      { title: "b", remarks: [] },
    ]);
    expect(await set.where("title", "=", "a").executeUpdate({ title: "c" })).toMatchObject([
      { title: "c" },
    ]);
    expect(await set.orderBy("title").limit(1).executeDelete()).toMatchObject([{ title: "b" }]);
    expect(await total()).toBe(1);
  },
);
