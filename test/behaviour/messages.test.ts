import { CamelCasePlugin } from "kysely";
import { KyselyHydrateError, querySet } from "kysely-queryset";
import { expect, test } from "vitest";
import { openShops, shopSets } from "../fixtures/shops.ts";

const { db, bare, reset, shops, items } = await openShops();

async function messageOf(attempt: () => { execute(): Promise<unknown> }) {
  const error = await (async () => attempt().execute())().catch((thrown: unknown) => thrown);
  expect(error).toBeInstanceOf(KyselyHydrateError);
  return (error as Error).message;
}

test("ordering through a to-many join says that only to-one joins can", async () => {
  const set = shops.leftJoinMany("items", items, "items.shopId", "shop.id");
  const deeper = items.leftJoinOne("shop", set, "shop.id", "item.shopId");
  for (const message of [
    await messageOf(() => set.orderBy("items$$id" as never)),
    await messageOf(() => deeper.orderBy("shop$$items$$id" as never)),
  ]) {
    expect(message).toContain("to-one");
    expect(message).not.toContain("Select it");
  }
});

test("a dot in place of $$ gets a suggestion", async () => {
  const all = querySet(db).selectAs("item", db.selectFrom("items").selectAll());
  for (const root of [items, all] as any[]) {
    const set = root.leftJoinOne("ownShop", shops, "ownShop.id", "item.shopId");
    for (const attempt of [
      () => set.orderBy("ownShop.name"),
      () => set.filter("ownShop.name", "=", ""),
    ])
      expect(await messageOf(attempt)).toContain('Did you mean "ownShop$$name"?');
  }
});

test("rows without a join's columns are told what they have, and what to call", async () => {
  const set = shops.leftJoinMany("items", items, "items.shopId", "shop.id");
  const rows = await shops.execute();
  await expect(set.hydrate(rows as never)).rejects.toThrow(
    /"items\$\$id".* The rows have: "id", "name".*executeByKeys/,
  );
});

test("a row with no id asks for keyBy, at any level", async () => {
  // @ts-expect-error: there is no `id` to default to.
  const keyless = (): any => querySet(db).selectAs("shop", db.selectFrom("shops").select("name"));
  expect(await messageOf(keyless)).toContain("keyBy");
  const nested = () => (shops as any).leftJoinMany("same", keyless(), "same.name", "shop.name");
  expect(await messageOf(nested)).toContain("keyBy");
});

test("under CamelCasePlugin, errors name columns as they are typed", async () => {
  const camel = bare.withPlugin(new CamelCasePlugin());
  await reset(camel);
  const sets: any = shopSets(camel);
  const start: any = querySet(camel);
  const joined = (nested: unknown, column: string) =>
    sets.shops.leftJoinMany("shopItems", nested, `shopItems.${column}`, "shop.id");
  const keyedBy = (key: string) => start.selectAs("anItem", sets.items.toBaseQuery(), key);

  for (const attempt of [
    () => sets.items.orderBy("unitPrice"),
    () => sets.items.filter("unitPrice", "=", 1),
    () => keyedBy("unitPrice"),
    () => joined(keyedBy("unitPrice"), "shopId"),
    () => joined(sets.items.orderBy("unitPrice"), "shopId"),
    () => joined(sets.items, "unitPrice"),
  ]) {
    const message = await messageOf(attempt);
    expect(message).toContain("unitPrice");
    expect(message).toContain("shopId");
    expect(message).not.toMatch(/[a-z]_[a-z]/);
  }
});
