import { sql } from "kysely";
import { querySet } from "kysely-queryset";
import { describe, expect, test } from "vitest";
import { itemIdsOf, openShops, SHOP_IDS } from "../fixtures/shops.ts";
import { ids } from "../support/blog.ts";
import { can, collect, isPostgres, isServer, needs, walkCursors } from "../support/database.ts";

// A base may be any select, not only one plain table.

const { db, createTable, shops, items } = await openShops();
const start = querySet(db);
const shopsWithItems = db.selectFrom("shops").innerJoin("items", "items.shopId", "shops.id");

describe("a base that joins two tables", () => {
  const base = shopsWithItems.select(["items.id", "name"]);
  const set = start.selectAs("item", base);

  test("is keyed and ordered by the column it selects, not by its namesake", async () => {
    const all = await base.orderBy("items.id").execute();
    expect(all).toHaveLength(18);
    expect(await set.execute()).toEqual(all);
    expect(await set.orderBy("id", "desc").limit(2).execute()).toEqual([all[17], all[16]]);
    expect(await walkCursors(set, 5)).toEqual({ forward: all, backward: all });
  });

  test("can be nested with a limit", async () => {
    const nested = set.orderBy("id", "desc").limit(1);
    const result = await shops.leftJoinMany("last", nested, "last.name", "shop.name").execute();
    expect(result.map(({ last }) => ids(last))).toEqual(SHOP_IDS.map((id) => [id * 3]));
  });
});

test("an alias that hides a column of the table is the one that orders", async () => {
  const base = db.selectFrom("items").select(["price as id", sql<number>`0 - id`.as("price")]);
  const set = start.selectAs("item", base).orderBy("price");
  expect(ids(await set.limit(2).execute())).toEqual([180, 170]);
  const all = await set.execute();
  expect(await walkCursors(set, 7)).toEqual({ forward: all, backward: all });
});

describe("where on a set operation", () => {
  const some = (list: number[]) =>
    db.selectFrom("shops").select(["id", "name as label"]).where("id", "in", list);

  test.each(["union", "unionAll"] as const)("filters both sides of %s", async (operation) => {
    const set = start.selectAs("shop", some([1, 2])[operation](some([3, 4])));
    expect(ids(await set.where("id", "=", 1).execute())).toEqual([1]);
    expect(await set.where("id", ">", 3).executeCount(Number)).toBe(1);
    expect(ids(await set.where(sql.ref("label"), "=", "s3").execute())).toEqual([3]);
  });

  test("filters a nested one", async () => {
    const nested = start.selectAs("shop", some([1, 2]).union(some([3, 4]))).where("id", "=", 1);
    const set = shops.innerJoinOne("same", nested, "same.id", "shop.id");
    expect(ids(await set.execute())).toEqual([1]);
  });
});

test("a selection that overrides one of selectAll() wins, as in Kysely", async () => {
  needs("overrides");
  const base = db.selectFrom("shops").selectAll().select(sql.lit("***").as("name"));
  const creators = [start];
  if (can("introspection"))
    creators.push(querySet(db, { tables: await db.introspection.getTables() }));
  for (const creator of creators) {
    const set = creator
      .selectAs("shop", base)
      .leftJoinMany("items", items, "items.shopId", "shop.id");
    for (const each of [set, set.flat(), set.limit(6)]) {
      const result = await each.execute();
      expect(result.map(({ name, items }) => [name, ids(items)])).toEqual(
        SHOP_IDS.map((id) => ["***", itemIdsOf(id)]),
      );
    }
  }
});

