import type { Dialect } from "../dialects/dialect.ts";
import type { Amount, Range } from "../record/amount.ts";
import { childrenDependOnRow, loadedJoins, loadedLevels } from "../resolve/level.ts";
import { ordersBesideKey } from "../resolve/orders.ts";
import { planPage } from "./pages.ts";
import type { ListPlan, PackedPlan, PlannedLevel } from "./plan.ts";

/** Scanning an unindexed table for so few parents costs about what building an index on it does. */
const FEW_PARENTS = 20;

/** Plans each collection as a JSON list. It gives nothing where flat rows have to be sent. */
export function planPacking(
  dialect: Dialect,
  root: PlannedLevel,
  { limit }: Range,
): PackedPlan | undefined {
  const canPack = loadedLevels(root).every(
    (level) =>
      !childrenDependOnRow(level) && !loadedJoins(level).some(({ recorded }) => recorded.recursion),
  );
  if (!canPack) return undefined;
  // With `compact()` the user promises indexes, so no number of parents needs an automatic one.
  return {
    form: "packed",
    lists: planLists(dialect, root, root.recorded.compact ? 0 : mostOf(limit)),
  };
}

/** `parents` is the most entities that the level can have in all. */
function planLists(dialect: Dialect, level: PlannedLevel, parents: number): ListPlan[] {
  return loadedJoins(level).map((join) => {
    const { child, recorded } = join;
    const { limit, offset } = child.recorded;
    const buildsIndex = parents > FEW_PARENTS;
    const each = recorded.mode === "many" ? mostOf(limit) : 1;
    return {
      join,
      page: planPage(dialect, child, { limit, offset, hasOuterTable: buildsIndex }),
      buildsIndex,
      isSorted: recorded.mode === "many" || ordersBesideKey(child).length > 0,
      lists: planLists(dialect, child, parents && parents * each),
    };
  });
}

function mostOf(limit: Amount | undefined): number {
  return typeof limit === "number" ? limit : Infinity;
}
