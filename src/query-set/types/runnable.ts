import type { CompiledQuery, SelectQueryBuilder, SelectQueryNode, SqlBool } from "kysely";
import type { AnySelect, RowOf, WithTables } from "./base.ts";
import type { Handle } from "./creator.ts";
import type { Count, Executable } from "./executable.ts";
import type { KeyValue } from "./keys.ts";
import type { ExecuteOptions, PreparedQuerySet, ValuesOf } from "./prepared.ts";
import type { QueryRow, JoinedTables } from "./rows.ts";
import type { AnySet, InferOutput, TypedSet } from "./tree.ts";
import type { Writable } from "./writable.ts";

/** A query that can be added to, since the names of its `Tables` are known. */
type Extensible<DB, Tables, Row> = SelectQueryBuilder<WithTables<DB, Tables>, keyof Tables, Row>;

/** A finished query: run it, explain it or select from it. */
type Finished<Row> = SelectQueryBuilder<{}, never, Row>;

/** The ways to run a set, mapped or not. */
export interface Runnable<DB, Alias extends string, Base, Tree, Output>
  extends TypedSet<Base, Tree, Output>, Executable<Output>, Writable<Base, Tree, Output> {
  /**
   * Gives the entity of each key, in their order, or `undefined` where the set has none. A composite
   * key is an array. It takes any number of keys, and refuses a set with a limit or an offset.
   *
   * ```ts
   * const [grace, nobody, ada] = await usersWithPosts.executeByKeys([2, 99, 1]);
   * ```
   */
  executeByKeys(
    keys: readonly (KeyValue<Base, Tree> | null)[],
    options?: ExecuteOptions,
  ): Promise<(Output | undefined)[]>;

  /**
   * Compiles the set once, with placeholders for the values that vary.
   *
   * ```ts
   * const some = users.prepare((set, params: Params<{ size: number }>) => set.limit(params.size));
   * await some.execute({ size: 10 });
   * ```
   */
  prepare<Set extends AnySet, P = {}>(
    build: (set: this, params: P) => Set,
  ): PreparedQuerySet<ValuesOf<P>, InferOutput<Set>>;

  /**
   * Gives what `execute()` would, from rows of `toQuery()`, `toJoinedQuery()` or a cache.
   *
   * ```ts
   * await users.hydrate(users.toQuery().execute());
   * ```
   */
  hydrate(
    rows: Iterable<QueryRow<Base, Tree>> | PromiseLike<Iterable<QueryRow<Base, Tree>>>,
    options?: ExecuteOptions,
  ): Promise<Output[]>;
  hydrate(
    row: QueryRow<Base, Tree> | PromiseLike<QueryRow<Base, Tree>>,
    options?: ExecuteOptions,
  ): Promise<Output>;
  hydrate(
    input:
      | QueryRow<Base, Tree>
      | Iterable<QueryRow<Base, Tree>>
      | PromiseLike<QueryRow<Base, Tree> | Iterable<QueryRow<Base, Tree>>>,
    options?: ExecuteOptions,
  ): Promise<Output | Output[]>;

  /**
   * Gives the same set on another connection or transaction.
   *
   * ```ts
   * await db.transaction().execute((trx) => users.withDb(trx).execute());
   * ```
   */
  withDb(db: Handle<any>): this;

  /**
   * Makes `toQuery()` send a parent's columns once, instead of on every child row. The output is
   * the same, but those flat rows hydrate only whole and in order. It changes nothing on a
   * database where that would not be safe.
   *
   * ```ts
   * await users.leftJoinMany("posts", posts, "posts.userId", "user.id").compact().toQuery().execute();
   * ```
   */
  compact(): this;

  /**
   * Promises that no two rows of this set have the same key, so that its pages and counts can be
   * plain SQL. A table's own keys are found without it: use it for a view, a union or raw SQL. If
   * the promise is false, limits and counts are of rows, not of entities.
   *
   * ```ts
   * await users.assumeUniqueKey().orderBy("name").limit(20).execute();
   * ```
   */
  assumeUniqueKey(): this;

  /**
   * Makes the execute calls send `toQuery()` itself. Without it they may send a leaner statement,
   * which gives the same output.
   *
   * ```ts
   * await usersWithPosts.flat().execute();
   * ```
   */
  flat(): this;

  /**
   * Gives the statement that `execute()` sends, to log or explain. The form of its rows is private
   * and may change, so use `toQuery()` for rows to read or cache.
   *
   * ```ts
   * await usersWithPosts.toExecutedQuery().explain();
   * ```
   */
  toExecutedQuery(): Finished<Record<string, unknown>>;

  /**
   * Gives a Kysely query for the set's flat rows, which name a nested column `join$$column`.
   * `execute()` may send a leaner statement: see `toExecutedQuery()`.
   *
   * ```ts
   * const [row] = await usersWithPosts.toQuery().execute();
   * row?.posts$$title;
   * ```
   */
  toQuery(): Finished<QueryRow<Base, Tree>>;

  /**
   * Gives a Kysely query with every join as a plain join, and without the root's limit and offset.
   * Sibling joins multiply its rows. Clauses that you add can name the root by its alias, and each
   * of the root's joins by its name.
   *
   * ```ts
   * await usersWithPosts.toJoinedQuery().where("posts.title", "=", "Joins").execute();
   * ```
   */
  toJoinedQuery(): Extensible<
    DB,
    { [K in Alias]: RowOf<Base> } & JoinedTables<Tree>,
    QueryRow<Base, Tree, never>
  >;

  /**
   * Gives the Kysely query that `executeCount()` runs.
   *
   * ```ts
   * const { count } = await users.toCountQuery().executeTakeFirstOrThrow();
   * ```
   */
  toCountQuery(): Finished<{ count: Count }>;

  /**
   * Gives the Kysely query that `executeExists()` runs.
   *
   * ```ts
   * const { exists } = await users.toExistsQuery().executeTakeFirstOrThrow();
   * ```
   */
  toExistsQuery(): Finished<{ exists: SqlBool }>;

  /**
   * Gives the base query alone, with what `where` and `modify` added.
   *
   * ```ts
   * await users.toBaseQuery().execute();
   * ```
   */
  toBaseQuery(): Base;

  /**
   * Gives the SQL and parameters of `toQuery()`.
   *
   * ```ts
   * const { sql, parameters } = users.compile();
   * ```
   */
  compile(): CompiledQuery<QueryRow<Base, Tree>>;

  /**
   * Gives the operation node of `toQuery()`.
   *
   * ```ts
   * users.toOperationNode().kind;
   * ```
   */
  toOperationNode(): Base extends AnySelect ? SelectQueryNode : CompiledQuery["query"];
}
