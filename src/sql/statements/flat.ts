import type { OperationNode, SelectQueryNode } from "kysely";
import { isLimited } from "../../record/amount.ts";
import type { Context } from "../compose/context.ts";
import {
  askedOrder,
  columnsAt,
  fenced,
  orderItem,
  orderItems,
  ordersBesideKey,
  sortsByExpression,
} from "../compose/order.ts";
import { filtersOf, sourceOf } from "../compose/sources.ts";
import { chainOf, type Siblings } from "../joins/chain.ts";
import { aliased, column, ordered, select } from "../../kysely/nodes.ts";
import { keepsOneRow } from "../pages/indexed.ts";
import { canUseIndex, entitiesOf, withAggregates } from "../pages/page.ts";
import { RANK, rankedPage } from "../pages/ranked.ts";
import { loadedLevels, runsOnce, hasToManyBelow, type ResolvedLevel } from "../../resolve/level.ts";
import { selectCompact } from "./compact.ts";
import { selectAhead, selectOwn, selectPosition, withTaken, type Request } from "./request.ts";

export interface FlatForm {
  readonly siblings: Siblings;
  /** Whether an entity's columns are sent on its first row only. */
  readonly compact: boolean;
}

/**
 * Reads entities as flat rows: a page of roots, one chain of joins, and one
 * `order by` that brings each entity as a run of rows.
 */
export function flatSelect(
  context: Context,
  root: ResolvedLevel,
  request: Request,
  { siblings, compact }: FlatForm,
): SelectQueryNode {
  const { dialect } = context;
  const { alias, base } = root;
  const ranked = needsRank(context, root, request);
  const page = (): SelectQueryNode => {
    const choice = { ...request, where: filtersOf(context, root) };
    if (!ranked) return withTaken(root, request, entitiesOf(context, root, choice));
    return fenced(dialect, withAggregates(context, root, rankedPage(context, root, choice)));
  };

  // The page becomes a CTE as soon as some join asks which roots there are.
  let shared: OperationNode | undefined;
  const once = runsOnce(root) || base.locked;
  const reach = (): OperationNode => {
    // MariaDB would run the page again, and `random()` would then choose other roots. So children
    // are worked out for every root, and not only for those on the page.
    if (!dialect.cteHints && !once && sortsByExpression(root)) return sourceOf(context, root);
    return (shared ??= aliased(context.declare("page", page(), once), alias));
  };
  const chain = chainOf(context, root, reach, siblings);

  const isTotal = isLimited(request) || request.form === "runs" || hasToManyBelow(root);
  const order = [
    ...(ranked
      ? [
          orderItem(column(alias, RANK)),
          ...orderItems(dialect, ordersBesideKey(root), columnsAt(alias)),
        ]
      : orderItems(dialect, askedOrder(root, isTotal), columnsAt(alias))),
    ...chain.order,
  ];
  const columns = [
    ...selectAhead(context, root),
    ...(compact
      ? selectCompact(root, order, chain.row, hasOneRowEach(context, root, request))
      : loadedLevels(root).flatMap((level) => selectOwn(level))),
    ...selectPosition(context, root, request),
  ];

  const { joins } = chain;
  if (shared || ranked || isLimited(request) || base.locked || root.aggregates.length > 0) {
    return ordered(select(columns, { from: shared ?? aliased(page(), alias), joins }), order);
  }
  // What the roots are sorted by must have one value on all their rows, even if it is `random()`.
  // MySQL would also draw again for each column that shows it, and a `*` shows it twice.
  const isReadAgain =
    hasToManyBelow(root) || (base.starAt !== undefined && sortsByExpression(root));
  if (!dialect.knowsVolatility && isReadAgain && ordersBesideKey(root).length > 0) {
    return ordered(
      select(columns, { from: aliased(fenced(dialect, page()), alias), joins }),
      order,
    );
  }
  const where = filtersOf(context, root, chain.inner);
  return ordered(select(columns, { from: sourceOf(context, root), joins, where }), order);
}

/** A stream needs each root's rows together, though they may differ in what they are sorted by. */
function needsRank(context: Context, root: ResolvedLevel, request: Request): boolean {
  if (request.form !== "runs" || root.base.locked || ordersBesideKey(root).length === 0)
    return false;
  return !hasOneRowEach(context, root, request);
}

function hasOneRowEach(context: Context, root: ResolvedLevel, request: Request): boolean {
  const isIndexedPage =
    isLimited(request) && !root.base.locked && canUseIndex(context, root, request);
  return isIndexedPage && keepsOneRow(context, root, request);
}
