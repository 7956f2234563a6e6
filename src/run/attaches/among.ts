import type { OperationNode } from "kysely";
import { encode } from "../../hydrator/keys.ts";
import type { Callback, Row } from "../../hydrator/recorded-shape.ts";
import type { ResolvedAttached } from "../../hydrator/resolved-shape.ts";
import type { Dialect } from "../../sql/dialect.ts";
import { and, column, isIn, list, parameter, raw } from "../../sql/kysely/nodes.ts";

/**
 * The `where` that finds the children of some parents. Each column is tested on its own, so it may
 * find other rows too, which the matching in JavaScript then drops.
 *     "postId" in ($1, $2) and "locale" in ($3, $4)
 */
export function among(
  { matchChild, toParent, normalize }: ResolvedAttached,
  parents: readonly Row[],
  dialect: Dialect,
): OperationNode {
  const conditions = matchChild.map((name, i) => {
    const distinct = new Map<unknown, unknown>();
    for (const parent of parents) {
      for (const value of spellings(parent[toParent[i]!], normalize)) {
        distinct.set(typeof value === "object" ? encode(value) : value, value);
      }
    }
    return isAmong(dialect, column(undefined, name), [...distinct.values()]);
  });
  return and(conditions)!;
}

/** What to send for a parent's value, so that a column of another type finds it equal. */
function spellings(value: unknown, normalize: Callback | undefined): unknown[] {
  if (!normalize || typeof value !== "string") return [value];
  // An integer column would refuse "7.00". If `normalize` turns that into 7, we send the 7.
  const whole = /^(-?\d+)\.0+$/.exec(value)?.[1];
  if (whole !== undefined && String(normalize(value)) === whole) return [normalize(value)];
  // A `char(5)` parent comes back padded, and a `varchar` child equals it only without the padding.
  return value.endsWith(" ") ? [value, value.trimEnd()] : [value];
}

function isAmong({ bindsReals }: Dialect, target: OperationNode, values: unknown[]): OperationNode {
  if (values.every((value) => value instanceof Date)) {
    // A Date has lost the column's microseconds, so `in` could miss its row. A range from the
    // earliest Date to a millisecond past the latest includes every row.
    const times = values.map(Number).toSorted((a, b) => a - b);
    const [first, last] = [new Date(times[0]!), new Date(times.at(-1)! + 1)];
    return raw`${target} between ${parameter(first)} and ${parameter(last)}`;
  }
  if (!bindsReals || !values.some(Number.isSafeInteger)) return isIn(target, values);
  // Bound as 1.0, the number 1 would not equal "1" in a text column.
  const sent = values.map((value) =>
    Number.isSafeInteger(value) ? raw`cast(${parameter(value)} as integer)` : parameter(value),
  );
  return raw`${target} in (${list(sent)})`;
}
