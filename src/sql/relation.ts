import type { OperationNode, SelectQueryNode } from "kysely";
import type { RecordedJoin, RecordedLevel, RecordedOrder } from "../record/level.ts";

/** A level that has been checked, with every name as the database knows it. */
export interface Relation {
  readonly level: RecordedLevel;
  /** Where it is, for errors: `albums.tracks`. */
  readonly path: string;
  /** Its table alias, unique in the statement. */
  readonly alias: string;
  readonly base: SelectQueryNode;
  readonly columns: readonly string[];
  /** The root may select `*`, and so have columns that are not listed. */
  readonly star: boolean;
  readonly keys: readonly string[];
  /** Whether each row of the base is known to have a key of its own. */
  readonly unique: boolean;
  readonly links: readonly Link[];
  readonly filters: readonly { readonly link: Link; readonly negated: boolean }[];
  readonly counts: readonly {
    readonly name: string;
    readonly column: string;
    readonly link: Link;
  }[];
  /** What `orderBy` asked for, without the key. */
  readonly terms: readonly Term[];
}

export interface Link {
  readonly join: RecordedJoin;
  /** The join's key, as it appears in column names. */
  readonly key: string;
  readonly child: Relation;
  readonly on: OperationNode | undefined;
  /** The parent's columns that the condition reads. */
  readonly reads: readonly string[];
  /** The condition has raw SQL, which may read anything. */
  readonly opaque: boolean;
  /** The condition cannot hold where the parent is absent. */
  readonly strict: boolean;
}

export interface Term extends RecordedOrder {
  /** The to-one joins that lead to the column. */
  readonly via: readonly Link[];
}
