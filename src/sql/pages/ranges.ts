import type { OperationNode, SelectQueryNode } from "kysely";
import {
  aliased,
  cte,
  ordered,
  selectAllFrom,
  table,
  union,
  withNode,
  type Conditions,
} from "../../kysely/nodes.ts";
import type { PagePlan, PlannedLevel } from "../../plan/plan.ts";
import { walkedOrder } from "../../plan/request.ts";
import type { Context } from "../compose/context.ts";
import { columnsAt, limited, orderItems } from "../compose/order.ts";
import { inAnyRange, rangesPast } from "../cursors/seek.ts";
import type { PageRequest } from "./candidates.ts";

// What the ways of reading a page from an index have in common.

/** Reads the candidate rows once more, under an alias. */
export type Rows = (alias: string) => OperationNode;

/** Sorts a select the way that the page walks. */
export function inWalkedOrder(
  { dialect }: Context,
  level: PlannedLevel,
  { seek }: PageRequest,
  node: SelectQueryNode,
): SelectQueryNode {
  return ordered(node, orderItems(dialect, walkedOrder(level, seek), columnsAt(level.alias)));
}

/** Sorts a select, and cuts the page from it. */
export function cutPage(
  context: Context,
  level: PlannedLevel,
  page: PageRequest,
  node: SelectQueryNode,
): SelectQueryNode {
  return limited(context.dialect, inWalkedOrder(context, level, page, node), page);
}

/** Holds for the rows past the page's cursor. */
export function isPastCursor(
  { dialect }: Context,
  level: PlannedLevel,
  page: PagePlan,
): OperationNode | undefined {
  return inAnyRange(rangesPast(dialect, level, page, columnsAt(level.alias)));
}

/**
 * Makes the candidates readable in several places. As a CTE, their parameters are sent once.
 * PostgreSQL also knows if they are volatile, and then runs them once despite the hint.
 */
export function shareRows(
  context: Context,
  candidates: SelectQueryNode,
): { rows: Rows; declared: SelectQueryNode["with"] } {
  const name = context.name("rows");
  const declared = context.dialect.cteHints ? withNode([cte(name, candidates, false)]) : undefined;
  return { rows: (alias) => aliased(declared ? table(name) : candidates, alias), declared };
}

/** Each range reads its own page from the index, and the real page is the start of their union. */
export function overRanges(
  context: Context,
  level: PlannedLevel,
  page: PageRequest,
  within: (range: Conditions) => SelectQueryNode,
): SelectQueryNode {
  const { alias } = level;
  if (page.ranges !== "union") return within([isPastCursor(context, level, page)]);
  const pages = rangesPast(context.dialect, level, page, columnsAt(alias)).map(within);
  if (pages.length === 1) return pages[0]!;
  const arms = pages.map((each) => selectAllFrom(each, alias));
  return cutPage(context, level, page, selectAllFrom(union(arms, true), alias));
}
