import type { OperationNode, OrderByItemNode, SelectQueryNode } from "kysely";
import {
  aliased,
  allColumns,
  column,
  cte,
  list,
  parameter,
  raw,
  select,
  table,
  withNode,
  type Conditions,
} from "../../kysely/nodes.ts";
import type { PlannedLevel } from "../../plan/plan.ts";
import { walkedOrder, type Seek } from "../../plan/request.ts";
import { sortsByExpression } from "../../plan/volatility.ts";
import type { Range } from "../../record/amount.ts";
import { ordersBesideKey } from "../../resolve/orders.ts";
import type { Context } from "../compose/context.ts";
import { columnsAt, fenced, orderItem, orderItems, sortOf } from "../compose/order.ts";
import { keysOf } from "../compose/sources.ts";
import { inAnyRange, rangesPast } from "../cursors/seek.ts";
import { candidatesOf, type PageRequest } from "./candidates.ts";

/** An entity's place in the order, from 1. All its rows have the same. */
export const RANK = "$$rank";

const [ROW, FIRST, PAST] = ["$$row", "$$first", "$$past"];

/** The columns that ranking adds. */
export const RANK_COLUMNS: readonly string[] = [RANK, ROW, FIRST, PAST];

/** Chooses entities by reading the base once and numbering them all. */
export function rankedPage(
  context: Context,
  level: PlannedLevel,
  choice: PageRequest,
): SelectQueryNode {
  const rows = withRank(context, level, candidatesOf(context, level, choice), [], choice.seek);
  return withinRange(level, rows, choice);
}

/**
 * Adds `RANK`, counted anew for each value of `partition`. Where an entity's
 * rows may sort apart, it is ranked by the first of them:
 *
 *     row_number() over (order by "score", "id") as "$$row"
 *     min("$$row") over (partition by "id") as "$$first"
 *     dense_rank() over (order by "$$first") as "$$rank"
 */
export function withRank(
  context: Context,
  level: PlannedLevel,
  rows: SelectQueryNode,
  partition: readonly string[],
  seek?: Seek,
): SelectQueryNode {
  const { dialect } = context;
  const { alias } = level;
  const own = (name: string): OperationNode => column(alias, name);
  const adding = (
    from: SelectQueryNode,
    columns: OperationNode[],
    where?: Conditions,
  ): SelectQueryNode => {
    if (!dialect.cteHints)
      return select([allColumns(alias), ...columns], { from: aliased(from, alias), where });
    // The steps follow one another as CTEs, since SQLite's parser can nest only so many selects.
    const name = context.name("step");
    const step: SelectQueryNode = { ...from, with: undefined };
    const steps = [...(from.with?.expressions ?? []), cte(name, step, false)];
    const next = select([allColumns(alias), ...columns], {
      from: aliased(table(name), alias),
      where,
    });
    return { ...next, with: withNode(steps) };
  };
  const groups = partition.map(own);
  const rank = (order: OrderByItemNode[]): OperationNode =>
    aliased(raw`dense_rank() ${over(groups, order)}`, RANK);
  const past = inAnyRange(rangesPast(dialect, level, { seek }, columnsAt(alias)));

  if (ordersBesideKey(level).length === 0) {
    return adding(
      rows,
      [rank(orderItems(dialect, walkedOrder(level, seek), columnsAt(alias)))],
      [past],
    );
  }
  const settled = dialect.knowsVolatility ? rows : fenced(dialect, rows);
  const numbered = adding(settled, [
    aliased(raw`row_number() ${over(groups, sortOf(dialect, level))}`, ROW),
  ]);
  const entity = over([...groups, ...keysOf(level)], []);
  const columns = [aliased(raw`min(${own(ROW)}) ${entity}`, FIRST)];
  if (past) {
    // An entity stands where its first row does. So it is after the cursor if all its rows are, and
    // before the cursor if any of them is.
    const test = raw`case when ${past} then 1 else 0 end`;
    columns.push(
      aliased(seek!.backward ? raw`max(${test}) ${entity}` : raw`min(${test}) ${entity}`, PAST),
    );
  }
  const ranks = [rank([orderItem(own(FIRST), seek?.backward)])];
  return adding(adding(numbered, columns), ranks, [past && raw`${own(PAST)} = 1`]);
}

/** Adds `RANK` where each row is an entity, which takes a single window. */
export function withRowRank(
  { dialect }: Context,
  level: PlannedLevel,
  rows: SelectQueryNode,
  partition: readonly string[],
): SelectQueryNode {
  const { alias } = level;
  const window = over(
    partition.map((name) => column(alias, name)),
    sortOf(dialect, level),
  );
  const from = aliased(sortsByExpression(level) ? fenced(dialect, rows) : rows, alias);
  return select([allColumns(alias), aliased(raw`row_number() ${window}`, RANK)], { from });
}

/** Keeps the ranked rows that a limit and an offset leave. */
export function withinRange(
  { alias }: PlannedLevel,
  ranked: SelectQueryNode,
  { limit, offset }: Range,
): SelectQueryNode {
  const rank = column(alias, RANK);
  const skipped = offset ? parameter(offset) : undefined;
  const position = skipped ? raw`${rank} - ${skipped}` : rank;
  const where = [
    skipped && raw`${rank} > ${skipped}`,
    limit === undefined ? undefined : raw`${position} <= ${parameter(limit)}`,
  ];
  return select([allColumns(alias)], { from: aliased(ranked, alias), where });
}

/** The window of a window function. */
export function over(
  partition: readonly OperationNode[],
  order: readonly OrderByItemNode[],
): OperationNode {
  const clauses = [
    ...(partition.length > 0 ? [raw`partition by ${list(partition)}`] : []),
    ...(order.length > 0 ? [raw`order by ${list(order)}`] : []),
  ];
  return clauses.length > 0 ? raw`over (${list(clauses, " ")})` : raw`over ()`;
}
