import type { OperationNode } from "kysely";
import { encode } from "../../hydrator/keys.ts";
import type { Callback, Row } from "../../hydrator/recorded-shape.ts";
import type { ResolvedAttached } from "../../hydrator/resolved-shape.ts";
import type { Dialect } from "../../dialects/dialect.ts";
import { and, asStored, column, isIn, list, or, parameter, raw } from "../../kysely/nodes.ts";
import { isRecord } from "../../shared/arguments.ts";

export interface Match extends Pick<ResolvedAttached, "matchChild" | "toParent" | "normalize"> {
  /** For each matched column that a `HydratePlugin` converts, what gives a value's stored form. */
  readonly encoders?: readonly (Callback | undefined)[] | undefined;
}

const DAY = 86_400_000;

/** Past this many groups, a row is first tested against them all at once, which is quicker. */
const FEW_GROUPS = 8;

/** That sends each value twice, which a statement has room for only up to a point. */
const FEW_PARENTS = 2000;

/**
 * The `where` that finds the children of some parents, in the groups that `batches.ts` made.
 *     ("locale" in ($1) and "postId" in ($2, $3)) or ("locale" in ($4) and "postId" in ($5))
 */
export function amongValues(
  match: Match,
  groups: readonly (readonly Row[])[],
  dialect: Dialect,
): OperationNode {
  const each = or(groups.map((parents) => byColumn(match, parents, dialect)));
  const all = groups.flat();
  if (groups.length <= FEW_GROUPS || all.length > FEW_PARENTS) return each;
  return and([byColumn(match, all, dialect), each])!;
}

/** Whether a value has lost digits on its way here, and so is looked for in a range. */
export function isInexact(value: unknown, dialect: Dialect): boolean {
  return isDate(value) || (dialect.altersValues && isFraction(value));
}

function isDate(value: unknown): value is Date {
  return value instanceof Date && !Number.isNaN(value.getTime());
}

function isFraction(value: unknown): value is number {
  return Number.isFinite(value) && !Number.isInteger(value);
}

function isNotFinite(value: unknown): boolean {
  return typeof value === "number" && !Number.isFinite(value);
}

/** Tests each column on its own. The matching in JavaScript drops any other rows that this finds. */
function byColumn(
  { matchChild, toParent, normalize, encoders }: Match,
  parents: readonly Row[],
  dialect: Dialect,
): OperationNode {
  const conditions = matchChild.map((name, i) => {
    const encoder = encoders?.[i];
    const distinct = new Map<unknown, unknown>();
    for (const parent of parents) {
      const given = parent[toParent[i]!];
      for (const value of encoder ? [encoder(given)] : spellings(given, normalize)) {
        distinct.set(typeof value === "object" ? encode(value) : value, value);
      }
    }
    const target = column(undefined, name);
    return isAmong(dialect, encoder ? asStored(target) : target, [...distinct.values()]);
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
  // MySQL has no NaN or Infinity, and `mysql2` would write them as names.
  if (dialect.altersValues && values.some(isNotFinite))
    return isAmong(
      dialect,
      target,
      values.map((value) => (isNotFinite(value) ? null : value)),
    );
  const dates = values.filter(isDate);
  const others = dates.length > 0 ? values.filter((value) => !isDate(value)) : values;
  const ways = [
    dates.length > 0 ? aroundEachDate(target, dates) : undefined,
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
 * A Date has lost the column's microseconds, so its range ends a millisecond late. Outside UTC
 * there is a second range, since postgres.js reads a `timestamp` as local time and sends it back as
 * UTC. A time that the clocks skipped is read as a later one, so near such a change the range is wide.
 */
function aroundEachDate(target: OperationNode, dates: readonly Date[]): OperationNode {
  if (dates.length > FEW_GROUPS) return aroundDates(target, dates);
  const ranges = dates.flatMap((date) => {
    const offset = localOffset(date);
    if (offset !== localOffset(new Date(+date - DAY / 12))) return aroundDates(target, [date]);
    const times = offset === 0 ? [+date] : [+date, +date + offset];
    return times.map((time) => between(target, new Date(time), new Date(time + 1)));
  });
  return or(ranges);
}

/** One range that holds all those of `aroundEachDate`. */
function aroundDates(target: OperationNode, dates: readonly Date[]): OperationNode {
  const times = dates.map(Number).toSorted((a, b) => a - b);
  return between(target, new Date(times[0]! - DAY), new Date(times.at(-1)! + DAY));
}

/** `getTimezoneOffset` would drop the seconds that zones had before standard time. */
function localOffset(date: Date): number {
  const local = new Date(0);
  local.setUTCFullYear(date.getFullYear(), date.getMonth(), date.getDate());
  local.setUTCHours(date.getHours(), date.getMinutes(), date.getSeconds(), date.getMilliseconds());
  return +local - +date;
}

/** A `FLOAT` arrives rounded to six digits. */
function aroundFloats(target: OperationNode, values: unknown[]): OperationNode | undefined {
  const ends = values
    .filter(isFraction)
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
