import type { SelectQueryNode } from "kysely";
import type { Dialect } from "../dialects/dialect.ts";
import { hasOnly, is, onlyFilters, selectedReference } from "../kysely/inspect.ts";
import { hasOwnLimit, hasSqlText, hasWindow } from "../kysely/raw-sql.ts";
import { isLimited, type Range } from "../record/amount.ts";
import {
  childrenDependOnRow,
  loadedJoins,
  loadedLevels,
  type ResolvedJoin,
  type ResolvedOrder,
} from "../resolve/level.ts";
import { nullsComeFirst, ordersBesideKey, totalOrder } from "../resolve/orders.ts";
import { addedColumns, type PagePlan, type PlannedJoin, type PlannedLevel } from "./plan.ts";
import type { Planner } from "./planner.ts";
import { hasUniqueKey, indexForOrder, sortsByWhatItShows } from "./proofs/levels.ts";
import { walkedOrder, type Seek } from "./request.ts";
import { runsOnce } from "./volatility.ts";

/** Which entities of a level are wanted. */
export interface Wanted extends Range {
  readonly seek?: Seek | undefined;
  /** Whether the level's rows are joined to a table that is read first. */
  readonly hasOuterTable?: boolean;
}

type Ranges = Pick<PagePlan, "ranges" | "isBounded">;
const AS_ONE: Ranges = { ranges: "or", isBounded: false };

/**
 * Decides how to choose a level's entities, before any children are joined to them. `join` leads to
 * the level, unless it is the root.
 */
export function planPage(
  planner: Planner,
  level: PlannedLevel,
  wanted: Wanted,
  join?: PlannedJoin,
): PagePlan {
  const { limit, offset, seek } = wanted;
  const general = generalMethod(planner.dialect, level, wanted);
  const allowsRepeats =
    general === "distinctRows" || general === "distinctKeys" || general === "ranked";
  const isPlain = allowsRepeats && mayBePlain(planner, level, join);
  const method = isPlain ? plainMethod(planner, level, wanted) : general;
  const { ranges, isBounded } = seek?.from ? rangesFor(planner, level, seek, method) : AS_ONE;
  return { limit, offset, seek, ranges, isBounded, method };
}

/** Whether a page has exactly one row for each of its entities. */
export function hasOneRowEach({ method }: PagePlan): boolean {
  return ["plain", "lastTies", "grouped", "distinctRows"].includes(method);
}

function plainMethod(planner: Planner, level: PlannedLevel, wanted: Wanted): PagePlan["method"] {
  if (level.nested) return "plain";
  if (walksItsGroups(level)) return "grouped";
  return needsLastTies(planner, level, wanted) ? "lastTies" : "plain";
}

/**
 * Whether a page is just the first groups of its base query. SQLite and MySQL work out all the groups
 * of a subquery, however few are read from it.
 */
function walksItsGroups(level: PlannedLevel): boolean {
  const { base, orders, tested, filters, source } = level;
  const { select } = base;
  if (!select.groupBy || source.kind !== "subquery" || tested.length + filters.length > 0)
    return false;
  const isGroupedBy = (name: string): boolean => {
    const value = JSON.stringify(selectedReference(select, name));
    return select.groupBy!.items.some(
      ({ groupBy }) => is(groupBy, "ReferenceNode") && JSON.stringify(groupBy) === value,
    );
  };
  return (
    hasOnly(select, ["with", "selections", "from", "joins", "where", "groupBy", "having"]) &&
    !hasWindow(select) &&
    orders.every(({ collation, nulls }) => !collation && !nulls) &&
    totalOrder(level).every(({ column }) => isGroupedBy(column))
  );
}

function mayBePlain(
  { set, dialect, knowledge }: Planner,
  level: PlannedLevel,
  join?: PlannedJoin,
): boolean {
  if (!knowledge.believes(hasUniqueKey(set, level, join))) return false;
  // MariaDB runs a page again for each subquery that reads it, and each run must choose alike.
  const isReadAgain =
    level.sharesPage ||
    loadedLevels(level).some((each) => loadedJoins(each).some(isWorkedOutAhead));
  return dialect.storesCtes || !isReadAgain || knowledge.believes(sortsByWhatItShows(set, level));
}

function isWorkedOutAhead({ child, recorded }: ResolvedJoin): boolean {
  return (
    isLimited(child.recorded) || child.aggregates.length > 0 || recorded.recursion !== undefined
  );
}

/**
 * Whether the order has two directions, as in `created desc, id`, on a database that then ignores
 * the index on its first column. The other form costs little where there is no index, so it is
 * also taken before that is known.
 */
