import type { Mode, Overwrite, Plain, TreeNode } from "../../hydrator/types.ts";
import type { AnySelect, RowOf } from "./base.ts";

// A set's `Tree` type has one entry for each join, attach and aggregate, under its name.

export type Joined<M extends Mode = Mode, Required = boolean, Set = AnySet, Loaded = boolean> = {
  mode: M;
  required: Required;
  set: Set;
  loaded: Loaded;
};

/**
 * A join's entry, with how its rows are linked: `{ left, right }` for two equal columns,
 * `{ from, through, to }` for a junction, and `never` for any other condition.
 *
 * Every link fits the `{}` beside it, so two sets that differ only in how a condition is
 * written can be assigned to one another. Read the link back with `Extract`.
 */
export type Linked<M extends Mode, Required, Set, Link> = {
  mode: M;
  required: Required;
  set: Set;
  loaded: true;
  link?: Plain<Link> | {};
};

export type Recursive = { recursive: true };
export type Attached<M extends Mode = Mode, Result = unknown> = { mode: M; fetched: Result };
export type Counted = { count: true };
export type Aggregated<Value = unknown> = { value: Value };

/** Other signatures ask for this in place of a whole set, which is slow to compare. */
export interface TypedSet<out Base, out Tree, out Output> {
  /** For type inference only. It does not exist at run time. */
  readonly "~set": { readonly base: Base; readonly tree: Tree; readonly output: Output };
}

export type AnySet = TypedSet<unknown, unknown, unknown>;

/** A set that can be joined: one whose base is a select. */
export type JoinableSet = TypedSet<AnySelect, unknown, unknown>;

/**
 * The type of one result of a query set.
 *
 * ```ts
 * type User = InferOutput<typeof users>;
 * ```
 */
export type InferOutput<Set extends AnySet> = Set["~set"]["output"];

export type BaseRow<Set extends AnySet> = RowOf<Set["~set"]["base"]>;

export type BaseOf<Set extends AnySet> = Set["~set"]["base"];

export type TreeOf<Set extends AnySet> = Set["~set"]["tree"];

/** Only a set that has not been mapped has `omit`. */
export type Unmapped = { readonly omit: unknown };

/** An entity of a recursive join. Where `map` gives no object, there is nowhere to put its children. */
export type NodeOf<Set extends AnySet, Key extends string, M extends Mode> = Set extends Unmapped
  ? TreeNode<InferOutput<Set>, Key, M>
  : MappedNode<InferOutput<Set>, Key, M>;

type MappedNode<Mapped, Key extends string, M extends Mode> = [Mapped] extends [object]
  ? [Mapped] extends [readonly unknown[] | Record<Key, unknown>]
    ? Mapped
    : TreeNode<Mapped, Key, M>
  : Mapped;

/** The selected columns, less those omitted, with everything that has been added on top. */
export type OutputOf<Base, Added, Omitted> = Plain<
  Omit<RowOf<Base>, keyof Added | (Omitted & string)> & Added
>;

export type With<T, Key extends string, Value> = Overwrite<T, { [K in Key]: Value }>;

export type KeysOf<Tree, Entry> = {
  [K in keyof Tree]-?: Tree[K] extends Entry ? K : never;
}[keyof Tree] &
  string;

export type SetAt<Tree, Key extends keyof Tree> = Tree[Key] extends { set: infer Set }
  ? Set
  : never;
