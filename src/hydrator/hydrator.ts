import type {
  ChildOf,
  Collected,
  Column,
  Computed,
  Converters,
  Extras,
  Fetched,
  KeyByArgument,
  Match,
  Mode,
  OnlyColumns,
  Overwrite,
  Plain,
  Sort,
  Unprefixed,
} from "./types.ts";

/** Either kind of hydrator. `isFullHydrator` tells them apart. */
export type Hydrator<Input, Output> = FullHydrator<Input, Output> | MappedHydrator<Input, Output>;

/** The part of a hydrator that other signatures infer from: far cheaper to compare than the whole. */
export interface TypedHydrator<in Input, out Output> {
  /** For type inference only. It does not exist at run time. */
  readonly "~hydrator": (input: Input) => Output;
}

export type HydratorFactory<Input, Output> = (
  create: (...keyBy: KeyByArgument<Input>) => FullHydrator<Input, {}>,
) => TypedHydrator<Input, Output>;

/** A left join makes every column nullable, but a child is built only where it matched. */
type ChildHydrator<Row, Output> =
  | TypedHydrator<{ [K in keyof Row]: NonNullable<Row[K]> }, Output>
  | HydratorFactory<Row, Output>;

export interface HydrateOptions {
  /** The levels whose `orderBy` applies: `"all"` (the default), `"nested"` or `"none"`. */
  readonly sort?: Sort | undefined;
}

/** A hydrator after `map`: it can still be ordered, mapped and run. */
export interface MappedHydrator<Input, Output> extends TypedHydrator<Input, Output> {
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
   * Replaces each finished entity. Children are mapped before their parents.
   *
   * ```ts
   * createHydrator<UserRow>().fields(["name"]).map((user) => user.name);
   * ```
   */
  map<Mapped>(map: (entity: Output) => Mapped): MappedHydrator<Input, Mapped>;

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

type Adding<Input, Output, Added> = FullHydrator<Input, Plain<Overwrite<Output, Added>>>;

type Collecting<Input, Output, Key extends string, M extends Mode, Child> = Adding<
  Input,
  Output,
  { [K in Key]: Collected<M, Child> }
>;

type HasMethod<Input, Output, M extends Mode> = <Key extends string, Prefix extends string, Child>(
  key: Key,
  prefix: Prefix,
  child: ChildHydrator<Unprefixed<Input, Prefix>, Child>,
) => Collecting<Input, Output, Key, M, Child>;

type AttachMethod<Input, Output, M extends Mode> = <Key extends string, Result extends Fetched>(
  key: Key,
  fetch: (parents: Input[]) => Result,
  match: Match<Input, ChildOf<Result>>,
) => Collecting<Input, Output, Key, M, ChildOf<Result>>;

/** Folds flat rows into nested objects. Immutable: every method returns a new hydrator. */
export interface FullHydrator<Input, Output> extends MappedHydrator<Input, Output> {
  /**
   * Includes columns, as they are or converted.
   *
   * ```ts
   * createHydrator<UserRow>().fields(["id"]).fields({ name: (name) => name.trim(), score: true });
   * ```
   */
  fields<Name extends Column<Input>>(
    columns: readonly Name[],
  ): Adding<Input, Output, { [K in Name]: Input[K & keyof Input] }>;
  fields<Fields extends Converters<Input, true>>(
    fields: Fields & OnlyColumns<Fields, Input>,
  ): Adding<Input, Output, Computed<Fields, Input>>;

  /**
   * Adds computed fields. Each gets this level's row, before any conversion.
   *
   * ```ts
   * createHydrator<UserRow>().extras({ url: (row) => `/users/${row.id}` });
   * ```
   */
  extras<Added extends Extras<Input>>(extras: Added): Adding<Input, Output, Computed<Added>>;

  /**
   * Adds several computed fields from one function.
   *
   * ```ts
   * createHydrator<UserRow>().extend((row) => ({ initial: row.name[0], size: row.name.length }));
   * ```
   */
  extend<Added extends object>(extend: (row: Input) => Added): Adding<Input, Output, Added>;

  /**
   * Leaves columns out of the output. They still serve as keys and reach callbacks.
   *
   * ```ts
   * createHydrator<UserRow>().fields(["id", "name"]).omit(["id"]);
   * ```
   */
  omit<Name extends Column<Input>>(
    columns: readonly Name[],
  ): FullHydrator<Input, Plain<Omit<Output, Name>>>;

  /**
   * Merges another hydrator with the same `keyBy` into this one. The other wins a clash.
   *
   * ```ts
   * createHydrator<UserRow>().fields(["id"]).with(createHydrator<UserRow>().fields(["name"]));
   * ```
   */
  with<Needed, Added>(
    other: TypedHydrator<Needed, Added> & { readonly fields: unknown },
  ): Adding<Input & Needed, Output, Added>;
  with<Added>(other: FullHydratorFactory<Input, Added>): Adding<Input, Output, Added>;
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
    key: Key,
    prefix: Prefix,
    child: ChildHydrator<Unprefixed<Input, Prefix>, Child>,
  ): Collecting<Input, Output, Key, M, Child>;

  /**
   * Nests the columns that start with `prefix` as an array.
   *
   * ```ts
   * createHydrator<UserRow>().hasMany("posts", "posts$$", (h) => h().fields(["title"]));
   * ```
   */
  readonly hasMany: HasMethod<Input, Output, "many">;

  /**
   * Nests the columns that start with `prefix` as one entity or `null`.
   *
   * ```ts
   * createHydrator<UserRow>().hasOne("post", "posts$$", (h) => h().fields(["title"]));
   * ```
   */
  readonly hasOne: HasMethod<Input, Output, "one">;

  /**
   * Like `hasOne`, but throws `ExpectedOneItemError` instead of giving `null`.
   *
   * ```ts
   * createHydrator<UserRow>().hasOneOrThrow("post", "posts$$", (h) => h().fields(["title"]));
   * ```
   */
  readonly hasOneOrThrow: HasMethod<Input, Output, "oneOrThrow">;

  /**
   * Nests data from elsewhere, in the given mode.
   *
   * ```ts
   * createHydrator<UserRow>().attach("many", "tags", fetchTags, { matchChild: "userId" });
   * ```
   */
  attach<M extends Mode, Key extends string, Result extends Fetched>(
    mode: M,
    key: Key,
    fetch: (parents: Input[]) => Result,
    match: Match<Input, ChildOf<Result>>,
  ): Collecting<Input, Output, Key, M, ChildOf<Result>>;

  /**
   * Nests data from elsewhere as an array. `fetch` runs once, with every parent of this level.
   *
   * ```ts
   * createHydrator<UserRow>().attachMany("tags", fetchTags, { matchChild: "userId" });
   * ```
   */
  readonly attachMany: AttachMethod<Input, Output, "many">;

  /**
   * Nests data from elsewhere as one entity or `null`.
   *
   * ```ts
   * createHydrator<UserRow>().attachOne("tag", fetchTags, { matchChild: "userId" });
   * ```
   */
  readonly attachOne: AttachMethod<Input, Output, "one">;

  /**
   * Like `attachOne`, but throws `ExpectedOneItemError` instead of giving `null`.
   *
   * ```ts
   * createHydrator<UserRow>().attachOneOrThrow("tag", fetchTags, { matchChild: "userId" });
   * ```
   */
  readonly attachOneOrThrow: AttachMethod<Input, Output, "oneOrThrow">;
}

export type FullHydratorFactory<Input, Output> = (
  create: (...keyBy: KeyByArgument<Input>) => FullHydrator<Input, {}>,
) => TypedHydrator<Input, Output> & { readonly fields: unknown };
