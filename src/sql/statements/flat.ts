import type { JoinNode, OperationNode, SelectQueryNode } from "kysely";
import { columnName, is, rewrite, tableName } from "../../kysely/inspect.ts";
import { aliased, column, modified, ordered, select } from "../../kysely/nodes.ts";
import type { FlatPlan, PlannedLiftedColumn, RowsPlan } from "../../plan/plan.ts";
import { isLimited } from "../../record/amount.ts";
import { loadedLevels } from "../../resolve/level.ts";
import { ordersBesideKey } from "../../resolve/orders.ts";
import type { Context } from "../compose/context.ts";
import { columnsAt, fenced, limited, orderItem, orderItems } from "../compose/order.ts";
import { filtersOf, liftedValue, sourceOf } from "../compose/sources.ts";
import { chainOf, innerJoins } from "../joins/chain.ts";
import { pageWithAggregates, pageOf, withAggregates } from "../pages/page.ts";
import { isPastCursor } from "../pages/ranges.ts";
import { RANK } from "../pages/ranked.ts";
import { selectAhead, selectOwn, selectPosition, withTaken } from "./columns.ts";
import { selectCompact } from "./compact.ts";

/**
 * Reads entities as flat rows: a page of roots, one chain of joins, and one
 * `order by` that brings each entity as a run of rows.
 */
export function flatSelect(context: Context, plan: RowsPlan, flat: FlatPlan): SelectQueryNode {
  const { dialect } = context;
  const { root } = plan;
  const { alias } = root;
  const isRanked = flat.roots === "ranked";
  const page = (): SelectQueryNode => {
    const request = { where: filtersOf(context, root), ...plan.page };
    if (!isRanked) return withTaken(root, plan.page, pageWithAggregates(context, root, request));
    return fenced(dialect, withAggregates(context, root, pageOf(context, root, request)));
  };

  // The page becomes a CTE as soon as some join asks which roots there are.
  let shared: OperationNode | undefined;
  const chain = chainOf(context, flat, () => {
    if (flat.reach === "all") return sourceOf(context, root);
    return (shared ??= aliased(context.declare("page", page(), flat.reach === "once"), alias));
  });

  const order = [
    ...(isRanked ? [orderItem(column(alias, RANK))] : []),
    ...orderItems(dialect, isRanked ? ordersBesideKey(root) : flat.orders, columnsAt(alias)),
    ...chain.order,
  ];
  const columns = [
    ...selectAhead(context, root),
    ...(flat.compact
      ? selectCompact(root, order, chain.row, flat.compact.rootsAreDistinct)
      : loadedLevels(root).flatMap((level) => selectOwn(level))),
    ...selectPosition(context, root, plan.page),
  ];

  const pins = flat.keepsJoinOrder && dialect.crossJoinKeepsOrder;
  const joins = pins ? chain.joins.map(asCrossJoin) : chain.joins;
  if (!shared && flat.roots === "direct") {
    const where = [
      ...filtersOf(context, root, innerJoins(flat)),
      isPastCursor(context, root, plan.page),
    ];
    const rows = ordered(select(columns, { from: sourceOf(context, root), joins, where }), order);
    const hints = flat.keepsJoinOrder ? [dialect.keepJoinOrder!] : [];
    const cut = isLimited(plan.page) ? limited(dialect, rows, plan.page) : rows;
    return withInlinedColumns(modified(cut, hints, []), alias, flat.inlined);
  }
  const from = shared ?? aliased(flat.roots === "fenced" ? fenced(dialect, page()) : page(), alias);
  return ordered(select(columns, { from, joins }), order);
}

function asCrossJoin(node: JoinNode): JoinNode {
  return node.joinType === "InnerJoin" ? { ...node, joinType: "CrossJoin" } : node;
}

/** Points each reference to a lifted column at the join that it comes from. */
function withInlinedColumns(
  query: SelectQueryNode,
  alias: string,
  inlined: readonly PlannedLiftedColumn[],
): SelectQueryNode {
  if (inlined.length === 0) return query;
  return rewrite(query, (node) => {
    if (!is(node, "ReferenceNode") || !node.table || tableName(node.table) !== alias)
      return undefined;
    const lifted = inlined.find((each) => each.column === columnName(node));
    return lifted && liftedValue(lifted);
  });
}
