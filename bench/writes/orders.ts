import { sql } from "kysely";
import { querySet } from "../../dist/index.js";
import type { DatabaseName, Untyped } from "../data.ts";

// The orders and items that the write benchmarks share.

export type Row = Record<string, any>;

export const SERIAL = {
  postgres: "serial primary key",
  sqlite: "integer primary key",
  mysql: "integer auto_increment primary key",
} as const;

export const ORDER = ["id", "name"] as const;
export const ITEM = ["id", "parent", "label", "amount"] as const;

export async function run(db: Untyped, ...statements: string[]): Promise<void> {
  for (const text of statements) await sql.raw(text).execute(db);
}

export function createOrders(db: Untyped, database: DatabaseName): Promise<void> {
  const id = SERIAL[database];
  return run(
    db,
    "drop table if exists items",
    "drop table if exists orders",
    `create table orders (id ${id}, name varchar(40) not null)`,
    `create table items (id ${id}, parent integer not null, label varchar(40) not null,
      amount integer not null, foreign key (parent) references orders (id))`,
    "create index items_parent on items (parent)",
  );
}

export function orderSets(db: Untyped) {
  const items = querySet(db).selectAs("item", db.selectFrom("items").select(ITEM));
  const orders = querySet(db).selectAs("order", db.selectFrom("orders").select(ORDER));
  return {
    items,
    orders,
    withItems: orders.leftJoinMany("items", items, "items.parent", "order.id"),
  };
}

/** Reads orders with their items by hand, in one statement. */
export async function readOrders(db: Untyped, ids: readonly number[]): Promise<Row[]> {
  const rows = await db
    .selectFrom("orders")
    .leftJoin("items", "items.parent", "orders.id")
    .select(["orders.id as parent", "name", "items.id as id", "label", "amount"])
    .where("orders.id", "in", ids)
    .orderBy("orders.id")
    .orderBy("items.id")
    .execute();
  const found = new Map<unknown, Row>();
  for (const { parent, name, id, label, amount } of rows as Row[]) {
    if (!found.has(parent)) found.set(parent, { id: parent, name, items: [] });
    if (id !== null) found.get(parent)!["items"].push({ id, parent, label, amount });
  }
  return [...found.values()];
}

/** Gives the rows of a `returning`, which Kysely's own `execute()` drops on MariaDB. */
export async function returned(db: Untyped, query: { compile(): any }): Promise<Row[]> {
  return (await db.executeQuery<Row>(query.compile())).rows;
}

export function listOf<T>(length: number, make: (i: number) => T): T[] {
  return Array.from({ length }, (_, i) => make(i));
}
