import type { ExpressionBuilder, InsertObject, UpdateObject } from "kysely";
import type { AnySelect, DatabaseOf, TablesOf } from "./base.ts";
import type { KyselyTypeError } from "./narrow.ts";
import type { ExecuteOptions } from "./prepared.ts";
import type { AnySet, BaseOf, BaseRow, Joined, KeysOf, Recursive, TreeOf } from "./tree.ts";

/** An object with methods, such as a date, is not sent as JSON. */
type Plain<Value> = Value extends readonly unknown[]
  ? Value
  : Value extends object
    ? unknown extends Value[keyof Value]
      ? Value
      : [Extract<Value[keyof Value], (...args: never) => unknown>] extends [never]
        ? Value
        : never
    : never;

/** A `JSONColumnType` is read as an object and written as text. We take the object too. */
type Json<Column, Way extends string> = Column extends { __select__: infer Read }
  ? string extends Column[Way & keyof Column]
    ? Plain<Read>
    : never
  : never;

type WithJson<Row, Columns, Way extends string> = {
  [Name in keyof Row]: Row[Name] | Json<Columns[Name & keyof Columns], Way>;
};

// Kysely's types do not say which of a query's tables comes first, so the values may fit any of them.

type Insertable<DB, Table> = Table extends keyof DB
  ? WithJson<InsertObject<DB, Table>, DB[Table], "__insert__">
  : never;
type Updatable<DB, Table> = Table extends keyof DB
  ? WithJson<UpdateObject<DB, Table, Table>, DB[Table], "__update__">
  : never;

type Unqualified<Reference> = Reference extends `${string}.${infer Name}` ? Name : Reference;
type LinkOf<Entry> = Extract<Entry["link" & keyof Entry], { left: string } | { through: string }>;

/** The columns that a join equates. They are `string` where its condition is a callback. */
type Sides<Key, Link> = [Link] extends [never]
  ? { parent: string; child: string }
  : Link extends { left: infer Left; right: infer Right }
    ? Left extends `${Key & string}.${infer Child}`
      ? { parent: Unqualified<Right>; child: Child }
      : { parent: Unqualified<Left>; child: Unqualified<Right> }
    : { parent: never; child: never };

/** A link that is not a column by that name may be any of them, as when it is selected under an alias. */
type Among<Row, Name> = [Name] extends [keyof Row] ? Name : keyof Row;

type Loosened<Row, Name extends keyof Row> = Omit<Row, Name> & Partial<Pick<Row, Name>>;

/** The joins that take values, and those among them where either side may hold the link. */
type Nestable<Tree> = Exclude<KeysOf<Tree, Joined>, KeysOf<Tree, Recursive>>;
type ToOne<Tree> = Exclude<Nestable<Tree>, KeysOf<Tree, Joined<"many">>>;

type ParentSide<Row, Tree, Key> = Key extends keyof Tree
  ? Among<Row, Sides<Key, LinkOf<Tree[Key]>>["parent"]> & keyof Row
  : never;

/** For each to-one join, either the column that may link to it or a row to insert. */
type LinkOrRow<Row, Tree> = {
  [Key in ToOne<Tree>]: (
    given: {} extends Pick<Row, ParentSide<Row, Tree, Key>>
      ? unknown
      : Pick<Row, ParentSide<Row, Tree, Key>> | { [K in Key]: {} },
  ) => void;
}[ToOne<Tree>] extends (given: infer All) => void
  ? All
  : unknown;

/** A row without the column that its parent fills in. Where that is not sure, the column is optional. */
type Unlinked<Row, Name, Sure> = [Name, Sure] extends [keyof Row, true]
  ? Omit<Row, Name & keyof Row>
  : Loosened<Row, Among<Row, Name> & keyof Row>;

type WithRelated<Row, Tree> = [Nestable<Tree>] extends [never]
  ? Row
  : Omit<Loosened<Row, ParentSide<Row, Tree, ToOne<Tree>>>, Nestable<Tree>> &
      LinkOrRow<Row, Tree> & { [Key in Nestable<Tree>]?: Related<Key, Tree[Key]> | undefined };

