import type { OperationNode, RawNode, TableNode } from "kysely";
import type { Dialect } from "../../dialects/dialect.ts";
import { mysqlWrites } from "../../dialects/mysql/writes.ts";
import { postgresWrites } from "../../dialects/postgres/writes.ts";
import { sqliteWrites } from "../../dialects/sqlite/writes.ts";
import type { Row } from "../../hydrator/recorded-shape.ts";
import type { DialectName } from "../../record/level.ts";
import type { Column, Table } from "./table.ts";

/** How the databases differ in writing. A value travels as exact text, as in `exact-values.ts`. */
export interface Engine {
  /** The most characters in the values of one statement. */
  readonly maxSize: number;
  /** Whether `default` may stand among the values of an insert. */
  readonly defaultKeyword: boolean;
  /** SQLite has one writer at a time, so nothing changes under a transaction that has written. */
  readonly oneWriter: boolean;
  /** MySQL's selects see an old snapshot unless they lock, even where its writes see more. */
  readonly readsSnapshot: boolean;
  /** Whether an update and a delete take `returning`, and whether it knows the table's alias. */
  readonly changesReturn: false | "qualified" | "bare";
  /** The lock that an update would take. PostgreSQL's lets others insert rows that refer to these. */
  readonly updateLock: RawNode;
  /** Whether generated numbers go up by one. SQLite's do until the greatest is taken, and are then random. */
  readonly risesByOne: boolean;
  /** The letter that an exact integer starts with. */
  readonly integerMark: string;
  /** Asks about a table. It has no columns if there is no such table. */
  describe(table: TableNode, ask: (query: RawNode) => Promise<Row[]>): Promise<Table>;
  /** Selects a value as text, which `read` makes exact and `bind` sends back. */
  select(value: OperationNode, column: Column): OperationNode;
  read(text: string, column: Column): string;
  bind(value: string, column: Column): OperationNode;
  /** Holds where `values` equal one of `rows`, of which there may be any number but 0. */
  among(
    values: readonly OperationNode[],
    columns: readonly Column[],
    rows: readonly (readonly string[])[],
  ): OperationNode;
  /** A text that two rows share only if all these values are the same. */
  fingerprint(values: readonly OperationNode[], columns: readonly Column[]): OperationNode;
  /** An object or an array as the value of a column. */
  json(value: object, column: Column): OperationNode;
}

const ENGINES: Readonly<Record<DialectName, Engine>> = {
  postgres: postgresWrites,
  sqlite: sqliteWrites,
  mysql: mysqlWrites,
};

export function engineOf({ name }: Dialect): Engine {
  return ENGINES[name];
}
