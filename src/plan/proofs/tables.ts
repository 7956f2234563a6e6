import type { TableName } from "../../catalog/facts.ts";
import type { Facts } from "../../catalog/knowledge.ts";
import type { Dialect } from "../../dialects/dialect.ts";
import { UNKNOWN, type Matched, type Relation, type StoredColumn } from "./relation.ts";

/** What a proof about one query goes by. */
export interface Premises {
  readonly dialect: Dialect;
  readonly facts: Facts;
  /** Whether a row with a null anywhere in its key is no entity, so that such rows may repeat. */
  readonly ignoresNullKeys: boolean;
}

export function isSameName({ caseSensitive }: Dialect, a: string | undefined, b: string): boolean {
  if (a === b) return true;
  return !caseSensitive && a?.length === b.length && a.toLowerCase() === b.toLowerCase();
}

export function tableRelation(premises: Premises, table: TableName): Relation {
  const { dialect, facts, ignoresNullKeys } = premises;
  const known = facts.table(table);
  if (!known) return facts.isHopeful ? hopedFor(table) : UNKNOWN;

  const { columns, uniqueKeys, indexes } = known;
  const column = (name: string): StoredColumn | undefined => {
    const found = columns.find((each) => isSameName(dialect, each.name, name));
    return found && { table, isInTable: uniqueKeys.length > 0, indexes, ...found };
  };
  const isUniqueOn = (matched: readonly Matched[]): boolean =>
    uniqueKeys.some((key) =>
      key.columns.every((name) => {
        // SQLite lets a primary key be null, though hardly any table means to.
        const mayRepeat = column(name)?.nullable && !(key.isPrimary && ignoresNullKeys);
        return matched.some(
          (each) => isSameName(dialect, each.name, name) && (each.isEquated || !mayRepeat),
        );
      }),
    );
  return { has: (name) => column(name) !== undefined, column, isUniqueOn };
}

/** Stands in for a table that has not been asked about yet. It has all that a proof could need. */
function hopedFor(table: TableName): Relation {
  const rest = { table, type: "", nullable: false, comparesAs: "integer", isInTable: true };
  return {
    has: () => true,
    column: (name) => ({ name, indexes: [], ...rest }),
    isUniqueOn: (matched) => matched.length > 0,
  };
}
