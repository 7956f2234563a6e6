import { invalidArgument } from "../shared/arguments.ts";
import { Placeholder } from "./placeholder.ts";

/** A limit or an offset. */
export type Amount = number | Placeholder;

/** More rows than any table holds, and a valid limit on every database. */
export const UNLIMITED: number = Number.MAX_SAFE_INTEGER;

export function toAmount(what: "limit" | "offset", value: unknown): Amount | undefined {
  if (value === null) return undefined;
  if (value instanceof Placeholder) {
    return value.map((bound) => toAmount(what, bound) ?? (what === "limit" ? UNLIMITED : 0));
  }
  const whole = typeof value === "bigint" || Number.isInteger(value);
  if (whole && Number(value) >= 0) return Math.min(Number(value), UNLIMITED);
  throw invalidArgument(`the ${what}`, "a whole number of 0 or more, or null", value);
}

/** 0 where the limit is 0, and 1 otherwise. */
export function atMostOne(limit: Amount | undefined): Amount {
  if (limit instanceof Placeholder) return limit.map((bound) => Math.min(Number(bound), 1));
  return Math.min(limit ?? 1, 1);
}

export interface Range {
  readonly limit: Amount | undefined;
  readonly offset: Amount | undefined;
}

export function isLimited({ limit, offset }: Range): boolean {
  return limit !== undefined || Boolean(offset);
}
