import type { OperationNode } from "kysely";
import { unknownFunctions } from "../kysely/raw-sql.ts";
import type { ResolvedSet } from "../resolve/resolve.ts";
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

/** Whether sending a read again is sure to do no harm. A function that we do not know may write. */
export function mayRunTwice({ root, with: ctes, front, end }: ResolvedSet): boolean {
  const isPlain = (node: OperationNode | string | undefined): boolean =>
    typeof node !== "object" || unknownFunctions(node).length === 0;
  const isHarmless = ({ base, joins, filters, aggregates }: ResolvedLevel): boolean =>
    !base.locked &&
    [base.select, ...filters.map((f) => f.condition), ...aggregates.map((a) => a.value)].every(
      isPlain,
    ) &&
    [
      ...new Set([
        ...joins,
        ...filters.flatMap((f) => f.matches),
        ...aggregates.map((a) => a.join),
      ]),
    ].every(({ on, child }) => isPlain(on) && isHarmless(child));
  return [ctes, ...front, ...end].every(isPlain) && isHarmless(root);
}
