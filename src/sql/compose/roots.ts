import type { CommonTableExpressionNode, OperationNode, SelectQueryNode, WithNode } from "kysely";
import { hasOwnLimit, isLocked } from "../kysely/inspect.ts";
import { aliased, allColumns, cte, raw, select, table, unionAll } from "../kysely/nodes.ts";
import type { Relation, Term } from "../relation.ts";
import type { Context } from "./context.ts";
import { isLimited, reversed, type Range } from "./order.ts";
import { keepingOrder, pageOf, type Choice } from "./page.ts";
import { pageAfter, type Position } from "./seek.ts";
import { columnsOf, filtersOf } from "./sources.ts";

// The page of root entities that the chain of joins hangs from.

/** Which root entities to read. */
export interface RootRange extends Range {
  /** Selects each root's exact position, and starts from one if given. */
  readonly seek?: { readonly from: Position | undefined; readonly backward: boolean };
}

/** The column that `withOrdinal` adds. */
export const ORDINAL = "$$ordinal";

const PAGE = "$$page";

export function choiceOf(
  context: Context,
  root: Relation,
  { limit, offset }: Range,
  terms: readonly Term[],
): Choice {
  return { limit, offset, where: filtersOf(context, root), terms };
}

/** `spread` says that joins will give an entity several rows. */
export function rootPage(
  context: Context,
  root: Relation,
  range: RootRange,
  terms: readonly Term[],
  spread: boolean,
): SelectQueryNode {
  const { seek } = range;
  if (!isLimited(range)) {
    // `offset 0` has counts worked out once for each entity, not once for each flat row.
    const offset = root.counts.length > 0 && spread ? 0 : undefined;
    return pageOf(context, root, choiceOf(context, root, { limit: undefined, offset }, []));
  }
  const choice = choiceOf(context, root, range, seek?.backward ? terms.map(reversed) : terms);
  return seek?.from ? pageAfter(context, root, choice, seek.from) : pageOf(context, root, choice);
}

/** Numbers the page's rows, so that the base query's own order outlasts the joins. */
export function withOrdinal(
  context: Context,
  root: Relation,
  page: SelectQueryNode,
): SelectQueryNode {
  const ordinal = aliased(context.dialect.ordinal, ORDINAL);
  const from = aliased(keepingOrder(context, page), root.alias);
  return select([...columnsOf(root), ordinal], { from });
}

/** Reads the page that `sharePage` declares. */
export function sharedPage({ alias }: Relation): OperationNode {
  return aliased(table(PAGE), alias);
}

/** Declares the page as a CTE, ahead of the others that read it. */
export function sharePage(
  { dialect }: Context,
  { base }: Relation,
  page: SelectQueryNode,
  readers: readonly CommonTableExpressionNode[],
): WithNode {
  const mayDiffer = hasOwnLimit(base) || isLocked(base) || base.orderBy !== undefined;
  const recursive = dialect.rerunsCtes && mayDiffer;
  const declared = cte(PAGE, recursive ? runOnce(page) : page);
  return { kind: "WithNode", expressions: [declared, ...readers], recursive };
}

/** A recursive CTE that adds nothing to its first part, which the database then runs just once. */
function runOnce(page: SelectQueryNode): SelectQueryNode {
  return unionAll([
    select([allColumns("once")], { from: aliased(page, "once") }),
    select([allColumns(PAGE)], { from: table(PAGE), where: [raw`1 = 0`] }),
  ]);
}
