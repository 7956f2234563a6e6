import type { OperationNode } from "kysely";
import type { Column, Table, Writes } from "../../dialects/writes.ts";
import type { Row } from "../../hydrator/recorded-shape.ts";
import { aliased, column, parameter, raw } from "../../kysely/nodes.ts";
import { NullKeyError } from "../../shared/errors.ts";

/** A row's values in some columns, as exact text. Drivers round timestamps and big numbers. */
export type Stored = readonly (string | null)[];

/** A row's values in the columns of its `Identity`. */
export type RowId = readonly string[];

/**
 * What tells a table's rows apart: a unique key, or else the set's key and a fingerprint of the
 * whole row. The set's key alone will not do, since another tenant's row may share it.
 */
export class Identity {
  readonly columns: readonly Column[];
  /** The same without the fingerprint, which changes whenever the row does. */
  readonly keys: readonly Column[];
  readonly hasFingerprint: boolean;
  readonly setKeys: readonly Column[];
  /** Whether the set's own key is known to be unique in the table. */
  readonly isSetKeyUnique: boolean;
  readonly #writes: Writes;
  readonly #path: string;

  constructor(writes: Writes, table: Table, setKeys: readonly Column[], path: string) {
    const unique = table.uniqueKeys.find((key) =>
      key.every(({ nullable, readable }) => readable && !nullable),
    );
    this.keys = unique ?? setKeys;
    this.columns = unique ?? [...setKeys, fingerprintOf(writes, table)];
    this.hasFingerprint = !unique;
    this.setKeys = setKeys;
    this.isSetKeyUnique = table.uniqueKeys.some((key) => key.every((c) => setKeys.includes(c)));
    this.#writes = writes;
    this.#path = path;
  }

  /** Selects it from the table that is called `qualifier`. */
  select(qualifier: string | undefined): OperationNode[] {
    return selectExact(this.#writes, this.columns, valuesOf(this.columns, qualifier));
  }

  /** Reads what `select` gave. */
  read(row: Row, rename?: (name: string) => string): RowId {
    return this.of(readExact(this.#writes, this.columns, row, rename));
  }

  /** Takes it from the start of a row's stored values. */
  of(stored: Stored): RowId {
    const id = stored.slice(0, this.columns.length);
    if (!id.includes(null)) return id as RowId;
    throw new NullKeyError(
      `Expected every written row of ${this.#path} to have a key, but one has a null there. ` +
        "Key the set by columns that are never null.",
    );
  }

  /** Holds for the given rows. `values` are the identity's own, or only those of its `keys`. */
  among(values: readonly OperationNode[], ids: readonly RowId[]): OperationNode {
    // This has one parameter, as a list of ids has on SQLite.
    if (ids.length === 0) return raw`${parameter(0)} = 1`;
    const { length } = values;
    const rows = length < this.columns.length ? ids.map((id) => id.slice(0, length)) : ids;
    return this.#writes.among(values, this.columns.slice(0, length), rows);
  }

  /** A text that the ids of one row share, even once it has changed. */
  keyText(id: RowId): string {
    return idText(this.hasFingerprint ? id.slice(0, -1) : id);
  }
}

/** A text that equal ids share, for a `Map` or a `Set`. */
export function idText(id: Stored): string {
  return id.length === 1 ? String(id[0]) : JSON.stringify(id);
}

export function valuesOf(
  columns: readonly Column[],
  qualifier: string | undefined,
): OperationNode[] {
  return columns.map((each) => each.expression?.(qualifier) ?? column(qualifier, each.name));
}

/** A name that is built anew for each row takes longer to look up than the row takes to read. */
const EXACT_NAMES: readonly string[] = Array.from({ length: 8 }, (_, i) => `$$exact${i}`);

export function exactName(index: number): string {
  return EXACT_NAMES[index] ?? `$$exact${index}`;
}

export function selectExact(
  writes: Writes,
  columns: readonly Column[],
  values: readonly OperationNode[],
): OperationNode[] {
  return columns.map((each, i) => aliased(writes.select(values[i]!, each), exactName(i)));
}

export function readExact(
  writes: Writes,
  columns: readonly Column[],
  row: Row,
  rename?: (name: string) => string,
): Stored {
  return columns.map((each, i) => {
    const text = row[rename ? rename(exactName(i)) : exactName(i)];
    return text === null || text === undefined ? null : writes.read(String(text), each);
  });
}

function fingerprintOf(writes: Writes, table: Table): Column {
  const parts = table.columns.filter(({ readable }) => readable);
  return {
    name: "",
    kind: "text",
    type: "text",
    nullable: false,
    readable: true,
    hasDefault: false,
    expression: (qualifier) => writes.fingerprint(valuesOf(parts, qualifier), parts),
  };
}
