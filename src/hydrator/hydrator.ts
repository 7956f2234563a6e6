import type {
  ChildOf,
  Collected,
  Column,
  Computed,
  Converters,
  Extras,
  Fetched,
  Included,
  KeyBy,
  KeyByArgument,
  Match,
  Mode,
  OnlyColumns,
  Overwrite,
  Plain,
  Sort,
  TreeNode,
  Unprefixed,
} from "./types.ts";

/** Either kind of hydrator. `isFullHydrator` tells them apart. */
export type Hydrator<Input, Output> = FullHydrator<Input, Output> | MappedHydrator<Input, Output>;

/** Other signatures ask for this in place of a whole hydrator, which is slow to compare. */
export interface TypedHydrator<in Input, out Output> {
  /** For type inference only. It does not exist at run time. */
  readonly "~hydrator": (input: Input) => Output;
}

export type HydratorFactory<Input, Output> = (
  create: (...keyBy: KeyByArgument<Input>) => FullHydrator<Input, {}>,
) => TypedHydrator<Input, Output>;

/**
 * A left join makes every column of the child nullable. A child is built only from rows
 * where the join matched, so a hydrator that expects no nulls is accepted too.
 */
type ChildHydrator<Row, Output> =
  | TypedHydrator<{ [K in keyof Row]: NonNullable<Row[K]> }, Output>
  | HydratorFactory<Row, Output>;

export interface HydrateOptions {
  /** The levels whose `orderBy` applies: `"all"` (the default), `"nested"` or `"none"`. */
  readonly sort?: Sort | undefined;
}

/** A hydrator after `map`: it can still be ordered, mapped and run. */
export interface MappedHydrator<Input, Output> extends Folding<Input, Output> {
  /**
   * Replaces each finished entity. Children are mapped before their parents.
   *
   * ```ts
   * createHydrator<UserRow>().fields(["name"]).map((user) => user.name);
   * ```
   */
  map<Mapped>(map: (entity: Output) => Mapped): MappedHydrator<Input, Mapped>;
}

/** The calls that every hydrator has. */
interface Folding<Input, Output> extends TypedHydrator<Input, Output> {
  /**
   * Folds rows into entities. An iterable gives an array, and one row gives one entity.
   *
   * ```ts
   * await createHydrator<UserRow>().fields(["name"]).hydrate(rows);
   * ```
   */
  hydrate(input: Iterable<Input>, options?: HydrateOptions): Promise<Output[]>;
  hydrate(input: Input, options?: HydrateOptions): Promise<Output>;
  hydrate(input: Input | Iterable<Input>, options?: HydrateOptions): Promise<Output | Output[]>;

  /**
   * Sorts this level, stably. Nulls go last ascending and first descending unless told.
   *
   * ```ts
   * createHydrator<UserRow>().orderBy("score", "desc", "last").orderBy((row) => row.name.length);
   * ```
   */
  orderBy(
    by: Column<Input> | ((row: Input) => unknown),
    direction?: "asc" | "desc",
    nulls?: "first" | "last",
  ): this;

  /**
   * Drops every `orderBy` of this level.
   *
   * ```ts
   * createHydrator<UserRow>().orderBy("name").clearOrderBy();
   * ```
   */
  clearOrderBy(): this;

  /**
   * Breaks remaining ties by the key. Off by default.
   *
   * ```ts
   * createHydrator<UserRow>().orderBy("score").orderByKeys();
   * ```
   */
  orderByKeys(on?: boolean): this;
}

/** The hydrator with this output. `Tree` is the name given to `tree()`, or `never` without one. */
type Shaped<Input, Output, Tree extends string> = [Tree] extends [never]
  ? FullHydrator<Input, Output>
  : TreeHydrator<Input, Output, Tree>;

/** A field that takes the tree's name replaces the tree. */
type Adding<Input, Output, Tree extends string, Added> = Shaped<
  Input,
  Plain<Overwrite<Output, Added>>,
  Exclude<Tree, keyof Added>
>;

type Collecting<
  Input,
  Output,
  Tree extends string,
  Key extends string,
  M extends Mode,
  Child,
> = Adding<Input, Output, Tree, { [K in Key]: Collected<M, Child> }>;

type HasMethod<Input, Output, Tree extends string, M extends Mode> = <
  Key extends string,
  Prefix extends string,
  Child,
