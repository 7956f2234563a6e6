import type {
  Kysely,
  KyselyPlugin,
  OperationNode,
  RawNode,
  RootOperationNode,
  SelectQueryNode,
  TableMetadata,
} from "kysely";
import type { RecordedShape } from "../hydrator/recorded-shape.ts";
import type { Mode } from "../hydrator/types.ts";
import type { Amount } from "./amount.ts";
import type { RecordedWritable } from "./writable.ts";

export type Db = Kysely<unknown>;

export type DialectName = "postgres" | "sqlite" | "mysql";

/** What we need of a Kysely select, insert, update or delete builder. */
export interface BaseQuery {
  readonly isSelectQueryBuilder?: true;
  toOperationNode(): RootOperationNode;
  withPlugin(plugin: KyselyPlugin): BaseQuery;
  where?(...args: unknown[]): BaseQuery;
}

/** What `querySet()` was given, which sets made by `qs` inherit. */
export interface Origin {
  /** The handle that the set was defined on. */
  readonly home: Db;
  readonly tables: readonly TableMetadata[] | undefined;
  readonly dialect: DialectName | undefined;
  /** Whether reads may ask the database about its keys and indexes. */
  readonly catalog: boolean;
}

/**
 * What was asked of one level of entities, in the user's own names. Both the
 * SQL and the shape of the output are derived from this tree.
 */
export interface RecordedLevel {
  readonly origin: Origin;
  /** The handle it runs on. A nested set runs on the root's, plus any plugins that only it has. */
  readonly db: Db;
  /** Made by `qs`, and so under the same plugins as its parent. */
  readonly inline: boolean;
  /** Set by `compact()` and `flat()`, which count only at the root. */
  readonly compact: boolean;
  readonly flat: boolean;
  /** Set by `assumeUniqueKey()`. */
  readonly assumesUniqueKey: boolean;
  /** Set by `writable()`. */
  readonly writable: RecordedWritable | undefined;
  readonly alias: string;
  readonly base: BaseQuery;
  /** What `where` asked of a base that is a set operation, where Kysely would filter one arm. */
  readonly resultWhere: readonly OperationNode[];
  /** Made by a write method: the base's CTEs belong at the top, where joins can read them. */
  readonly sharesCtes: boolean;
  /** Whether a `where` was lost when the base was swapped for a write. */
  readonly droppedWhere: boolean;
  /**
   * The base query at the time of `map`, if another has replaced it since. The callback gets only
   * the columns of this one.
   */
  readonly mappedBase: BaseQuery | undefined;
  /** After `pick`, the selected columns that the output keeps. */
  readonly picked: readonly string[] | undefined;
  /** The key, the attaches and all reshaping. */
  readonly shape: RecordedShape;
  readonly joins: readonly RecordedJoin[];
  readonly filters: readonly RecordedFilter[];
  readonly aggregates: readonly RecordedAggregate[];
  readonly orders: readonly RecordedOrder[];
  readonly orderByKeys: boolean;
  readonly limit: Amount | undefined;
  readonly offset: Amount | undefined;
  readonly front: readonly OperationNode[];
  readonly end: readonly OperationNode[];
}

export interface JoinKind {
  readonly mode: Mode;
  /** Inner or cross: a parent with no match is dropped. */
  readonly required: boolean;
  readonly lateral: boolean;
}

export interface RecordedJoin extends JoinKind {
  readonly key: string;
  readonly child: RecordedLevel;
  /** Where there are `links`, this is `child.column = parent.column` for each, joined by `and`. */
  readonly on: OperationNode | undefined;
  /** The columns that a junction or a recursive join pairs. */
  readonly links?: readonly RecordedLink[];
  /** A select of a junction's columns: the parent's side of each link, then the child's of each. */
  readonly junction?: SelectQueryNode;
  /** Joins the child to itself as well, to any depth or to the one given. */
  readonly recursion?: { readonly maxDepth: number | undefined };
  /** False after `without`, or a `pick` that leaves it out. */
  readonly loaded: boolean;
  /** A `pick` narrows only what is returned, so a write still takes values under the join. */
  readonly isUnpicked?: boolean;
  /** The number of joins on the longest path down from the parent through this one. */
  readonly depth: number;
}

export interface RecordedLink {
  readonly parent: string;
  readonly child: string;
}

/** Some of a join's children, as a filter or an aggregate sees them. */
export interface RecordedMatch {
  readonly declared: RecordedJoin;
  readonly narrow: (child: RecordedLevel) => RecordedLevel;
  /** `declared`, with `narrow` applied to its child. */
  readonly join: RecordedJoin;
}

/** A `filter`, `whereHas` or `whereHasNot`. */
export interface RecordedFilter {
  /** It holds `hasMarker(n)` where it tests whether `matches[n]` has any child. */
  readonly condition: OperationNode;
  readonly matches: readonly RecordedMatch[];
}

/** A `withCount`, `withExists` or `withAggregate`. */
export interface RecordedAggregate {
  readonly name: string;
  readonly value: "count" | "exists" | OperationNode;
  readonly match: RecordedMatch;
}

export interface RecordedOrder {
  readonly column: string;
  readonly descending: boolean;
  readonly nulls: "first" | "last" | undefined;
  readonly collation: string | undefined;
}

/** Joins the keys on the way to a nested column with its name. */
export const SEPARATOR = "$$";

/**
 * A placeholder in a filter's condition, which the compiler replaces with an `exists` subquery. It
 * is raw SQL text, so that plugins do not change it.
 */
export function hasMarker(index: number): RawNode {
  return { kind: "RawNode", sqlFragments: [`$$has${index}`], parameters: [] };
}

/** The index that a node has if it is a `hasMarker`, and otherwise -1. */
export function markedMatch(node: OperationNode): number {
  const text = node.kind === "RawNode" ? (node as RawNode).sqlFragments[0] : undefined;
  return text?.startsWith("$$has") ? Number(text.slice("$$has".length)) : -1;
}

/** Every join that a level's SQL may use, loaded or not. */
export function joinsUsedBy({
  joins,
  filters,
  aggregates,
}: RecordedLevel): readonly RecordedJoin[] {
  if (filters.length + aggregates.length === 0) return joins;
  const matches = [...filters.flatMap((each) => each.matches), ...aggregates.map((a) => a.match)];
  return [...new Set([...joins, ...matches.map(({ join }) => join)])];
}
