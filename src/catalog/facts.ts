import type { TableNode } from "kysely";

/** A table, in the database's names. Without a schema it is whichever the connection finds. */
export interface TableName {
  readonly schema: string | undefined;
  readonly name: string;
}

/** What the database says about a table or a view. One that it does not show has no columns. */
export interface TableFacts {
  readonly columns: readonly ColumnFacts[];
  /**
   * The sets of columns that no two rows share, unless one of the values is null. An index that is
   * partial, invalid or deferred is left out, as is one that does not cover a table's heirs.
   */
  readonly uniqueKeys: readonly UniqueKey[];
  /** For each index that holds every row, the columns that it is sorted by. */
  readonly indexes: readonly (readonly string[])[];
}

export interface UniqueKey {
  readonly columns: readonly string[];
  readonly isPrimary: boolean;
}

export interface ColumnFacts {
  readonly name: string;
  /** Its type, in the database's own words. */
  readonly type: string;
  readonly nullable: boolean;
  /**
   * Two columns with the same text here agree on which values are equal. It is `"integer"` for
   * every whole number, and absent where the column's collation is unknown.
   */
  readonly comparesAs: string | undefined;
  /** Whether it is worked out from other columns. Only SQLite is asked. */
  readonly isGenerated?: boolean;
}

export function nameOfTable({ table }: TableNode): TableName {
  return { schema: table.schema?.name, name: table.identifier.name };
}

/** The facts of a table that the database will not talk about. */
export const NO_FACTS: TableFacts = { columns: [], uniqueKeys: [], indexes: [] };

/** An index's columns up to the first part that is not a plain, whole column. */
export function leadingColumns(parts: readonly (string | null | undefined)[]): string[] {
  const end = parts.findIndex((part) => typeof part !== "string");
  return (end < 0 ? parts : parts.slice(0, end)) as string[];
}
