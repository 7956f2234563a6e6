import type { SelectQueryNode } from "kysely";
import { isLimited } from "../../record/amount.ts";
import { aggregateOf } from "../compose/aggregates.ts";
import type { Context } from "../compose/context.ts";
import { fenced, ordersBesideKey, sortsByExpression } from "../compose/order.ts";
import { childrenOf } from "../compose/sources.ts";
import { onlyFilters } from "../../kysely/inspect.ts";
import { aliased, allColumns, select } from "../../kysely/nodes.ts";
import { runsOnce, type ResolvedLevel } from "../../resolve/level.ts";
import { candidatesOf, type PageRequest } from "./candidates.ts";
import { indexedPage, keepsOneRow, wantsOnlyFirst } from "./indexed.ts";
import { lockedPage } from "./locked.ts";
import { rankedPage } from "./ranked.ts";

/**
 * Selects the rows of the chosen entities, before any children are joined to them. Nothing
 * says that a key is unique, so a limit on rows will not do. `rankedPage` is right for any
 * base but reads all of it, and `indexedPage` gives the same where it can be used.
 */
export function pageOf(
  context: Context,
  level: ResolvedLevel,
  choice: PageRequest,
): SelectQueryNode {
  if (level.base.locked) return lockedPage(context, level, choice);
  if (!isLimited(choice)) return candidatesOf(context, level, choice);
  return (canUseIndex(context, level, choice) ? indexedPage : rankedPage)(context, level, choice);
}

/** Whether `indexedPage` would be right, and might stop early. */
export function canUseIndex(
  context: Context,
  level: ResolvedLevel,
  choice: Omit<PageRequest, "where">,
): boolean {
  const { dialect } = context;
  const { base, needs } = level;
  const orders = ordersBesideKey(level).map((order) => order.column);
  const fetchesRows = !keepsOneRow(context, level, choice);
  if (!fetchesRows && (orders.length === 0 || wantsOnlyFirst(choice))) return true;

  // From here on it reads the rows twice, which has to be cheap and give the same values.
  if (!onlyFilters(base.select) || runsOnce(level)) return false;
  if (fetchesRows && level.keys.length > 1 && dialect.lateral) return false;
  const added = [...needs.liftedColumns, ...needs.aggregates].map((each) => each.column);
  const risky = dialect.knowsVolatility ? base.volatile : base.computed;
  return !orders.some((name) => added.includes(name) || risky.includes(name));
}

/**
 * Adds the aggregates that were not needed to choose the rows, and so are worked out for those
 * alone.
 */
export function withAggregates(
  context: Context,
  level: ResolvedLevel,
  rows: SelectQueryNode,
): SelectQueryNode {
  const { dialect } = context;
  const waiting = level.aggregates.filter((each) => !level.needs.aggregates.has(each));
  if (waiting.length === 0) return rows;

  // On MariaDB an aggregate's subquery cannot refer to its parent. So the page becomes a CTE that
  // the subquery can read too, provided that reading it twice gives the same rows.
  const isRepeatable = !sortsByExpression(level) && !runsOnce(level) && !level.base.locked;
  const shared =
    !dialect.correlatesFrom &&
    isRepeatable &&
    waiting.some(({ value }) => typeof value !== "string");
  const from = aliased(shared ? context.declare("chosen", rows, false) : rows, level.alias);
  const parents = shared ? { from } : undefined;
  const values = waiting.map((each) =>
    aliased(aggregateOf(context, each, childrenOf(context, each.join), parents), each.column),
  );
  return select([allColumns(level.alias), ...values], { from });
}

/** `pageOf` with every aggregate, each worked out once however many rows an entity gets later. */
export function entitiesOf(
  context: Context,
  level: ResolvedLevel,
  choice: PageRequest,
): SelectQueryNode {
  const rows = withAggregates(context, level, pageOf(context, level, choice));
  return level.aggregates.length > 0 ? fenced(context.dialect, rows) : rows;
}
