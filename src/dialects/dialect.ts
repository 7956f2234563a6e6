import type { OperationNode, SelectQueryNode } from "kysely";
import type { Questions } from "../catalog/questions.ts";
import type { DialectName } from "../record/level.ts";
import type { ErrorKinds } from "./errors.ts";
import type { ExactCodec } from "./exact-values.ts";
import type { Writes } from "./writes.ts";

/** Everything the compiler needs to know about how the databases differ. */
export interface Dialect {
  readonly name: DialectName;
  readonly label: string;
  /** The longest result column name that survives, in bytes. */
  readonly maxNameBytes: number;
  /** How many rounds a recursive CTE may take with the server's default settings. */
  readonly maxRecursion: number;
  /**
   * Whether a round of a recursive CTE is the last that the server runs. It is given where the
   * server then stops with no error.
   */
  readonly stopsRecursionAt?: (round: OperationNode) => OperationNode;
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
  readonly suffixesDuplicateColumns: boolean;
  /** SQLite's drivers cannot bind `true` and `false`. */
  readonly bindsBooleans: boolean;
  /** SQLite's drivers bind every JavaScript number as a real. */
  readonly bindsReals: boolean;
  /** MySQL gives a `FLOAT` rounded, a `BIT` as bytes and JSON parsed. None then equals its column. */
  readonly altersValues: boolean;
  /** MySQL compares a text column with a number as numbers, so that many texts equal one value. */
  readonly comparesTextAsNumber: boolean;
  /** Whether an index on `a` serves `order by a desc, id`. MySQL sorts all the rows instead. */
  readonly sortsTiesApart: boolean;
  /**
   * The word that makes a select join its tables in the order written. It is given where the planner
   * ignores a limit in choosing that order.
   */
  readonly keepJoinOrder?: OperationNode;
  /** Given where a subquery that selects another is merged into its reader only with this hint. */
  readonly mergeHint?: OperationNode;
  /**
   * Whether an inner join that is written as `cross join ... on` reads its left side first. SQLite
   * may otherwise scan a whole table to join it to a page, whose size it does not know.
   */
  readonly crossJoinKeepsOrder?: true;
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
  /** Whether a subquery that has a `with` is planned apart, so that no limit or join reaches into it. */
  readonly plansWithApart?: true;
  /** Whether a CTE that has several readers runs once. MariaDB runs it again for each. */
  readonly storesCtes: boolean;
  /** Whether it has `distinct on`, which keeps the first row of each group in any order. */
  readonly distinctOn: boolean;
  /** Whether `sameAs` can use an index. */
  readonly indexesSameAs: boolean;
  /** Whether a locking subquery locks all its rows, even those that an outer limit leaves out. */
  readonly locksWholeSubquery: boolean;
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
  /**
   * A constant that the planner cannot tell is one. Where a `where` fixes every column of a join's
   * `select distinct`, MariaDB stops at the first row that it sends, and so an offset skips a twin.
   */
  readonly hiddenConstant?: OperationNode;
  readonly exact: ExactCodec;
  readonly catalog: Questions;
  readonly errors: ErrorKinds;
  readonly writes: Writes;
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
