import { list, raw } from "../../kysely/nodes.ts";
import type { Dialect } from "../dialect.ts";
import { mysqlQuestions } from "./catalog.ts";
import { mysqlErrors } from "./errors.ts";
import { mysqlCodec } from "./exact-values.ts";
import { mysqlWrites } from "./writes.ts";

export const mysql: Dialect = {
  name: "mysql",
  label: "MySQL/MariaDB",
  maxNameBytes: 255,
  maxRecursion: 1000,
  // Only MariaDB reads such a comment. MySQL lacks the setting, and throws at its own limit.
  stopsRecursionAt: (round) => raw`0 /*M! or ${round} >= @@max_recursive_iterations */`,
  leanForm: undefined,
  lateral: false,
  correlatesFrom: false,
  returning: ["InsertQueryNode", "DeleteQueryNode"],
  caseSensitive: false,
  suffixesDuplicateColumns: false,
  bindsBooleans: true,
  bindsReals: false,
  altersValues: true,
  comparesTextAsNumber: true,
  sortsTiesApart: false,
  keepJoinOrder: raw`straight_join`,
  mergeHint: raw`/*+ merge() */`,
  nullsAreLargest: false,
  nullsKeyword: false,
  offsetNeedsLimit: true,
  streamsSubqueries: false,
  cteHints: false,
  storesCtes: false,
  distinctOn: false,
  indexesSameAs: true,
  locksWholeSubquery: false,
  knowsVolatility: false,
  nullsAbsentRows: false,
  joinsExists: true,
  buildsJoinedSubqueries: false,
  only: undefined,
  collatesByLeft: false,
  seeksThroughOr: true,
  oneRowEach: undefined,
  hiddenConstant: raw`rand() < 2`,
  exact: mysqlCodec,
  catalog: mysqlQuestions,
  errors: mysqlErrors,
  writes: mysqlWrites,
  // MariaDB sorts a window that has no order by its first column.
  ordinal: raw`uuid_short()`,
  rare: (condition) => condition,
  sameAs: (left, right) => raw`${left} <=> ${right}`,
  tuple: (columns) => list(columns.map((each) => raw`${each} is null, ifnull(${each}, 0)`)),
  integer: (count) => count,
};
