import type { Kysely } from "kysely";
import type { ChildOf, Collected, Fetched, KeyBy, Match, Mode } from "../../hydrator/types.ts";
import type { QuerySet } from "./query-set.ts";
import type { FlatRow } from "./rows.ts";
import type { Attached, BaseRow, JoinableSet, With } from "./tree.ts";

/** The second argument of an attach's `fetch`. */
export interface AttachContext<DB> {
  /** The handle that the set is running on, which may be a transaction. */
  readonly db: Kysely<DB>;
  readonly signal: AbortSignal | undefined;
}

// An attach is given either a `fetch` that returns `Result`, or a `Set`. With a set, `Result`
// stays `never`. One signature serves both, since overloads would make its errors hard to read.

type Source<Result, Set> = [Result] extends [never] ? Set : Result;

/** A set is matched by its selected columns, even those that its output leaves out. */
type Matched<Result, Set extends JoinableSet> = [Result] extends [never]
  ? BaseRow<Set>
  : ChildOf<Result>;

export type AttachMethod<DB, Alias extends string, Base, Tree, Added, Omitted, M extends Mode> = <
  Key extends string,
  Result extends Fetched = never,
  Set extends JoinableSet = never,
  ChildKey extends KeyBy<Matched<Result, Set>> = KeyBy<Matched<Result, Set>>,
  ParentKey extends KeyBy<FlatRow<Base, Tree>> = never,
>(
  name: Key,
  source: Set | ((parents: FlatRow<Base, Tree>[], context: AttachContext<DB>) => Result),
  match: Match<FlatRow<Base, Tree>, Matched<Result, Set>, ChildKey, ParentKey>,
) => QuerySet<
  DB,
  Alias,
  Base,
  With<Tree, Key, Attached<M, Source<Result, Set>>>,
  With<Added, Key, Collected<M, ChildOf<Source<Result, Set>>>>,
  Omitted
>;
