import type { OperationNode } from "kysely";
import { InvalidArgumentError, MissingColumnError, quoteAll } from "../../shared/errors.ts";
import { column } from "../../kysely/nodes.ts";

/**
 * What the database says about a table. A set's key need not be unique, and a
 * name tells nothing, so each call asks. The answer is not kept, since tables change.
 */
export interface Table {
  readonly name: string;
  readonly columns: readonly Column[];
  /** Columns that are never null, and that no two rows share. There may be none. */
  readonly primary: readonly Column[];
  /** A column that, when left out, gets a greater number in each row of an insert. */
  readonly rising: Column | undefined;
  /** Whether a value is stored as it is given, with no trigger or rule to change it. */
  readonly plain: boolean;
  /** Whether deleting a row may delete others of the table. It matters only on SQLite. */
  readonly cascadesToItself?: boolean;
  /** Whether an insert takes `returning`. */
  readonly returns: boolean;
  readonly caseSensitive: boolean;
  /** The most that its server takes in one statement. */
  readonly maxParameters: number;
}

export interface Column {
  readonly name: string;
  readonly kind: "integer" | "decimal" | "text" | "uuid" | "json" | "other";
  /** Its type, in the database's own words. */
  readonly type: string;
  /** The database's own SQL for its default, where that may be worked out ahead of the insert. */
  readonly generator?: string | undefined;
  /** Given for a value that is worked out from a row, and is no real column. */
  readonly expression?: (qualifier: string | undefined) => OperationNode;
}

export function valueOf(own: Column, qualifier: string | undefined): OperationNode {
  return own.expression?.(qualifier) ?? column(qualifier, own.name);
}

export function findColumn({ columns, caseSensitive }: Table, name: string): Column | undefined {
  const lower = name.toLowerCase();
  return columns.find((each) =>
    caseSensitive ? each.name === name : each.name.toLowerCase() === lower,
  );
}

/** Letter case and plugins give a column several spellings, and SQLite takes any one of them. */
export function requireDistinct(columns: readonly Column[], path: string): void {
  const twice = columns.find((each, i) => columns.indexOf(each) !== i);
  if (!twice) return;
  throw new InvalidArgumentError(
    `Expected one value for "${twice.name}" at ${path}, but it is named twice. Spell it one way, ` +
      "and leave it out where a join or a plugin fills it in.",
  );
}

export function requireColumn(table: Table, name: string, path: string): Column {
  const found = findColumn(table, name);
  if (found) return found;
  throw new MissingColumnError(
    `Expected "${name}" at ${path} to be a column of the table "${table.name}", but its ` +
      `columns are: ${quoteAll(table.columns.map((each) => each.name))}. Name one of those.`,
  );
}
