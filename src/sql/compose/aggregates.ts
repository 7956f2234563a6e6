import type { OperationNode, SelectQueryNode } from "kysely";
import {
  aliased,
  column,
  groupedBy,
  list,
  literal,
  raw,
  select,
  type Clauses,
  type Conditions,
  exists,
} from "../../kysely/nodes.ts";
import type { PlannedAggregate, PlannedJoin, PlannedLevel } from "../../plan/plan.ts";
import { ordersBesideKey } from "../../resolve/orders.ts";
import type { Context } from "./context.ts";
import { columnsAt, orderItems } from "./order.ts";

// Subqueries that give one value for all of a parent's children.

/** The rows of a join's child, before they are matched to a parent. */
export interface Children {
  readonly join: PlannedJoin;
  readonly from: OperationNode;
  readonly columns: readonly OperationNode[];
  readonly keys: readonly OperationNode[];
  /** What makes a row an entity, apart from the join's own condition. */
  readonly conditions: Conditions;
}

/** `parents` says which parents will ask, where that is known. */
export function aggregateOf(
  context: Context,
  { value, takes }: PlannedAggregate,
  children: Children,
  parents?: Clauses,
): OperationNode {
  if (value === "exists") return existsIn(children);
  if (value === "count") {
    const count =
      takes === "all" ? overChildren(children, [raw`count(*)`]) : countOf(context, children);
    return context.dialect.integer(count);
  }
  if (takes === "all") return overChildren(children, [value]);
  if (takes === "numbered") return overNumberedRows(context, value, children, parents);
  const { child } = children.join;
  if (takes === "firstOfEach") {
    const nth = nthRow(context, child, children.keys);
    const rows = aliased(overChildren(children, [...children.columns, nth]), child.alias);
    return select([value], { from: rows, where: [isFirstOfEntity(child)] });
  }
  const entities = context.dialect.oneRowEach!(
    overChildren(children, children.columns),
    children.keys,
  );
  return select([value], { from: aliased(entities, child.alias) });
}

export function countOf({ dialect }: Context, children: Children): OperationNode {
  const { keys } = children;
  const key = keys.length === 1 ? keys[0]! : dialect.tuple(keys);
  return overChildren(children, [raw`count(distinct ${key})`]);
}

export function existsIn(children: Children): OperationNode {
  const { test, parent, child, pairs } = children.join;
  if (test === "in") {
    const { from, conditions: where } = children;
    const linked = select([column(child.alias, pairs[0]!.child)], { from, where });
    return raw`${column(parent.alias, pairs[0]!.parent)} in ${linked}`;
  }
  const matches = overChildren(children, [literal(1)]);
  if (test === "exists") return exists(matches);
  const lookup: SelectQueryNode = { ...matches, limit: { kind: "LimitNode", limit: literal(1) } };
  return raw`(${lookup} is not null)`;
}

function overChildren(
  { join, from, conditions }: Children,
  columns: readonly OperationNode[],
): SelectQueryNode {
  return select(columns, { from, where: [join.on, ...conditions] });
}

/**
 * Takes each entity once where a subquery in a `from` cannot see the parent:
 *
 *     select sum("price") from (
 *       select ..., row_number() over (partition by "orderId", "id") as "$$nth" from "lines"
 *     ) as "lines" where "lines"."orderId" = "order"."id" and "$$nth" = 1
 */
function overNumberedRows(
  context: Context,
  value: OperationNode,
  { join, from, columns, keys, conditions }: Children,
  parents: Clauses | undefined,
): OperationNode {
  const { alias } = join.child;
  const entity = [...join.childReads.map((name) => column(alias, name)), ...keys];
  const nth = nthRow(context, join.child, entity);
  const wanted = parents && raw`exists ${select([literal(1)], { ...parents, where: [join.on] })}`;
  const withNumbers = (...numbers: OperationNode[]): OperationNode =>
    aliased(select([...columns, ...numbers], { from, where: [...conditions, wanted] }), alias);
  const where = [join.on, isFirstOfEntity(join.child)];
  if (join.isEquiJoin) return select([value], { from: withNumbers(nth), where });

  // A condition such as `a = 1 or b = 2` can match rows of one entity that differ in those columns.
  // Each is the first of its partition, so keep only the one that comes first for this parent.
  // This numbers the rows twice, so it leaves out an order such as `random()`.
  const { dialect } = context;
  const steady = ordersBesideKey(join.child).filter((each) => !each.volatile);
  const order = list([...orderItems(dialect, steady, columnsAt(alias)), ...entity]);
  const rank = raw`dense_rank() over (partition by ${list(keys)} order by ${order})`;
  const ranked = aliased(rank, "$$rank");
  const [key, place] = [dialect.tuple(keys), column(alias, "$$rank")];
  const firsts = select([key, raw`min(${place})`], { from: withNumbers(ranked), where: [join.on] });
  const isEarliest = raw`(${key}, ${place}) in ${groupedBy(firsts, keys)}`;
  return select([value], { from: withNumbers(nth, ranked), where: [...where, isEarliest] });
}

/** Numbers an entity's rows. The first in the level's order has the fields that are loaded. */
function nthRow(
  { dialect }: Context,
  level: PlannedLevel,
  entity: readonly OperationNode[],
): OperationNode {
  const items = orderItems(dialect, ordersBesideKey(level), columnsAt(level.alias));
  const order = items.length > 0 ? raw` order by ${list(items)}` : raw``;
  return aliased(raw`row_number() over (partition by ${list(entity)}${order})`, "$$nth");
}

function isFirstOfEntity({ alias }: PlannedLevel): OperationNode {
  return raw`${column(alias, "$$nth")} = 1`;
}
