import { groupedBy, list, raw, select } from "../../kysely/nodes.ts";
import type { Dialect } from "../dialect.ts";
import { sqliteQuestions } from "./catalog.ts";
import { sqliteErrors } from "./errors.ts";
import { sqliteCodec } from "./exact-values.ts";
import { sqliteWrites } from "./writes.ts";

export const sqlite: Dialect = {
  name: "sqlite",
  label: "SQLite",
  maxNameBytes: Infinity,
  maxRecursion: Infinity,
  leanForm: "packed",
  lateral: false,
  correlatesFrom: true,
  returning: ["InsertQueryNode", "UpdateQueryNode", "DeleteQueryNode"],
  caseSensitive: false,
  suffixesDuplicateColumns: true,
  bindsBooleans: false,
  bindsReals: true,
  altersValues: false,
  comparesTextAsNumber: false,
  sortsTiesApart: true,
  crossJoinKeepsOrder: true,
  nullsAreLargest: false,
  nullsKeyword: true,
  offsetNeedsLimit: true,
  streamsSubqueries: true,
  cteHints: true,
  storesCtes: true,
  distinctOn: false,
  indexesSameAs: true,
  locksWholeSubquery: false,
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
  catalog: sqliteQuestions,
  errors: sqliteErrors,
  writes: sqliteWrites,
  ordinal: raw`row_number() over ()`,
  rare: (condition) => raw`likelihood(${condition}, 0.0001)`,
  sameAs: (left, right) => raw`${left} is ${right}`,
  tuple: (columns) =>
    list(
      columns.map((each) => raw`quote(${each})`),
      " || ',' || ",
    ),
  integer: (count) => count,
};
