import type { Updateable } from "kysely";
import { querySet, type InferInsert, type InferOutput, type QuerySet } from "kysely-queryset";
import { exactly } from "./fixtures.ts";
import {
  editable,
  lines,
  members,
  orders,
  products,
  shop,
  tags,
  teams,
  type Shop,
} from "./shop.ts";

type Order = InferOutput<typeof orders>;
type Product = InferOutput<typeof products>;

// Lists, changes, links and to-ones

exactly(
  await editable.executeUpdate({
    version: 2,
    lines: [
      { id: 7, qty: 2 },
      { productId: 3, qty: 1 },
    ],
    tags: { add: [{ name: "gift" }, 5, { id: 6 }], remove: [4] },
    customer: { username: "ada" },
  }),
).is<Order[]>();
void editable.executeUpdate({
  lines: { add: [{ productId: 3, qty: 1 }], update: [{ id: 7, qty: 2 }], remove: [8] },
  tags: [1, { name: "gift" }],
  customer: 3,
});
void editable.executeUpdate((eb) => ({
  version: eb("version", "+", 1),
  customer: null,
  lines: [],
}));
void editable.executeInsert({ note: "", tags: [{ id: 1 }, { name: "a" }], customer: 3 });

// @ts-expect-error The price is not among the fields.
void editable.executeUpdate({ lines: [{ id: 7, price: 0 }] });
// @ts-expect-error Nor may an insert set it.
void editable.executeInsert({ note: "", lines: [{ productId: 3, qty: 1, price: 0 }] });
// @ts-expect-error Nor is the join.
void editable.executeUpdate({ lines: [{ id: 7, product: { sku: "a", price: 1 } }] });
// @ts-expect-error A new line needs its required columns.
void editable.executeUpdate({ lines: [{ productId: 3 }] });
// @ts-expect-error An edit needs its key.
void editable.executeUpdate({ lines: { update: [{ qty: 2 }] } });
// @ts-expect-error The key has the wrong type.
void editable.executeUpdate({ lines: { remove: ["8"] } });
// @ts-expect-error Rows through a junction are never edited.
void editable.executeUpdate({ tags: { update: [{ id: 1, name: "a" }] } });
// @ts-expect-error Only a save takes changes.
void editable.executeInsert({ note: "", lines: { add: [] } });
// @ts-expect-error Only a writable set is linked by its key.
void orders.executeInsert({ note: "", customer: 3 });
// @ts-expect-error A join that is not writable.
void orders.executeUpdate({ note: "", lines: [] });
// @ts-expect-error Nor in an upsert.
void orders.executeUpsert({ id: 1, note: "", lines: [] });
const anyLine = orders.modify("lines", (nested) => nested.writable());
void anyLine.executeUpdate({ lines: [{ id: 1, price: 2 }] });
// @ts-expect-error Nor below a writable one.
void anyLine.executeUpdate({ lines: [{ id: 1, product: { price: 2 } }] });

// The options

const notes = editable.writable({ fields: ["note", "tags"] });
void notes.executeUpdate({ note: "", tags: [] });
// @ts-expect-error The root follows its fields too.
void notes.executeUpdate({ version: 1 });
// @ts-expect-error A writable join that they leave out.
void notes.executeUpdate({ lines: [] });
// @ts-expect-error A second call keeps the fields.
void notes.writable({ matchBy: "note" }).executeUpdate({ version: 1 });
// @ts-expect-error So does a map.
void notes.map(({ id }) => id).executeUpdate({ version: 1 });
// @ts-expect-error No such column.
void lines.writable({ fields: ["quantity"] });
// @ts-expect-error No such column.
void lines.writable({ matchBy: ["orderId", "sku"] });
// @ts-expect-error No such rule.
void lines.writable({ onRemove: "cascade" });

const linkOnly = orders.modify("tags", (nested) =>
  nested.map(({ name }) => name).writable({ fields: [] }),
);
void linkOnly.executeUpdate({ tags: [1, { id: 2 }] });
// @ts-expect-error A tag cannot be made.
void linkOnly.executeUpdate({ tags: [{ name: "new" }] });

// Upserts

const bySku = products.writable({ matchBy: "sku", fields: ["price"] });
exactly(await bySku.executeUpsert({ sku: "a", price: 5 })).is<Product>();
exactly(await bySku.executeUpsert([{ sku: "a", price: 5 }], { update: ["price"] })).is<Product[]>();
exactly(await tags.map(({ id }) => id).executeUpsert([], { update: [] })).is<number[]>();
void editable.executeUpsert({ id: 1, note: "", lines: [{ id: 7, qty: 1 }] }, { update: ["lines"] });
// @ts-expect-error It may have to insert the row.
void bySku.executeUpsert({ sku: "a" });
// @ts-expect-error The column is not among the fields.
void bySku.executeUpsert({ sku: "a", price: 5 }, { update: ["id"] });

