import type { FunctionModule, Kysely, TableMetadata } from "kysely";
import type { KeyByArgument, NeedsId } from "../../hydrator/types.ts";
import type { DialectName } from "../../record/level.ts";
import type {
  AnySelect,
  DatabaseOf,
  Delete,
  Insert,
  OrFactory,
  Returning,
  RowOf,
  Update,
} from "./base.ts";
import type { Keyed } from "./keys.ts";
import type { QuerySet } from "./query-set.ts";

/** A Kysely instance or transaction. It is matched by shape, so that a read-only one fits. */
export interface Handle<DB> {
  readonly fn: FunctionModule<DB, any>;
  readonly isTransaction: boolean;
}

export interface QuerySetOptions {
  /** `await db.introspection.getTables()`. It lets nested sets use `selectAll()`. */
  readonly tables?: readonly TableMetadata[] | undefined;
  /** The database's dialect, for when it is detected wrongly. */
  readonly dialect?: DialectName | undefined;
  /**
   * With `false`, reads never ask the database about its keys and indexes. They then take the
   * slower forms that are right for any table.
   */
  readonly catalog?: boolean | undefined;
}

type WriteAs<DB, Kind extends Returning<unknown>> = <Alias extends string, Query extends Kind>(
  alias: Alias,
  query: OrFactory<DB, Query>,
  ...keyBy: KeyByArgument<RowOf<Query>>
) => QuerySet<DatabaseOf<Query>, Alias, Query, {}, {}, never>;

/** Starts a set from a query. `keyBy` defaults to `"id"`. */
export interface QuerySetCreator<DB> {
  /**
   * Starts from a select. Join conditions refer to it by `alias`.
   *
   * An `orderBy` inside the select does not order the result: entities come in the order of their
   * key. Either call `orderBy` on the set, or call `orderByKeys(false)` to keep the select's order.
   *
   * ```ts
   * const select = db.selectFrom("users").select(["id", "name"]);
   * querySet(db).selectAs("user", select).orderBy("name");
   * querySet(db).selectAs("user", select.orderBy("name")).orderByKeys(false);
   * ```
   */
  selectAs<
    Alias extends string,
    Query extends AnySelect,
    const Key extends KeyByArgument<RowOf<Query>> = KeyByArgument<RowOf<Query>>,
  >(
    alias: Alias,
    query: OrFactory<DB, Query>,
    ...keyBy: Key
  ): QuerySet<DB, Alias, Query, Keyed<Key>, {}, never>;

  /**
   * Starts from the rows that an insert returns. If a set already reads the table, prefer its
   * `executeInsert`, which works with joins on every database.
   *
   * ```ts
   * querySet(db).insertAs("user", db.insertInto("users").values({ name: "Ada" }).returningAll());
   * ```
   */
  readonly insertAs: WriteAs<DB, Insert>;

  /**
   * Starts from the rows that an update returns. If a set already reads the table, prefer its
   * `executeUpdate`, which works with joins on every database.
   *
   * ```ts
   * querySet(db).updateAs("user", db.updateTable("users").set({ score: 0 }).returning("id"));
   * ```
   */
  readonly updateAs: WriteAs<DB, Update>;

  /**
   * Starts from the rows that a delete returns. If a set already reads the table, prefer its
   * `executeDelete`, which works with joins on every database.
   *
   * ```ts
   * querySet(db).deleteAs("user", db.deleteFrom("users").where("id", "=", 1).returning("id"));
   * ```
   */
  readonly deleteAs: WriteAs<DB, Delete>;

  /**
   * Starts from a select whose `with` clause holds any number of writes. Joins can read its CTEs.
   *
   * ```ts
   * querySet(db).writeAs(
   *   "user",
   *   (db) => db.with("added", (db) => db.insertInto("users").values({ name: "Ada" }).returningAll()),
   *   (db) => db.selectFrom("added").select(["id", "name"]),
   * );
   * ```
   */
  writeAs<Alias extends string, Creator, Query extends AnySelect>(
    alias: Alias,
    ctes: (db: Kysely<DB>) => Creator,
    select: (creator: Creator) => Query,
    keyBy: KeyByArgument<RowOf<Query>>[0],
  ): QuerySet<DatabaseOf<Query>, Alias, Query, {}, {}, never>;
  writeAs<Alias extends string, Creator, Query extends AnySelect>(
    alias: Alias,
    ctes: ((db: Kysely<DB>) => Creator) & NeedsId<RowOf<Query>>,
    select: (creator: Creator) => Query,
  ): QuerySet<DatabaseOf<Query>, Alias, Query, {}, {}, never>;
  writeAs<Alias extends string, Query extends AnySelect>(
    alias: Alias,
    query: OrFactory<DB, Query>,
    ...keyBy: KeyByArgument<RowOf<Query>>
  ): QuerySet<DatabaseOf<Query>, Alias, Query, {}, {}, never>;
}
