import { createQueryId, type OperationNode, type SelectQueryNode } from "kysely";
import type { Db, DialectName } from "../record/level.ts";
import { UnsupportedOperationError } from "../shared/errors.ts";
import { mysqlCodec, postgresCodec, sqliteCodec, type ExactCodec } from "./cursors/exact-values.ts";
import { compileNode, dialectIdentity } from "./kysely/internals.ts";
import { aliased, groupedBy, list, parameter, raw, select } from "./kysely/nodes.ts";

/** Everything the compiler needs to know about how the databases differ. */
export interface Dialect {
  readonly name: DialectName;
  readonly label: string;
  /** The longest result column name that survives, in bytes. */
  readonly maxNameBytes: number;
  /** How many rounds a recursive CTE may take with the server's default settings. */
  readonly maxRecursion: number;
  /** The leaner statement that the execute calls send in place of the flat one. */
  readonly leanForm: "compact" | "packed" | undefined;
  readonly lateral: boolean;
  /** Whether a subquery in a `from` may refer to the query around that one. MariaDB's may not. */
  readonly correlatesFrom: boolean;
  /** Which plain writes take `returning`; `"cte"` where any write may be a CTE. */
  readonly returning: "cte" | readonly OperationNode["kind"][];
  /** Whether `v` and `V` are two columns of a subquery. */
  readonly caseSensitive: boolean;
  /**
   * SQLite names a subquery's second `id` column `id:1`, where the others refuse it or keep both.
   */
  readonly numbersTwins: boolean;
  /** SQLite's drivers cannot bind `true` and `false`. */
  readonly bindsBooleans: boolean;
  /** SQLite's drivers bind every JavaScript number as a real. */
  readonly bindsReals: boolean;
  /** MySQL gives a `FLOAT` rounded, a `BIT` as bytes and JSON parsed. None then equals its column. */
  readonly altersValues: boolean;
  /** Whether nulls sort above every value unless told otherwise. */
  readonly nullsAreLargest: boolean;
  readonly nullsKeyword: boolean;
  readonly offsetNeedsLimit: boolean;
  /**
   * Whether a sorted subquery hands on its rows one by one, in order. MySQL stores them all first.
   */
  readonly streamsSubqueries: boolean;
  /** Whether a CTE can be told to be `materialized` or `not materialized`. */
  readonly cteHints: boolean;
  /**
   * Whether the database works out a column such as `random()` once for each row. The others
   * copy a subquery's expression to each place that names it, and so get several values.
   */
  readonly knowsVolatility: boolean;
  /**
   * Whether a left-joined subquery's expressions are always null where it has no row. MariaDB
   * may work them out all the same, so that an absent child has a count of 0.
   */
  readonly nullsAbsentRows: boolean;
  /**
   * MariaDB plans `exists` as a join that ignores the page's limit, in time exponential in depth.
   */
  readonly joinsExists: boolean;
  /** SQLite builds all of a left-joined subquery that has joins, however few parents there are. */
  readonly buildsJoinedSubqueries: boolean;
  /**
   * `value` where `condition` holds, and otherwise null, comparing as `value` does.
   * MariaDB needs none: it tests a join's conditions on the parent before it looks for children.
   */
  readonly only: ((value: OperationNode, condition: OperationNode) => OperationNode) | undefined;
  /** SQLite compares by the left column's collation, which `only` would lose. */
  readonly collatesByLeft: boolean;
  /** Whether an `or` of index ranges is read as ranges. Elsewhere it takes a union. */
  readonly seeksThroughOr: boolean;
  /** Keeps one row for each combination of the values, in a way that an index can serve. */
  readonly oneRowEach:
    | ((node: SelectQueryNode, values: readonly OperationNode[]) => SelectQueryNode)
    | undefined;
  readonly exact: ExactCodec;
  /** A number that rises with each row read from a subquery. */
  readonly ordinal: OperationNode;
  /**
   * Tells the planner that a condition is seldom true. Without the hint, SQLite ignores an index in
   * which most rows have the same value.
   */
  rare(condition: OperationNode): OperationNode;
  /** An equality that holds between nulls. PostgreSQL's cannot use an index. */
  sameAs(left: OperationNode, right: OperationNode): OperationNode;
  /** What `count(distinct ...)` takes for a key of several columns, of which some may be null. */
  tuple(columns: readonly OperationNode[]): OperationNode;
  /** Makes a count reach JavaScript as a number. */
  integer(count: OperationNode): OperationNode;
}

