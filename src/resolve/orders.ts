import type { Dialect } from "../dialects/dialect.ts";
import type { ResolvedLevel, ResolvedOrder } from "./level.ts";

/** The order that was asked for. The key breaks ties if `total` or `orderByKeys` says so. */
export function askedOrder(level: ResolvedLevel, total: boolean): readonly ResolvedOrder[] {
  return total || level.recorded.orderByKeys ? totalOrder(level) : level.orders;
}

/** The order with the key as its tie-break, so that no two entities tie. */
export function totalOrder({ orders, keys, base }: ResolvedLevel): readonly ResolvedOrder[] {
  const missing = keys.filter((key) => !orders.some((o) => o.column === key && !o.collation));
  const byKey = missing.map((key): ResolvedOrder => {
    const name = base.selected.find((each) => each.column === key)?.name ?? key;
    return { column: key, path: [name], descending: false, nulls: undefined, collation: undefined };
  });
  return [...orders, ...byKey];
}

/** Once a column has been sorted by, it breaks no more ties, in either direction. */
export function withoutRepeats(orders: readonly ResolvedOrder[]): readonly ResolvedOrder[] {
  const kept: ResolvedOrder[] = [];
  for (const order of orders) {
    const { column, collation } = order;
    if (!kept.some((each) => each.column === column && each.collation === collation))
      kept.push(order);
  }
  return kept;
}

/** The orders on which two rows with the same key may differ. */
export function ordersBesideKey({ orders, keys }: ResolvedLevel): readonly ResolvedOrder[] {
  return orders.filter((order) => !keys.includes(order.column));
}

export function reversed(order: ResolvedOrder): ResolvedOrder {
  const nulls = order.nulls && (order.nulls === "first" ? "last" : "first");
  return { ...order, descending: !order.descending, nulls };
}

export function nullsComeFirst(dialect: Dialect, { nulls, descending }: ResolvedOrder): boolean {
  return nulls ? nulls === "first" : descending === dialect.nullsAreLargest;
}
