import type { Dialect } from "../dialects/dialect.ts";
import type { ResolvedLevel } from "../resolve/level.ts";
import { ordersBesideKey } from "../resolve/orders.ts";
import type { Branch } from "./plan.ts";

// Whether reading a level twice gives the same rows. Many forms read one in several places.

/** Whether every reader of a level's rows must get those of one run of its base query. */
export function runsOnce({ base, needs }: ResolvedLevel): boolean {
  return base.unstable || needs.volatile;
}

/** Whether a level is sorted by an expression, which may well be `random()`. */
export function sortsByExpression(level: ResolvedLevel): boolean {
  return ordersBesideKey(level).some((order) => level.base.computed.includes(order.column));
}

/** Whether choosing a level's page a second time is sure to choose the same entities. */
export function isRepeatable(level: ResolvedLevel): boolean {
  return !sortsByExpression(level) && !runsOnce(level) && !level.base.locked;
}

/** MariaDB runs a CTE again for each reader, and `random()` would then choose another page. */
export function reachOf(dialect: Dialect, level: ResolvedLevel): Branch["reach"] {
  if (runsOnce(level) || level.base.locked) return "once";
  return !dialect.storesCtes && sortsByExpression(level) ? "all" : "page";
}
