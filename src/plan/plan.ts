import type { OperationNode, TableNode } from "kysely";
import type { TableName } from "../catalog/facts.ts";
import type { Question } from "../catalog/knowledge.ts";
import type { Range } from "../record/amount.ts";
import type {
  LiftedColumn,
  ResolvedAggregate,
  ResolvedFilter,
  ResolvedJoin,
  ResolvedLevel,
  ResolvedOrder,
} from "../resolve/level.ts";
import type { ResolvedSet } from "../resolve/resolve.ts";
import type { Seek } from "./request.ts";

// Every decision about a statement, as plain data. The folder `sql` writes it out, and decides
// nothing but syntax.

/** A statement about a set's root entities, such as their count. */
export interface Plan {
  readonly set: ResolvedSet;
  readonly root: PlannedLevel;
  /** What the statement also asks about its tables. */
  readonly question: Question | undefined;
}

export interface CountPlan extends Plan {
  readonly counts: "rows" | "keys";
}

/** The statement that reads a set's entities. */
export interface RowsPlan extends Plan {
  readonly page: PagePlan;
  readonly rows: FlatPlan | PackedPlan;
  /** Which rows have the answer to the question. A stream needs it on the first that it gets. */
  readonly answerOn: "everyRow" | "oneRow" | "firstRow";
}

/** A level, and how its rows are got. */
export interface PlannedLevel extends ResolvedLevel {
  readonly source: Source;
  readonly joins: readonly PlannedJoin[];
  /** The inner joins for which a row is tested to have a child. */
  readonly tested: readonly PlannedJoin[];
  /** To-one joins that choose rows as real inner joins, so that a planner can start from them. */
  readonly merged: readonly PlannedJoin[];
  readonly filters: readonly PlannedFilter[];
  readonly aggregates: readonly PlannedAggregate[];
  readonly liftedColumns: readonly PlannedLiftedColumn[];
  /** Whether the chosen rows become a CTE, for aggregates whose subqueries cannot see a parent. */
  readonly sharesPage: boolean;
  /** How the pairs of a many-to-many join are read. */
  readonly junctionSource: Source | undefined;
  /**
   * Its key columns that are known to hold no null. Other columns are never trusted for that: a
   * migration may allow nulls at any moment, and a cursor would then miss those rows.
   */
  readonly notNull: readonly string[];
  /** Those that are known to hold whole numbers, which SQL and JavaScript tell apart alike. */
  readonly integers: readonly string[];
  /** Those that come back under the name they are selected by, and so need no alias. */
  readonly selfNamed: readonly string[];
}

/**
 * How a query that the user wrote is read.
 *     table     It only picks and filters one table, which stands in its place.
 *     subquery  As it is. One that is read in several places may become a CTE.
 *     once      Every reader gets the rows of one run, since another run may give other rows.
 *     inPlace   It refers to its parent or takes locks, and so cannot move.
 */
export type Source =
  | { readonly kind: "table"; readonly table: TableNode; readonly where: OperationNode | undefined }
  | { readonly kind: "subquery" | "once" | "inPlace" };

export interface PlannedJoin extends ResolvedJoin {
  readonly parent: ResolvedLevel;
  readonly child: PlannedLevel;
  /**
   * How to test for a child.
   *     exists  With `exists`.
   *     lookup  With a subquery that is run for each parent.
   *     in      By listing the parents that have one, which starts from the children.
   */
  readonly test: "exists" | "lookup" | "in";
}

export interface PlannedFilter extends ResolvedFilter {
  readonly matches: readonly PlannedJoin[];
}

export interface PlannedLiftedColumn extends LiftedColumn {
  readonly join: PlannedJoin;
  /** Whether a limit or an order picks the child's row among several. */
  readonly picksRow: boolean;
  /** Whether the value has to be made null by hand where there is no child. */
  readonly needsGuard: boolean;
}

export interface PlannedAggregate extends ResolvedAggregate {
  readonly join: PlannedJoin;
  /** Whether a filter or an order reads it. The others wait until the page is chosen. */
  readonly choosesRows: boolean;
  /**
   * Which of the children's rows it takes, so that each entity counts once.
   *     all          Every row, since no key repeats.
   *     anyOfEach    One for each key.
   *     firstOfEach  The first of each key in the child's order.
   *     numbered     The same, where a subquery in a `from` cannot see the parent.
   */
  readonly takes: "all" | "anyOfEach" | "firstOfEach" | "numbered";
}

