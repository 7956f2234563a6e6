import type { OperationNode, SelectQueryNode } from "kysely";
import { aliased, select } from "../../kysely/nodes.ts";
import { isLimited } from "../../record/amount.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import { Context } from "../compose/context.ts";
import { filtersOf } from "../compose/sources.ts";
import { pageOf } from "../pages/page.ts";
import { rankedPage } from "../pages/ranked.ts";

/**
 * Selects from the root entities that a read would return, with no children. `columns` refer to the
 * root's alias. Where a key repeats, `everyRow` keeps all of an entity's rows, and not only one.
 */
export function selectRoots(
  set: ResolvedSet,
  columns: readonly OperationNode[],
  everyRow: boolean,
): SelectQueryNode {
  const { root } = set;
  const { limit, offset } = root.recorded;
  const context = new Context(set);
  const choice = { limit, offset, where: filtersOf(context, root) };
  const needsAll = isLimited(choice) && everyRow && !root.base.locked;
  const page = (needsAll ? rankedPage : pageOf)(context, root, choice);
  return context.finish(select(columns, { from: aliased(page, root.alias) }));
}
