import type { Dialect } from "../dialects/dialect.ts";
import { isLimited } from "../record/amount.ts";
import {
  testedLevels,
  type LiftedColumn,
  type ResolvedAggregate,
  type ResolvedJoin,
  type ResolvedLevel,
} from "../resolve/level.ts";
import { ordersBesideKey } from "../resolve/orders.ts";
import type { ResolvedSet } from "../resolve/resolve.ts";
import type { PlannedAggregate, PlannedJoin, PlannedLevel, PlannedLiftedColumn } from "./plan.ts";
import type { Planner } from "./planner.ts";
import { baseOf, hasUniqueKey } from "./proofs/levels.ts";
import { planSource, sourceFor } from "./sources.ts";
import { isRepeatable } from "./volatility.ts";

/**
 * Decides how a level's rows are got, and those of every level that it reads. One that is not
 * loaded serves only to choose other rows.
 */
export function planLevel(planner: Planner, level: ResolvedLevel, isLoaded: boolean): PlannedLevel {
  const { set, dialect } = planner;
  const planned = new Map<ResolvedJoin, PlannedJoin>();
  const planJoin = (join: ResolvedJoin): PlannedJoin => {
    let result = planned.get(join);
    if (!result) {
      const loads = isLoaded && join.recorded.loaded && level.joins.includes(join);
      const child = planLevel(planner, join.child, loads);
      result = extended(join, { parent: level, child, test: testFor(set, join) });
      planned.set(join, result);
    }
    return result;
  };

  const aggregates = level.aggregates
    .filter((each) => isLoaded || level.needs.aggregates.has(each))
    .map((each) => planAggregate(planner, level, each, planJoin(each.join)));
  const needsParents = ({ choosesRows, value, takes }: PlannedAggregate): boolean =>
    !choosesRows && typeof value !== "string" && takes === "numbered";
  const joins = level.joins.map(planJoin);
  const { notNull, integers, selfNamed } = describeColumns(planner, level);
  return extended(level, {
    notNull,
    integers,
    selfNamed,
    source: planSource(planner, level),
    junctionSource: level.junction && sourceFor(planner, level.junction.select),
    joins,
    tested: joins.filter(({ recorded }) => recorded.required),
    merged: [],
    filters: level.filters.map((each) => ({ ...each, matches: each.matches.map(planJoin) })),
    aggregates,
    liftedColumns: level.needs.liftedColumns.map((each) =>
      planLifted(dialect, each, planJoin(each.join)),
    ),
    sharesPage: aggregates.some(needsParents) && isRepeatable(level),
  });
}

/** A spread with more properties after it does the same, but takes V8 several times as long. */
function extended<Old extends object, Added>(
  old: Old,
  added: Added,
): Omit<Old, keyof Added> & Added {
  return Object.assign({}, old, added);
}

function describeColumns(
  { set, dialect, knowledge }: Planner,
  level: ResolvedLevel,
): Pick<PlannedLevel, "notNull" | "integers" | "selfNamed"> {
  const { base, keys } = level;
  const { column } = knowledge.knows((facts) => baseOf(set, level, facts));
  // Beside an aggregate such as `count(*)`, SQLite and MySQL give a row of nulls for no rows.
  const mayAggregate = base.computed.length > 0 && !base.select.groupBy;
  return {
    notNull: mayAggregate ? [] : keys.filter((name) => column(name)?.nullable === false),
    integers: keys.filter((name) => column(name)?.comparesAs === "integer"),
    // SQLite names a result column as its table spells it, which may differ in case.
    selfNamed: base.columns.filter((name) => dialect.caseSensitive || column(name)?.name === name),
  };
}

function planAggregate(
  { set, dialect, knowledge, request }: Planner,
  level: ResolvedLevel,
  aggregate: ResolvedAggregate,
  join: PlannedJoin,
): PlannedAggregate {
  const choosesRows = level.needs.aggregates.has(aggregate);
  // A total that is wrong could filter out every row, and with them the answer that says so.
  const mayFilter =
    choosesRows && (level.nested || level.filters.length > 0 || request?.seek?.from);
  const proof = hasUniqueKey(set, join.child, join);
  const takesAll =
    aggregate.value === "exists" ||
    (mayFilter ? knowledge.learns(proof) : knowledge.believes(proof));
  const takes: PlannedAggregate["takes"] = takesAll ? "all" : oneRowEach(dialect, join);
  return extended(aggregate, { join, choosesRows, takes });
}

function planLifted(
  dialect: Dialect,
  lifted: LiftedColumn,
  join: PlannedJoin,
): PlannedLiftedColumn {
  const { child } = join;
  const { columns, computed } = child.base;
  const isStored = columns.includes(lifted.source) && !computed.includes(lifted.source);
  // One that the child has lifted has had its guard if it needs one. No index serves a guarded column.
  const isGuarded = child.liftedColumns.some(({ column }) => column === lifted.source);
  return {
    ...lifted,
    join,
    picksRow: isLimited(child.recorded) || ordersBesideKey(child).length > 0,
    needsGuard: !isStored && !isGuarded && !dialect.nullsAbsentRows,
  };
}

function oneRowEach(dialect: Dialect, { child }: ResolvedJoin): PlannedAggregate["takes"] {
  if (!dialect.oneRowEach || !dialect.correlatesFrom) return "numbered";
  return ordersBesideKey(child).length > 0 ? "firstOfEach" : "anyOfEach";
}

/**
 * MariaDB turns `exists` into a join, which it may start from the child. That is faster when the
 * child has a filter, but under a row lock it would lock every parent. MySQL 9 can also lose rows
 * in such a join, where a table under it selects `rand()`.
 */
function testFor({ dialect, root }: ResolvedSet, { child }: ResolvedJoin): PlannedJoin["test"] {
  if (!dialect.joinsExists) return "exists";
  const bases = [child, ...testedLevels(child)].map(({ base }) => base);
  const isNarrowed = bases.some((base) => base.select.where);
  const isSteady = bases.every((base) => base.volatile.length === 0);
  return !root.base.locked && isNarrowed && isSteady ? "exists" : "lookup";
}
