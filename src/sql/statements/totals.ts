import type { OperationNode, RootOperationNode, SelectQueryNode } from "kysely";
import { aliased, literal, raw, select } from "../../kysely/nodes.ts";
import { planTotal } from "../../plan/statements.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import { refuseOnPlainWrite } from "../../resolve/writes.ts";
import { Context } from "../compose/context.ts";
import { filtersOf, keysOf, sourceOf } from "../compose/sources.ts";

export function countStatement(set: ResolvedSet): RootOperationNode {
  const context = new Context(set);
  const keys = overRoots(context, set, "count", keysOf(set.root), true);
  const count = aliased(raw`count(*)`, "count");
  return context.finish(select([count], { from: aliased(keys, set.root.alias) }));
}

export function existsStatement(set: ResolvedSet): RootOperationNode {
  const context = new Context(set);
  const any = overRoots(context, set, "test for rows of", [literal(1)], false);
  return context.finish(select([aliased(raw`exists ${any}`, "exists")]));
}

/** Selects over every root entity. It takes no locks: those are for the page. */
function overRoots(
  context: Context,
  set: ResolvedSet,
  action: string,
  columns: OperationNode[],
  distinct: boolean,
): SelectQueryNode {
  if (set.plainWrite) throw refuseOnPlainWrite(set.dialect, set.root.recorded, action);
  const { root } = planTotal(set);
  const from = sourceOf(context, root);
  return select(columns, { from, where: filtersOf(context, root), distinct });
}
