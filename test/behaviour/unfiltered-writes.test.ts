import { querySet, UnsupportedOperationError } from "kysely-queryset";
import { expect, test } from "vitest";
import { openShops } from "../fixtures/shops.ts";
import { ids } from "../support/blog.ts";

// A set's filters do not reach a write that is swapped in, so one with no `where` is refused.

const { db, sent, shops, items } = await openShops();
const columns = ["id", "shopId", "price"] as const;
const deleteAll = db.deleteFrom("items").returning(columns);
const updateAll = db.updateTable("items").set({ price: 0 }).returning(columns);
const withShop = items.leftJoinOne("shop", shops, "shop.id", "item.shopId");
const ofOneShop = items.where("shopId", "=", 1);

test.each<[string, () => { execute(): Promise<unknown>; executeCount(): Promise<unknown> }]>([
  ["a delete after where", () => ofOneShop.delete(deleteAll)],
  ["an update after where", () => ofOneShop.update(updateAll)],
  ["a delete after modify", () => items.modify((qb) => qb.where("id", "=", 1)).delete(deleteAll)],
  ["a second swap", () => ofOneShop.update(updateAll).delete(deleteAll)],
  ["a delete before whereHas", () => withShop.delete(deleteAll).whereHas("shop")],
  ["a delete after whereHasNot", () => withShop.whereHasNot("shop").delete(deleteAll)],
  ["an update before filter", () => items.update(updateAll).filter("id", "=", 1)],
  ["deleteAs before filter", () => querySet(db).deleteAs("item", deleteAll).filter("id", "=", 1)],
])("%s is refused, with nothing sent", async (_, build) => {
  for (const method of ["execute", "executeCount"] as const) {
    const attempt = (async () => build()[method]())();
    await expect(attempt).rejects.toThrow(UnsupportedOperationError);
    await expect(attempt).rejects.toThrow(/execute(Delete|Update)/);
  }
  expect(sent).toEqual([]);
});

test("a write with a where of its own runs", async () => {
  expect(ids(await ofOneShop.delete(deleteAll.where("id", "=", 17)).execute())).toEqual([17]);
  expect(ids(await ofOneShop.delete(deleteAll).where("id", "=", 18).execute())).toEqual([18]);
  expect(await items.executeCount(Number)).toBe(16);
});
