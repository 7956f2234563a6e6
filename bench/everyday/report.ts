import type { DatabaseName } from "../data.ts";
import { median, printTable } from "../measure.ts";
import type { Outcome } from "./race.ts";
import type { Read } from "./read.ts";
import type { Release } from "./versions.ts";

/** `sameTies` is the hand-written query with our tie-break, where a person would write the other. */
export type Contender = "hand" | "sameTies" | "warm" | "fresh" | Release;

export interface Result {
  readonly read: Read;
  readonly outcomes: Partial<Record<Contender, Outcome>>;
}

/** One time held to another: at most so many times as long, or a millisecond more. */
interface Comparison {
  readonly ratio: number | Exclude<Outcome, number>;
  readonly isMiss: boolean;
}

function compare(
  time: Outcome | undefined,
  base: Outcome | undefined,
  factor: number,
): Comparison | undefined {
  if (time === undefined || typeof base !== "number") return undefined;
  if (typeof time !== "number") return { ratio: time, isMiss: Number.isFinite(factor) };
  return { ratio: time / base, isMiss: time > base * factor && time > base + 1 };
}

function comparisons({ read, outcomes }: Result) {
  const { hand, warm, fresh } = outcomes;
  // A view may need `assumeUniqueKey()` to match 0.1, which took every key to be unique.
  const rivals = read.view === "plain" ? [outcomes["0.2"]] : [outcomes["0.1"], outcomes["0.2"]];
  const times = rivals.filter((each) => typeof each === "number");
  const factor = read.view ? Infinity : 2;
  return {
    Warm: compare(warm, hand, factor),
    "New instance": compare(fresh, hand, factor),
    "0.1": compare(outcomes["0.1"], hand, Infinity),
    "0.2": compare(outcomes["0.2"], hand, Infinity),
    "Warm over best release": compare(warm, times.length > 0 ? Math.min(...times) : undefined, 1.5),
  };
}

function figure(value: Outcome | undefined): string {
  if (typeof value !== "number") return value ?? "";
  return value >= 100 ? Math.round(value).toLocaleString("en") : value.toFixed(value >= 10 ? 1 : 2);
}

function cell(comparison: Comparison | undefined): string {
  return figure(comparison?.ratio) + (comparison?.isMiss ? " MISS" : "");
}

export function printResults(database: DatabaseName, results: readonly Result[]): void {
  const rows = results.map((result) => {
    const { hand, sameTies } = result.outcomes;
    const cells = Object.entries(comparisons(result)).map(([name, each]) => [name, cell(each)]);
    return {
      Read: result.read.name,
      "By hand, ms": figure(hand) + (sameTies === undefined ? "" : ` † ${figure(sameTies)}`),
      ...Object.fromEntries(cells),
    };
  });
  printTable(`Everyday reads on ${database}, as a multiple of hand-written Kysely`, rows);
  if (results.some(({ outcomes }) => outcomes.sameTies !== undefined))
    console.log(
      "\n† The hand-written query breaks ties by a descending key, which an index gives, and the " +
        "ratios are over that. The second time is with our ascending key, whose answer is compared.",
    );
}

export function printSummary(byDatabase: ReadonlyMap<DatabaseName, readonly Result[]>): void {
  const rows = [...byDatabase].flatMap(([database, results]) =>
    (["Warm", "New instance", "Warm over best release"] as const).flatMap((column) => {
      const held = results
        .filter(({ read }) => !read.view || column === "Warm over best release")
        .flatMap((result) => {
          const comparison = comparisons(result)[column];
          return comparison ? [{ name: result.read.name, ...comparison }] : [];
        });
      const ratios = held.map(({ ratio }) => ratio).filter((each) => typeof each === "number");
      if (held.length === 0) return [];
      const worst = Math.max(...ratios);
      return {
        Database: database,
        Ratio: column,
        Reads: held.length,
        Median: figure(median(ratios)),
        Worst: `${figure(worst)} (${held.find(({ ratio }) => ratio === worst)?.name})`,
        Misses: held.filter(({ isMiss }) => isMiss).length,
      };
    }),
  );
  if (rows.length === 0) return;
  printTable(
    "Everyday reads. A miss takes over twice the hand-written time, or 1.5 times the best release's, and over 1 ms more",
    rows,
  );
}
