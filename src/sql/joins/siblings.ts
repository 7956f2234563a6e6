import type { BinaryOperationNode, JoinNode, OperationNode, SelectQueryNode } from "kysely";
import { is, tableName } from "../../kysely/inspect.ts";
import {
  aliased,
  allColumns,
  column,
  equals,
  identifier,
  join,
  list,
  literal,
  parens,
  raw,
  select,
  union,
  type Conditions,
} from "../../kysely/nodes.ts";
import type { JoinPlan, PlannedJoin, PlannedLevel } from "../../plan/plan.ts";
import type { Context } from "../compose/context.ts";
import { fenced, sortOf } from "../compose/order.ts";
import { matchesOf } from "../compose/sources.ts";
import { candidatesOf } from "../pages/candidates.ts";
import { over } from "../pages/ranked.ts";
import { lateralChildren } from "./children.ts";
import type { Reach } from "./reach.ts";

// Plain joins of several to-many siblings multiply their rows. These are two ways to add them
// instead.

/**
 * A table that repeats the parent once for each sibling. Its column says whose turn a row is:
 *     cross join (select 1 as "n" union all select 2 as "n") as "$$branch1"
 */
export function turnsFor(
  context: Context,
  count: number,
): { source: OperationNode; turn: OperationNode } {
  const alias = context.name("branch");
  const numbers = Array.from({ length: count }, (_, i) => select([aliased(literal(i + 1), "n")]));
  return { source: aliased(union(numbers, true), alias), turn: column(alias, "n") };
}

/**
 * Each row belongs to one sibling. This makes the join key null for the others,
 * so the database skips their index lookups:
 *
 *     "posts"."userId" = case when "$$branch1"."n" = 1 then "user"."id" end
 */
export function onlyOnItsTurn(
  { dialect }: Context,
  resolved: PlannedJoin,
  turn: OperationNode,
): PlannedJoin {
  if (!dialect.only || !resolved.isEquiJoin) return resolved;
  const { leftOperand: left, rightOperand: right } = resolved.on as BinaryOperationNode;
  const isChilds = is(left, "ReferenceNode") && tableName(left.table!) === resolved.child.alias;
  if (isChilds) return { ...resolved, on: equals(left, dialect.only(right, turn)) };
  if (dialect.collatesByLeft) return resolved;
  return { ...resolved, on: equals(dialect.only(left, turn), right) };
}

/** Siblings that lie side by side, so that their n-th entities share the n-th row. */
export interface Zipped {
  readonly join: JoinNode;
  /** The number of a row within its parent. */
  readonly row: OperationNode;
}

/**
 * Zips siblings by looking up each parent's children on their own, which needs an index:
 *     left join (lateral (...) as "posts" full join lateral (...) as "tags" using ("$$row1"))
 *       on true
 */
export function zipEachParent(
  context: Context,
  siblings: readonly { plan: JoinPlan; guards: Conditions }[],
): Zipped {
  const row = context.name("row");
  const sources = siblings.map(({ plan, guards }) => {
    const rows = lateralChildren(context, plan, guards);
    return raw`lateral ${withRowNumbers(context, plan.level, rows, [], row)}`;
  });
  return { join: join("LeftJoin", fullJoin(sources, [row]), []), row: column(undefined, row) };
}

/**
 * Zips siblings for all parents at once, which leaves the planner free to use an index or a hash:
 *
 *     left join ((...) as "posts" full join (...) as "tags" using ("$$parent1", "$$row2"))
 *       on "$$parent1" = "user"."id"
 */
export function zipAllParents(
  context: Context,
  parent: PlannedLevel,
  reach: Reach,
  siblings: readonly JoinPlan[],
): Zipped {
  const names = parent.keys.map(() => context.name("parent"));
  const row = context.name("row");
  const keys = parent.keys.map((key) => column(parent.alias, key));
  const held = keys.map((key, i) => aliased(key, names[i]!));

  const sources = siblings.map((plan) => {
    const resolved = plan.join;
    const { alias } = resolved.child;
    const outerTable = seemingFew(context, parent, reach);
    const rows =
      plan.method === "lateral"
        ? select([allColumns(alias), ...held], {
            from: outerTable,
            joins: [join("LateralCrossJoin", aliased(lateralChildren(context, plan, []), alias))],
          })
        : candidatesOf(
            context,
            resolved.child,
            { outerTable, where: matchesOf(context, resolved) },
            held,
          );
    return withRowNumbers(context, resolved.child, rows, names, row);
  });
  const on = keys.map((key, i) => equals(column(undefined, names[i]!), key));
  return {
    join: join("LeftJoin", fullJoin(sources, [...names, row]), on),
    row: column(undefined, row),
  };
}

/**
 * The parents' keys, written so that PostgreSQL expects ten of them at most. If it expects 50, it
 * reads whole child tables and ignores their index. If it expects 10, it uses an index where there
 * is one, and a hash join otherwise. The added condition is always true, and is there only because
 * the planner takes any such array to have ten elements.
 */
function seemingFew(
  { dialect }: Context,
  { alias, keys }: PlannedLevel,
  reach: Reach,
): OperationNode {
  const columns = keys.map((key) => column(alias, key));
  const marked = select([...columns, aliased(literal(1), "$$one")], {
    from: reach(),
    distinct: true,
  });
  const always = raw`${column(alias, "$$one")} = any(array(select 1))`;
  return aliased(
    select(columns, { from: aliased(fenced(dialect, marked), alias), where: [always] }),
    alias,
  );
}

function withRowNumbers(
  { dialect }: Context,
  level: PlannedLevel,
  rows: SelectQueryNode,
  partition: readonly string[],
  name: string,
): OperationNode {
  const { alias } = level;
  const window = over(
    partition.map((each) => column(alias, each)),
    sortOf(dialect, level),
  );
  const number = aliased(raw`row_number() ${window}`, name);
  return aliased(select([allColumns(alias), number], { from: aliased(rows, alias) }), alias);
}

function fullJoin(
  [first, ...rest]: readonly OperationNode[],
  names: readonly string[],
): OperationNode {
  const shared = list(names.map(identifier));
  return parens(
    list([first!, ...rest.map((each) => raw`full join ${each} using (${shared})`)], " "),
  );
}