describe("with orderByKeys(false), the base's own order", () => {
  const descending = SHOP_IDS.toReversed();
  const own = start
    .selectAs("shop", db.selectFrom("shops").select("id").orderBy("name", "desc"))
    .orderByKeys(false);
  const joined = own.innerJoinMany("items", items, "items.shopId", "shop.id");

  test("pages entities whose rows repeat", async () => {
    const base = shopsWithItems.select(["shops.id", "name"]).orderBy("name", "desc");
    const set = start.selectAs("shop", base).orderByKeys(false);
    const page = await set.executePage({ page: 1, perPage: 6 });
    expect([ids(page.items), page.total]).toEqual([descending, 6]);
    expect(ids((await set.executeCursorPage({ limit: 6 })).items)).toEqual(descending);
    expect(await walkCursors(set, 4)).toEqual({ forward: page.items, backward: page.items });
  });

  test("chooses what a limit keeps beside an inner join or whereHas", async () => {
    const filtered = own.leftJoinMany("items", items, "items.shopId", "shop.id").whereHas("items");
    expect(ids(await joined.limit(3).execute())).toEqual([6, 5, 4]);
    expect(ids(await filtered.limit(3).execute())).toEqual([6, 5, 4]);
    expect(await filtered.offset(1).executeTakeFirst()).toMatchObject({ id: 5 });
  });

  test("is that of a stream", async () => {
    const streamed = await collect(joined.limit(2).stream());
    expect(ids(streamed)).toEqual([6, 5]);
    expect(streamed).toEqual(await joined.limit(2).execute());
  });

  test("stands in a nested set", async () => {
    const nested = items.modify((qb) => qb.orderBy("price", "desc")).orderByKeys(false);
    const set = shops.leftJoinMany("items", nested.limit(2), "items.shopId", "shop.id");
    expect(ids((await set.executeTakeFirstOrThrow()).items)).toEqual([3, 2]);
  });
});

test.runIf(isPostgres)("a lateral child sees only the columns its parent selects", async () => {
  const set = start.selectAs("shop", db.selectFrom("shops").select("id")).leftJoinLateralOne(
    "copy",
    ({ eb, qs }) =>
      qs(eb.selectFrom("items").select(["id", eb.fn.toJson("shop").as("parent")])).limit(1),
    (join) => join.onTrue(),
  );
  for (const each of [set, set.limit(1), set.flat()]) {
    expect((await each.execute())[0]).toEqual({ id: 1, copy: { id: 1, parent: { id: 1 } } });
  }
});

// Two workers take two connections, which an embedded database does not have.
describe.runIf(isServer)("two workers on a locked queue each claim a job", () => {
  async function claimTwice(set: { withDb(db: any): { execute(): Promise<{ id: number }[]> } }) {
    const jobs = Array.from({ length: 500 }, (_, i) => ({ id: i + 1, shopId: 1 }));
    await createTable("jobs", { id: "integer primary key", shopId: "integer" }, jobs);
    return db.transaction().execute(async (first) => {
      const claimed = await set.withDb(first).execute();
      const next = await db.transaction().execute((second) => set.withDb(second).execute());
      return [ids(claimed), ids(next)];
    });
  }

  // MariaDB cannot name the table to lock.
  test.runIf(isPostgres).each(["innerJoin", "leftJoin"] as const)(
    "where the base has an %s and locks one table",
    async (join) => {
      const base = (db.selectFrom("jobs") as any)
        [join]("shops", "shops.id", "jobs.shopId")
        .select(["jobs.id", "shopId", "name"])
        .forUpdate("jobs")
        .skipLocked();
      const set = (start.selectAs("job", base, "id") as any)
        .innerJoinMany("items", items, "items.shopId", "job.shopId")
        .limit(1);
      expect(await claimTwice(set)).toEqual([[1], [2]]);
    },
  );

  test("with a filtered inner join", async () => {
    const set = start
      .selectAs("job", db.selectFrom("jobs").select(["id", "shopId"]).forUpdate().skipLocked())
      .innerJoinOne("shop", shops.where("name", "=", "s1"), "shop.id", "job.shopId")
      .limit(1);
    expect(await claimTwice(set)).toEqual([[1], [2]]);
  });
});
