import type { Plain } from "../../hydrator/types.ts";
import type { RowOf } from "./base.ts";
import type {
  Aggregated,
  AnySet,
  BaseOf,
  BaseRow,
  Counted,
  Joined,
  KeysOf,
  Recursive,
  TreeOf,
} from "./tree.ts";

// The rows that a set's columns make up, each for the calls that can see those columns.

/** A level's own columns: those selected, and its counts, flags and aggregates. */
export type OwnRow<Base, Tree> = Plain<
  RowOf<Base> & {
    [K in KeysOf<Tree, Counted | Aggregated>]: Tree[K] extends Aggregated<infer Value>
      ? Value
      : number;
  }
>;

/**
 * A row is built from a union of entries, since a union is cheap to add to. TypeScript works out an
 * entry's `value` only when something reads that column.
 */
type FromEntries<Entries extends { name: string; value: unknown }> = {
  [Entry in Entries as Entry["name"]]: Entry["value"];
};

type OwnEntry<Row, Prefix extends string, Absent, K = keyof Row> = K extends keyof Row & string
  ? { name: `${Prefix}${K}`; value: Row[K] | Absent }
  : never;

/** The columns reached through to-one joins, such as `author$$name`. */
type ToOneEntry<Tree, Prefix extends string = "", Absent = never> = {
  [K in keyof Tree]-?: Tree[K] extends { mode: "many" } | Recursive
    ? never
    : Tree[K] extends { required: infer Required; set: infer Set extends AnySet }
      ? ReachedEntry<Set, `${Prefix}${K & string}$$`, Absent | NullUnless<Required>>
      : never;
}[keyof Tree];

type ReachedEntry<Set extends AnySet, Prefix extends string, Absent> =
  | OwnEntry<OwnRow<BaseOf<Set>, TreeOf<Set>>, Prefix, Absent>
  | ToOneEntry<TreeOf<Set>, Prefix, Absent>;

type NullUnless<Required> = Required extends true ? never : null;

export type ToOneColumn<Tree> = ToOneEntry<Tree>["name"];

export type ToOneRow<Tree> = FromEntries<ToOneEntry<Tree>>;

/** What `filter` and `orderBy` can see: the columns that have one value for each entity. */
export type EntityRow<Base, Tree> = OwnRow<Base, Tree> & ToOneRow<Tree>;

export type OrderColumn<Base, Tree> = (keyof OwnRow<Base, Tree> & string) | ToOneColumn<Tree>;

/** The tables of `toJoinedQuery()`, other than the root: each loaded join, under its name. */
export type JoinedTables<Tree> = {
  [K in KeysOf<Tree, { loaded: true }>]: Tree[K] extends Joined<
    any,
    infer Required,
    infer Set extends AnySet
  >
    ? { [Name in keyof BaseRow<Set>]: BaseRow<Set>[Name] | NullUnless<Required> }
    : never;
};

/**
 * A flat row, which has `join$$column` for each joined column.
 *
 * Sibling to-many joins do not share rows: a row that holds a child of one has nulls for the
 * others, even for an inner join. `Gap` is that `null`, or `never` where siblings multiply.
 */
export type FlatRow<Base, Tree, Gap = null> = Plain<
  FromEntries<FlatEntry<Base, Tree, "", never, Gap, never>>
>;

/** A row of a set's own queries. After `pick`, at any level, some columns are not selected. */
export type QueryRow<Base, Tree, Gap = null> = [PickIn<Tree>] extends [never]
  ? FlatRow<Base, Tree, Gap>
  : Partial<FlatRow<Base, Tree, Gap>>;

type PickIn<Tree> = {
  [K in keyof Tree]-?: K extends "~picked"
    ? K
    : Tree[K] extends { set: infer Set extends AnySet }
      ? PickIn<TreeOf<Set>>
      : never;
}[keyof Tree];

/**
 * `Absent` is `null` if this level can be missing from a row. `GapAbove` is `null` if a
 * to-many join elsewhere in the tree has rows of its own, where this level's are missing.
 */
type FlatEntry<Base, Tree, Prefix extends string, Absent, Gap, GapAbove> =
  | OwnEntry<OwnRow<Base, Tree>, Prefix, Absent>
  | {
      [K in keyof Tree]-?: Tree[K] extends Joined<
        infer M,
        infer Required,
        infer Set extends AnySet,
        true
      >
        ? FlatEntry<
            BaseOf<Set>,
            TreeOf<Set>,
            `${Prefix}${K & string}$$`,
            | Absent
            | NullUnless<Required>
            | (M extends "many" ? GapAbove | GapBeside<Tree, K, Gap> : never),
            Gap,
            GapAbove | GapBeside<Tree, K, Gap>
          >
        : never;
    }[keyof Tree];

/** `Gap` if a join other than `Key` gives a parent several rows. */
type GapBeside<Tree, Key, Gap> = [ToManyKey<Tree>] extends [Key] ? never : Gap;

type ToManyKey<Tree> = {
  [K in keyof Tree]-?: Tree[K] extends { loaded: true; set: infer Set extends AnySet }
    ? Tree[K] extends { mode: "many" } | Recursive
      ? K
      : [ToManyKey<TreeOf<Set>>] extends [never]
        ? never
        : K
    : never;
}[keyof Tree];