>(
  name: Key,
  prefix: Prefix,
  child: ChildHydrator<Unprefixed<Input, Prefix>, Child>,
) => Collecting<Input, Output, Tree, Key, M, Child>;

type AttachMethod<Input, Output, Tree extends string, M extends Mode> = <
  Key extends string,
  Result extends Fetched,
  ChildKey extends KeyBy<ChildOf<Result>> = KeyBy<ChildOf<Result>>,
  ParentKey extends KeyBy<Input> = never,
>(
  name: Key,
  fetch: (parents: Input[]) => Result,
  match: Match<Input, ChildOf<Result>, ChildKey, ParentKey>,
) => Collecting<Input, Output, Tree, Key, M, ChildOf<Result>>;

/** Folds flat rows into nested objects. Immutable: every method returns a new hydrator. */
export interface FullHydrator<Input, Output>
  extends MappedHydrator<Input, Output>, Shaping<Input, Output, never> {}

/** A hydrator after `tree`. What you add to it applies to the entities at every depth. */
export interface TreeHydrator<Input, Fields, Key extends string>
  extends Folding<Input, TreeNode<Fields, Key>>, Shaping<Input, Fields, Key> {
  /**
   * Replaces each finished entity. Its children have been replaced already, and TypeScript
   * cannot infer their type from the callback, so annotate the parameter to read them.
   *
   * ```ts
   * createHydrator<{ id: number; managerId: number | null }>()
   *   .tree("reports", "managerId")
   *   .map((boss: { reports: number[] }) => boss.reports.reduce((sum, size) => sum + size, 1));
   * ```
   */
  map<Mapped, Child = unknown>(
    map: (entity: Plain<Omit<Fields, Key>> & { [K in Key]: Child[] }) => Mapped,
  ): MappedHydrator<Input, Mapped>;
}

/** The calls that say what an entity holds. */
interface Shaping<Input, Output, Tree extends string> {
  /**
   * Includes columns, as they are or converted. An entry that is `undefined` is skipped.
   *
   * ```ts
   * createHydrator<UserRow>().fields(["id"]).fields({ name: (name) => name.trim(), score: true });
   * ```
   */
  fields<Name extends Column<Input>>(
    columns: readonly Name[],
  ): Adding<Input, Output, Tree, { [K in Name]: Input[K & keyof Input] }>;
  fields<Fields extends Converters<Input, true>>(
    fields: Fields & OnlyColumns<Fields, Input>,
  ): Adding<Input, Output, Tree, Included<Fields, Input>>;
  // Where `Input` is a type parameter its columns cannot be listed, so this checks each given name.
  fields<Name extends keyof Input, Fields>(
    fields: Fields & { readonly [K in Name]: true | ((value: Input[K]) => unknown) } & OnlyColumns<
        Fields,
        Record<NoInfer<Name>, unknown>
      >,
  ): Adding<Input, Output, Tree, Included<Fields, Input>>;

  /**
   * Adds computed fields. Each gets this level's row, before any conversion.
   *
   * ```ts
   * createHydrator<UserRow>().extras({ url: (row) => `/users/${row.id}` });
   * ```
   */
  extras<Added extends Extras<Input>>(extras: Added): Adding<Input, Output, Tree, Computed<Added>>;

  /**
   * Adds several computed fields from one function.
   *
   * ```ts
   * createHydrator<UserRow>().extend((row) => ({ initial: row.name[0], size: row.name.length }));
   * ```
   */
  extend<Added extends object>(extend: (row: Input) => Added): Adding<Input, Output, Tree, Added>;

  /**
   * Leaves columns out of the output. They still serve as keys and reach callbacks.
   *
   * ```ts
   * createHydrator<UserRow>().fields(["id", "name"]).omit(["id"]);
   * ```
   */
  omit<Name extends Column<Input>>(
    columns: readonly Name[],
  ): Shaped<Input, Plain<Omit<Output, Name>>, Tree>;

