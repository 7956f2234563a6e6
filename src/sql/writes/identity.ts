import type { OperationNode } from "kysely";
import type { Row } from "../../hydrator/recorded-shape.ts";
import { NullKeyError } from "../../shared/errors.ts";
import { aliased, column, parameter, raw } from "../../kysely/nodes.ts";
import type { Engine } from "./engine.ts";
import { requireColumn, valueOf, type Column, type Table } from "./table.ts";
import type { Translated } from "./target.ts";
import type { WriteNode } from "../../kysely/inspect.ts";

/** One row's exact values in the columns of its `Identity`. */
export type RowId = readonly string[];

/**
 * What tells a table's rows apart: its primary key, or else the set's key and the whole row.
 * The set's key alone will not do, since another tenant's row may share it.
 */
export class Identity {
  readonly table: Table;
  readonly columns: readonly Column[];
  /** Whether the set's key is known to be unique in the table. */
  readonly isKey: boolean;
  readonly #engine: Engine;
  readonly #path: string;

  constructor(engine: Engine, table: Table, { destination, toDatabase }: Translated<WriteNode>) {
    const { path } = destination;
    const keys = destination.keys.map((key) => requireColumn(table, toDatabase(key), path));
    const whole: Column = {
      name: "",
      kind: "text",
      type: "text",
      expression: (at) =>
        engine.fingerprint(
          table.columns.map(({ name }) => column(at, name)),
          table.columns,
        ),
    };
    this.table = table;
    this.columns = table.primary.length > 0 ? table.primary : [...keys, whole];
    this.isKey = this.columns.every((each) => keys.includes(each));
    this.#engine = engine;
    this.#path = path;
  }

  /** Its values in the table that is called `qualifier`. */
  at(qualifier: string | undefined): OperationNode[] {
    return this.columns.map((each) => valueOf(each, qualifier));
  }

  select(values: readonly OperationNode[]): OperationNode[] {
    return selectExact(this.#engine, this.columns, values);
  }

  /** Reads what `select` gave. */
  read(row: Row, rename?: (name: string) => string): RowId {
    return this.check(readExact(this.#engine, this.columns, row, rename));
  }

  check(values: readonly (string | null)[]): RowId {
    if (!values.includes(null)) return values as RowId;
    throw new NullKeyError(
      `Expected every written row of ${this.#path} to have a key, but one has a null there. ` +
        "Key the set by columns that are never null.",
    );
  }

  among(values: readonly OperationNode[], ids: readonly RowId[]): OperationNode {
    // This has one parameter, as a list of ids has on SQLite.
    if (ids.length === 0) return raw`${parameter(0)} = 1`;
    return this.#engine.among(values, this.columns, ids);
  }
}

/** A text that equal ids share, for a `Map` or a `Set`. */
export function idText(id: RowId): string {
  return id.length === 1 ? id[0]! : JSON.stringify(id);
}

export function exactName(index: number): string {
  return `$$exact${index}`;
}

export function selectExact(
  engine: Engine,
  columns: readonly Column[],
  values: readonly OperationNode[] = columns.map((each) => valueOf(each, undefined)),
): OperationNode[] {
  return columns.map((each, i) => aliased(engine.select(values[i]!, each), exactName(i)));
}

export function readExact(
  engine: Engine,
  columns: readonly Column[],
  row: Row,
  rename: (name: string) => string = (name) => name,
): (string | null)[] {
  return columns.map((each, i) => {
    const text = row[rename(exactName(i))];
    return text === null || text === undefined ? null : engine.read(String(text), each);
  });
}