type ValuesOf<Base, Tree, Filled = never, Sure = true> =
  Insertable<DatabaseOf<Base>, TablesOf<Base>> extends infer Row
    ? Row extends unknown
      ? WithRelated<[Filled] extends [never] ? Row : Unlinked<Row, Filled, Sure>, Tree>
      : never
    : never;

/** Through a junction, a value of the `to` column stands for a row that is there already. */
type Existing<Set extends AnySet, Link> = Link extends { to: infer To }
  ? NonNullable<BaseRow<Set>[Unqualified<To> & keyof BaseRow<Set>]>
  : never;

type Item<Key, Entry, Set extends AnySet, Sure> =
  | ValuesOf<BaseOf<Set>, TreeOf<Set>, Sides<Key, LinkOf<Entry>>["child"], Sure>
  | Existing<Set, LinkOf<Entry>>;

type Related<Key, Entry> = Entry extends { set: infer Set extends AnySet }
  ? Entry extends { mode: "many" }
    ? readonly Item<Key, Entry, Set, true>[]
    : Item<Key, Entry, Set, false>
  : never;

type IfSelect<Base, T> = Base extends AnySelect
  ? T
  : KyselyTypeError<"The base of this set is a write already. Call execute().">;

type Changes<Base> = Updatable<DatabaseOf<Base>, TablesOf<Base>>;

/**
 * What `executeInsert` takes for one entity of a set.
 *
 * ```ts
 * const draft: InferInsert<typeof usersWithPosts> = { name: "Lin", posts: [{ title: "Hello" }] };
 * ```
 */
export type InferInsert<Set extends AnySet> = ValuesOf<BaseOf<Set>, TreeOf<Set>>;

/**
 * The calls that write the first table of a set's base query, on every database. Each returns the
 * set's own output, and is all or nothing: it joins the caller's transaction, or makes its own.
 */
export interface Writable<Base, Tree, Output> {
  /**
   * Inserts one entity or several, with the related rows given under each join's key. The columns
   * that link them are filled in. Through a junction, a bare key links a row that exists.
   *
   * It returns the entities as the set reads them afterwards, in the order given. The set's
   * filters neither hide them nor supply values.
   *
   * ```ts
   * await usersWithPosts.executeInsert({ name: "Lin", posts: [{ title: "Hello" }] });
   * await users.executeInsert([{ name: "Mo" }, { name: "Ngozi", score: 3 }]);
   * ```
   */
  executeInsert(
    values: readonly IfSelect<Base, ValuesOf<Base, Tree>>[],
    options?: ExecuteOptions,
  ): Promise<Output[]>;
  executeInsert(
    values: IfSelect<Base, ValuesOf<Base, Tree>>,
    options?: ExecuteOptions,
  ): Promise<Output>;

  /**
   * Updates exactly the entities that `execute()` would return, and returns them as they are
   * afterwards. Every filter, inner join, order and limit counts. The filters are tested as the
   * row is written, so of two concurrent updates that ask for one version, one wins.
   *
   * ```ts
   * await users.where("id", "=", 1).executeUpdate({ name: "Ada L." });
   * await usersWithPosts.whereHas("posts").executeUpdate((eb) => ({ score: eb("score", "+", 1) }));
   * ```
   */
  executeUpdate(
    changes: IfSelect<
      Base,
      Changes<Base> | ((eb: ExpressionBuilder<DatabaseOf<Base>, TablesOf<Base>>) => Changes<Base>)
    >,
    options?: ExecuteOptions,
  ): Promise<Output[]>;

  /**
   * Deletes exactly the entities that `execute()` would return, and returns them as they were,
   * collections included. The rows of those collections are left to the foreign keys.
   *
   * ```ts
   * await usersWithPosts.whereHasNot("posts").orderBy("score").limit(100).executeDelete();
   * ```
   */
  executeDelete(options?: ExecuteOptions): Promise<Output[]>;
}
