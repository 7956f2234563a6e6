import type { RowOf } from "./base.ts";

/**
 * The `Tree` that a set starts with, given its `keyBy` argument, if any. It notes the key as
 * `Linked` notes a link, so that sets that differ only in their keys can be assigned to one another.
 */
export type Keyed<Given extends readonly unknown[]> = Given["length"] extends 0
  ? {}
  : { "~key"?: { columns: NonNullable<Given[0]> } | {} };

/** A set's `keyBy`: a name, or a tuple of names. */
export type KeyOf<Tree> = "~key" extends keyof Tree
  ? Extract<Tree["~key"], { columns: unknown }>["columns"]
  : "id";

export type NamesIn<Columns> = Columns extends readonly (infer Name)[] ? Name : Columns;

export type Unqualified<Reference> = Reference extends `${string}.${infer Name}` ? Name : Reference;

/** A name that is not a column may stand for any of them, as when it is selected under an alias. */
export type Among<Row, Name> = ([Name] extends [keyof Row] ? Name : keyof Row) & keyof Row;

type ValueAt<Row, Name> = NonNullable<Row[Among<Row, Unqualified<Name>>]>;

/** The value of one column, or a tuple of the values of several. */
export type ValuesAt<Row, Columns> = Columns extends readonly [infer Only]
  ? ValueAt<Row, Only>
  : Columns extends readonly unknown[]
    ? { readonly [I in keyof Columns]: ValueAt<Row, Columns[I]> }
    : ValueAt<Row, Columns>;

export type KeyValue<Base, Tree> = ValuesAt<RowOf<Base>, KeyOf<Tree>>;
