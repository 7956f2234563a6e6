import type {
  InsertQueryNode,
  OperationNode,
  RawNode,
  SelectQueryNode,
  TableNode,
  UpdateQueryNode,
} from "kysely";
import type { TableFacts, TableName } from "../catalog/facts.ts";
import type { Row } from "../hydrator/recorded-shape.ts";
import type { Clauses } from "../kysely/nodes.ts";
import type { DriverError } from "./errors.ts";

/** How the databases differ in writing. A stored value travels as exact text, as a cursor's does. */
export interface Writes {
  /**
   * How writers keep out of each other's way. SQLite has `one` at a time. PostgreSQL `retests` a
   * write's `where` on a row that it had to wait for. MySQL's selects see a `snapshot` unless they
   * lock, while its writes see the latest rows.
   */
  readonly concurrency: "one" | "retests" | "snapshot";
  /** Given where that is `snapshot`. */
  readonly snapshots?: Snapshots;
  /** The lock that an update would take. PostgreSQL's lets others insert rows that refer to these. */
  readonly updateLock: RawNode | undefined;
  /** Whether `returning` knows the table by its alias. */
  readonly returnsByAlias: boolean;
  /** Whether a write goes row by row, under its own `order by` and `limit`, and locks all it reads. */
  readonly scansInOrder: boolean;
  /** Whether a write's `where` may be any that a select takes. MySQL's may not read its own table. */
  readonly takesAnyWhere: boolean;
  /** Whether a delete may give its table an alias. */
  readonly aliasesDelete: boolean;
  /** Whether a delete removes all its own rows before any cascade. */
  readonly cascadesLast: boolean;
  /** Whether an update always counts a row that already had the values. */
  readonly countsUnchanged: boolean;
  /** The most characters in the values of one statement. */
  readonly maxSize: number;
  /** Given where a connection remembers the number that its last insert generated. */
  readonly numbers?: Numbers;
  readonly upserts: Upserts;

  /** One SQL value that tells what the catalog's own question does not. `describe` reads it. */
  question(table: TableName): OperationNode;
  describe(answer: unknown, facts: TableFacts, table: TableNode, ask: Ask): Promise<Table>;
  /** Asks whether a role that deletes may lock first. Absent where any may. */
  mayLock?(table: TableName, isView: boolean): OperationNode;
  /** Asks for the SQL of each default. Absent where `default` may stand among an insert's values. */
  defaults?(table: TableName, ask: Ask): Promise<Map<string, OperationNode>>;
  /** Whether the database gave up a transaction because of another, so that it may be tried again. */
  lostRace(error: DriverError): boolean;
  /** Whether it refused an update for a subquery on a table that the update or its triggers write. */
  readsWhatItWrites?(error: DriverError): boolean;
  /** Whether it refused a `begin` because one has been sent already. */
  isAlreadyBegun?(error: Error): boolean;
  /** Finds out whether a connection is in a transaction, and leaves it as it was. */
  hasBegun(send: (statements: readonly string[]) => Promise<void>): Promise<boolean>;

  /** Selects a value as text, which `read` makes exact, and `bind` sends to the column `to`. */
  select(value: OperationNode, column: Column): OperationNode;
  read(text: string, column: Column): string;
  bind(value: string, from: Column, to: Column): OperationNode;
  /** Gives a value the type that it would have once stored in a column. */
  cast(value: OperationNode, column: Column): OperationNode;
  /** A value of a column, in a form that loses nothing when it shares one type with others in a list. */
  listed(value: OperationNode, column: Column): OperationNode;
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
  /** Selects any number of rows that were read as exact text. Absent where that is not possible. */
  selectStored?(
    columns: readonly Column[],
    rows: readonly (readonly (string | null)[])[],
  ): SelectQueryNode;
  /** Has an update read a table of `values` too, and look up the row for each of those. */
  updateFrom(update: UpdateQueryNode, given: OperationNode): UpdateQueryNode;
  /** Further conditions on rows that a unique key picks, in a form that keeps the planner to it. */
  besideKey(conditions: readonly OperationNode[]): readonly OperationNode[];
  /** The outer join that reads its subquery once, however few rows the planner expects of it. */
  readonly joinOnce: "FullJoin" | "LeftJoin";
  /** The condition of such a subquery. */
  many(condition: OperationNode): OperationNode;
}

/** The SQL for a database whose selects may see older rows than its writes do. */
export interface Snapshots {
  /** Ends a select that is to read the latest rows of its own tables. */
  readonly shareLock: RawNode;
  /** Has a select and its subqueries read the latest rows, which takes a lock on them. */
  latest(query: SelectQueryNode, needsLock?: (query: SelectQueryNode) => boolean): SelectQueryNode;
  /** Whether the snapshot has the latest of some rows. It waits for no one. */
  isCurrent(fingerprint: OperationNode, rows: Clauses): OperationNode;
  /** Joins two tables, and reads the first one first. */
  inOrder(first: OperationNode, second: OperationNode): OperationNode;
  /** The same condition, in a form that no index serves. */
  hidden(condition: OperationNode): OperationNode;
  /** Has an update of one row note some of its new values, which `noted` then selects. */
  noting(
    update: UpdateQueryNode,
    changed: string,
    selections: readonly OperationNode[],
  ): { update: UpdateQueryNode; noted: SelectQueryNode };
}

export interface Numbers {
  readonly last: RawNode;
  /** Whether `last` is the first row's, of an insert that has several. */
  readonly isOfFirstRow: boolean;
  /** Whether a 0 asks for a number, as a null does. */
  readonly takesZero: boolean;
  /** Forgets `last`, where a trigger that sets the key would leave an earlier insert's there. */
  readonly forget?: RawNode;
}

/** The clauses of an insert for rows that clash on a unique key. */
export interface Upserts {
  /** Whether they name that key. MySQL's act on a clash with any. */
  readonly namesKey: boolean;
  /** Updates some columns of the row that is in the way, if it meets `where`. */
  updating(
    insert: InsertQueryNode,
    key: readonly string[],
    columns: readonly string[],
    where: OperationNode | undefined,
  ): InsertQueryNode;
  /** Leaves that row as it is. `id` is its identity as exact text. It is locked if a column is to be `edited`. */
  skipping(
    insert: InsertQueryNode,
    key: readonly string[],
    id: readonly OperationNode[],
    edited: string | undefined,
  ): InsertQueryNode;
  /**
   * Given where `skipping` locks and returns such rows like new ones. It runs the inserts, and tells
   * the `id` of each row that was in the way.
   */
  noteSkipped?<T>(ask: Ask, insert: () => Promise<T>): Promise<[result: T, skipped: string[][]]>;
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
  /**
   * Given where selects see a snapshot. It runs a select of texts so that it sees and locks what a
   * write would, even inside views, functions and raw SQL. It needs a connection of its own. If it
   * `mayJoin`, its subqueries can be planned as joins, though those of a write could not.
   */
  readonly askAsWrite?: (query: SelectQueryNode, ask: Ask, mayJoin: boolean) => Promise<Row[]>;
  /**
   * A condition that always holds, but that no index alone can answer. Under `read committed`, MySQL
   * lets go of the rows that it rejects in a scan of the table, and not in one of an index.
   */
  readonly readsWholeRow?: (qualifier: string) => OperationNode;
  /** Set where an insert that meets a duplicate holds up all others. MySQL's does, and MariaDB's not. */
  readonly blocksOnClash?: boolean;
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
