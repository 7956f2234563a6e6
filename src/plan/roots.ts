import { isLimited } from "../record/amount.ts";
import { hasToManyBelow, isList } from "../resolve/level.ts";
import { ordersBesideKey } from "../resolve/orders.ts";
import { isNarrowed, withMergedJoins } from "./merges.ts";
import { hasOneRowEach } from "./pages.ts";
import type { Branch, FlatPlan, JoinPlan, PagePlan, PlannedJoin, PlannedLevel } from "./plan.ts";
import type { Planner } from "./planner.ts";
import { hasUniqueKey, matchesOneRow, indexForOrder, sortsByWhatItShows } from "./proofs/levels.ts";
import type { Request } from "./request.ts";
import { sortsByExpression } from "./volatility.ts";

interface Roots extends Pick<FlatPlan, "roots" | "inlined" | "keepsJoinOrder"> {
  readonly root: PlannedLevel;
}

/** Decides where the roots of flat rows come from. */
export function planRootsOf(
  planner: Planner,
  chain: Branch,
  page: PagePlan,
  request: Request,
): Roots {
  const { set, dialect, knowledge } = planner;
  const { level } = chain;
  const roots = rootsFor(planner, chain, page, request);
  if (roots !== "direct") {
    const keepsJoinOrder = dialect.crossJoinKeepsOrder === true && isLimited(page);
    return { roots, root: withMergedJoins(planner, level), inlined: [], keepsJoinOrder };
  }

  // A subquery in the user's own SQL could hide the alias of the join that stands in. Children that
  // are worked out ahead read the roots apart from the chain.
  const isOneSelect =
    plansBelow(chain).every(({ method, lists }) => method === "join" && lists !== "zipAll") &&
    chain.lists !== "zipAll";
  const canInline = ({ join }: { join: PlannedJoin }): boolean =>
    isOneSelect &&
    !set.hasRawSql &&
    chain.joins.some((plan) => plan.join === join) &&
    (isLimited(page) || knowledge.knows(matchesOneRow(set, join)));
  const inlined = level.liftedColumns.every(canInline) ? level.liftedColumns : [];
  const joined = chain.joins.filter(({ always }) => always).map(({ join }) => join);
  const rest = inlined.length > 0 ? { ...level, liftedColumns: [] } : level;
  const root = withMergedJoins(planner, rest, joined);
  const keepsJoinOrder =
    dialect.keepJoinOrder !== undefined &&
    isLimited(page) &&
    joined.length > 0 &&
    !isChosenByJoins(level);
  return { roots, root, inlined, keepsJoinOrder };
}

function rootsFor(
  planner: Planner,
  chain: Branch,
  page: PagePlan,
  request: Request,
): FlatPlan["roots"] {
  const { set, dialect, knowledge } = planner;
  const { level: root } = chain;
  const { base } = root;
  const sortsBesideKey = ordersBesideKey(root).length > 0;
  // A stream needs each root's rows together, though they may differ in what they are sorted by.
  const isStream = request.form === "runs" && sortsBesideKey && !base.locked;
  if (isStream && !hasOneRowEach(page)) {
    if (page.method !== "all" || !knowledge.believes(hasUniqueKey(set, root))) return "ranked";
  }
  if (root.aggregates.length > 0) return "page";
  if (page.method !== "all")
    return limitsAfterJoins(planner, chain, page, request) ? "direct" : "page";

  // What the roots are sorted by must have one value on all their rows, even if it is `random()`.
  // MySQL would also draw again for each column that shows it, and a `*` shows it twice.
  const isReadAgain =
    hasToManyBelow(root) || (base.starAt !== undefined && sortsByExpression(root));
  if (dialect.knowsVolatility || !isReadAgain || !sortsBesideKey) return "direct";
  const proof = sortsByWhatItShows(set, root);
  const isStored = !sortsByExpression(root) && root.liftedColumns.length === 0;
  return isStored && (isStream ? knowledge.believes(proof) : knowledge.knows(proof))
    ? "direct"
    : "fenced";
}

/** Whether one select can do it all, as in `from posts join users on ... order by ... limit 20`. */
function limitsAfterJoins(
  planner: Planner,
  chain: Branch,
  page: PagePlan,
  { form }: Request,
): boolean {
  const { set, dialect, knowledge } = planner;
  const { level: root } = chain;
  // What users add to `toQuery()`, and the modifiers, apply to the page and not to its table.
  const isOurs = form === "lean" || form === "runs";
  if (!isOurs || set.front.length + set.end.length > 0) return false;
  if (page.method !== "plain" || page.ranges === "union" || page.seek?.backward) return false;
  if (!dialect.knowsVolatility && sortsByExpression(root)) return false;

  const joins = plansBelow(chain);
  const isPlainToOne = ({ join, level, method }: JoinPlan): boolean =>
    !isList(join) && method === "join" && !join.recorded.lateral && level.orders.length === 0;
  if (!joins.every(isPlainToOne)) return false;
  const areTables = [chain, ...joins].every(({ level }) => level.source.kind === "table");
  if (dialect.keepJoinOrder && joins.length > 0 && !areTables) return false;

  // A left join would be done for rows that the page then drops, unless an index gives the order.
  const isByIndex = (): boolean =>
    !page.offset && (knowledge.knows(indexForOrder(set, root)) ?? "none") !== "none";
  if (!joins.every(({ always }) => always) && !isByIndex()) return false;
  // The other form is about as fast, so this is worth a question only where it is the first.
  const isSingle = ({ join }: JoinPlan): boolean =>
    knowledge[knowledge.question || page.limit === 1 ? "knows" : "learns"](
      matchesOneRow(set, join),
    );
  // An answer in this select would be sorted along with every row of the table.
  return joins.every(isSingle) && !knowledge.question;
}

/** Whether a join, and not only the root's own table, says which rows come first. */
function isChosenByJoins({ liftedColumns, tested, filters }: PlannedLevel): boolean {
  return (
    liftedColumns.length > 0 || [...tested, ...filters.flatMap((f) => f.matches)].some(isNarrowed)
  );
}

function plansBelow({ joins }: Branch): JoinPlan[] {
  return joins.flatMap((plan) => [plan, ...plansBelow(plan)]);
}
