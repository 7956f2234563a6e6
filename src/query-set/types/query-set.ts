import type { ExpressionBuilder, Kysely, OperationNodeSource } from "kysely";
import type {
  FullHydratorFactory,
  HydratorFactory,
  TypedHydrator,
} from "../../hydrator/hydrator.ts";
import type {
  ChildOf,
  Collected,
  Column,
  Computed,
  Converted,
  Converters,
  Extras,
  Fetched,
  Mode,
  OnlyColumns,
  Overwrite,
} from "../../hydrator/types.ts";
import type { AttachMethod } from "./attaches.ts";
import type {
  DatabaseOf,
  Delete,
  Insert,
  OrFactory,
  Returning,
  RowOf,
  Select,
  Update,
  WithTables,
} from "./base.ts";
import type { Either, IsSame } from "./conditional.ts";
import type { ChildRow } from "./join-conditions.ts";
import type { JoinMethods } from "./joins.ts";
import type { MappedQuerySet } from "./mapped-query-set.ts";
import type { Asserted, Narrowed } from "./narrow.ts";
import type { Pickable, PickedSet } from "./pick.ts";
import type { NestedFilter, Refinable } from "./refinable.ts";
import type { FlatRow, OwnRow } from "./rows.ts";
import type {
  Aggregated,
  AnySet,
  Attached,
  Counted,
  InferOutput,
  JoinableSet,
  Joined,
  KeysOf,
  NodeOf,
  OutputOf,
  Recursive,
  Unmapped,
  With,
} from "./tree.ts";
import type { FieldList, TableColumn, WithRules, WritableOptions } from "./write-rules.ts";

/** What `modify(name, ...)` is given, and what it must give back. */
type Modifiable<Entry> = Entry extends { set: infer Set } ? Set : Entry["fetched" & keyof Entry];
type Modified<Entry> = Entry extends Joined ? JoinableSet : Fetched;

type EntryAfter<Entry, Result> = {
  [K in keyof Entry]: K extends "set" | "fetched" ? Result : Entry[K];
} & {};

type AddedAfter<Added, Key extends string, Entry, Result> = Entry extends { loaded: false }
  ? Added
  : Entry extends { loaded: true } | Attached
    ? With<Added, Key, ValueAfter<Key, Entry, Result>>
    : Overwrite<Added, { [K in Key]?: ValueAfter<Key, Entry, Result> }>;

type ValueAfter<Key extends string, Entry, Result> = Entry extends { mode: infer M extends Mode }
  ? Collected<
      M,
      Result extends JoinableSet
        ? Entry extends Recursive
          ? NodeOf<Result, Key, M>
          : InferOutput<Result>
        : ChildOf<Result>
    >
  : never;

type Unloaded<Entry> = { [K in keyof Entry]: K extends "loaded" ? false : Entry[K] } & {};

/** In an aggregate, the nested set goes by the join's name. */
type AggregateBuilder<DB, Key extends string, Entry> = ExpressionBuilder<
  WithTables<
    DB,
    { [K in Key]: Entry extends { set: infer Set extends AnySet } ? ChildRow<Set> : never }
  >,
  Key
>;

/**
 * The type of an expression. Asking the callback for an `Expression<Value>` would not do:
 * Kysely would then widen `max("title")` to every type that `max` can give.
 */
type ValueOf<Aggregate> = Aggregate extends { readonly expressionType: infer Value }
  ? Exclude<Value, undefined>
  : never;

/**
 * One Kysely query with nested joins, and how its rows become objects. Immutable:
 * every method returns a new set. Its type arguments are meant to be inferred.
 */
export interface QuerySet<
  in out DB,
  in out Alias extends string,
  in out Base,
  in out Tree,
  in out Added,
  in out Omitted,
