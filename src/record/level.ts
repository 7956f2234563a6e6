import type { Kysely, OperationNode, RootOperationNode, TableMetadata } from "kysely";
import type { RecordedShape } from "../hydrator/shape.ts";
import type { Mode } from "../hydrator/types.ts";
import type { Amount } from "./amount.ts";

export type Db = Kysely<unknown>;

export type DialectName = "postgres" | "sqlite" | "mysql";

/** What we need of a Kysely select, insert, update or delete builder. */
export interface BaseQuery {
  readonly isSelectQueryBuilder?: true;
  toOperationNode(): RootOperationNode;
  modifyEnd(modifier: unknown): BaseQuery;
  where?(...args: unknown[]): BaseQuery;
}

/** What `querySet()` was given, which nested sets inherit. */
export interface Origin {
  /** The handle that the base query is taken to be made from. */
  readonly home: Db;
  readonly tables: readonly TableMetadata[] | undefined;
  readonly dialect: DialectName | undefined;
}

/**
 * What was asked of one level of entities, in the user's own names. Both the
 * SQL and the hydration plan are derived from this tree.
 */
export interface RecordedLevel {
  readonly origin: Origin;
  /** The handle it runs on. Like `compact`, this counts only at the root. */
  readonly db: Db;
  readonly compact: boolean;
  readonly alias: string;
  readonly base: BaseQuery;
  /** Made by a write method: the base's CTEs belong at the top, where joins can read them. */
  readonly sharesCtes: boolean;
  /** The base that `map` was written for, once it has been replaced: its columns are all `map` gets. */
  readonly mappedBase: BaseQuery | undefined;
  /** The key, the attaches and all reshaping. */
  readonly shape: RecordedShape;
  readonly joins: readonly RecordedJoin[];
  readonly filters: readonly Filter[];
  readonly counts: readonly Count[];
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
  readonly on: OperationNode | undefined;
  /** False after `without`. */
  readonly loaded: boolean;
  /** The number of joins on the longest path down from the parent through this one. */
  readonly depth: number;
}

/** A `whereHas` or `whereHasNot`. */
export interface Filter {
  readonly declared: RecordedJoin;
  readonly narrow: (child: RecordedLevel) => RecordedLevel;
  /** `declared`, with `narrow` applied to its child. */
  readonly join: RecordedJoin;
  readonly negated: boolean;
}

export interface Count {
  readonly name: string;
  readonly join: RecordedJoin;
}

export interface RecordedOrder {
  readonly column: string;
  readonly descending: boolean;
  readonly nulls: "first" | "last" | undefined;
  readonly collation: string | undefined;
}

/** Joins the keys on the way to a nested column with its name. */
export const SEPARATOR = "$$";

/** Every join that a level's SQL may use, loaded or not. */
export function joinsUsedBy(level: RecordedLevel): RecordedJoin[] {
  return [...level.joins, ...[...level.filters, ...level.counts].map(({ join }) => join)];
}
