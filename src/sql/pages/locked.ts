import type { OperationNode, SelectQueryNode } from "kysely";
import {
  exposedName,
  is,
  isStar,
  selectionsOf,
  sourcesOf,
  unaliased,
} from "../../kysely/inspect.ts";
import {
  allColumns,
  and,
  column,
  enclosed,
  literal,
  ordered,
  raw,
  select,
} from "../../kysely/nodes.ts";
import { addedColumns, type PlannedLevel } from "../../plan/plan.ts";
import { walkedOrder } from "../../plan/request.ts";
import { isLimited } from "../../record/amount.ts";
import type { Context } from "../compose/context.ts";
import { columnsAt, limited, orderItems, type ValueOf } from "../compose/order.ts";
import { sourceOf } from "../compose/sources.ts";
import { inAnyRange, rangesPast } from "../cursors/seek.ts";
import { candidatesOf, type PageRequest } from "./candidates.ts";

/**
 * Chooses the rows of a base that takes row locks, so that only those are locked.
 * A locked select cannot use `distinct`, so its limit has to count rows.
 */
export function lockedPage(
  context: Context,
  level: PlannedLevel,
  choice: PageRequest,
): SelectQueryNode {
  const { dialect } = context;
  const cut = (node: SelectQueryNode, sortBy: ValueOf): SelectQueryNode => {
    if (!isLimited(choice)) return node;
    const order = orderItems(dialect, walkedOrder(level, choice.seek), sortBy);
    return limited(dialect, ordered(node, order), choice);
  };
  const past = (valueOf: ValueOf): OperationNode | undefined =>
    inAnyRange(rangesPast(dialect, level, choice, valueOf));

  // MySQL merges the base into the select around it, and locks only what that one reads.
  const base = level.base.select;
  if (choice.method === "locked") {
    const valueOf = columnsAt(level.alias);
    const where = [...choice.where, past(valueOf)];
    return cut(candidatesOf(context, level, { ...choice, where }), valueOf);
  }

  // PostgreSQL locks every row that a subquery yields, so the filters and the limit go inside:
  //   select ... from "jobs" where exists (select 1 from (select "jobs"."id") as "job" where ...)
  //   order by "id" limit $1 for update
  const withBase = (select: SelectQueryNode): PlannedLevel => ({
    ...level,
    base: { ...level.base, select },
  });
  const current = (): OperationNode =>
    sourceOf(context, withBase(select(qualifiedSelections(base))));
  const valueOf: ValueOf = (order) =>
    expressionFor(level, order.column) ??
    select([column(level.alias, order.column)], { from: current() });
  const filters = and(choice.where);
  const where = and([
    base.where && enclosed(base.where.where),
    filters && raw`exists ${select([literal(1)], { from: current(), where: [filters] })}`,
    past(valueOf),
  ]);
  // In `order by`, a bare name means the selected column.
  const sortBy: ValueOf = (order) =>
    level.base.columns.includes(order.column) && !order.collation
      ? column(undefined, order.column)
      : valueOf(order);
  const page = cut({ ...base, where: where && { kind: "WhereNode", where } }, sortBy);
  return candidatesOf(context, withBase(page), { where: [] });
}

/**
 * The expression that a column of the base was selected from. It gives nothing for an aggregate or
 * a to-one join's column, since those do not come from the base's own tables.
 */
function expressionFor(level: PlannedLevel, name: string): OperationNode | undefined {
  const { base } = level;
  if (addedColumns(level).includes(name)) return undefined;
  const selections = selectionsOf(base.select);
  const listed = selections.find((node) => exposedName(node) === name);
  if (listed)
    return is(unaliased(listed), "ReferenceNode") ? unaliased(listed) : enclosed(unaliased(listed));
  const [star, ...others] = selections.filter(isStar);
  const table = is(star, "ReferenceNode") && others.length === 0 ? star.table : undefined;
  return { ...column(undefined, name), table } as OperationNode;
}

/** A select with no `from` cannot have a bare `*`. */
function qualifiedSelections(base: SelectQueryNode): OperationNode[] {
  return selectionsOf(base).flatMap((node) =>
    node.kind === "SelectAllNode"
      ? sourcesOf(base).map((each) => allColumns(exposedName(each)!))
      : [node],
  );
}
