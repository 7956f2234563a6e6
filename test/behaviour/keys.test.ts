import { NullKeyError, querySet } from "kysely-queryset";
import { describe, expect, test } from "vitest";
import { openShops, SHOP_IDS } from "../fixtures/shops.ts";
import { ids } from "../support/blog.ts";
import { collect, walkCursors } from "../support/database.ts";

// A key's name says nothing of whether it is unique.

const { db, createTable, shops, items } = await openShops();
const start = querySet(db);

test("an id that is unique only within a parent gives each parent its own child", async () => {
  const rows = [1, 2, 3].map((shopId) => ({ shopId, id: 1, label: `of ${shopId}` }));
  await createTable("shelves", { shopId: "integer", id: "integer", label: "varchar(9)" }, rows);
  const shelves = start.selectAs(
    "shelf",
    db.selectFrom("shelves").select(["shopId", "id", "label"]),
  );
  const set = shops
    .innerJoinMany("shelves", shelves.limit(1), "shelves.shopId", "shop.id")
    .withCount("shelves", "total");
  for (const each of [set, set.flat(), set.limit(3)]) {
    const result = await each.execute();
    expect(result.map(({ shelves, total }) => [shelves, total])).toEqual(
      rows.map((row) => [[row], 1]),
    );
  }
});

describe("a view whose id repeats", async () => {
  await db.schema
    .createView("stock")
    .as(
      db
        .selectFrom("shops")
        .innerJoin("items", "items.shopId", "shops.id")
        .select(["shops.id", "name", "price"]),
    )
    .execute();
  const set = start.selectAs("shop", db.selectFrom("stock").select(["id", "name"]));
  const all = SHOP_IDS.map((id) => ({ id, name: `s${id}` }));

  test("is counted, limited and paged by entity", async () => {
    expect(await set.executeCount(Number)).toBe(6);
    expect(await set.offset(1).limit(2).execute()).toEqual(all.slice(1, 3));
    expect(await set.executePage({ page: 2, perPage: 4 })).toMatchObject({
      items: all.slice(4),
      total: 6,
    });
    expect(await walkCursors(set, 2)).toEqual({ forward: all, backward: all });
  });

  test("is streamed to its end with an attach", async () => {
    const attached = set.attachMany("items", () => items, { matchChild: "shopId" });
    expect(ids(await collect(attached.stream(2)))).toEqual(SHOP_IDS);
  });

  test("gives each entity the place and fields of its first row in the order", async () => {
    const priced = set.modify((qb) => qb.select("price")).orderBy("price", "desc");
    const dearest = all.map((shop) => ({ ...shop, price: shop.id * 30 })).toReversed();
    expect(await priced.execute()).toEqual(dearest);
    expect(await priced.limit(2).execute()).toEqual(dearest.slice(0, 2));
    expect(await walkCursors(priced, 2)).toEqual({ forward: dearest, backward: dearest });
  });

  test("is counted once for a parent", async () => {
    const counted = items
      .leftJoinMany("shops", set, "shops.id", "item.shopId")
      .withCount("shops", "n");
    expect(await counted.executeTakeFirst()).toMatchObject({ n: 1, shops: [all[0]] });
  });
});

describe("a key that is partly null", async () => {
  const rows = [10, 10, null, null].map((price) => ({ shopId: 1, price }));
  await createTable("offers", { shopId: "integer", price: "integer" }, rows);
  const groups = start
    .selectAs(
      "group",
      db.selectFrom("offers").select(["shopId", "price"]).groupBy(["shopId", "price"]),
      ["shopId", "price"],
    )
    .orderBy("price", (by) => by.nullsLast());

  test("is an entity in a nested set", async () => {
    for (const nested of [groups, groups.limit(2)]) {
      const set = shops
        .leftJoinMany("groups", nested, "groups.shopId", "shop.id")
        .withCount("groups", "n");
      expect(await set.limit(2).execute()).toEqual([
        { id: 1, name: "s1", n: 2, groups: [rows[0], rows[2]] },
        { id: 2, name: "s2", n: 0, groups: [] },
      ]);
    }
  });

  test("throws at the root", async () => {
    await expect(groups.execute()).rejects.toThrow(NullKeyError);
  });
});
