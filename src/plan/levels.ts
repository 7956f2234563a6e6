import type { OperationNode, SelectQueryNode } from "kysely";
import type { Dialect } from "../dialects/dialect.ts";
import { columnName, hasOnly, is, isStar, selectionsOf, unaliased } from "../kysely/inspect.ts";
import { isLimited } from "../record/amount.ts";
import type { LiftedColumn, ResolvedBase, ResolvedJoin, ResolvedLevel } from "../resolve/level.ts";
import { ordersBesideKey } from "../resolve/orders.ts";
import type { ResolvedSet } from "../resolve/resolve.ts";
import type {
  PlannedAggregate,
  PlannedJoin,
  PlannedLevel,
  PlannedLiftedColumn,
  Source,
} from "./plan.ts";
import { isRepeatable, runsOnce } from "./volatility.ts";

/** Decides how a level's rows are got, and those of every level that it reads. */
export function planLevel(set: ResolvedSet, level: ResolvedLevel): PlannedLevel {
  const { dialect } = set;
  const planned = new Map<ResolvedJoin, PlannedJoin>();
  const planJoin = (join: ResolvedJoin): PlannedJoin => {
    let result = planned.get(join);
    if (!result) {
      result = { ...join, child: planLevel(set, join.child), test: testFor(set, join) };
      planned.set(join, result);
    }
    return result;
  };

  const aggregates = level.aggregates.map((each) => ({
    ...each,
    join: planJoin(each.join),
    choosesRows: level.needs.aggregates.has(each),
    takes: rowsTaken(dialect, each.join),
  }));
  const waitsForPage = (each: PlannedAggregate): boolean =>
    !each.choosesRows && typeof each.value !== "string";
  return {
    ...level,
    source: planSource(set, level),
    junctionSource: level.junction && sourceFor(set, level.junction.select),
    joins: level.joins.map(planJoin),
    filters: level.filters.map((each) => ({ ...each, matches: each.matches.map(planJoin) })),
    aggregates,
    liftedColumns: level.needs.liftedColumns.map((each) =>
      planLifted(dialect, each, planJoin(each.join)),
    ),
    sharesPage: !dialect.correlatesFrom && aggregates.some(waitsForPage) && isRepeatable(level),
  };
}

function planSource(set: ResolvedSet, level: ResolvedLevel): Source {
  const { base } = level;
  if (base.lateral || base.locked) return { kind: "inPlace" };
  return runsOnce(level) ? { kind: "once" } : sourceFor(set, base.select);
}

function sourceFor({ hasRawSql }: ResolvedSet, query: SelectQueryNode): Source {
  // A table has more columns than the query, and raw SQL might read one of them by mistake.
  const table = hasRawSql ? undefined : onlyTableOf(query);
  return is(table, "TableNode") ? { kind: "table", table } : { kind: "subquery" };
}

/** The table of a query that does nothing but pick some of its columns. */
function onlyTableOf(query: SelectQueryNode): OperationNode | undefined {
  if (!hasOnly(query, ["selections", "from"]) || query.from?.froms.length !== 1) return undefined;
  const picks = selectionsOf(query).every((node) => isStar(node) || columnName(node) !== undefined);
  return picks ? unaliased(query.from.froms[0]!) : undefined;
}

function planLifted(
  dialect: Dialect,
  lifted: LiftedColumn,
  join: PlannedJoin,
): PlannedLiftedColumn {
  const { child } = join;
  const { columns, computed } = child.base;
  const isStored = columns.includes(lifted.source) && !computed.includes(lifted.source);
  return {
    ...lifted,
    join,
    picksRow: isLimited(child.recorded) || ordersBesideKey(child).length > 0,
    needsGuard: !isStored && !dialect.nullsAbsentRows,
  };
}

function rowsTaken(dialect: Dialect, { child }: ResolvedJoin): PlannedAggregate["takes"] {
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
  const bases = testedBases(child);
  const isNarrowed = bases.some((base) => base.select.where);
  const isSteady = bases.every((base) => base.volatile.length === 0);
  return !root.base.locked && isNarrowed && isSteady ? "exists" : "lookup";
}

/** The base queries that a test for a level's rows reads. */
function testedBases({ base, joins, filters }: ResolvedLevel): ResolvedBase[] {
  const required = joins.filter(({ recorded }) => recorded.required);
  const below = [...required, ...filters.flatMap(({ matches }) => matches)];
  return [base, ...below.flatMap(({ child }) => testedBases(child))];
}
