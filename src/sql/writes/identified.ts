import type { OperationNode, SelectQueryNode } from "kysely";
import { exposedName, selectionsOf, someNode } from "../../kysely/inspect.ts";
import { aliased, and, column, enclosed, selection } from "../../kysely/nodes.ts";
import { hasOwnLimit, sqlWords, withoutLocks } from "../../kysely/raw-sql.ts";
import type { ResolvedLevel } from "../../resolve/level.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import type { Identity, RowId } from "./identity.ts";

// Changes to a resolved set that let it tell which row of its table each entity came from.

/** What the base query calls its first table. */
export function qualifierOf(base: SelectQueryNode): string | undefined {
  return exposedName(base.from!.froms[0]!);
}

/** Has the base select its table's identity too, as columns that never reach the output. */
export function withIdentity(set: ResolvedSet, identity: Identity): ResolvedSet {
  const { base } = set.root;
  if (base.columns.includes(idName(0))) return set;
  const values = identity.at(qualifierOf(base.select));
  return withColumns(
    set,
    values.map((value, i) => aliased(value, idName(i))),
  );
}

/** The columns that `withIdentity` added. */
export function identityAt({ alias }: ResolvedLevel, identity: Identity): OperationNode[] {
  return identity.columns.map((_, i) => column(alias, idName(i)));
}

export function withColumns(set: ResolvedSet, added: readonly OperationNode[]): ResolvedSet {
  const { root } = set;
  const { base } = root;
  const select = {
    ...base.select,
    selections: [...base.select.selections!, ...added.map(selection)],
  };
  const columns = [...base.columns, ...added.map((node) => exposedName(node)!)];
  return { ...set, root: { ...root, base: { ...base, select, columns } } };
}

/** Keeps only some rows of the table. */
export function onlyRows(
  given: ResolvedSet,
  identity: Identity,
  ids: readonly RowId[],
): ResolvedSet {
  const set = withIdentity(given, identity);
  const { root } = set;
  const { select } = root.base;
  // A window function or a limit has to see the other rows too, so they are dropped after it.
  if (hasWindow(select) || hasOwnLimit(select)) {
    const condition = identity.among(identityAt(root, identity), ids);
    return { ...set, root: { ...root, filters: [...root.filters, { condition, matches: [] }] } };
  }
  const among = identity.among(identity.at(qualifierOf(select)), ids);
  return withSelect(set, filtered(select, [select.where && enclosed(select.where.where), among]));
}

export function withSelect(set: ResolvedSet, select: SelectQueryNode): ResolvedSet {
  return { ...set, root: { ...set.root, base: { ...set.root.base, select } } };
}

/** Replaces a query's `where`. */
export function filtered<Node extends { readonly where?: unknown }>(
  node: Node,
  conditions: readonly (OperationNode | undefined)[],
): Node {
  const where = and(conditions);
  return { ...node, where: where && { kind: "WhereNode", where } };
}

/** A select without its own limit and locks. */
export function uncut(select: SelectQueryNode): SelectQueryNode {
  const cuts = { orderBy: undefined, limit: undefined, offset: undefined, fetch: undefined };
  return { ...withoutLocks(select), ...cuts };
}

export function hasWindow(select: SelectQueryNode): boolean {
  return selectionsOf(select).some(
    (node) => someNode(node, ({ kind }) => kind === "OverNode") || /\bover\b/i.test(sqlWords(node)),
  );
}

function idName(index: number): string {
  return `$$id${index}`;
}
