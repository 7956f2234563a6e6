import type { Kysely } from "kysely";
import type { Delete, Insert, OrFactory, Returning, RowOf, Select, Update } from "./base.ts";
import type { Asserted, KyselyTypeError, Narrowed } from "./narrow.ts";
import type { Refinable } from "./refinable.ts";
import type { AnySet, InferOutput } from "./tree.ts";
import type { FieldList, TableColumn, WithRules, WritableOptions } from "./write-rules.ts";

type SameColumns<Query, Base> = keyof RowOf<Query> extends keyof RowOf<Base>
  ? unknown
  : KyselyTypeError<"modify() cannot add selections after map().">;

/**
 * A query set after `map`. It can filter, order, page, write and run, but not
 * join or reshape. Its type arguments are meant to be inferred.
 */
export interface MappedQuerySet<
  in out DB,
  in out Base,
  in out Tree,
  in out Output,
> extends Refinable<DB, never, Base, Tree, Output> {
  /**
   * Changes the base query. Its selection is fixed.
   *
   * ```ts
   * userNames.modify((qb) => qb.forUpdate());
   * ```
   */
  modify<Query extends Returning<RowOf<Base>>>(
    change: (query: Base) => Query & SameColumns<Query, Base>,
  ): MappedQuerySet<DB, Query, Tree, Output>;

  /**
   * Says what values may write through this set. The values are those of its table, not what
   * `map` makes of them.
   *
   * ```ts
   * userNames.writable({ fields: ["name"] });
   * ```
   */
  writable<
    const Fields extends FieldList<Base, Tree> | undefined = undefined,
    MatchBy extends TableColumn<Base> = never,
  >(
    options?: WritableOptions<Fields, MatchBy>,
  ): MappedQuerySet<DB, Base, WithRules<Tree, Fields, MatchBy>, Output>;

  /**
   * Swaps the base for an insert that returns at least the same columns. Prefer `executeInsert`,
   * which also inserts related rows and works on every database.
   *
   * ```ts
   * userNames.insert(db.insertInto("users").values({ name: "Ada" }).returningAll());
   * ```
   */
  insert<Query extends Insert<RowOf<Base>>>(
    query: OrFactory<DB, Query>,
  ): MappedQuerySet<DB, Query, Tree, Output>;

  /**
   * Swaps the base for an update that returns at least the same columns. The set's filters and
   * limits do not limit it, so prefer `executeUpdate`.
   *
   * ```ts
   * userNames.update(db.updateTable("users").set({ score: 0 }).returningAll());
   * ```
   */
  update<Query extends Update<RowOf<Base>>>(
    query: OrFactory<DB, Query>,
  ): MappedQuerySet<DB, Query, Tree, Output>;

  /**
   * Swaps the base for a delete that returns at least the same columns. The set's filters and
   * limits do not limit it, so prefer `executeDelete`.
   *
   * ```ts
   * userNames.delete(db.deleteFrom("users").where("id", "=", 1).returningAll());
   * ```
   */
  delete<Query extends Delete<RowOf<Base>>>(
    query: OrFactory<DB, Query>,
  ): MappedQuerySet<DB, Query, Tree, Output>;

  /**
   * Swaps the base for a select whose `with` clause holds any number of writes. The set's filters
   * do not limit them. For related rows, prefer `executeInsert`.
   *
   * ```ts
   * userNames.write(
   *   (db) => db.with("gone", (db) => db.deleteFrom("users").returningAll()),
   *   (db) => db.selectFrom("gone").selectAll(),
   * );
   * ```
   */
  write<Creator, Query extends Select<RowOf<Base>>>(
    ctes: (db: Kysely<DB>) => Creator,
    select: (creator: Creator) => Query,
  ): MappedQuerySet<DB, Query, Tree, Output>;
  write<Query extends Select<RowOf<Base>>>(
    query: OrFactory<DB, Query>,
  ): MappedQuerySet<DB, Query, Tree, Output>;

  /**
   * Calls the callback only if the condition is true.
   *
   * ```ts
   * const find = (all: boolean) => userNames.$if(!all, (set) => set.limit(10));
   * ```
   */
  $if<Set extends AnySet>(
    condition: boolean,
    callback: (set: this) => Set,
  ): MappedQuerySet<DB, Base, Tree, Output | InferOutput<Set>>;

  /**
   * Changes the output type, and nothing at run time.
   *
   * ```ts
   * userNames.$castTo<"Ada" | "Grace">();
   * ```
   */
  $castTo<T>(): MappedQuerySet<DB, Base, Tree, T>;

  /**
   * Narrows some properties of the output type.
   *
   * ```ts
   * users.map(({ score }) => ({ score })).$narrowType<{ score: NotNull }>();
   * ```
   */
  $narrowType<T>(): MappedQuerySet<DB, Base, Tree, Narrowed<Output, T>>;

  /**
   * Checks the output type against an equal one, and takes that in its place.
   *
   * ```ts
   * userNames.$assertType<string>();
   * ```
   */
  $assertType<T extends Output>(): Asserted<Output, T, MappedQuerySet<DB, Base, Tree, T>>;
}
