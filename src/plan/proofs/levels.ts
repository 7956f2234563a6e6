import type { SelectQueryNode } from "kysely";
import type { Facts, Lookup } from "../../catalog/knowledge.ts";
import { columnName, is, onlyFilters, tableName } from "../../kysely/inspect.ts";
import { equalitiesOf } from "../../kysely/raw-sql.ts";
import type { ResolvedLevel } from "../../resolve/level.ts";
import { ordersBesideKey, totalOrder } from "../../resolve/orders.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import type { PlannedJoin, PlannedLevel } from "../plan.ts";
import {
  compareAlike,
  isFixedBy,
  type Matched,
  type Relation,
  type StoredColumn,
} from "./relation.ts";
import { isFixedByValue, selectRelation } from "./selects.ts";

// What a plan wants to know about a level. Each is false unless the facts prove it. Each looks at
// all of its tables before it gives up, so that one question covers them.

type Proof = Lookup<boolean>;

/** The level's key does not repeat among siblings. `join` leads to the level, unless it is the root. */
export function hasUniqueKey(set: ResolvedSet, level: PlannedLevel, join?: PlannedJoin): Proof {
  return (facts) => {
    const keys = level.keys.map((name) => ({ name, isEquated: false }));
    const isUnique =
      level.recorded.assumesUniqueKey ||
      baseOf(set, level, facts).isUniqueOn([...keys, ...(join ? fixedBy(set, join, facts) : [])]);
    const pairsOnce = !level.junction || hasUniquePairs(set, join!, facts);
    return [isUnique, pairsOnce, liftsOneRow(set, level, facts)].every(Boolean);
  };
}

/** A join finds at most one row for each row of its parent, before any limit. */
export function matchesOneRow(set: ResolvedSet, join: PlannedJoin): Proof {
  return (facts) => {
    const { child, pairs, recorded } = join;
    if (child.junction || recorded.recursion) return false;
    const isByKey = child.keys.every((key) => pairs.some((pair) => pair.child === key));
    const isSingle =
      (child.recorded.assumesUniqueKey && isByKey) ||
      baseOf(set, child, facts).isUniqueOn(fixedBy(set, join, facts));
    return liftsOneRow(set, child, facts) && isSingle;
  };
}

/** An index finds one parent's children. */
export function isIndexed(set: ResolvedSet, { parent, child, pairs }: PlannedJoin): Proof {
  return (facts) => {
    const [above, below] = [baseOf(set, parent, facts), baseOf(set, child, facts)];
    const given = pairs.map((pair) => above.column(pair.parent));
    if (!onlyFilters(child.base.select)) return false;
    const { junction } = child;
    if (!junction)
      return findsBy(
        pairs.map((pair) => below.column(pair.child)),
        given,
      );
    const { column } = provedRelation(set, junction.select, facts);
    return (
      findsBy(junction.parentSides.map(column), given) &&
      findsBy(junction.to.map(below.column), junction.childSides.map(column))
    );
  };
}

/**
 * How much of a level's order an index has: its first column, or the one after that as well. It
 * gives nothing where that cannot be told, as for a view.
 */
export function indexForOrder(
  set: ResolvedSet,
  level: ResolvedLevel,
): Lookup<"none" | "first" | "more" | undefined> {
  return (facts) => {
    const [first, second] = totalOrder(level)
      .slice(0, 2)
      .map(({ column }) => baseOf(set, level, facts).column(column));
    if (!first?.isInTable) return undefined;
    const indexes = first.indexes.filter((index) => index.includes(first.name));
    if (indexes.length === 0) return "none";
    return second && indexes.some((index) => index.includes(second.name)) ? "more" : "first";
  };
}

/** No view can hide `random()` behind a column that the level is sorted by. */
export function sortsByWhatItShows(set: ResolvedSet, level: ResolvedLevel): Proof {
  const { computed, columns, starAt } = level.base;
  const isPicked = (name: string): boolean =>
    columns.includes(name) ? !computed.includes(name) : starAt !== undefined;
  const picked = ordersBesideKey(level).filter(({ column }) => isPicked(column));
  return (facts) =>
    picked.every(({ column }) => baseOf(set, level, facts).column(column)?.isInTable);
}

export function baseOf(set: ResolvedSet, level: ResolvedLevel, facts: Facts): Relation {
  const { base, nested, keys } = level;
  // Only a nested key of several columns still names an entity where it is partly null.
  if (!facts.derived.has(base))
    facts.derived.set(base, provedRelation(set, base.select, facts, !nested || keys.length === 1));
  return facts.derived.get(base) as Relation;
}

function provedRelation(
  { dialect, with: shared }: ResolvedSet,
  query: SelectQueryNode,
  facts: Facts,
  ignoresNullKeys: boolean = false,
): Relation {
  return selectRelation({ dialect, facts, ignoresNullKeys }, query, shared?.expressions ?? []);
}

/** The child's columns that have one value for all of a parent's children. */
function fixedBy(
  set: ResolvedSet,
  { parent, child, pairs, on }: PlannedJoin,
  facts: Facts,
): Matched[] {
  const { column } = baseOf(set, child, facts);
  const above = baseOf(set, parent, facts);
  const paired = pairs.filter((pair) => isFixedBy(column(pair.child), above.column(pair.parent)));
  const constants = equalitiesOf(on).flatMap(([left, right]) => {
    const isChilds =
      is(left, "ReferenceNode") && left.table && tableName(left.table) === child.alias;
    const name = isChilds ? columnName(left) : undefined;
    return name !== undefined && isFixedByValue(set.dialect, column(name), right!) ? [name] : [];
  });
  return [...paired.map((pair) => pair.child), ...constants].map((name) => ({
    name,
    isEquated: true,
  }));
}

function hasUniquePairs(
  set: ResolvedSet,
  { parent, child, pairs }: PlannedJoin,
  facts: Facts,
): boolean {
  const { select, parentSides, childSides, to } = child.junction!;
  const junction = provedRelation(set, select, facts);
  const [above, below] = [baseOf(set, parent, facts), baseOf(set, child, facts)];
  const others = [...pairs.map((pair) => above.column(pair.parent)), ...to.map(below.column)];
  const fixed = [...parentSides, ...childSides].filter((side, i) =>
    isFixedBy(junction.column(side), others[i]),
  );
  return junction.isUniqueOn(fixed.map((name) => ({ name, isEquated: true })));
}

/** Borrowing columns from to-one joins does not repeat a level's rows. */
function liftsOneRow(set: ResolvedSet, { liftedColumns }: PlannedLevel, facts: Facts): boolean {
  const proofs = liftedColumns.map(({ join, picksRow }) =>
    picksRow ? hasUniqueKey(set, join.child, join) : matchesOneRow(set, join),
  );
  return proofs.map((proof) => proof(facts)).every(Boolean);
}

/** Whether an index starts with these columns, and serves when they are compared with `given`. */
function findsBy(
  columns: readonly (StoredColumn | undefined)[],
  given: readonly (StoredColumn | undefined)[],
): boolean {
  const [first] = columns;
  const names = columns.map((each) => each?.name);
  const isUsable = columns.every(
    (each, i) => each?.table === first?.table && compareAlike(each, given[i]),
  );
  const startsWithAll = (index: readonly string[]): boolean =>
    names.every((name) => index.slice(0, names.length).includes(name!));
  return first !== undefined && isUsable && first.indexes.some(startsWithAll);
}
