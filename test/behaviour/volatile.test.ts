import { sql } from "kysely";
import { querySet, UnsupportedOperationError } from "kysely-queryset";
import { describe, expect, test } from "vitest";
import { itemIdsOf, openShops, SHOP_IDS } from "../fixtures/shops.ts";
import { ids } from "../support/blog.ts";
import { collect, dialect, isPostgres, needs, plugin } from "../support/database.ts";

// A base may give another answer, or do harm, if it is run twice.

const { db, sent, tenant, createTable, shops, items } = await openShops();
// SQLite's has 64 bits, which libsql refuses to return.
const RANDOM = { postgres: "random()", sqlite: "random() / 4096", mysql: "rand()" }[dialect]!;
const dice = sql<number>`${sql.raw(RANDOM)}`;
const THROWS = 15;

describe("ordered by a random column", () => {
  const shuffled = shops.modify((qb) => qb.select(dice.as("dice"))).orderBy("dice");

  test("a page has whole parents, in the order of the values it shows", async () => {
    const set = shuffled.limit(3).leftJoinMany("items", items.limit(2), "items.shopId", "shop.id");
    for (let i = 0; i < THROWS; i++) {
      const page = await (i % 2 ? set : set.flat()).execute();
      expect(page).toHaveLength(3);
      expect(page).toEqual(page.toSorted((x, y) => x.dice - y.dice));
      for (const shop of page) expect(ids(shop.items)).toEqual(itemIdsOf(shop.id).slice(0, 2));
    }
  });

  test("a selectAll() comes in the order of the values it shows", async () => {
    const query = db.selectFrom("shops").selectAll().select(dice.as("dice"));
    const set = querySet(db).selectAs("shop", query).orderBy("dice");
    for (let i = 0; i < THROWS; i++) {
      const all = await set.execute();
      expect(all).toEqual(all.toSorted((x, y) => x.dice - y.dice));
    }
  });

  test("a stream has each parent once, whole", async () => {
    const set = shuffled.leftJoinMany("items", items, "items.shopId", "shop.id");
    for (let i = 0; i < THROWS; i++) {
      const all = (await collect(set.stream(1))).toSorted((x, y) => x.id - y.id);
      expect(all.map((shop) => ids(shop.items))).toEqual(SHOP_IDS.map(itemIdsOf));
    }
  });

  test("cursor pages, and streams made of them, are refused", async () => {
    const attached = shuffled.attachMany("items", () => items, { matchChild: "shopId" });
    await expect(shuffled.executeCursorPage({ limit: 2 })).rejects.toThrow(
      UnsupportedOperationError,
    );
    await expect(collect(attached.stream(2))).rejects.toThrow(UnsupportedOperationError);
    expect(sent).toEqual([]);
  });
});

test("a random sample is the same for each of its collections", async () => {
  const set = shops
    .modify((qb) => qb.orderBy(dice).limit(2))
    .leftJoinMany("all", items, "all.shopId", "shop.id")
    .leftJoinMany("first", items.limit(1), "first.shopId", "shop.id")
    .withCount("all", "total");
  for (let i = 0; i < THROWS; i++) {
    const sample = await (i % 2 ? set : set.flat()).execute();
    expect(sample).toHaveLength(2);
    for (const { id, all, first, total } of sample) {
      expect([ids(all), ids(first), total]).toEqual([itemIdsOf(id), [id * 3 - 2], 3]);
    }
  }
});

test("a later cursor page binds a long list no more often than the first", async () => {
  needs("manyParameters");
  const many = Array.from({ length: 14_000 }, (_, i) => i + 1);
  const set = items.where("id", "in", many).orderBy("shopId", "desc").orderBy("price");
  const first = await set.executeCursorPage({ limit: 2 });
  const second = await set.executeCursorPage({ limit: 2, after: first.nextCursor });
  expect([ids(first.items), ids(second.items)]).toEqual([
    [16, 17],
    [18, 13],
  ]);
});

test.runIf(isPostgres).each(["/* audit */ insert", "-- audit\n insert", "\n INSERT"])(
  "a page of a raw CTE that starts %j is refused, with nothing written",
  async (opening) => {
    await createTable("visits", { id: "integer" });
    const table = plugin === "schema" ? sql.id(tenant, "visits") : sql.id("visits");
    const write = sql<{ id: number }>`(${sql.raw(opening)} into ${table} values (1) returning id)`;
    const base = db
      .with("added", () => write)
      .selectFrom("added")
      .select("id");
    const page = querySet(db).selectAs("visit", base).executePage({ page: 1, perPage: 1 });
    await expect(page).rejects.toThrow(UnsupportedOperationError);
    expect(await db.selectFrom("visits").selectAll().execute()).toEqual([]);
  },
);
