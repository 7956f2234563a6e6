import { sql } from "kysely";
import { querySet } from "kysely-queryset";
import { from, overShop, table, type Case, type Db } from "./cases.ts";

// The cases that were first recorded from version 0.2. Like the others, they are never changed.

/** Links shops to items. One pair is there twice, and one item is in two shops. */
async function offering({ db, shops, items }: any, nested = items) {
  await table(db, "offers", { shopId: "integer", itemId: "integer" }, [
    [1, 4],
    [1, 2],
    [1, 4],
    [3, 2],
    [3, 5],
    [3, 1],
  ]);
  const through = ["offers.shopId", "offers.itemId"];
  return shops.leftJoinMany("offered", nested, { from: "shop.id", through, to: "offered.id" });
}

async function aisles(db: Db) {
  const columns = { id: "integer primary key", parentId: "integer", shopId: "integer" };
  await table(db, "aisles", columns, [
    [1, null, 1],
    [2, 1, 1],
    [3, 1, 3],
    [4, 2, 4],
    [5, 4, null],
    [6, null, 3],
  ]);
  return from(db, "aisle", "aisles", Object.keys(columns));
}

async function descendants(db: Db, refine = (nested: any) => nested, options?: object) {
  const all = await aisles(db);
  return all
    .where("parentId", "is", null)
    .leftJoinManyRecursive("subAisles", refine(all), "parentId", "id", options);
}

const withTotals = (stocked: any) =>
  stocked
    .withCount("items", "namedCount", (items: any) => items.where("itemName", "is not", null))
    .withExists("items", "isStocked")
    .withAggregate("items", "lastItem", (eb: any) => eb.fn.max("id"));

/** SQLite's text may hold any bytes. A cursor has those under the letter `t`. */
const oddText: Case = async (db) => {
  const values = ["610062", "61", "61ff", "6100", "61efbfbd", "61fe", "62"];
  const rows = values.map((hex, i) => [i + 1, sql.raw(`cast(x'${hex}' as text)`)]);
  await table(db, "sorted", { id: "integer primary key", value: "text" }, rows);
  return from(db, "row", "sorted", ["id", "value"]).orderBy("value");
};

/** An index on a column with no nulls lets a page start from the cursor in the most direct way. */
async function indexed(db: Db) {
  const rows = [2, 1, 2, 3, 1, 2].map((value, i) => [i + 1, value]);
  await table(db, "sorted", { id: "integer primary key", value: "integer not null" }, rows);
  await db.schema.createIndex("by_value").on("sorted").column("value").execute();
  return from(db, "row", "sorted", ["id", "value"]);
}

export function cursorCases(dialect: string): [string, Case][] {
  const cases: [string, Case][] = [
    ["indexed ties", async (db) => (await indexed(db)).orderBy("value")],
    ["indexed ties, descending", async (db) => (await indexed(db)).orderBy("value", "desc")],
    ["the key, descending", async (db) => (await indexed(db)).orderBy("id", "desc")],
    ["one column twice", async (db) => (await indexed(db)).orderBy("value").orderBy("value")],
    [
      "a column after the key",
      async (db) => (await indexed(db)).orderBy("id", "desc").orderBy("value"),
    ],
    ...overShop({
      "a flag": ({ stocked }) => withTotals(stocked).orderBy("isStocked", "desc"),
      "an aggregate": ({ stocked }) => withTotals(stocked).orderBy("lastItem", "desc"),
      "a count through a junction": async (made) =>
        (await offering(made)).withCount("offered", "offerCount").orderBy("offerCount"),
      "an inner to-one column": ({ items, shops }) =>
        items.innerJoinOne("shop", shops, "shop.id", "item.shopId").orderBy("shop$$shopName"),
      "a composite key": ({ db }) =>
        querySet(db).selectAs("item", db.selectFrom("items").select(["id", "shopId"]), [
          "shopId",
          "id",
        ]),
      "the roots of trees": ({ db }) => descendants(db),
    }),
  ];
  return dialect === "sqlite" ? [...cases, ["text that is not Unicode", oddText]] : cases;
}

export const rowCases = overShop({
  "a junction": (made) => offering(made),
  "a junction with a limit": (made) => offering(made, made.items.orderBy("id", "desc").limit(2)),
  "a compact junction beside a sibling": async (made) =>
    (await offering({ ...made, shops: made.stocked })).compact(),
  aggregates: ({ stocked }) => withTotals(stocked),
  "nested aggregates": ({ items, stocked }) =>
    items.leftJoinOne("shop", withTotals(stocked).without("items"), "shop.id", "item.shopId"),
  "a tree": ({ db }) => descendants(db),
  "a compact tree": async ({ db }) => (await descendants(db)).compact(),
  "a tree with maxDepth": ({ db }) =>
    descendants(db, (nested) => nested.orderBy("id", "desc"), { maxDepth: 2 }),
  "a tree with joins": ({ db, stocked }) =>
    descendants(db, (nested) =>
      nested.leftJoinOne(
        "shop",
        stocked.withCount("items", "itemCount"),
        "shop.id",
        "aisle.shopId",
      ),
    ),
  "a tree under a join": async ({ db, stocked }) =>
    stocked.leftJoinMany("aisles", await descendants(db), "aisles.shopId", "shop.id"),
  ancestors: async ({ db }) => {
    const all = await aisles(db);
    return all.leftJoinOneRecursive("parent", all, "id", "parentId").orderBy("id", "desc").limit(4);
  },
});
