import type { OperationNode, OrderByItemNode } from "kysely";
import type { Column } from "../../dialects/writes.ts";
import {
  columnName,
  exposedName,
  hasSubquery,
  is,
  isStar,
  selectionsOf,
  someNode,
  sourcesOf,
  tableName,
  unaliased,
} from "../../kysely/inspect.ts";
import { aliased, column, enclosed, list, literal, raw, select } from "../../kysely/nodes.ts";
import {
  hasOwnLimit,
  hasRawSql,
  hasWindow,
  isVolatile,
  mayHaveSubquery,
  namesSpelledIn,
} from "../../kysely/raw-sql.ts";
import { totalOrder } from "../../resolve/orders.ts";
import { mapReferences, referencedNames } from "../../resolve/references.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import { orderItems } from "../../sql/compose/order.ts";
import { selectFilters, selectRoots } from "../../sql/statements/roots.ts";
import { conjuncts, equated } from "../plan/relation.ts";
import type { Site } from "../plan/site.ts";
import { tableColumn } from "../plan/target.ts";
import { filtered, isSame } from "./clauses.ts";
import { valuesOf } from "./identity.ts";
import { chosenRows, qualifierOf, withSelect, withSource } from "./narrow.ts";

/** A set's filters, as conditions for a statement on its table. */
export interface Filter {
  readonly set: ResolvedSet;
  readonly site: Site;
  /** The conditions that can stand in that statement as they are. */
  readonly own: readonly OperationNode[];
  /** Whether they are all that there is, limits apart. Any others need the set as a subquery. */
  readonly isWhole: boolean;
  /** Those of `own` that equate a column with a value. */
  readonly pins: ReadonlyMap<Column, OperationNode>;
}

export function filterOf(set: ResolvedSet, site: Site): Filter {
  const { base, filters, joins } = set.root;
  const conditions = [
    ...conjuncts(base.select.where?.where).map((each) =>
      canStandAlone(set, site, each) ? each : undefined,
    ),
    ...filters.flatMap(({ condition }) =>
      conjuncts(condition).map((each) => inline(set, site, each)),
    ),
  ];
  const own = conditions.filter((each) => each !== undefined);
  const isWhole =
    own.length === conditions.length &&
    readsTableAlone(set, site) &&
    !joins.some(({ recorded }) => recorded.required);

  const pins = new Map<Column, OperationNode>();
  for (const condition of own) {
    const [left, right] = equated(condition);
    const pinned = left && site.find(columnName(left));
    // MySQL finds any number of texts equal to the number 0.
    const isExact =
      is(right, "ValueNode") && (pinned?.kind !== "text" || typeof right.value === "string");
    if (pinned && isExact) pins.set(pinned, condition);
  }
  return { set, site, own: own.map(guarded), isWhole, pins };
}

/** A unique key that the filter gives a value, so that at most one row passes. */
export function pinnedKey({ site, pins }: Filter): readonly Column[] | undefined {
  return site.table.uniqueKeys.find((key) => key.every((each) => pins.has(each)));
}

/** Parenthesises a condition unless others can safely be added to it. */
export function guarded(condition: OperationNode): OperationNode {
  return is(condition, "BinaryOperationNode") && !hasRawSql(condition)
    ? condition
    : enclosed(condition);
}

/** Whether the base query reads the site's table and no other. */
export function readsTableAlone({ root }: ResolvedSet, { source }: Site): boolean {
  const sources = sourcesOf(root.base.select);
  return sources.length === 1 && isSame(sources[0], source);
}

/** The table's column that one of the root's columns stands for, if it is no more than that. */
export function ownColumn({ root }: ResolvedSet, site: Site, name: string): Column | undefined {
  return site.find(tableColumn(root.base.select, name));
}

/** The set's order as one on its table, if it sorts by nothing else. */
export function ownOrder({ set, site }: Filter): OrderByItemNode[] | undefined {
  const orders = totalOrder(set.root);
  if (!orders.every((order) => ownColumn(set, site, order.column))) return undefined;
  return orderItems(set.dialect, orders, (order) =>
    column(site.qualifier, ownColumn(set, site, order.column)!.name),
  );
}

/** Holds for the rows that a set's entities are made of. With `byKey` it ignores a fingerprint. */
export function isChosen(set: ResolvedSet, site: Site, byKey: boolean = false): OperationNode {
  const { identity, qualifier } = site;
  const columns = byKey ? identity.keys : identity.columns;
  const rows = chosenRows(set, identity, (values) => values.slice(0, columns.length));
  return raw`(${list(valuesOf(columns, qualifier))}) in ${rows}`;
}

/** Whether `passes` can be used. A window function or a base's limit needs all the rows. */
export function canCorrelate({ dialect, root }: ResolvedSet): boolean {
  return dialect.correlatesFrom && !hasWindow(root.base.select) && !hasOwnLimit(root.base.select);
}

/**
 * Runs a set over the one row that a statement is looking at. PostgreSQL tests this again on a row
 * that it had to wait for, as it does not do with the rows of an `in`:
 *
 *     exists (select 1 from (select ... from (select "posts"."id", ...) as "posts") as "post" where ...)
 */
