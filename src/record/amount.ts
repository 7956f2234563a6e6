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

/** The position of a range's last row, moved by `shift` but never below 0. It needs a limit. */
export function endOf({ limit, offset = 0 }: Range, shift: number): Amount {
  const amounts = [limit!, offset];
  const end = (values: Readonly<Record<string, unknown>>): number => {
    const [a, b] = amounts.map((each) => (each instanceof Placeholder ? each.read(values) : each));
    return Math.max(Math.min(Number(a) + Number(b), UNLIMITED) + shift, 0);
  };
  const open = amounts.find((each) => each instanceof Placeholder);
  return open ? open.map((_, values) => end(values)) : end({});
}
