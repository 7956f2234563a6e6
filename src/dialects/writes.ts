import type { OperationNode, RawNode, SelectQueryNode, TableNode } from "kysely";
import type { TableFacts, TableName } from "../catalog/facts.ts";
import type { Row } from "../hydrator/recorded-shape.ts";
import type { DriverError } from "./errors.ts";

/** How the databases differ in writing. A stored value travels as exact text, as a cursor's does. */
export interface Writes {
  /**
   * How writers keep out of each other's way. SQLite has `one` at a time. PostgreSQL `retests` a
   * write's `where` on a row that it had to wait for. MySQL's selects see a `snapshot` unless they
   * lock, while its writes see the latest rows.
   */
  readonly concurrency: "one" | "retests" | "snapshot";
  /** The lock that an update would take. PostgreSQL's lets others insert rows that refer to these. */
  readonly updateLock: RawNode | undefined;
  /** Whether `returning` knows the table by its alias. */
  readonly returnsByAlias: boolean;
  /** Whether an insert takes `on conflict`. MySQL's `on duplicate key` cannot name an index. */
  readonly onConflict: boolean;
  /** The most characters in the values of one statement. */
  readonly maxSize: number;
  /** The number that the connection's last insert generated, where there is such a thing. */
  readonly lastNumber: RawNode | undefined;

  /** One SQL value that tells what the catalog's own question does not. `describe` reads it. */
  question(table: TableName): OperationNode;
  describe(answer: unknown, facts: TableFacts, table: TableNode, ask: Ask): Promise<Table>;
  /** Asks whether a role that deletes may lock first. Absent where any may. */
  mayLock?(table: TableName, isView: boolean): OperationNode;
  /** Asks for the SQL of each default. Absent where `default` may stand among an insert's values. */
  defaults?(table: TableName, ask: Ask): Promise<Map<string, OperationNode>>;
  /** Whether the database gave up a transaction because of another, so that it may be tried again. */
  lostRace(error: DriverError): boolean;

  /** Selects a value as text, which `read` makes exact, and `bind` sends to the column `to`. */
  select(value: OperationNode, column: Column): OperationNode;
  read(text: string, column: Column): string;
  bind(value: string, from: Column, to: Column): OperationNode;
  /** Gives a value the type that it would have once stored in a column. */
  cast(value: OperationNode, column: Column): OperationNode;
  /** An object or an array as the value of a column. */
  json(value: object, column: Column): OperationNode;
  /** Holds where `values` equal one of `rows`, of which there may be any number but 0. */
  among(
    values: readonly OperationNode[],
    columns: readonly Column[],
    rows: readonly (readonly string[])[],
  ): OperationNode;
  /** A text that two rows share only if all these values are the same. */
  fingerprint(values: readonly OperationNode[], columns: readonly Column[]): OperationNode;
  /**
   * Some rows as a subquery with columns of the given names. `like` selects no row, and lends
   * each column its type and collation.
   */
  values(
    names: readonly string[],
    like: SelectQueryNode,
    rows: readonly (readonly OperationNode[])[],
  ): OperationNode;
}

export type Ask = (query: RawNode) => Promise<Row[]>;

export type WriteKind = "insert" | "update" | "delete";

/** What a write needs to know about a table or a view. One that does not exist has no columns. */
export interface Table {
  readonly columns: readonly Column[];
  /** The sets of columns that no two rows share. The primary key is first. */
  readonly uniqueKeys: readonly (readonly Column[])[];
  /**
   * For each of those, the words after the table's name that keep a statement to its index. After
   * inserts that met duplicates, MySQL may take any table for a tiny one, and scan and lock it all.
   */
  readonly indexHints?: readonly (OperationNode | undefined)[];
  readonly foreignKeys: readonly ForeignKey[];
  /** A column that, when left out, gets a greater number in each row of an insert. */
  readonly rising: Column | undefined;
  readonly isView: boolean;
  /** Set for MySQL's temporary tables, which a statement may name only once. */
  readonly isReadOnce?: boolean;
  /** Whether its rows can be locked. Those of a view that only triggers write cannot. */
  readonly isLockable: boolean;
  /** Whether each inserted row is stored as it is given, with no trigger or rule in the way. */
  readonly isPlain: boolean;
  /** The writes that take `returning`. */
  readonly returns: readonly WriteKind[];
  /** The writes after which a trigger or a rule may have changed a row beyond what they show. */
  readonly changesAfter: readonly WriteKind[];
  /** The most that its server takes in one statement. */
  readonly maxParameters: number;
}

export interface ForeignKey {
  readonly columns: readonly string[];
  /** The name of the table that they refer to. */
  readonly table: string;
}

export interface Column {
  readonly name: string;
  readonly kind: "integer" | "decimal" | "text" | "uuid" | "json" | "other";
  /** Its type, in the database's own words. */
  readonly type: string;
  readonly nullable: boolean;
  /** Whether the role may select it. */
  readonly readable: boolean;
  readonly hasDefault: boolean;
  /** SQLite's other columns can hold a value of any type, whatever they declare. */
  readonly isRowid?: boolean;
  /** The database's own SQL for its default, where that may be worked out ahead of an insert. */
  readonly generator?: string | undefined;
  /** Given for a value that is worked out from a row, and is no real column. */
  readonly expression?: (qualifier: string | undefined) => OperationNode;
}

export function uniqueKeysOf({ uniqueKeys }: TableFacts, columns: readonly Column[]): Column[][] {
  return uniqueKeys
    .toSorted((a, b) => Number(b.isPrimary) - Number(a.isPrimary))
    .map((key) => key.columns.map((name) => columns.find((each) => each.name === name)))
    .filter((key): key is Column[] => !key.includes(undefined));
}

/** Gathers the columns of each foreign key, which a catalog lists one to a row. */
export function foreignKeysOf(parts: readonly ForeignKeyPart[]): ForeignKey[] {
  return Array.from(new Set(parts.map(([id]) => id)), (id) => {
    const own = parts.filter(([each]) => each === id);
    return { columns: own.map(([, name]) => name), table: own[0]![2] };
  });
}

export type ForeignKeyPart = [id: string | number, column: string, table: string];

/** The number that an exact value holds, if JavaScript can hold it too. */
export function safeInteger(value: string): number | undefined {
  const number = Number(value.slice(1));
  return Number.isSafeInteger(number) && String(number) === value.slice(1) ? number : undefined;
}
