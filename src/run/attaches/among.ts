import type { OperationNode } from "kysely";
import { encode } from "../../hydrator/keys.ts";
import type { Callback, Row } from "../../hydrator/recorded-shape.ts";
import type { ResolvedAttached } from "../../hydrator/resolved-shape.ts";
import type { Dialect } from "../../dialects/dialect.ts";
import { and, column, isIn, list, or, parameter, raw } from "../../kysely/nodes.ts";
import { isRecord } from "../../sql/writes/values.ts";

export type Match = Pick<ResolvedAttached, "matchChild" | "toParent" | "normalize">;

const DAY = 86_400_000;

/**
 * The `where` that finds the children of some parents. Each column is tested on its own, so it may
 * find other rows too, which the matching in JavaScript then drops.
 *     "postId" in ($1, $2) and "locale" in ($3, $4)
 */
export function among(
  { matchChild, toParent, normalize }: Match,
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

/** Some values do not equal their column once they have been through a driver and back. */
function isAmong(dialect: Dialect, target: OperationNode, values: unknown[]): OperationNode {
  // Parsed JSON cannot be sent back, and `mysql2` would spread it over the statement.
  if (dialect.altersValues && values.some((value) => isRecord(value) || Array.isArray(value)))
    return raw`${target} is not null`;
  const dates = values.filter((value) => value instanceof Date);
  const others = dates.length > 0 ? values.filter((value) => !(value instanceof Date)) : values;
  const ways = [
    dates.length > 0 ? aroundDates(target, dates) : undefined,
    others.length > 0 ? isListed(dialect, target, others) : undefined,
    ...(dialect.altersValues ? [aroundFloats(target, others), asBits(target, others)] : []),
  ];
  return or(ways.filter((way) => way !== undefined));
}

function isListed(
  { bindsReals }: Dialect,
  target: OperationNode,
  values: unknown[],
): OperationNode {
  if (!bindsReals || !values.some(Number.isSafeInteger)) return isIn(target, values);
  // Bound as 1.0, the number 1 would not equal "1" in a text column.
  const sent = values.map((value) =>
    Number.isSafeInteger(value) ? raw`cast(${parameter(value)} as integer)` : parameter(value),
  );
  return raw`${target} in (${list(sent)})`;
}

/**
 * A Date has lost the column's microseconds, so the range ends a millisecond late. Outside UTC it
 * is a day wider, since postgres.js reads a `timestamp` as local time and sends it back as UTC.
 */
function aroundDates(target: OperationNode, dates: readonly Date[]): OperationNode {
  const slack = dates.some((date) => date.getTimezoneOffset() !== 0) ? DAY : 0;
  const times = dates.map(Number).toSorted((a, b) => a - b);
  return between(target, new Date(times[0]! - slack), new Date(times.at(-1)! + slack + 1));
}

/** A `FLOAT` arrives rounded to six digits. */
function aroundFloats(target: OperationNode, values: unknown[]): OperationNode | undefined {
  const ends = values
    .filter((value): value is number => typeof value === "number" && !Number.isInteger(value))
    .flatMap((value) => [value * 0.99999, value * 1.00001])
    .toSorted((a, b) => a - b);
  return ends.length > 0 ? between(target, ends[0], ends.at(-1)) : undefined;
}

/**
 * A `BIT` arrives as bytes, but MariaDB finds it equal only to a number. Only numbers have a
 * coercibility of 5, so for a binary column the planner drops this condition and can use an index.
 */
function asBits(target: OperationNode, values: unknown[]): OperationNode | undefined {
  const numbers = values
    .filter((value): value is Uint8Array => value instanceof Uint8Array && value.length <= 8)
    .map((bytes) => bytes.reduce((sum, byte) => sum * 256n + BigInt(byte), 0n))
    .map((number) => raw`cast(${parameter(String(number))} as unsigned)`);
  if (numbers.length === 0) return undefined;
  const isBit = raw`version() like '%MariaDB%' and coercibility(coalesce(${target}, 0)) = 5`;
  return raw`${isBit} and ${target} in (${list(numbers)})`;
}

function between(target: OperationNode, first: unknown, last: unknown): OperationNode {
  return raw`${target} between ${parameter(first)} and ${parameter(last)}`;
}
