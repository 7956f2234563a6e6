import type { SelectQueryNode } from "kysely";
import { aliased, allColumns, select } from "../../kysely/nodes.ts";
import type { PagePlan, PlannedLevel } from "../../plan/plan.ts";
import { aggregateOf } from "../compose/aggregates.ts";
import type { Context } from "../compose/context.ts";
import { fenced } from "../compose/order.ts";
import { joinedChildren } from "../compose/sources.ts";
import { candidatesOf, type PageRequest } from "./candidates.ts";
import { distinctPage } from "./distinct.ts";
import { lockedPage } from "./locked.ts";
import { groupedPage, lastTiesPage, plainPage } from "./plain.ts";
import { rankedPage } from "./ranked.ts";

const METHODS: Readonly<Record<PagePlan["method"], typeof pageOf>> = {
  all: candidatesOf,
  plain: plainPage,
  grouped: groupedPage,
  lastTies: lastTiesPage,
  distinctRows: distinctPage,
  distinctKeys: distinctPage,
  ranked: rankedPage,
  locked: lockedPage,
  lockedInside: lockedPage,
};

/** Selects the rows of the chosen entities, before any children are joined to them. */
export function pageOf(context: Context, level: PlannedLevel, page: PageRequest): SelectQueryNode {
  return METHODS[page.method](context, level, page);
}

/**
 * Adds the aggregates that were not needed to choose the rows, and so are worked out for those
 * alone.
 */
export function withAggregates(
  context: Context,
  level: PlannedLevel,
  rows: SelectQueryNode,
): SelectQueryNode {
  const waiting = level.aggregates.filter((each) => !each.choosesRows);
  if (waiting.length === 0) return rows;

  const shared = level.sharesPage;
  const from = aliased(shared ? context.declare("chosen", rows, false) : rows, level.alias);
  const parents = shared ? { from } : undefined;
  const values = waiting.map((each) =>
    aliased(aggregateOf(context, each, joinedChildren(context, each.join), parents), each.column),
  );
  return select([allColumns(level.alias), ...values], { from });
}

/** `pageOf` with every aggregate, each worked out once however many rows an entity gets later. */
export function pageWithAggregates(
  context: Context,
  level: PlannedLevel,
  choice: PageRequest,
): SelectQueryNode {
  const rows = withAggregates(context, level, pageOf(context, level, choice));
  return level.aggregates.length > 0 ? fenced(context.dialect, rows) : rows;
}