/** Which entities of a level are chosen, and how. */
export interface PagePlan extends Range {
  readonly seek?: Seek | undefined;
  /** Whether the ranges past a cursor are read as one condition, or each from the index on its own. */
  readonly ranges: "or" | "union";
  /** Whether those that a bound on the first column covers count as one, which starts from there. */
  readonly isBounded: boolean;
  /**
   *     all           There is no limit.
   *     plain         `order by ... limit`.
   *     lastTies      The same in two reads of an index, one of them for the ties at the page's end.
   *     grouped       The same within a base that groups by the key, so that it can stop early.
   *     distinctRows  One row for each key, from an index if there is one.
   *     distinctKeys  The same for the keys alone, whose rows are then fetched.
   *     ranked        Numbers all the entities. It is right for any base, but reads all of it.
   *     locked        `order by ... limit` around a base that takes locks.
   *     lockedInside  The same within that base, where a subquery would lock all its rows.
   */
  readonly method:
    | "all"
    | "plain"
    | "lastTies"
    | "grouped"
    | "distinctRows"
    | "distinctKeys"
    | "ranked"
    | "locked"
    | "lockedInside";
}

/** Flat rows: a page of roots, one chain of joins, and one `order by`. */
export interface FlatPlan extends Branch {
  readonly form: "flat";
  /**
   * Where the roots come from. Either kind of subquery becomes a CTE if a join reads it too.
   *     direct  The joins start from the root's own rows, and any limit comes after them.
   *     page    From a subquery that has chosen the roots.
   *     fenced  From a subquery that gives each root one value for an order such as `random()`.
   *     ranked  From a subquery that numbers the roots, so that each one's rows stay together.
   */
  readonly roots: "direct" | "page" | "fenced" | "ranked";
  /** The root's lifted columns that are read straight from the joins that load them. */
  readonly inlined: readonly PlannedLiftedColumn[];
  /** Whether to tell the database to start from the root. */
  readonly keepsJoinOrder: boolean;
  readonly orders: readonly ResolvedOrder[];
  /** Given where an entity's columns are sent on its first row only. */
  readonly compact: { readonly rootsAreDistinct: boolean } | undefined;
}

/** A level in the chain of joins, and all that is loaded below it. */
export interface Branch {
  readonly level: PlannedLevel;
  /** Whether every row has this level, because only real inner joins lead to it. */
  readonly always: boolean;
  readonly joins: readonly JoinPlan[];
  /**
   * How children that are worked out ahead learn which entities of this level are read.
   *     page  By reading the page.
   *     once  The same, with the page made to run only once.
   *     all   They are worked out for every entity, since another run may choose another page.
   */
  readonly reach: "page" | "once" | "all";
  /**
   * How its to-many joins, with those of its to-one joins, are combined. For 3 posts and 2 tags:
   *     multiply  6 rows, as in plain SQL. This is also the way for a single list.
   *     turns     5 rows, each with a post or a tag.
   *     zipEach   3 rows, the n-th with the n-th post and tag, looked up for each parent.
   *     zipAll    The same 3 rows, worked out for all parents at once, which needs no index.
   */
  readonly lists: "multiply" | "turns" | "zipEach" | "zipAll";
}

export interface JoinPlan extends Branch {
  readonly join: PlannedJoin;
  /**
   *     join     A plain join.
   *     lateral  A subquery for each parent.
   *     ahead    A CTE of all parents' children, numbered within each parent.
   *     tree     A recursive CTE.
   */
  readonly method: "join" | "lateral" | "ahead" | "tree";
  readonly page: PagePlan;
}

/** One row for each root, with each of its collections as a JSON list. */
export interface PackedPlan {
  readonly form: "packed";
  /** One column of each type of integer in the lists, to see what the driver makes of that type. */
  readonly samples: readonly { type: PackedType; table: TableName; name: string }[];
  readonly lists: readonly ListPlan[];
}

/** The declared types that can be packed. `any` is for an expression or a real. */
export const PACKED_TYPES = ["any", "text", "int", "integer", "smallint", "bigint"] as const;
export type PackedType = (typeof PACKED_TYPES)[number];

export interface ListPlan {
  /** One for each of the child's outputs. */
  readonly types: readonly PackedType[];
  readonly join: PlannedJoin;
  readonly page: PagePlan;
  /** Whether to have the database build an index on the children, in case they have none. */
  readonly buildsIndex: boolean;
  readonly isSorted: boolean;
  readonly lists: readonly ListPlan[];
}

/** The columns that a level's rows have besides those of its base query and its junction. */
export function addedColumns({ liftedColumns, aggregates }: PlannedLevel): string[] {
  return [...liftedColumns, ...aggregates.filter((each) => each.choosesRows)].map((c) => c.column);
}

/** Whether a level's rows are a subquery of ours, around its base query. */
export function isWrapped(level: PlannedLevel): boolean {
  return level.junction !== undefined || level.merged.length + addedColumns(level).length > 0;
}
