import type { DatabaseOf, TablesOf } from "./base.ts";
import type { Joined, KeysOf, With } from "./tree.ts";

// What `writable()` was given. A set's `Tree` holds it under "~writable".

export type HasRules = { "~writable": unknown };

/** The names that values may set: `string` where `fields` was not given. */
export type FieldsOf<Tree> = Tree extends { "~writable": { fields: infer Name } } ? Name : string;

/** `never` where rows are matched by their key. */
export type MatchByOf<Tree> = Tree extends { "~writable": { matchBy: infer Name } } ? Name : never;

/** An option that was not given keeps its earlier value. */
export type WithRules<Tree, Fields extends readonly string[] | undefined, MatchBy> = With<
  Tree,
  "~writable",
  {
    fields: Fields extends readonly (infer Name)[] ? Name : FieldsOf<Tree>;
    matchBy: [MatchBy] extends [never] ? MatchByOf<Tree> : MatchBy;
  }
>;

type ColumnIn<DB, Table> = Table extends keyof DB ? keyof DB[Table] & string : never;

/** A column of the table that a set writes, selected or not. */
export type TableColumn<Base> = ColumnIn<DatabaseOf<Base>, TablesOf<Base>>;

export type FieldList<Base, Tree> = readonly (TableColumn<Base> | KeysOf<Tree, Joined>)[];

export type WritableOptions<Fields, MatchBy> = {
  /**
   * The only columns and joins that values may set. With `[]`, rows can be linked, but never made
   * or edited. Without a list, values may set any column, even one that the set does not select.
   */
  readonly fields?: Fields;
  /** The column or columns by which an object is found among existing rows. The default is the key. */
  readonly matchBy?: MatchBy | readonly [MatchBy, ...MatchBy[]] | undefined;
  /**
   * What becomes of a child that is removed: it is deleted, or its link is set to null. Without
   * it, a call that would remove a child throws.
   */
  readonly onRemove?: "delete" | "unlink" | undefined;
};
