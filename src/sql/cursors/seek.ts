import type { OperationNode } from "kysely";
import type { Dialect } from "../../dialects/dialect.ts";
import { and, or, raw, type Conditions } from "../../kysely/nodes.ts";
import { walkedOrder, type Seek } from "../../plan/request.ts";
import type { PagePlan, PlannedLevel } from "../../plan/plan.ts";
import { nullsComeFirst } from "../../resolve/orders.ts";
import { collated, type ValueOf } from "../compose/order.ts";

/**
 * Conditions that do not overlap and together mean "past the position". Each is one range of an
 * index:
 *     "score" > $1,   "score" = $1 and "id" > $2,   "score" is null
 * A bounded page has fewer:
 *     "score" >= $1 and ("score" > $1 or "score" = $1 and "id" > $2),   "score" is null
 */
export function rangesPast(
  dialect: Dialect,
  level: PlannedLevel,
  { seek, isBounded }: Partial<Pick<PagePlan, "seek" | "isBounded">>,
  valueOf: ValueOf,
): Conditions[] {
  if (!seek?.from) return [[]];
  const { values, inclusive } = seek.from;
  const ranges: Conditions[] = [];
  const outOfBounds: Conditions[] = [];
  const equal: OperationNode[] = [];

  walkedOrder(level, seek).forEach((order, i) => {
    const target = valueOf(order);
    const value = values[i] ?? null;
    const nullsFirst = nullsComeFirst(dialect, order);
    const isNull = dialect.exact.isNull(target, true);
    if (value === null) {
      if (nullsFirst) ranges.push([...equal, dialect.exact.isNull(target, false)]);
      equal.push(isNull);
      return;
    }

    const left = collated(target, order);
    const right = dialect.exact.bind(value, target);
    ranges.push([...equal, order.descending ? raw`${left} < ${right}` : raw`${left} > ${right}`]);
    // A null key must be found so that it can be reported, but its place in the order does not
    // matter. So its range is a bare `is null`, without the equalities on earlier columns.
    const isKey = level.keys.includes(order.column);
    if (!nullsFirst && !level.notNull.includes(order.column)) {
      if (i === 0 || isKey) outOfBounds.push([isNull]);
      else ranges.push([...equal, isNull]);
    }
    equal.push(raw`${left} = ${right}`);
  });
  if (inclusive) ranges.push(equal);
  if (isBounded)
    return [[boundOf(dialect, level, seek, valueOf), inAnyRange(ranges)], ...outOfBounds];
  return ranges.length > 0 ? [...ranges, ...outOfBounds] : [[raw`1 = 0`]];
}

/** Holds in any of the ranges. With no position, that is everywhere. */
export function inAnyRange(ranges: readonly Conditions[]): OperationNode | undefined {
  return ranges[0]!.length === 0 ? undefined : or(ranges.map((range) => and(range)!));
}

/** Holds from the position's value of the first column on. That value must not be null. */
function boundOf(
  dialect: Dialect,
  level: PlannedLevel,
  seek: Seek,
  valueOf: ValueOf,
): OperationNode {
  const order = walkedOrder(level, seek)[0]!;
  const left = collated(valueOf(order), order);
  const right = dialect.exact.bind(seek.from!.values[0]!, valueOf(order));
  return order.descending ? raw`${left} <= ${right}` : raw`${left} >= ${right}`;
}
