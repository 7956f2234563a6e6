import type { OperationNode, SelectQueryNode } from "kysely";
import { aliased, select } from "../../kysely/nodes.ts";
import { planRoots } from "../../plan/statements.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import { Context } from "../compose/context.ts";
import { filtersOf } from "../compose/sources.ts";
import { pageOf } from "../pages/page.ts";

/**
 * Selects from the root entities that a read would return, with no children. `columns` refer to the
 * root's alias. Where a key repeats, `everyRow` keeps all of an entity's rows, and not only one.
 */
export function selectRoots(
  set: ResolvedSet,
  columns: readonly OperationNode[],
  everyRow: boolean,
): SelectQueryNode {
  const plan = planRoots(set, everyRow);
  const { root } = plan;
  const context = new Context(set);
  const page = pageOf(context, root, { ...plan.page, where: filtersOf(context, root) });
  return context.finish(select(columns, { from: aliased(page, root.alias) }));
}

/** A select with no `from`, whose `where` has the root's filters. They refer to the root's alias. */
export function selectFilters(set: ResolvedSet): SelectQueryNode {
  const context = new Context(set);
  return context.finish(select([], { where: filtersOf(context, planRoots(set, false).root) }));
}
