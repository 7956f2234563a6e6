import type { OperationNode, SelectQueryNode } from "kysely";
import { columnsReadBy, hasRowCallback, hasRowHydrator } from "../hydrator/picked-shape.ts";
import { columnName, exposedName, is, selectionsOf, unaliased } from "../kysely/inspect.ts";
import { readWithoutPlugins } from "../kysely/internals.ts";
import { selection } from "../kysely/nodes.ts";
import { spelledNames } from "../kysely/raw-sql.ts";
import {
  joinsUsedBy,
  SEPARATOR,
  type RecordedAggregate,
  type RecordedJoin,
  type RecordedLevel,
} from "../record/level.ts";
import { unknownField } from "../shared/arguments.ts";
import { selectedByUser, type Naming } from "./columns.ts";
import type { ResolvedBase } from "./level.ts";
import { mapReferences, referencedNames } from "./references.ts";

// Leaves out the columns and aggregates that `pick` did not keep and that nothing reads. Where it
// cannot be known what a callback or raw SQL reads, everything stays.

/** The way up from a nested level to the root. */
export interface Route {
  readonly join: RecordedJoin;
  readonly parent: RecordedLevel;
  readonly above: Route | undefined;
}

/** The columns that something reads, in the user's names. `undefined` means that it may read any. */
type Reads = readonly string[] | undefined;

export function pickedBase(
  base: ResolvedBase,
  level: RecordedLevel,
  route: Route | undefined,
  naming: Naming,
  path: string,
): ResolvedBase {
  const picked = isLeftOut(route) ? [] : level.picked;
  if (!picked) return base;
  // The columns of a root's `*` are not known until its rows have come.
  if (base.starAt !== undefined) return base;
  checkPicked(level, path, selectedByUser({ base }, naming));
  const reads = readsOf(level, route);
  if (!reads) return base;

  const needed = new Set([...picked, ...reads]);
  const selected = base.selected.filter(
    ({ name, column }) =>
      needed.has(name) ||
      needed.has(naming.toUser(name)) ||
      base.orders.some((order) => order.column === column),
  );
  const unneeded = base.selected
    .filter((each) => !selected.includes(each))
    .map((each) => each.column);
  const removed = removable(base.select).filter((name) => unneeded.includes(name));
  const stays = (name: string | undefined): boolean => !removed.includes(name!);
  const selections = selectionsOf(base.select).filter((node) => stays(exposedName(node)));
  return {
    ...base,
    select: { ...base.select, selections: selections.map(selection) },
    columns: base.columns.filter(stays),
    computed: base.computed.filter(stays),
    selected,
  };
}

export function pickedAggregates(
  level: RecordedLevel,
  route: Route | undefined,
): readonly RecordedAggregate[] {
  const isOut = isLeftOut(route);
  const reads = isOut || level.picked ? readsOf(level, route) : undefined;
  if (!reads) return level.aggregates;
  return level.aggregates.filter(
    ({ name }) => reads.includes(name) || !(isOut || isOmitted(level, name)),
  );
}

/** The parts of a root, besides its joins, filters and orders, that decide what is left out below. */
export function pickInputs({ picked, shape, front, end }: RecordedLevel): unknown[] {
  return [picked, shape.fields, shape.sorts, front, end];
}

/** Checks the names that `pick` took to belong to a `*`. With an `extend`, its callback does so. */
export function checkPicked(level: RecordedLevel, path: string, columns: readonly string[]): void {
  if (level.shape.fields.some(({ kind }) => kind === "extension")) return;
  const stray = level.picked?.find((name) => !columns.includes(name));
  if (stray === undefined) return;
  throw unknownField(
    stray,
    path,
    columns.filter((name) => !isOmitted(level, name)),
  );
}

function isOmitted({ shape }: RecordedLevel, name: string): boolean {
  return shape.fields.some((field) => field.name === name && field.kind === "omitted");
}

/** Whether a level is below a pick, and there only to filter, order or be counted. */
function isLeftOut(route: Route | undefined): boolean {
  if (!route) return false;
  const { join, parent, above } = route;
  return (parent.picked && !(join.loaded && parent.joins.includes(join))) || isLeftOut(above);
}

/** What the level itself and those above it read of its columns, and of its joins' by flat name. */
function readsOf(level: RecordedLevel, route: Route | undefined): Reads {
  const { shape, filters, orders, front, end } = level;
  if (!isLeftOut(route) && (hasRowCallback(shape) || hasRowHydrator(shape))) return undefined;
  const fragments = [...filters.map(({ condition }) => condition), ...front, ...end];
  for (const { on, lateral, child } of joinsUsedBy(level)) {
    if (on) fragments.push(on);
    if (lateral)
      fragments.push(
        readWithoutPlugins(child.base, child.db).node,
        ...child.resultWhere,
        ...child.front,
        ...child.end,
      );
  }
  return mergeReads([
    columnsReadBy(shape),
    orders.map(({ column }) => column),
    ...fragments.map(readsIn),
    route ? readsFromAbove(route) : [],
  ]);
}

function readsFromAbove({ join, parent, above }: Route): Reads {
  const prefix = join.key + SEPARATOR;
  const values = parent.aggregates.flatMap(({ value, match }) =>
    match.join === join && typeof value !== "string" ? [value] : [],
  );
  const flat = readsOf(parent, above)?.filter((name) => name.startsWith(prefix));
  return mergeReads([
    ...[...values, ...(join.on ? [join.on] : [])].map(readsIn),
    flat?.map((name) => name.slice(prefix.length)),
  ]);
}

function readsIn(fragment: OperationNode): Reads {
  let readsAny = spelledNames(fragment) !== "";
  mapReferences(fragment, ({ name }) => void (readsAny ||= name === undefined));
  return readsAny ? undefined : referencedNames(fragment);
}

function mergeReads(all: readonly Reads[]): Reads {
  return all.includes(undefined) ? undefined : all.flatMap((reads) => reads!);
}

/**
 * The selections that a query gives the same rows without. The others stay in it, and are merely
 * not fetched: an expression may be an aggregate or return a set, and a clause may name a selection
 * or give its position.
 */
function removable(query: SelectQueryNode): string[] {
  const { setOperations, frontModifiers, endModifiers, groupBy, orderBy, distinctOn } = query;
  const items = [
    ...(groupBy?.items.map((item) => item.groupBy) ?? []),
    ...(orderBy?.items.map((item) => item.orderBy) ?? []),
    ...(distinctOn ?? []),
  ];
  const isPlain = (node: OperationNode): boolean => columnName(node) !== undefined;
  if (setOperations || frontModifiers?.length || !items.every(isPlain)) return [];
  if (endModifiers?.some(({ rawModifier }) => rawModifier)) return [];

  const ordering = [...items, ...(query.having ? [query.having] : [])];
  // SQLite lets any clause name an alias, and MySQL lets a subquery among the selections do so.
  const [byOrdering, byAnyClause] = [ordering, [query]].map((nodes) =>
    mergeReads(nodes.map(readsIn)),
  );
  return selectionsOf(query).flatMap((node) => {
    const [name, value] = [exposedName(node)!, unaliased(node)];
    const named = columnName(value) === name ? byOrdering : byAnyClause;
    const isFree = named?.every((each) => each.toLowerCase() !== name.toLowerCase());
    return isFree && (isPlain(value) || is(value, "SelectQueryNode")) ? [name] : [];
  });
}
