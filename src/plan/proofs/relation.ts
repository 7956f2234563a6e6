import type { ColumnFacts, TableName } from "../../catalog/facts.ts";

/** A table or a select, as far as anything can be proved of it. */
export interface Relation {
  /** Whether it is known to have a column of this name. */
  has(name: string): boolean;
  /** The column of a table or a view whose values it gives, unchanged, under this name. */
  column(name: string): StoredColumn | undefined;
  /** Whether no two of its rows have the same values in these columns. */
  isUniqueOn(columns: readonly Matched[]): boolean;
}

export interface StoredColumn extends ColumnFacts {
  readonly table: TableName;
  /** False for a view, whose columns may be anything, and for a table that looks like one. */
  readonly isInTable: boolean;
  /** Those of its table. */
  readonly indexes: readonly (readonly string[])[];
}

/** A column in which two rows are supposed to agree. */
export interface Matched {
  readonly name: string;
  /** Whether that comes from an `=`, which also rules out null. */
  readonly isEquated: boolean;
}

/** A relation of which nothing can be proved, such as raw SQL or a union. */
export const UNKNOWN: Relation = {
  has: () => false,
  column: () => undefined,
  isUniqueOn: () => false,
};

/**
 * Whether all the values of `target` that equal one value of `other` equal one another. That fails
 * where comparing converts or folds them: in MySQL the texts "1" and "01" both equal the number 1.
 */
export function isFixedBy(
  target: ColumnFacts | undefined,
  other: ColumnFacts | undefined,
): boolean {
  return target?.comparesAs === "integer" || compareAlike(target, other);
}

export function compareAlike(a: ColumnFacts | undefined, b: ColumnFacts | undefined): boolean {
  return a?.comparesAs !== undefined && a.comparesAs === b?.comparesAs;
}