// Composite keys and links

const parcels = orders.leftJoinMany(
  "parcels",
  ({ eb, qs }) =>
    qs(eb.selectFrom("parcels").selectAll(), ["orderId", "number"]).writable({
      fields: ["weight"],
    }),
  "parcels.orderId",
  "order.id",
);
void parcels.executeUpdate({ parcels: { update: [{ number: 1, weight: 2 }], remove: [[1, 2]] } });
// @ts-expect-error The key is not complete.
void parcels.executeUpdate({ parcels: { update: [{ weight: 2 }] } });

const near = ["seats.org", "seats.memberId"] as const;
const seated = members.leftJoinMany("teams", teams.writable(), {
  from: ["member.org", "member.id"],
  through: [
    ["seats.org", "seats.memberId"],
    ["seats.org", "seats.teamId"],
  ],
  to: ["teams.org", "teams.id"],
});
exactly((await seated.executeTakeFirstOrThrow()).teams).is<InferOutput<typeof teams>[]>();
void seated.executeUpdate({ teams: { add: [["a", 1]], remove: [["a", 2]] } });
// @ts-expect-error The parts are in the order of `to`.
void seated.executeUpdate({ teams: [[1, "a"]] });
const from = ["member.org", "member.id"] as const;
const to = ["t.org", "t.id"] as const;
void members.leftJoinMany("t", teams, { from, through: [near, near], to });
// @ts-expect-error One side is too short.
void members.leftJoinMany("t", teams, { from, through: [near, ["seats.org"]], to });
// @ts-expect-error So is `to`.
void members.leftJoinMany("t", teams, { from, through: [near, near], to: "t.id" });
// @ts-expect-error A column of another table.
void members.leftJoinMany("t", teams, { from, through: [["seats.org", "teams.id"], near], to });

const named = members.writable({ fields: ["name"] });
const chart = members.leftJoinManyRecursive("staff", named, ["org", "bossId"], ["org", "id"]);
void chart.executeUpdate({ staff: [{ id: 2, staff: { add: [{ id: 3, name: "c", staff: [] }] } }] });
// @ts-expect-error The fields hold at every depth.
void chart.executeUpdate({ staff: [{ id: 2, staff: [{ id: 3, bossId: 1 }] }] });
// @ts-expect-error The two sides differ in length.
void members.leftJoinManyRecursive("staff", members, ["org", "bossId"], ["id"]);
// @ts-expect-error No such column.
void members.leftJoinManyRecursive("staff", members, ["org", "boss"], ["org", "id"]);

// What compiled before sets knew their keys and their rules still does.

declare const patch: Partial<Order>;
declare const columns: Updateable<Shop["orders"]>;
void orders.executeUpdate(patch);
void orders.executeUpdate(columns);

const rows = shop.selectFrom("products").selectAll();
let either: QuerySet<Shop, "p", typeof rows, {}, {}, never> = querySet(shop).selectAs(
  "p",
  rows,
  "sku",
);
either = querySet(shop).selectAs<"p", typeof rows>("p", rows, ["id", "sku"]);
export let keyed = querySet(shop).selectAs("p", rows, "sku");
keyed = either;
export const keyedBy = <Key extends "id" | "sku">(key: Key) =>
  querySet(shop).selectAs("p", rows, key).orderBy("price").execute();

export const add = <Values extends InferInsert<typeof products>>(
  values: Values,
): Promise<Product> => products.executeInsert(values);
declare const argument: Parameters<typeof products.executeInsert>[0];
declare const result: ReturnType<typeof products.executeInsert>;
exactly(await products.executeInsert(argument)).is<Product>();
exactly(await result).is<Product>();

// These run, so they must compile.

const gift = shop.selectFrom("tags").select("id").where("name", "=", "gift");
void orders.executeInsert({ note: "", tags: [gift] });
// @ts-expect-error The subquery gives another type than the key's.
void orders.executeInsert({ note: "", tags: [shop.selectFrom("tags").select("name")] });
const dearest = orders.withAggregate("lines", "dearest", (eb) => eb.fn.max("product$$price"));
exactly((await dearest.executeTakeFirstOrThrow()).dearest).is<number | null>();