function needsLastTies(
  { set, dialect, knowledge }: Planner,
  level: PlannedLevel,
  wanted: Wanted,
): boolean {
  if (dialect.sortsTiesApart || wanted.limit === undefined) return false;
  const [first, ...rest] = totalOrder(level);
  if (!first || rest.every(({ descending }) => descending === first.descending)) return false;
  const isAsIndexed = !first.collation && nullsComeFirst(dialect, first) !== first.descending;
  if (!isAsIndexed || !mayReadTwice(dialect, level)) return false;
  const index = knowledge.learns(indexForOrder(set, level));
  return index ? index !== "none" : !level.recorded.assumesUniqueKey;
}

function rangesFor(
  { set, dialect, knowledge }: Planner,
  level: PlannedLevel,
  seek: Seek,
  method: PagePlan["method"],
): Ranges {
  if (dialect.seeksThroughOr) return AS_ONE;
  const orders = walkedOrder(level, seek);
  const isSet = ({ column }: ResolvedOrder): boolean => level.notNull.includes(column);
  if (orders.length === 1 && isSet(orders[0]!)) return AS_ONE;
  const index = knowledge.learns(indexForOrder(set, level));
  // Each range would cost a scan of its own.
  if (index === "none") return AS_ONE;
  // A range for each column skips the ties before the cursor, but only in an index that has them in order.
  const isBounded = index === "first" && method === "plain" && seek.from!.values[0] !== null;
  const isWithinBound = (order: ResolvedOrder, i: number): boolean =>
    isSet(order) || nullsComeFirst(dialect, order) || (i > 0 && !level.keys.includes(order.column));
  return { ranges: isBounded && orders.every(isWithinBound) ? "or" : "union", isBounded };
}

/** The method that is right even where a key repeats. */
function generalMethod(dialect: Dialect, level: PlannedLevel, wanted: Wanted): PagePlan["method"] {
  const { select, locked } = level.base;
  if (locked) {
    const takesLimit = !hasOwnLimit(select) && !select.groupBy && !select.setOperations;
    return dialect.locksWholeSubquery && takesLimit ? "lockedInside" : "locked";
  }
  if (!isLimited(wanted)) return "all";

  if (!mayKeepOneRow(dialect, level, wanted)) {
    const findsKeys = level.keys.length === 1 || dialect.indexesSameAs;
    return findsKeys && mayReadTwice(dialect, level) ? "distinctKeys" : "ranked";
  }
  // The first row of all is an entity's first row, whatever else the base holds.
  if (wantsOnlyFirst(wanted)) return "plain";
  const readsOnce = ordersBesideKey(level).length === 0;
  return readsOnce || mayReadTwice(dialect, level) ? "distinctRows" : "ranked";
}

/** Whether reading a level's rows a second time is cheap, and gives the same values to sort by. */
function mayReadTwice(dialect: Dialect, level: PlannedLevel): boolean {
  const { base } = level;
  if (!onlyFilters(base.select) || runsOnce(level)) return false;
  const risky = [
    ...addedColumns(level),
    ...(dialect.knowsVolatility ? base.volatile : base.computed),
  ];
  return !ordersBesideKey(level).some((order) => risky.includes(order.column));
}

/** Whether one row can stand for each entity. If not, keys are chosen and their rows fetched. */
function mayKeepOneRow(dialect: Dialect, level: PlannedLevel, wanted: Wanted): boolean {
  if (childrenDependOnRow(level)) return false;
  if (dialect.distinctOn) return true;
  const sortsBesideKey = ordersBesideKey(level).length > 0;
  // MariaDB may run a page twice and choose another row the second time. Storing the chosen keys
  // first prevents that, and is needed only where the order has more than the key.
  if (wantsOnlyFirst(wanted)) return dialect.storesCtes || !sortsBesideKey;
  if (!dialect.oneRowEach) return false;
  // Before version 3.47, SQLite sorts a whole subquery to group it. So grouping is kept for
  // rows that are sorted in any case, and for a base that should not be read twice.
  const { select } = level.base;
  const callsFunctions = hasSqlText({ ...select, selections: [] } as SelectQueryNode);
  // Behind an outer table, an order by the key alone is sorted too, but an index may hold all it needs.
  const sortsRows = Boolean(wanted.hasOuterTable) && sortsBesideKey;
  return sortsRows || !onlyFilters(select) || runsOnce(level) || callsFunctions;
}

function wantsOnlyFirst({ limit, offset, seek }: Wanted): boolean {
  return limit === 1 && !offset && !seek;
}
