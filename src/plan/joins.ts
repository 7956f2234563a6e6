import type { Dialect } from "../dialects/dialect.ts";
import { sourcesOf } from "../kysely/inspect.ts";
import { isLimited } from "../record/amount.ts";
import { childrenDependOnRow, hasToManyBelow, isList, loadedJoins } from "../resolve/level.ts";
import { planPage } from "./pages.ts";
import type { Branch, JoinPlan, PagePlan, PlannedJoin, PlannedLevel } from "./plan.ts";
import type { Planner } from "./planner.ts";
import { isIndexed } from "./proofs/levels.ts";
import { reachOf, sortsByExpression } from "./volatility.ts";

/**
 * What may be done with sibling to-many joins, as in `Branch.lists`. `zip` may look up each
 * parent's children, and `safeZip` does so only where an index finds them, or they would be looked
 * up in any case.
 */
export type Siblings = "multiply" | "turns" | "zip" | "safeZip";

/** Where a level stands in the chain of joins. */
interface Standing {
  readonly always: boolean;
  /** Whether its to-many joins have siblings, counting those of the to-one joins around it. */
  readonly hasSiblingLists: boolean;
  /** Whether the rows that the statement reads from it can be selected exactly. */
  readonly isExact: boolean;
}

/** A to-many join, and the level that it hangs from. */
interface List {
  readonly parent: PlannedLevel;
  readonly join: PlannedJoin;
  readonly isExact: boolean;
}

/** Decides how everything below the root is joined. */
export function planJoins(
  planner: Planner,
  root: PlannedLevel,
  { method: paging }: PagePlan,
  siblings: Siblings,
): Branch {
  const { dialect } = planner;
  // Such a page has a row of nulls for a null key. An inner join would drop it, and so its error.
  const hasBlankRow = paging === "distinctKeys" && !dialect.indexesSameAs;
  /** Plans the root or a to-many child. The lists of its to-one joins count as its own. */
  const planHead = (level: PlannedLevel, always: boolean, isExact: boolean): Branch => {
    const all = listsUnder(dialect, level, isExact);
    const hasSiblingLists = siblings !== "multiply" && all.length > 1;
    const lists = hasSiblingLists ? combineSiblings(planner, siblings, all) : "multiply";
    const joins = planBelow(level, { always, hasSiblingLists, isExact });
    return { level, always, lists, joins, reach: reachOf(dialect, level) };
  };

  const planBelow = (parent: PlannedLevel, standing: Standing): JoinPlan[] =>
    loadedJoins(parent).map((join) => {
      const { child } = join;
      const method = methodFor(dialect, join);
      const always = !hasBlankRow && isRealInnerJoin(parent, standing, join, method);
      const isExact = standing.isExact && isPlainJoin(join, method);
      const { level, lists, joins } = isList(join)
        ? planHead(child, always, isExact)
        : {
            level: child,
            lists: "multiply" as const,
            joins: planBelow(child, { ...standing, always, isExact }),
          };
      const page = planPage(planner, child, child.recorded, join);
      return { join, level, method, always, page, reach: reachOf(dialect, child), lists, joins };
    });

  return planHead(root, true, true);
}

export function methodFor(dialect: Dialect, join: PlannedJoin): JoinPlan["method"] {
  const { child, recorded } = join;
  if (recorded.recursion) return "tree";
  if (!needsOwnSelect(dialect, child)) return "join";
  // A lateral base query runs again for each row of its parent, and a range in random order would
  // then pick other children.
  const drawsAgain = child.base.lateral && child.needs.volatile && isLimited(child.recorded);
  return dialect.lateral && !drawsAgain ? "lateral" : "ahead";
}

function needsOwnSelect(dialect: Dialect, child: PlannedLevel): boolean {
  const { base, junction, liftedColumns, aggregates } = child;
  // In a select of its own, an aggregate is worked out once for each entity, not for each flat row.
  if (isLimited(child.recorded) || aggregates.length > 0) return true;
  // The same goes for a sort expression such as `random()`, which must have one value per entity.
  if (!dialect.knowsVolatility && sortsByExpression(child) && hasToManyBelow(child)) return true;
  const hasJoins =
    sourcesOf(base.select).length > 1 || Boolean(junction) || liftedColumns.length > 0;
  return dialect.buildsJoinedSubqueries && hasJoins;
}

function isPlainJoin({ recorded }: PlannedJoin, method: JoinPlan["method"]): boolean {
  return method === "join" && !recorded.lateral;
}

/** Any other inner join becomes a left join, and a test for a child among its parent's filters. */
function isRealInnerJoin(
  parent: PlannedLevel,
  { always, hasSiblingLists }: Standing,
  join: PlannedJoin,
  method: JoinPlan["method"],
): boolean {
  // A planner may start from an inner join's child, and read the parent again for each of its rows.
  // An order such as `random()` would then have another value each time.
  if (!always || !join.recorded.required || sortsByExpression(parent)) return false;
  // MariaDB would spend its time trying every order of inner joins to CTEs.
  return !(hasSiblingLists && isList(join)) && (method !== "ahead" || join.child.base.lateral);
}

/** The to-many joins of a level and of its to-one joins, which all add to the same rows. */
function listsUnder(dialect: Dialect, parent: PlannedLevel, isExact: boolean): List[] {
  return loadedJoins(parent).flatMap((join) =>
    isList(join)
      ? [{ parent, join, isExact }]
      : listsUnder(dialect, join.child, isExact && isPlainJoin(join, methodFor(dialect, join))),
  );
}

/** Lays siblings side by side, where that is allowed and gives the same entities in the same order. */
function combineSiblings(
  planner: Planner,
  siblings: Siblings,
  lists: readonly List[],
): Branch["lists"] {
  const { set, dialect, knowledge } = planner;
  const methods = lists.map(({ join }) => methodFor(dialect, join));
  if (siblings === "turns" || methods.includes("ahead") || methods.includes("tree")) return "turns";
  // Two siblings that each have lists of their own would multiply those.
  if (lists.filter(({ join }) => hasToManyBelow(join.child)).length > 1) return "turns";
  // Rows are numbered, so an entity with several rows would have its children in several runs.
  const repeats = ({ parent, join }: List): boolean =>
    childrenDependOnRow(parent) || childrenDependOnRow(join.child);
  if (lists.some(repeats)) return "turns";

  const looksUp = ({ join }: List, i: number): boolean =>
    !isPlainJoin(join, methods[i]!) || knowledge.learns(isIndexed(set, join));
  if (siblings === "zip" || lists.map(looksUp).every(Boolean)) return "zipEach";
  const { parent, isExact } = lists[0]!;
  const hasPlainKey = parent.keys.length === 1 || !parent.nested;
  const isShared = lists.every((each) => each.parent === parent && !each.join.recorded.lateral);
  return isExact && hasPlainKey && isShared ? "zipAll" : "turns";
}
