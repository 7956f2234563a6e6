import type { Generated, GeneratedAlways, Kysely } from "kysely";
import { querySet } from "kysely-queryset";

// The sets that the tests of saving share.

export interface Shop {
  customers: { id: Generated<number>; username: string };
  orders: {
    id: Generated<number>;
    customerId: number | null;
    note: string;
    version: Generated<number>;
  };
  lines: {
    id: GeneratedAlways<number>;
    orderId: number;
    productId: number;
    qty: number;
    price: Generated<number>;
  };
  products: { id: Generated<number>; sku: string; price: number };
  tags: { id: Generated<number>; name: string };
  orderTags: { orderId: number; tagId: number };
  parcels: { orderId: number; number: number; weight: number };
  members: { org: string; id: number; bossId: number | null; name: string };
  teams: { org: string; id: number; title: string };
  seats: { org: string; memberId: number; teamId: number };
}

export declare const shop: Kysely<Shop>;
const start = querySet(shop);

export const customers = start.selectAs("customer", shop.selectFrom("customers").selectAll());
export const products = start.selectAs("product", shop.selectFrom("products").selectAll());
export const tags = start.selectAs("tag", shop.selectFrom("tags").selectAll());
export const lines = start
  .selectAs("line", shop.selectFrom("lines").selectAll())
  .innerJoinOne("product", products, "product.id", "line.productId");
export const members = start.selectAs("member", shop.selectFrom("members").selectAll(), [
  "org",
  "id",
]);
export const teams = start.selectAs("team", shop.selectFrom("teams").selectAll(), ["org", "id"]);

export const orders = start
  .selectAs("order", shop.selectFrom("orders").selectAll())
  .leftJoinOne("customer", customers, "customer.id", "order.customerId")
  .leftJoinMany("lines", lines, "lines.orderId", "order.id")
  .leftJoinMany("tags", tags, {
    from: "order.id",
    through: ["orderTags.orderId", "orderTags.tagId"],
    to: "tags.id",
  });

export const editable = orders
  .modify("lines", (nested) =>
    nested.writable({ fields: ["productId", "qty"], onRemove: "delete" }),
  )
  .modify("tags", (nested) => nested.writable({ matchBy: "name" }))
  .modify("customer", (nested) => nested.writable());
