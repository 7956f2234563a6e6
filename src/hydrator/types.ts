/** How a collection appears in its parent: as `T[]`, `T | null` or `T`. */
export type Mode = "many" | "one" | "oneOrThrow";

/** The levels whose `orderBy` applies. */
export type Sort = "all" | "nested" | "none";

/** Flattens intersections, so that editors show a plain object. */
export type Plain<T> = { [K in keyof T]: T[K] } & {};

/**
 * `A` with `B`'s properties. Where no name clashes this is a bare intersection, because
 * a long chain of calls would otherwise nest `Omit` deeper than TypeScript allows.
 */
export type Overwrite<A, B> = [keyof A & keyof B] extends [never] ? A & B : Omit<A, keyof B> & B;

export type Collected<M extends Mode, T> = M extends "many" ? T[] : M extends "one" ? T | null : T;

/**
 * A column's name. TypeScript checks a call's plain arguments once before it reads the callbacks.
 * `Row` may still be unknown at that point, so any name has to pass that first check.
 */
export type Column<Row> = unknown extends Row ? string : keyof Row & string;

export type KeyBy<Row> = Column<Row> | readonly [Column<Row>, ...Column<Row>[]];

/**
 * `keyBy` may be left out only when the row has an `id`. No value fits the last tuple. It is there
 * to be printed in the compile error, which would otherwise only say "Expected 3 arguments".
 */
export type KeyByArgument<Row> =
  "id" extends Column<Row>
    ? [keyBy?: KeyBy<Row>]
    : [keyBy: KeyBy<Row>] | [{ "The row has no id, so keyBy must name its key": never }];

/** The same rule for a signature that has no `keyBy`. Intersect an argument's type with it. */
export type NeedsId<Row> =
  "id" extends Column<Row> ? unknown : { "The row has no id, so keyBy must name its key": never };

export type Converters<Row, Also = never> = {
  readonly [K in keyof Row]?: Also | ((value: Row[K]) => unknown) | undefined;
};

/** Refuses a property of `T` that is not a column of `Row`, and refuses an array as `T`. */
export type OnlyColumns<T, Row> = { readonly [K in Exclude<keyof T, keyof Row>]: never } & {
  readonly [Symbol.iterator]?: never;
};

export type Extras<Row> = Readonly<Record<string, (row: Row) => unknown>>;

/** What each of a record of callbacks returns. */
export type Computed<Callbacks> = {
  -readonly [K in keyof Callbacks]: ValueFrom<Callbacks[K], never>;
};

type ValueFrom<Entry, Otherwise> = Entry extends (input: never) => infer Value ? Value : Otherwise;

/** Whether an entry is given. One that is `undefined` is skipped. */
type Given<Entry> = unknown extends Entry
  ? "always"
  : [Entry] extends [undefined]
    ? "never"
    : undefined extends Entry
      ? "maybe"
      : "always";

/** The columns that `fields` includes. One that may be skipped is optional. */
export type Included<Fields, Row> = {
  -readonly [K in keyof Fields as Given<Fields[K]> extends "always" ? K : never]: ValueFrom<
    Fields[K],
    Row[K & keyof Row]
  >;
} & {
  -readonly [K in keyof Fields as Given<Fields[K]> extends "maybe" ? K : never]?: ValueFrom<
    NonNullable<Fields[K]>,
    Row[K & keyof Row]
  >;
};

/** The columns that `mapFields` converts. One that may be skipped may keep its own type. */
export type Converted<Fields, Row> = {
  -readonly [K in keyof Fields as Given<Fields[K]> extends "never" ? never : K]-?: ValueFrom<
    Fields[K],
    Row[K & keyof Row]
  >;
};

/**
 * An entity of a tree: `Fields`, with more entities like it under `Key`. A type that contains
 * itself needs a name to appear in a declaration file, which is why this one is exported.
 *
 * ```ts
 * type Thread = import("kysely-queryset").TreeNode<{ id: number }, "replies">;
 * const thread: Thread = { id: 1, replies: [{ id: 2, replies: [] }] };
 * ```
 */
export type TreeNode<Fields, Key extends string, M extends Mode = "many"> = {
  [K in keyof (Fields & Record<Key, unknown>)]: K extends Key
    ? Collected<M, TreeNode<Fields, Key, M>>
    : Fields[K & keyof Fields];
};

/** The columns that start with `Prefix`, without it. */
export type Unprefixed<Row, Prefix extends string> = {
  [K in keyof Row as K extends `${Prefix}${infer Name}` ? Name : never]: Row[K];
} & {};

type Children<Child> = Iterable<Child> | { execute(): PromiseLike<Iterable<Child>> };

/** What an attach's `fetch` may return. */
export type Fetched = Children<unknown> | PromiseLike<Children<unknown>>;

export type ChildOf<Result> =
  Awaited<Result> extends infer Resolved
    ? Resolved extends { execute(): PromiseLike<Iterable<infer Child>> }
      ? Child
      : Resolved extends Iterable<infer Child>
        ? Child
        : never
    : never;

/** The values of a key's columns, less null, which matches nothing. */
type KeyValue<Row, Key> = NonNullable<
  Row[(Key extends readonly (infer Name)[] ? Name : Key) & keyof Row]
>;

/** How attached children find their parents. */
export interface Match<Parent, Child, ChildKey, ParentKey> {
  /** The child's column, or columns. */
  readonly matchChild: ChildKey;
  /** The parent's column, or columns. It defaults to the parent's `keyBy`. */
  readonly toParent?: ParentKey | NoInfer<KeyBy<Parent>> | undefined;
  /** The most parents that one call of `fetch` gets, for databases that limit parameters. */
  readonly batchSize?: number | undefined;
  /**
   * Converts each value on both sides before they are compared. Use it where the database finds
   * different values equal, such as `"Ada"` and `"ada"`, or `"7.00"` and `7`. It never gets a null.
   */
  readonly normalize?:
    | ((value: NoInfer<KeyValue<Child, ChildKey> | KeyValue<Parent, ParentKey>>) => unknown)
    | undefined;
}
