import type { Mode, Overwrite, Plain } from "../../hydrator/types.ts";
import type { RowOf } from "./base.ts";

// A set's `Tree` records its collections by key, as one of these three.
export type Joined<M extends Mode = Mode, Required = boolean, Set = AnySet, Loaded = boolean> = {
  mode: M;
  required: Required;
  set: Set;
  loaded: Loaded;
};
export type Attached<M extends Mode = Mode, Result = unknown> = { mode: M; fetched: Result };
export type Counted = { count: true };

/** The part of a set that other signatures infer from: far cheaper to compare than the whole. */
export interface TypedSet<out Base, out Tree, out Output> {
  /** For type inference only. It does not exist at run time. */
  readonly "~set": { readonly base: Base; readonly tree: Tree; readonly output: Output };
}

export type AnySet = TypedSet<unknown, unknown, unknown>;

/** A set that can be joined: one whose base is a select. */
export type JoinableSet = TypedSet<{ readonly isSelectQueryBuilder: true }, unknown, unknown>;

/**
 * The type of one result of a query set.
 *
 * ```ts
 * type User = InferOutput<typeof users>;
 * ```
 */
export type InferOutput<Set extends AnySet> = Set["~set"]["output"];

export type BaseRow<Set extends AnySet> = RowOf<Set["~set"]["base"]>;

type TreeOf<Set extends AnySet> = Set["~set"]["tree"];

/** The selected columns, less those omitted, with everything that has been added on top. */
export type OutputOf<Base, Added, Omitted> = Plain<
  Omit<RowOf<Base>, keyof Added | (Omitted & string)> & Added
>;

export type With<T, Key extends string, Value> = Overwrite<T, { [K in Key]: Value }>;

export type KeysOf<Tree, Entry> = {
  [K in keyof Tree]: Tree[K] extends Entry ? K : never;
}[keyof Tree] &
  string;

export type SetAt<Tree, Key extends keyof Tree> = Tree[Key] extends { set: infer Set }
  ? Set
  : never;

/** A level's own columns: those selected, and its counts. */
export type OwnRow<Base, Tree> = Plain<RowOf<Base> & { [K in KeysOf<Tree, Counted>]: number }>;

/** The level's own columns, and those reached through to-one joins. */
export type OrderColumn<Base, Tree> =
  | (keyof OwnRow<Base, Tree> & string)
  | {
      [K in keyof Tree]: Tree[K] extends Joined<
        "one" | "oneOrThrow",
        boolean,
        infer Set extends AnySet
      >
        ? `${K & string}$$${OrderColumn<Set["~set"]["base"], TreeOf<Set>>}`
        : never;
    }[keyof Tree];

/**
 * A flat row: `key$$column` for each joined column. `Turns` is `null` where sibling
 * to-many joins take turns, which leaves even an inner join's columns null on some rows.
 */
export type FlatRow<Base, Tree, Turns = null> = Plain<{
  [Entry in FlatEntry<Base, Tree, "", never, Turns, never> as Entry[0]]: Entry[1];
}>;

type FlatEntry<Base, Tree, Prefix extends string, Absent, Turns, Waiting> =
  | OwnEntry<OwnRow<Base, Tree>, Prefix, Absent>
  | {
      [K in keyof Tree]: Tree[K] extends Joined<
        infer M,
        infer Required,
        infer Set extends AnySet,
        true
      >
        ? FlatEntry<
            Set["~set"]["base"],
            TreeOf<Set>,
            `${Prefix}${K & string}$$`,
            | Absent
            | (Required extends true ? never : null)
            | (M extends "many" ? Waiting | Rival<Tree, K, Turns> : never),
            Turns,
            Waiting | Rival<Tree, K, Turns>
          >
        : never;
    }[keyof Tree];

type OwnEntry<Row, Prefix extends string, Absent> = {
  [K in keyof Row & string]: [`${Prefix}${K}`, Row[K] | Absent];
}[keyof Row & string];

type Rival<Tree, Key, Turns> = [Exclude<ToManyKey<Tree>, Key>] extends [never] ? never : Turns;

type ToManyKey<Tree> = {
  [K in keyof Tree]: Tree[K] extends Joined<infer M, boolean, infer Set extends AnySet, true>
    ? M extends "many"
      ? K
      : [ToManyKey<TreeOf<Set>>] extends [never]
        ? never
        : K
    : never;
}[keyof Tree];