  /**
   * Merges another hydrator with the same `keyBy` into this one. The other wins a clash.
   *
   * ```ts
   * createHydrator<UserRow>().fields(["id"]).with(createHydrator<UserRow>().fields(["name"]));
   * ```
   */
  with<Needed, Added>(
    other: TypedHydrator<Needed, Added> & { readonly fields: unknown },
  ): Adding<Input & Needed, Output, Tree, Added>;
  with<Added>(other: FullHydratorFactory<Input, Added>): Adding<Input, Output, Tree, Added>;
  with<Needed, Mapped>(
    other: TypedHydrator<Needed, Mapped>,
  ): MappedHydrator<Input & Needed, Mapped>;
  with<Mapped>(other: HydratorFactory<Input, Mapped>): MappedHydrator<Input, Mapped>;

  /**
   * Nests the columns that start with `prefix`, in the given mode.
   *
   * ```ts
   * createHydrator<UserRow>().has("many", "posts", "posts$$", (h) => h().fields(["title"]));
   * ```
   */
  has<M extends Mode, Key extends string, Prefix extends string, Child>(
    mode: M,
    name: Key,
    prefix: Prefix,
    child: ChildHydrator<Unprefixed<Input, Prefix>, Child>,
  ): Collecting<Input, Output, Tree, Key, M, Child>;

  /**
   * Nests the columns that start with `prefix` as an array.
   *
   * ```ts
   * createHydrator<UserRow>().hasMany("posts", "posts$$", (h) => h().fields(["title"]));
   * ```
   */
  readonly hasMany: HasMethod<Input, Output, Tree, "many">;

  /**
   * Nests the columns that start with `prefix` as one entity or `null`.
   *
   * ```ts
   * createHydrator<UserRow>().hasOne("post", "posts$$", (h) => h().fields(["title"]));
   * ```
   */
  readonly hasOne: HasMethod<Input, Output, Tree, "one">;

  /**
   * Like `hasOne`, but throws `ExpectedOneItemError` instead of giving `null`.
   *
   * ```ts
   * createHydrator<UserRow>().hasOneOrThrow("post", "posts$$", (h) => h().fields(["title"]));
   * ```
   */
  readonly hasOneOrThrow: HasMethod<Input, Output, Tree, "oneOrThrow">;

  /**
   * Nests data from elsewhere, in the given mode.
   *
   * ```ts
   * createHydrator<UserRow>().attach("many", "tags", fetchTags, { matchChild: "userId" });
   * ```
   */
  attach<
    M extends Mode,
    Key extends string,
    Result extends Fetched,
    ChildKey extends KeyBy<ChildOf<Result>> = KeyBy<ChildOf<Result>>,
    ParentKey extends KeyBy<Input> = never,
  >(
    mode: M,
    name: Key,
    fetch: (parents: Input[]) => Result,
    match: Match<Input, ChildOf<Result>, ChildKey, ParentKey>,
  ): Collecting<Input, Output, Tree, Key, M, ChildOf<Result>>;

  /**
   * Nests data from elsewhere as an array. `fetch` runs once, with every parent of this level.
   *
   * ```ts
   * createHydrator<UserRow>().attachMany("tags", fetchTags, { matchChild: "userId" });
   * ```
   */
  readonly attachMany: AttachMethod<Input, Output, Tree, "many">;

  /**
   * Nests data from elsewhere as one entity or `null`.
   *
   * ```ts
   * createHydrator<UserRow>().attachOne("tag", fetchTags, { matchChild: "userId" });
   * ```
   */
  readonly attachOne: AttachMethod<Input, Output, Tree, "one">;

  /**
   * Like `attachOne`, but throws `ExpectedOneItemError` instead of giving `null`.
   *
   * ```ts
   * createHydrator<UserRow>().attachOneOrThrow("tag", fetchTags, { matchChild: "userId" });
   * ```
   */
  readonly attachOneOrThrow: AttachMethod<Input, Output, Tree, "oneOrThrow">;

  /**
   * Nests each entity under `name` of the entity whose key equals its `parentColumn`. A row whose
   * parent is null, or is not among the rows, is a root. Rows may come in any order and to any
   * depth. A cycle throws `CycleError`.
   *
   * ```ts
   * createHydrator<{ id: number; managerId: number | null }>()
   *   .fields(["id"])
   *   .tree("reports", "managerId");
   * ```
   */
  tree<Key extends string>(name: Key, parentColumn: KeyBy<Input>): TreeHydrator<Input, Output, Key>;
}

export type FullHydratorFactory<Input, Output> = (
  create: (...keyBy: KeyByArgument<Input>) => FullHydrator<Input, {}>,
) => TypedHydrator<Input, Output> & { readonly fields: unknown };
