/** How a collection appears in its parent: as `T[]`, `T | null` or `T`. */
export type Mode = "many" | "one" | "oneOrThrow";

/** The levels whose `orderBy` applies. */
export type Sort = "all" | "nested" | "none";

/** Flattens intersections, so that editors show a plain object. */
export type Plain<T> = { [K in keyof T]: T[K] } & {};

/** `A` with `B`'s properties. A bare intersection where possible: those stay flat as they pile up. */
export type Overwrite<A, B> = [keyof A & keyof B] extends [never] ? A & B : Omit<A, keyof B> & B;

export type Collected<M extends Mode, T> = M extends "many" ? T[] : M extends "one" ? T | null : T;

/** TypeScript checks other arguments once before it has read a callback, while `Row` is unknown. */
export type Column<Row> = unknown extends Row ? string : keyof Row & string;

export type KeyBy<Row> = Column<Row> | readonly [Column<Row>, ...Column<Row>[]];

/** `keyBy` may be left out only when the row has an `id`. */
export type KeyByArgument<Row> =
  "id" extends Column<Row> ? [keyBy?: KeyBy<Row>] : [keyBy: KeyBy<Row>];

export type Converters<Row, Also = never> = {
  readonly [K in keyof Row]?: Also | ((value: Row[K]) => unknown);
};

/** Refuses properties of `T` that are not columns of `Row`, and arrays, which have none that are. */
export type OnlyColumns<T, Row> = { readonly [K in Exclude<keyof T, keyof Row>]: never } & {
  readonly [Symbol.iterator]?: never;
};

export type Extras<Row> = Readonly<Record<string, (row: Row) => unknown>>;

/** What a record of callbacks returns. Any other entry stands for the column of its name. */
export type Computed<Callbacks, Row = {}> = {
  -readonly [K in keyof Callbacks]: Callbacks[K] extends (input: never) => infer Value
    ? Value
    : Row[K & keyof Row];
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

/** How attached children find their parents. */
export interface Match<Parent, Child> {
  /** The child's column, or columns. */
  readonly matchChild: KeyBy<Child>;
  /** The parent's column, or columns. Defaults to its `keyBy`. */
  readonly toParent?: KeyBy<Parent> | undefined;
  /** The most parents one call of `fetch` gets, for databases that limit parameters. */
  readonly batchSize?: number | undefined;
}
