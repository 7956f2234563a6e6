import type { OperationNode, RootOperationNode, SelectQueryNode } from "kysely";
import { contextOf } from "./compose/context.ts";
import { baseSource, filtersOf, keysOf } from "./compose/sources.ts";
import { withoutLocks } from "./kysely/inspect.ts";
import { aliased, literal, raw, select, withCtes } from "./kysely/nodes.ts";
import type { Resolved } from "./resolve/resolve.ts";
import { refuseOnPlainWrite } from "./resolve/write.ts";

export function countStatement(resolved: Resolved): RootOperationNode {
  const { root } = resolved;
  const count = aliased(raw`count(*)`, "count");
  if (root.unique) return withCtes(resolved.with, overRoots(resolved, "count", [count]));
  const keys = overRoots(resolved, "count", keysOf(root), true);
  return withCtes(resolved.with, select([count], { from: aliased(keys, root.alias) }));
}

export function existsStatement(resolved: Resolved): RootOperationNode {
  const any = overRoots(resolved, "test for rows of", [literal(1)]);
  return withCtes(resolved.with, select([aliased(raw`exists ${any}`, "exists")]));
}

/** Selects over every root entity. It takes no locks: those are for the page. */
function overRoots(
  resolved: Resolved,
  action: string,
  columns: OperationNode[],
  distinct = false,
): SelectQueryNode {
  const { root, dialect } = resolved;
  if (resolved.plainWrite) throw refuseOnPlainWrite(dialect, root.level, action);
  const context = contextOf(resolved);
  const from = baseSource(context, { ...root, base: withoutLocks(root.base) });
  return select(columns, { from, where: filtersOf(context, root), distinct });
}