export function passes(set: ResolvedSet, { table, qualifier }: Site): OperationNode {
  const base = set.root.base.select;
  const isNamed = namesUsedIn(base);
  const hasStar = selectionsOf(base).some(isStar);
  const row = table.columns
    .filter(({ name, readable }) => readable && (hasStar || isNamed(name)))
    .map(({ name }) => aliased(column(qualifier, name), name));
  return raw`exists ${selectRoots(withSource(set, select(row)), [literal(1)], true)}`;
}

/**
 * All of a set's filters as the `where` that a person would give an update, with a correlated
 * subquery for each that reads another table. It gives nothing where they cannot be written so.
 */
export function inOneWhere({
  set,
  site,
  own,
  isWhole,
}: Filter): readonly OperationNode[] | undefined {
  if (isWhole) return own;
  const { alias, base } = set.root;
  if (!readsTableAlone(set, site) || base.select.with) return undefined;
  const { where, with: ctes } = selectFilters(withSelect(set, filtered(base.select, [])));
  if (ctes || (where && set.hasRawSql)) return undefined;

  const hidesTable = (node: OperationNode): boolean =>
    is(node, "SelectQueryNode") &&
    sourcesOf(node).some(
      (each) => exposedName(each)?.toLowerCase() === site.qualifier.toLowerCase(),
    );
  let isPossible = !where || !someNode(where, hidesTable);
  const related =
    where &&
    mapReferences(where.where, ({ table, name }) => {
      const isRoots = name !== undefined && table && tableName(table) === alias;
      const found = isRoots ? ownColumn(set, site, name) : undefined;
      isPossible &&= found !== undefined;
      return found && column(site.qualifier, found.name);
    });
  const rest = conjuncts(base.select.where?.where).filter(
    (each) => !canStandAlone(set, site, each),
  );
  return isPossible ? [...own, ...rest.map(guarded), ...(related ? [related] : [])] : undefined;
}

/** The set without those of its base query's conditions that are among `own`. */
export function beyondOwn({ site }: Filter, set: ResolvedSet): ResolvedSet {
  const base = set.root.base.select;
  const rest = conjuncts(base.where?.where).filter((each) => !canStandAlone(set, site, each));
  return withSelect(set, filtered(base, rest.map(guarded)));
}

/** All that a row must meet to be one of those that a set with no limit can see. */
export function visibility(filter: Filter): OperationNode[] {
  const { set, site, own, isWhole } = filter;
  if (isWhole && !hasOwnLimit(set.root.base.select)) return [...own];
  return [...own, canCorrelate(set) ? passes(beyondOwn(filter, set), site) : isChosen(set, site)];
}

/** Whether some SQL is known to read no table of the base query but the first. */
export function readsOnly(node: OperationNode, own: string | undefined, { find }: Site): boolean {
  let only = node.kind !== "SelectAllNode" && !hasRawSql(node);
  mapReferences(node, ({ table: qualifier, name }) => {
    only &&= qualifier ? tableName(qualifier) === own : find(name) !== undefined;
    return undefined;
  });
  return only;
}

/** Whether a condition of the base query means the same in a statement on its table alone. */
function canStandAlone(set: ResolvedSet, site: Site, condition: OperationNode): boolean {
  const { dialect, root } = set;
  const base = root.base.select;
  if (!isSame(base.from?.froms[0], site.source)) return false;
  if (sourcesOf(base).length > 1) {
    return !hasSubquery(condition) && readsOnly(condition, qualifierOf(base), site);
  }
  if (!dialect.writes.takesAnyWhere && mayHaveSubquery(condition)) return false;
  if (!dialect.writes.aliasesDelete && site.source !== site.node && hasRawSql(condition))
    return false;
  if ((base.with ?? set.with) && (hasSubquery(condition) || hasRawSql(condition))) return false;
  // SQLite lets a `where` use the name of a selection.
  const aliases = selectionsOf(base)
    .filter((node) => unaliased(node) !== node && !site.find(exposedName(node)))
    .map((node) => exposedName(node)!.toLowerCase());
  if (aliases.length === 0 || !dialect.suffixesDuplicateColumns) return true;
  return !aliases.some(namesUsedIn(condition));
}

/** The conditions of `own` that a change to some columns should leave true. */
export function stillTrue({ own }: Filter, changed: readonly Column[]): OperationNode[] {
  return own.filter((each) => {
    const isUsed = namesUsedIn(each);
    return !isVolatile(each) && !changed.some(({ name }) => isUsed(name));
  });
}

/** Gives a test of whether some SQL may use a name, as a reference or in its text. */
export function namesUsedIn(node: OperationNode): (name: string) => boolean {
  const referenced = referencedNames(node).map((name) => name.toLowerCase());
  const isSpelled = namesSpelledIn(node);
  return (name) => referenced.includes(name.toLowerCase()) || isSpelled(name);
}

/** A `filter` that reads only plain columns, with the table's own in their place. */
function inline(set: ResolvedSet, site: Site, condition: OperationNode): OperationNode | undefined {
  let isPlain = !hasRawSql(condition) && !hasSubquery(condition);
  const inlined = mapReferences(condition, ({ name }) => {
    const own = name === undefined ? undefined : ownColumn(set, site, name);
    isPlain &&= own !== undefined;
    return own && column(site.qualifier, own.name);
  });
  return isPlain ? inlined : undefined;
}