>
  extends
    Refinable<DB, Alias, Base, Tree, OutputOf<Base, Added, Omitted>>,
    JoinMethods<{ db: DB; alias: Alias; base: Base; tree: Tree; added: Added; omitted: Omitted }> {
  /**
   * Changes the base query; or, given a name, a joined set or what an attach's `fetch` returns.
   *
   * ```ts
   * posts.modify((qb) => qb.select("title as heading"));
   * usersWithPosts.modify("posts", (nested) => nested.limit(3));
   * ```
   */
  modify<Query extends Returning<unknown>>(
    change: (query: Base) => Query,
  ): QuerySet<DB, Alias, Query, Tree, Added, Omitted>;
  modify<Key extends KeysOf<Tree, Joined | Attached>, Result extends Modified<Tree[Key]>>(
    name: Key,
    change: (current: Modifiable<Tree[Key]>) => Result,
  ): QuerySet<
    DB,
    Alias,
    Base,
    With<Tree, Key, EntryAfter<Tree[Key], Result>>,
    AddedAfter<Added, Key, Tree[Key], Result>,
    Omitted
  >;

  /**
   * Adds the number of entities in a join, ignoring its limit and offset. You can order and
   * filter by it. The filter narrows this count alone, and not the children that are loaded.
   *
   * ```ts
   * usersWithPosts.withCount("posts", "postCount").orderBy("postCount", "desc");
   * usersWithPosts.withCount("posts", "drafts", (nested) => nested.where("title", "=", ""));
   * ```
   */
  withCount<Name extends string, Key extends KeysOf<Tree, Joined> = KeysOf<Tree, Joined>>(
    join: Key,
    field: Name,
    filter?: NestedFilter<Tree, Key>,
  ): QuerySet<DB, Alias, Base, With<Tree, Name, Counted>, With<Added, Name, number>, Omitted>;

  /**
   * Adds a boolean that tells whether a join has any entity that passes the filter.
   *
   * ```ts
   * usersWithPosts.withExists("posts", "hasDraft", (nested) => nested.where("title", "=", ""));
   * ```
   */
  withExists<Name extends string, Key extends KeysOf<Tree, Joined>>(
    join: Key,
    field: Name,
    filter?: NestedFilter<Tree, Key>,
  ): QuerySet<
    DB,
    Alias,
    Base,
    With<Tree, Name, Aggregated<boolean>>,
    With<Added, Name, boolean>,
    Omitted
  >;

  /**
   * Adds any SQL aggregate over the selected columns of a join. It takes each entity once, and
   * ignores the join's limit and offset. Most aggregates are `null` where there is no entity.
   *
   * ```ts
   * usersWithPosts.withAggregate("posts", "newest", (eb) => eb.fn.max("id")).orderBy("newest");
   * ```
   */
  withAggregate<
    Name extends string,
    Key extends KeysOf<Tree, Joined>,
    Aggregate extends OperationNodeSource,
  >(
    join: Key,
    field: Name,
    aggregate: (eb: AggregateBuilder<DB, Key, Tree[Key]>) => Aggregate,
    filter?: NestedFilter<Tree, Key>,
  ): QuerySet<
    DB,
    Alias,
    Base,
    With<Tree, Name, Aggregated<ValueOf<Aggregate> | null>>,
    With<Added, Name, ValueOf<Aggregate> | null>,
    Omitted
  >;

  /**
   * Stops loading a collection. Filters, counts and orders that use it stay, and an
   * inner join still drops parents.
   *
   * ```ts
   * usersWithPosts.withCount("posts", "postCount").without("posts");
   * ```
   */
  without<Key extends KeysOf<Tree, Joined | Attached>>(
    name: Key,
  ): QuerySet<
    DB,
    Alias,
    Base,
    Tree[Key] extends Joined ? With<Tree, Key, Unloaded<Tree[Key]>> : Omit<Tree, Key>,
    Omit<Added, Key>,
    Omitted
  >;

  /**
   * Nests data from elsewhere as an array. `fetch` runs once, with every parent of this level.
   *
   * A query set can take the place of `fetch`. It is loaded by a statement of its own, filtered to
   * the parents, on the handle that they were read from. It cannot have a limit or an offset.
   *
   * ```ts
   * users.attachMany("posts", posts, { matchChild: "userId" });
   * users.attachMany(
   *   "posts",
   *   (parents, { db }) =>
   *     db.selectFrom("posts").selectAll().where("userId", "in", parents.map(({ id }) => id)),
   *   { matchChild: "userId" },
   * );
   * ```
   */
  readonly attachMany: AttachMethod<DB, Alias, Base, Tree, Added, Omitted, "many">;

  /**
   * Nests data from elsewhere as one entity or `null`.
   *
   * ```ts
   * posts.attachOne("author", users, { matchChild: "id", toParent: "userId" });
   * ```
   */
  readonly attachOne: AttachMethod<DB, Alias, Base, Tree, Added, Omitted, "one">;

  /**
   * Like `attachOne`, but throws `ExpectedOneItemError` instead of giving `null`.
   *
   * ```ts
   * posts.attachOneOrThrow("author", users, { matchChild: "id", toParent: "userId" });
   * ```
   */
  readonly attachOneOrThrow: AttachMethod<DB, Alias, Base, Tree, Added, Omitted, "oneOrThrow">;

  /**
   * Converts columns.
   *
   * ```ts
   * users.mapFields({ score: (score) => score ?? 0 });
   * ```
   */
  mapFields<Fields extends Converters<OwnRow<Base, Tree>>>(
    converters: Fields & OnlyColumns<Fields, OwnRow<Base, Tree>>,
  ): QuerySet<
    DB,
    Alias,
    Base,
    Tree,
    Overwrite<Added, Converted<Fields, OwnRow<Base, Tree>>>,
    Omitted
  >;

  /**
   * Adds computed fields. Each gets the flat row, joined columns included, before any conversion.
   *
   * ```ts
   * users.extras({ url: (row) => `/users/${row.id}` });
   * ```
   */
  extras<Fields extends Extras<FlatRow<Base, Tree>>>(
    extras: Fields,
  ): QuerySet<DB, Alias, Base, Tree, Overwrite<Added, Computed<Fields>>, Omitted>;

  /**
   * Adds several computed fields from one function.
   *
   * ```ts
   * users.extend((row) => ({ initial: row.name[0], size: row.name.length }));
   * ```
   */
  extend<Fields extends object>(
    extend: (row: FlatRow<Base, Tree>) => Fields,
  ): QuerySet<DB, Alias, Base, Tree, Overwrite<Added, Fields>, Omitted>;

  /**
   * Leaves columns out of the output. They still serve for keys, joins, order and callbacks.
   *
   * ```ts
   * posts.omit(["userId"]);
   * ```
   */
  omit<Name extends Column<OwnRow<Base, Tree>>>(
    columns: readonly Name[],
  ): QuerySet<DB, Alias, Base, Tree, Omit<Added, Name>, Omitted | Name>;

  /**
   * Keeps only these fields, and fetches only what they need. Other joins, attaches and aggregates
   * are not loaded, though they still filter and order. `true` gives a field, `boolean` an optional
   * one, and an object picks below a join. It may come from a request: an unknown name throws.
   *
   * ```ts
   * const list = (withScore: boolean) =>
   *   usersWithPosts.pick({ name: true, score: withScore, posts: { title: true } });
   * ```
   */
  pick<const Fields extends object>(
    fields: Fields & NoInfer<Pickable<Fields, OutputOf<Base, Added, Omitted>, Tree>>,
  ): PickedSet<Fields, DB, Alias, Base, Tree, OutputOf<Base, Added, Omitted>>;

  /**
   * Merges in a hydrator with the same key. The hydrator wins a clash.
   *
   * ```ts
   * users.with(createHydrator<{ id: number }>().extras({ url: (row) => `/users/${row.id}` }));
   * ```
   */
  with<Fields>(
    hydrator:
      | (TypedHydrator<FlatRow<Base, Tree>, Fields> & { readonly fields: unknown })
      | FullHydratorFactory<FlatRow<Base, Tree>, Fields>,
  ): QuerySet<DB, Alias, Base, Tree, Overwrite<Added, Fields>, Omitted>;
  with<Mapped>(
    hydrator:
      | TypedHydrator<FlatRow<Base, Tree>, Mapped>
      | HydratorFactory<FlatRow<Base, Tree>, Mapped>,
  ): MappedQuerySet<DB, Base, Tree, Mapped>;

  /**
   * Says what values may write through this set. `executeUpdate` and `executeUpsert` take values
   * under a join only if its set is writable. A second call keeps the options that it leaves out.
   *
   * ```ts
   * const ownPosts = posts.writable({ fields: ["title"], onRemove: "delete" });
   * await users
   *   .leftJoinMany("posts", ownPosts, "posts.userId", "user.id")
   *   .where("id", "=", 1)
   *   .executeUpdate({ posts: [{ id: 1, title: "Edited" }, { title: "New" }] });
   * ```
   */
  writable<
    const Fields extends FieldList<Base, Tree> | undefined = undefined,
    MatchBy extends TableColumn<Base> = never,
  >(
    options?: WritableOptions<Fields, MatchBy>,
  ): QuerySet<DB, Alias, Base, WithRules<Tree, Fields, MatchBy>, Added, Omitted>;

  /**
   * Swaps the base for an insert that returns at least the same columns. Joins and shaping stay.
   * Prefer `executeInsert`, which also inserts related rows and works on every database.
   * `returningAll()` widens the output to every column that is not omitted.
   *
   * ```ts
   * usersWithPosts.insert(db.insertInto("users").values({ name: "Ada" }).returningAll());
   * ```
   */
  insert<Query extends Insert<RowOf<Base>>>(
    query: OrFactory<DB, Query>,
  ): QuerySet<DatabaseOf<Query>, Alias, Query, Tree, Added, Omitted>;

  /**
   * Swaps the base for an update. A later `where` applies to the update; an earlier one is gone.
   * Prefer `executeUpdate`, which obeys the set's filters: here `whereHas`, `filter`, inner joins
   * and limits cut only what is returned.
   * `returningAll()` widens the output to every column that is not omitted.
   *
   * ```ts
   * users.update(db.updateTable("users").set({ score: 0 }).returningAll()).where("id", "=", 1);
   * ```
   */
  update<Query extends Update<RowOf<Base>>>(
    query: OrFactory<DB, Query>,
  ): QuerySet<DatabaseOf<Query>, Alias, Query, Tree, Added, Omitted>;

  /**
   * Swaps the base for a delete. A later `where` applies to the delete; an earlier one is gone.
   * Prefer `executeDelete`, which obeys the set's filters: here `whereHas`, `filter`, inner joins
   * and limits cut only what is returned.
   * `returningAll()` widens the output to every column that is not omitted.
   *
   * ```ts
   * users.delete(db.deleteFrom("users").returningAll()).where("id", "=", 1);
   * ```
   */
  delete<Query extends Delete<RowOf<Base>>>(
    query: OrFactory<DB, Query>,
  ): QuerySet<DatabaseOf<Query>, Alias, Query, Tree, Added, Omitted>;

  /**
   * Swaps the base for a select whose `with` clause holds any number of writes. The set's filters
   * do not limit them. For related rows, prefer `executeInsert`.
   *
   * ```ts
   * users.write(
   *   (db) => db.with("gone", (db) => db.deleteFrom("users").returningAll()),
   *   (db) => db.selectFrom("gone").selectAll(),
   * );
   * ```
   */
  write<Creator, Query extends Select<RowOf<Base>>>(
    ctes: (db: Kysely<DB>) => Creator,
    select: (creator: Creator) => Query,
  ): QuerySet<DatabaseOf<Query>, Alias, Query, Tree, Added, Omitted>;
  write<Query extends Select<RowOf<Base>>>(
    query: OrFactory<DB, Query>,
  ): QuerySet<DatabaseOf<Query>, Alias, Query, Tree, Added, Omitted>;

  /**
   * Calls the callback only if the condition is true. The fields that it adds are optional in the
   * output type. A join that it adds may not exist, so only the callback can refer to that join.
   *
   * ```ts
   * const find = (withPosts: boolean) =>
   *   users.$if(withPosts, (set) => set.leftJoinMany("posts", posts, "posts.userId", "user.id"));
   * ```
   */
  $if<Set extends AnySet>(
    condition: boolean,
    callback: (set: this) => Set,
  ): Set extends Unmapped
    ? QuerySet<
        DB,
        Alias,
        Base,
        Tree,
        IsSame<InferOutput<Set>, OutputOf<Base, Added, Omitted>> extends true
          ? Added
          : Either<OutputOf<Base, Added, Omitted>, InferOutput<Set>>,
        Omitted
      >
    : MappedQuerySet<DB, Base, Tree, OutputOf<Base, Added, Omitted> | InferOutput<Set>>;

  /**
   * Changes the output type, and nothing at run time.
   *
   * ```ts
   * users.$castTo<{ id: number; name: "Ada" | "Grace" }>();
   * ```
   */
  $castTo<T>(): QuerySet<DB, Alias, Base, Tree, T, keyof RowOf<Base>>;

  /**
   * Narrows some properties of the output type.
   *
   * ```ts
   * users.where("score", "is not", null).$narrowType<{ score: NotNull }>();
   * ```
   */
  $narrowType<T>(): QuerySet<
    DB,
    Alias,
    Base,
    Tree,
    Narrowed<OutputOf<Base, Added, Omitted>, T>,
    Omitted
  >;

  /**
   * Checks the output type against an equal one, and takes that in its place.
   *
   * ```ts
   * users.$assertType<{ id: number; name: string; score: number | null }>();
   * ```
   */
  $assertType<T extends OutputOf<Base, Added, Omitted>>(): Asserted<
    OutputOf<Base, Added, Omitted>,
    T,
    QuerySet<DB, Alias, Base, Tree, T, Omitted>
  >;
}
