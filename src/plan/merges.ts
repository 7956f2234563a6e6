import { is } from "../kysely/inspect.ts";
import { isLimited } from "../record/amount.ts";
import { markedMatch } from "../record/level.ts";
import { equalitiesOf } from "../kysely/raw-sql.ts";
import { isList, type ResolvedLevel } from "../resolve/level.ts";
import type { PlannedFilter, PlannedJoin, PlannedLevel } from "./plan.ts";
import type { Planner } from "./planner.ts";
import { isIndexed, matchesOneRow } from "./proofs/levels.ts";
import { runsOnce } from "./volatility.ts";

/**
 * Turns tests for a to-one child into real inner joins, where the child filters or orders its
 * parent. A test has to start from the parent, but a join lets the planner start from either side.
 * Those in `joined` are real inner joins already.
 */
export function withMergedJoins(
  planner: Planner,
  level: PlannedLevel,
  joined: readonly PlannedJoin[] = [],
): PlannedLevel {
  // A join would lock the child's rows too.
  if (level.base.locked || runsOnce(level)) return level;
  const lenders = level.liftedColumns.map(({ join }) => join);
  const wanted = [...level.filters.flatMap(demandedBy), ...level.tested].filter(
    (join) => lenders.includes(join) || (isNarrowed(join) && !joined.includes(join)),
  );

  const merged: PlannedJoin[] = [];
  for (const join of wanted) {
    const hasAlias = ({ child }: PlannedJoin): boolean =>
      child.alias.toLowerCase() === join.child.alias.toLowerCase();
    const isFree = !merged.some(hasAlias) && (lenders.includes(join) || !lenders.some(hasAlias));
    if (isFree && mayMerge(planner, join)) merged.push(join);
  }
  const left = level.filters.filter(
    (each) => !demandedBy(each).some((join) => merged.includes(join)),
  );
  const filters = left.map((each) =>
    demandedBy(each).some((join) => startsFromChild(planner, join))
      ? { ...each, matches: [{ ...each.matches[0]!, test: "in" as const }] }
      : each,
  );
  if (merged.length + filters.length === 0) return level;
  return {
    ...level,
    merged: merged.map((join) => ({ ...join, child: withMergedJoins(planner, join.child) })),
    tested: level.tested.filter((join) => !merged.includes(join)),
    filters,
  };
}

/** Whether a join asks more of a child than that it belongs to the parent. */
export function isNarrowed({ child, isEquiJoin, recorded }: PlannedJoin): boolean {
  return (
    child.base.select.where !== undefined ||
    child.filters.length > 0 ||
    !(isEquiJoin || recorded.links) ||
    child.tested.some(isNarrowed)
  );
}

/** The join of a `whereHas`. A test inside any other condition may be allowed to fail. */
function demandedBy({ condition, matches }: PlannedFilter): PlannedJoin[] {
  return is(condition, "ParensNode") && markedMatch(condition.node) === 0 ? [matches[0]!] : [];
}

function mayMerge({ set, knowledge }: Planner, join: PlannedJoin): boolean {
  const { child, recorded, hasRawSql } = join;
  if (isList(join) || hasRawSql || recorded.lateral || isLimited(child.recorded)) return false;
  return knowledge.believes(matchesOneRow(set, join));
}

/**
 * Whether a `whereHas` names a row at the far end of a junction, as in "the posts with this tag".
 * Only PostgreSQL would start an `exists` from there.
 */
function startsFromChild({ set, dialect, knowledge }: Planner, join: PlannedJoin): boolean {
  const { parent, child, pairs, test } = join;
  const namesRows = ({ base }: ResolvedLevel): boolean =>
    equalitiesOf(base.select.where?.where).some(([, value]) => is(value, "ValueNode"));
  if (!child.junction || pairs.length > 1 || test !== "exists") return false;
  if (!namesRows(child) || namesRows(parent)) return false;
  // `in` puts the parent's column on the left, so the two have to compare alike.
  return !dialect.collatesByLeft || knowledge.learns(isIndexed(set, join));
}
