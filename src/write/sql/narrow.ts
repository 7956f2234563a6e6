import type { OperationNode, SelectQueryNode } from "kysely";
import { exposedName, is, onlyFilters, rewrite, tableName } from "../../kysely/inspect.ts";
import { aliased, column, enclosed, selection, table } from "../../kysely/nodes.ts";
import { hasOwnLimit, hasWindow, withoutLocks } from "../../kysely/raw-sql.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import { selectRoots } from "../../sql/statements/roots.ts";
import { filtered } from "./clauses.ts";
import { valuesOf, type Identity } from "./identity.ts";

// Changes to a resolved set that tie its entities to rows of its table.

/** Gives the condition that picks some rows, from the values of their identity. */
export type Picker = (values: OperationNode[]) => OperationNode;

/** What the base query calls its first table. */
export function qualifierOf(base: SelectQueryNode): string | undefined {
  return exposedName(base.from!.froms[0]!);
}

/** Selects from each row that the set's entities are made of. `wrap` gets its identity's values. */
export function chosenRows(
  given: ResolvedSet,
  identity: Identity,
  wrap: (values: OperationNode[]) => OperationNode[],
  isKeyUnique: boolean = identity.isSetKeyUnique,
): SelectQueryNode {
  const set = withIdentity(given, identity);
  return selectRoots(set, wrap(identityAt(set, identity)), !isKeyUnique);
}

/** Keeps only some rows of the table. A base that `needsAll` rows has a window function or a limit. */
export function onlyRows(
  given: ResolvedSet,
  identity: Identity,
  pick: Picker,
  needsAll: boolean = hasWindow(given.root.base.select) || hasOwnLimit(given.root.base.select),
): ResolvedSet {
  const { select } = given.root.base;
  if (!needsAll) {
    const condition = pick(valuesOf(identity.columns, qualifierOf(select)));
    const own = select.where && enclosed(select.where.where);
    return withSelect(given, filtered(select, [own, condition]));
  }
  // The others are dropped once it has seen them.
  const set = withIdentity(given, identity);
  const filter = { condition: pick(identityAt(set, identity)), matches: [] };
  return { ...set, root: { ...set.root, filters: [...set.root.filters, filter] } };
}

/** A set with its filters, but none of the limits and locks that choose among what passes them. */
export function withoutCuts(set: ResolvedSet): ResolvedSet {
  const { root } = withSelect(set, uncut(set.root.base.select));
  const recorded = { ...root.recorded, limit: undefined, offset: undefined };
  return { ...set, root: { ...root, recorded, base: { ...root.base, locked: false } } };
}

export function uncut(select: SelectQueryNode): SelectQueryNode {
  if (onlyFilters(select)) return select;
  const cuts = { orderBy: undefined, limit: undefined, offset: undefined, fetch: undefined };
  return { ...withoutLocks(select), ...cuts };
}

export function withSelect(set: ResolvedSet, select: SelectQueryNode): ResolvedSet {
  return { ...set, root: { ...set.root, base: { ...set.root.base, select } } };
}

/** Has the base select more, as columns that never reach the output. */
export function withColumns(set: ResolvedSet, added: readonly OperationNode[]): ResolvedSet {
  const { base } = set.root;
  const select = {
    ...base.select,
    selections: [...base.select.selections!, ...added.map(selection)],
  };
  const columns = [...base.columns, ...added.map((node) => exposedName(node)!)];
  return { ...set, root: { ...set.root, base: { ...base, select, columns } } };
}

/** Has the base read a subquery in place of its first table. */
export function withSource(set: ResolvedSet, rows: SelectQueryNode): ResolvedSet {
  const name = qualifierOf(set.root.base.select)!;
  // A subquery is in no schema.
  const base = rewrite(set.root.base.select, (node) =>
    is(node, "ReferenceNode") && node.table && tableName(node.table) === name
      ? { ...node, table: table(name) }
      : undefined,
  );
  const froms = [aliased(rows, name), ...base.from!.froms.slice(1)];
  return withSelect(set, { ...base, from: { kind: "FromNode", froms } });
}

function withIdentity(set: ResolvedSet, identity: Identity): ResolvedSet {
  const { base } = set.root;
  if (base.columns.includes(idName(0))) return set;
  const values = valuesOf(identity.columns, qualifierOf(base.select));
  return withColumns(
    set,
    values.map((value, i) => aliased(value, idName(i))),
  );
}

function identityAt({ root }: ResolvedSet, identity: Identity): OperationNode[] {
  return identity.columns.map((_, i) => column(root.alias, idName(i)));
}

function idName(index: number): string {
  return `$$id${index}`;
}
