import type { OperationNode, OrderByItemNode, SelectQueryNode } from "kysely";
import type { Dialect } from "../../dialects/dialect.ts";
import { column, identifier, literal, parameter, raw } from "../../kysely/nodes.ts";
import { hasOwnLimit } from "../../kysely/raw-sql.ts";
import { UNLIMITED, type Range } from "../../record/amount.ts";
import type { ResolvedLevel, ResolvedOrder } from "../../resolve/level.ts";
import { nullsComeFirst, totalOrder } from "../../resolve/orders.ts";

/** Gives the value that an order sorts by. */
export type ValueOf = (order: ResolvedOrder) => OperationNode;

export function columnsAt(alias: string): ValueOf {
  return (order) => column(alias, order.column);
}

export function limited(dialect: Dialect, node: SelectQueryNode, range: Range): SelectQueryNode {
  const { offset } = range;
  const needed = offset !== undefined && dialect.offsetNeedsLimit;
  const limit = range.limit ?? (needed ? UNLIMITED : undefined);
  return {
    ...node,
    ...(limit !== undefined && { limit: { kind: "LimitNode", limit: parameter(limit) } }),
    ...(offset !== undefined && { offset: { kind: "OffsetNode", offset: parameter(offset) } }),
  };
}

/**
 * Adds `offset 0`, which keeps a planner from merging a subquery into the query around it.
 * Its columns are then worked out once for each of its own rows.
 */
export function fenced(dialect: Dialect, node: SelectQueryNode): SelectQueryNode {
  if (node.offset || (!node.limit && hasOwnLimit(node))) return node;
  const all = dialect.offsetNeedsLimit ? literal(UNLIMITED) : undefined;
  const limit = node.limit ?? (all && { kind: "LimitNode", limit: all });
  return { ...node, limit, offset: { kind: "OffsetNode", offset: literal(0) } };
}

export function collated(node: OperationNode, { collation }: ResolvedOrder): OperationNode {
  return collation === undefined ? node : raw`${node} collate ${identifier(collation)}`;
}

export function orderItems(
  dialect: Dialect,
  orders: readonly ResolvedOrder[],
  valueOf: ValueOf,
): OrderByItemNode[] {
  const items: OrderByItemNode[] = [];
  for (const order of orders) {
    const value = valueOf(order);
    const item = orderItem(collated(value, order), order.descending);
    const first = nullsComeFirst(dialect, order);
    // MySQL can place nulls only by one more sort term, which no index can serve.
    // So nothing is added when they are asked to go where they would go anyway.
    if (!order.nulls || first === nullsComeFirst(dialect, { ...order, nulls: undefined }))
      items.push(item);
    else if (dialect.nullsKeyword) items.push({ ...item, nulls: first ? "first" : "last" });
    else items.push(orderItem(raw`${value} is null`, first), item);
  }
  return items;
}

export function orderItem(orderBy: OperationNode, descending: boolean = false): OrderByItemNode {
  const item: OrderByItemNode = { kind: "OrderByItemNode", orderBy };
  return descending ? { direction: raw`desc`, ...item } : item;
}

/** A level's `totalOrder`, ready for an `order by`. */
export function sortOf(dialect: Dialect, level: ResolvedLevel): OrderByItemNode[] {
  return orderItems(dialect, totalOrder(level), columnsAt(level.alias));
}