const DIALECTS: Readonly<Record<DialectName, Dialect>> = {
  postgres: {
    name: "postgres",
    label: "PostgreSQL",
    maxNameBytes: 63,
    maxRecursion: Infinity,
    leanForm: "compact",
    lateral: true,
    correlatesFrom: true,
    returning: "cte",
    caseSensitive: true,
    numbersTwins: false,
    bindsBooleans: true,
    bindsReals: false,
    altersValues: false,
    nullsAreLargest: true,
    nullsKeyword: true,
    offsetNeedsLimit: false,
    streamsSubqueries: true,
    cteHints: true,
    knowsVolatility: true,
    nullsAbsentRows: true,
    joinsExists: false,
    buildsJoinedSubqueries: false,
    only: (value, condition) => raw`case when ${condition} then ${value} end`,
    collatesByLeft: false,
    seeksThroughOr: false,
    oneRowEach: (node, distinctOn) => ({ ...node, distinctOn }),
    exact: postgresCodec,
    ordinal: raw`row_number() over ()`,
    rare: (condition) => condition,
    sameAs: (left, right) => raw`${left} is not distinct from ${right}`,
    tuple: (columns) => raw`(${list(columns)})`,
    integer: (count) => raw`cast(${count} as integer)`,
  },
  sqlite: {
    name: "sqlite",
    label: "SQLite",
    maxNameBytes: Infinity,
    maxRecursion: Infinity,
    leanForm: "packed",
    lateral: false,
    correlatesFrom: true,
    returning: ["InsertQueryNode", "UpdateQueryNode", "DeleteQueryNode"],
    caseSensitive: false,
    numbersTwins: true,
    bindsBooleans: false,
    bindsReals: true,
    altersValues: false,
    nullsAreLargest: false,
    nullsKeyword: true,
    offsetNeedsLimit: true,
    streamsSubqueries: true,
    cteHints: true,
    knowsVolatility: false,
    nullsAbsentRows: true,
    joinsExists: false,
    buildsJoinedSubqueries: true,
    // Unlike `case`, a subquery keeps its column's affinity.
    only: (value, condition) => select([value], { where: [condition] }),
    collatesByLeft: true,
    seeksThroughOr: false,
    // SQLite takes the columns that are not grouped by from one row of the group.
    oneRowEach: groupedBy,
    exact: sqliteCodec,
    ordinal: raw`row_number() over ()`,
    rare: (condition) => raw`likelihood(${condition}, 0.0001)`,
    sameAs: (left, right) => raw`${left} is ${right}`,
    tuple: (columns) =>
      list(
        columns.map((each) => raw`quote(${each})`),
        " || ',' || ",
      ),
    integer: (count) => count,
  },
  mysql: {
    name: "mysql",
    label: "MySQL/MariaDB",
    maxNameBytes: 255,
    maxRecursion: 1000,
    leanForm: undefined,
    lateral: false,
    correlatesFrom: false,
    returning: ["InsertQueryNode", "DeleteQueryNode"],
    caseSensitive: false,
    numbersTwins: false,
    bindsBooleans: true,
    bindsReals: false,
    altersValues: true,
    nullsAreLargest: false,
    nullsKeyword: false,
    offsetNeedsLimit: true,
    streamsSubqueries: false,
    cteHints: false,
    knowsVolatility: false,
    nullsAbsentRows: false,
    joinsExists: true,
    buildsJoinedSubqueries: false,
    only: undefined,
    collatesByLeft: false,
    seeksThroughOr: true,
    oneRowEach: undefined,
    exact: mysqlCodec,
    // MariaDB sorts a window that has no order by its first column.
    ordinal: raw`uuid_short()`,
    rare: (condition) => condition,
    sameAs: (left, right) => raw`${left} <=> ${right}`,
    tuple: (columns) => list(columns.map((each) => raw`${each} is null, ifnull(${each}, 0)`)),
    integer: (count) => count,
  },
};

/** Kysely has no dialect API, but each compiler writes this select in its own way. */
const SIGNATURES: ReadonlyMap<string, DialectName> = new Map([
  ['select $1 as "a"', "postgres"],
  ['select ? as "a"', "sqlite"],
  ["select ? as `a`", "mysql"],
]);

const detected: WeakMap<object, DialectName> = new WeakMap();

export function dialectOf(db: Db, stated: DialectName | undefined): Dialect {
  return DIALECTS[stated ?? detected.get(dialectIdentity(db)) ?? detect(db)];
}

function detect(db: Db): DialectName {
  const { sql } = compileNode(db, select([aliased(parameter(1), "a")]), createQueryId());
  const name = SIGNATURES.get(sql);
  if (!name) {
    throw new UnsupportedOperationError(
      `Expected a PostgreSQL, SQLite or MySQL dialect, but this one writes SQL like \`${sql}\`. ` +
        "If it is one of those, say which with querySet(db, { dialect }).",
    );
  }
  detected.set(dialectIdentity(db), name);
  return name;
}
