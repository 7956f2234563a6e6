import { createQueryId, type OperationNode } from "kysely";
import { UnsupportedOperationError } from "../shared/errors.ts";
import type { Db, DialectName } from "../record/level.ts";
import { mysqlCodec, postgresCodec, sqliteCodec, type ExactCodec } from "./exact-values.ts";
import { compileNode, dialectIdentity } from "./kysely/internals.ts";
import { aliased, list, parameter, raw, select } from "./kysely/nodes.ts";

/** Everything the compiler needs to know about how the databases differ. */
export interface Dialect {
  readonly label: string;
  /** The longest result column name that survives, in bytes. */
  readonly maxNameBytes: number;
  readonly lateral: boolean;
  /** Which plain writes take `returning`; `"cte"` where any write may be a CTE. */
  readonly returning: "cte" | readonly OperationNode["kind"][];
  /** Whether nulls sort above every value unless told otherwise. */
  readonly nullsAreLargest: boolean;
  readonly nullsKeyword: boolean;
  readonly offsetNeedsLimit: boolean;
  /** MariaDB drops a subquery's `order by` when it has no limit. */
  readonly subqueryOrderNeedsLimit: boolean;
  /** MariaDB runs a CTE again for each reference, unless it is recursive. */
  readonly rerunsCtes: boolean;
  /** MariaDB plans `exists` as a join that ignores the page's limit, in time exponential in depth. */
  readonly joinsExists: boolean;
  /** Whether `in (select ... limit ...)` can refer to the outer query, and drive an index. */
  readonly picksByKey: boolean;
  /**
   * `value` where `condition` holds, and otherwise null, comparing as `value` does.
   * MariaDB needs none: it tests a join's conditions on the parent before it looks for children.
   */
  readonly only: ((value: OperationNode, condition: OperationNode) => OperationNode) | undefined;
  /** SQLite compares by the left column's collation, which `only` would lose. */
  readonly collatesByLeft: boolean;
  /** PostgreSQL locks every row a subquery yields; MariaDB ignores a lock placed outside it. */
  readonly locksOutside: boolean;
  /** Whether an `or` of index ranges is read as ranges. Elsewhere it takes a union. */
  readonly seeksThroughOr: boolean;
  /** Whether `case when ... then column end` reaches the driver with the column's type. */
  readonly caseKeepsType: boolean;
  /** An equality that holds between nulls and can use an index, where there is one. */
  readonly sameAs: ((left: OperationNode, right: OperationNode) => OperationNode) | undefined;
  readonly exact: ExactCodec;
  /** A number that rises with each row read from a subquery. */
  readonly ordinal: OperationNode;
  /** What `count(distinct ...)` takes for a key of several columns. */
  tuple(columns: readonly OperationNode[]): OperationNode;
  /** Makes a count reach JavaScript as a number. */
  integer(count: OperationNode): OperationNode;
}

const DIALECTS: Readonly<Record<DialectName, Dialect>> = {
  postgres: {
    label: "PostgreSQL",
    maxNameBytes: 63,
    lateral: true,
    returning: "cte",
    nullsAreLargest: true,
    nullsKeyword: true,
    offsetNeedsLimit: false,
    subqueryOrderNeedsLimit: false,
    rerunsCtes: false,
    joinsExists: false,
    picksByKey: false,
    only: (value, condition) => raw`case when ${condition} then ${value} end`,
    collatesByLeft: false,
    locksOutside: true,
    seeksThroughOr: false,
    caseKeepsType: true,
    sameAs: undefined,
    exact: postgresCodec,
    ordinal: raw`row_number() over ()`,
    tuple: (columns) => raw`(${list(columns)})`,
    integer: (count) => raw`cast(${count} as integer)`,
  },
  sqlite: {
    label: "SQLite",
    maxNameBytes: Infinity,
    lateral: false,
    returning: ["InsertQueryNode", "UpdateQueryNode", "DeleteQueryNode"],
    nullsAreLargest: false,
    nullsKeyword: true,
    offsetNeedsLimit: true,
    subqueryOrderNeedsLimit: false,
    rerunsCtes: false,
    joinsExists: false,
    picksByKey: true,
    // Unlike `case`, a subquery keeps its column's affinity.
    only: (value, condition) => select([value], { where: [condition] }),
    collatesByLeft: true,
    locksOutside: false,
    seeksThroughOr: false,
    caseKeepsType: false,
    sameAs: (left, right) => raw`${left} is ${right}`,
    exact: sqliteCodec,
    ordinal: raw`row_number() over ()`,
    tuple: (columns) =>
      list(
        columns.map((each) => raw`quote(${each})`),
        " || ',' || ",
      ),
    integer: (count) => count,
  },
  mysql: {
    label: "MySQL/MariaDB",
    maxNameBytes: 255,
    lateral: false,
    returning: ["InsertQueryNode", "DeleteQueryNode"],
    nullsAreLargest: false,
    nullsKeyword: false,
    offsetNeedsLimit: true,
    subqueryOrderNeedsLimit: true,
    rerunsCtes: true,
    joinsExists: true,
    picksByKey: false,
    only: undefined,
    collatesByLeft: false,
    locksOutside: false,
    seeksThroughOr: true,
    caseKeepsType: false,
    sameAs: (left, right) => raw`${left} <=> ${right}`,
    exact: mysqlCodec,
    // MariaDB sorts a window that has no order by its first column.
    ordinal: raw`uuid_short()`,
    tuple: list,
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
