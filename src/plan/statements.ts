import type { Dialect } from "../dialects/dialect.ts";
import { withoutLocks } from "../kysely/raw-sql.ts";
import { isLimited } from "../record/amount.ts";
import { SEPARATOR } from "../record/level.ts";
import {
  hasToManyBelow,
  hydratorNeedsFlatRows,
  loadedJoins,
  loadedLevels,
  type ResolvedLevel,
} from "../resolve/level.ts";
import { askedOrder, ordersBesideKey } from "../resolve/orders.ts";
import type { ResolvedSet } from "../resolve/resolve.ts";
import { planJoins, type Siblings } from "./joins.ts";
import { planLevel } from "./levels.ts";
import { planPacking } from "./packing.ts";
import { hasOneRowEach, planPage } from "./pages.ts";
import type { FlatPlan, PagePlan, Plan, PlannedLevel, RowsPlan } from "./plan.ts";
import type { Request } from "./request.ts";
import { sortsByExpression } from "./volatility.ts";

/** Plans the one statement that reads a set's entities. */
export function planRows(set: ResolvedSet, request: Request): RowsPlan {
  const { dialect } = set;
  const root = planLevel(set, set.root);
  const page = planPage(dialect, root, request);
  const lean = request.form === "lean" && mayBeLean(set) ? dialect.leanForm : undefined;
  const packed = lean === "packed" ? planPacking(dialect, root, request) : undefined;
  if (packed) return { set, root, page, rows: packed };

  const rows = planFlat(dialect, root, page, request, lean === "compact");
  return { set, root, page: rows.roots === "ranked" ? { ...page, method: "ranked" } : page, rows };
}

/** Plans a count, or a test for any entity. It takes no locks: those are for the page. */
export function planTotal(set: ResolvedSet): Plan {
  const { root } = set;
  const { base } = root;
  const unlocked = base.locked
    ? { ...root, base: { ...base, select: withoutLocks(base.select) } }
    : root;
  return { set, root: planLevel(set, unlocked) };
}

/** Plans a select of the chosen roots alone. `everyRow` keeps all the rows of a repeated key. */
export function planRoots(set: ResolvedSet, everyRow: boolean): Omit<RowsPlan, "rows"> {
  const root = planLevel(set, set.root);
  const page = planPage(set.dialect, root, root.recorded);
  const mayDropRows = everyRow && isLimited(page) && !root.base.locked;
  return { set, root, page: mayDropRows ? { ...page, method: "ranked" } : page };
}

function planFlat(
  dialect: Dialect,
  root: PlannedLevel,
  page: PagePlan,
  request: Request,
  isLean: boolean,
): FlatPlan {
  const { siblings, compact } = flatForm(dialect, root, request, isLean);
  const { level, always, joins, lists, reach } = planJoins(dialect, root, siblings);
  const isTotal = isLimited(request) || request.form === "runs" || hasToManyBelow(root);
  return {
    form: "flat",
    roots: rootsFor(dialect, root, page, request),
    reach,
    orders: askedOrder(root, isTotal),
    compact: compact ? { rootsAreDistinct: hasOneRowEach(page) } : undefined,
    level,
    always,
    joins,
    lists,
  };
}

function rootsFor(
  dialect: Dialect,
  root: PlannedLevel,
  page: PagePlan,
  { form }: Request,
): FlatPlan["roots"] {
  const { base } = root;
  const sortsBesideKey = ordersBesideKey(root).length > 0;
  // A stream needs each root's rows together, though they may differ in what they are sorted by.
  if (form === "runs" && sortsBesideKey && !base.locked && !hasOneRowEach(page)) return "ranked";
  if (page.method !== "all" || root.aggregates.length > 0) return "page";
  // What the roots are sorted by must have one value on all their rows, even if it is `random()`.
  // MySQL would also draw again for each column that shows it, and a `*` shows it twice.
  const isReadAgain =
    hasToManyBelow(root) || (base.starAt !== undefined && sortsByExpression(root));
  return !dialect.knowsVolatility && isReadAgain && sortsBesideKey ? "fenced" : "direct";
}

/** Plugins of the user's own, modifiers and merged hydrators may all count on the flat rows. */
function mayBeLean({ root, pure, front, end }: ResolvedSet): boolean {
  if (root.recorded.flat || !pure || front.length + end.length > 0) return false;
  return loadedJoins(root).length > 0 && !loadedLevels(root).some(needsFlatRows);
}

/** A field or a sort that names a joined column looks for it in the entity's own flat row. */
export function needsFlatRows(level: ResolvedLevel): boolean {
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
): { siblings: Siblings; compact: boolean } {
  if (form === "joined") return { siblings: "multiply", compact: false };
  if (root.recorded.compact && dialect.leanForm === "compact")
    return { siblings: "zip", compact: true };
  if (!isLean) return { siblings: "turns", compact: false };
  if (limit !== 1) return { siblings: "safeZip", compact: true };
  // For one root, planning the window of `selectCompact` costs more than its nulls save. Zipping by
  // lookup is safe too: with no index, it scans a child table once, as a join would.
  const isShallow = loadedJoins(root).every(({ child }) => loadedJoins(child).length === 0);
  return { siblings: isShallow ? "zip" : "safeZip", compact: false };
}
