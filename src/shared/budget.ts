import { QueryTooComplexError } from "./errors.ts";

const MAX_TABLES = 5000;

/** Counts one more table. Reusing one set at every level can double the count each time. */
export function spendTable(spent: { tables: number }, path: string): void {
  if (++spent.tables <= MAX_TABLES) return;
  throw new QueryTooComplexError(
    `Expected a statement of at most ${MAX_TABLES} tables and subqueries, but passed that at ` +
      `${path}. Load some collections with an attach.`,
  );
}
