import type { Knowledge } from "../catalog/knowledge.ts";
import type { Dialect } from "../dialects/dialect.ts";
import { hasWords, withoutLocks } from "../kysely/raw-sql.ts";
import { isLimited } from "../record/amount.ts";
import { SEPARATOR } from "../record/level.ts";
import {
  hasToManyBelow,
  hydratorNeedsFlatRows,
  loadedJoins,
  loadedLevels,
  type ResolvedLevel,
} from "../resolve/level.ts";
import { askedOrder } from "../resolve/orders.ts";
import type { ResolvedSet } from "../resolve/resolve.ts";
import { planJoins, type Siblings } from "./joins.ts";
import { planLevel } from "./levels.ts";
import { withMergedJoins } from "./merges.ts";
import { planPacking } from "./packing.ts";
import { hasOneRowEach, planPage } from "./pages.ts";
import type { CountPlan, FlatPlan, PagePlan, Plan, PlannedLevel, RowsPlan } from "./plan.ts";
import { whatIsKnown, type Planner } from "./planner.ts";
import { hasUniqueKey } from "./proofs/levels.ts";
import { sendsFlatQuery, type Request } from "./request.ts";
import { planRootsOf } from "./roots.ts";
import { sortsByExpression } from "./volatility.ts";

/** Plans the one statement that reads a set's entities. */
export function planRows(set: ResolvedSet, asked: Request, knowledge: Knowledge): RowsPlan {
  const request: Request = sendsFlatQuery(set, asked) ? { ...asked, form: "flat" } : asked;
  const { dialect } = set;
  const planner: Planner = { set, dialect, knowledge, request };
  const level = planLevel(planner, set.root, true);
  const page = planPage(planner, level, request);
  const lean = request.form === "lean" && mayBeLean(set) ? dialect.leanForm : undefined;
  const packed = lean === "packed" ? planPacking(planner, level, request) : undefined;
  if (packed) {
    const root = withMergedJoins(planner, level);
    return { set, root, page, rows: packed, question: knowledge.question, answerOn: "oneRow" };
  }

  const { siblings, isCompact } = flatForm(dialect, level, request, lean === "compact");
  const chain = planJoins(planner, level, page, siblings);
  const { root, roots, inlined, keepsJoinOrder } = planRootsOf(planner, chain, page, request);
  const isTotal = isLimited(request) || request.form === "runs" || hasToManyBelow(root);
  const rows: FlatPlan = {
    form: "flat",
    roots,
    inlined,
    keepsJoinOrder,
    orders: askedOrder(root, isTotal),
    compact: isCompact ? { rootsAreDistinct: hasOneRowEach(page) } : undefined,
    ...chain,
  };
  return {
    set,
    root,
    page: roots === "ranked" ? { ...page, method: "ranked" } : page,
    rows,
    question: knowledge.question,
    answerOn: answerOn(set, rows, request),
  };
}

export function planCount(set: ResolvedSet, knowledge: Knowledge): CountPlan {
  const { root } = planTotal(set, knowledge);
  const counts = knowledge.believes(hasUniqueKey(set, root)) ? "rows" : "keys";
  return { set, root, counts, question: knowledge.question };
}

/** Plans a select over every root entity. It takes no locks: those are for the page. */
export function planTotal(set: ResolvedSet, knowledge: Knowledge): Plan {
  const planner: Planner = { set, dialect: set.dialect, knowledge, request: undefined };
  const { base } = set.root;
  const unlocked = base.locked
    ? { ...set.root, base: { ...base, select: withoutLocks(base.select) } }
    : set.root;
  const root = withMergedJoins(planner, planLevel(planner, unlocked, false));
  return { set, root, question: knowledge.question };
}

/** Plans a select of the chosen roots alone. `everyRow` keeps all the rows of a repeated key. */
export function planRoots(
  set: ResolvedSet,
  everyRow: boolean,
): { root: PlannedLevel; page: PagePlan } {
  const knowledge = whatIsKnown(set);
  const planner: Planner = { set, dialect: set.dialect, knowledge, request: undefined };
  const root = planLevel(planner, set.root, false);
  const page = planPage(planner, root, root.recorded);
  const mayDropRows = everyRow && isLimited(page) && !root.base.locked;
  return { root, page: mayDropRows ? { ...page, method: "ranked" } : page };
}

/** An answer is a few hundred bytes. Sending it this often costs less than a window does. */
const FEW_ROWS = 100;

function answerOn(
  { front, end, dialect }: ResolvedSet,
  rows: FlatPlan,
  request: Request,
): RowsPlan["answerOn"] {
  const { limit } = request;
  const isFew = typeof limit === "number" && limit <= FEW_ROWS && !hasToManyBelow(rows.level);
  // A window is worked out before a limit, and the user's modifiers may hold one.
  const isCut =
    (rows.roots === "direct" && isLimited(request)) || [...front, ...end].some(hasWords);
  // Under a window, a column such as `random()` could be sorted by one value and show another.
  const drawsAgain = !dialect.knowsVolatility && loadedLevels(rows.level).some(sortsByExpression);
  if (isFew || isCut || drawsAgain) return "everyRow";
  return request.form === "runs" ? "firstRow" : "oneRow";
}

/** Plugins of the user's own, modifiers and merged hydrators may all count on the flat rows. */
function mayBeLean({ root, pure, front, end }: ResolvedSet): boolean {
  if (!pure || front.length + end.length > 0) return false;
  return loadedJoins(root).length > 0 && !loadedLevels(root).some(needsFlatRows);
}

/** A field or a sort that names a joined column looks for it in the entity's own flat row. */
function needsFlatRows(level: ResolvedLevel): boolean {
  const { shape } = level.recorded;
  return (
    hydratorNeedsFlatRows(level) ||
    shape.sorts.length > 0 ||
    shape.fields.some(({ kind, name }) => kind === "column" && name.includes(SEPARATOR))
  );
}

function flatForm(
  dialect: Dialect,
  root: PlannedLevel,
  { form, limit }: Request,
  isLean: boolean,
): { siblings: Siblings; isCompact: boolean } {
  if (form === "joined") return { siblings: "multiply", isCompact: false };
  if (root.recorded.compact && dialect.leanForm === "compact")
    return { siblings: "zip", isCompact: true };
  if (!isLean) return { siblings: "turns", isCompact: false };
  if (limit !== 1) return { siblings: "safeZip", isCompact: true };
  // For one root, planning the window of `selectCompact` costs more than its nulls save. Zipping by
  // lookup is safe too: with no index, it scans a child table once, as a join would.
  const isShallow = loadedJoins(root).every(({ child }) => loadedJoins(child).length === 0);
  return { siblings: isShallow ? "zip" : "safeZip", isCompact: false };
}
