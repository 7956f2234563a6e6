import type { CompiledQuery, SelectQueryBuilder, SelectQueryNode, SqlBool } from "kysely";
import type { CursorPage } from "../../run/cursors/page.ts";
import type { Page } from "../../run/page.ts";
import type { Handle } from "./creator.ts";
import type { ExecuteOptions, OrThrowArguments, PreparedQuerySet, ValuesOf } from "./prepared.ts";
import type { AnySet, FlatRow, InferOutput, TypedSet } from "./tree.ts";

type Count = string | number | bigint;

/** A finished query: run it, explain it or select from it. */
type Finished<Row> = SelectQueryBuilder<{}, never, Row>;

export interface PageOptions extends ExecuteOptions {
  /** Starts at 1. */
  readonly page: number;
  readonly perPage: number;
}

export interface CursorPageOptions extends ExecuteOptions {
  readonly limit: number;
  /** The `nextCursor` of an earlier page. */
  readonly after?: string | null | undefined;
  /** The `previousCursor` of an earlier page. */
  readonly before?: string | null | undefined;
}

/** The ways to run a set, mapped or not. */
export interface Runnable<Base, Tree, Output> extends TypedSet<Base, Tree, Output> {
  /**
   * Runs one statement, plus one fetch for each attach.
   *
   * ```ts
   * await users.execute({ signal: AbortSignal.timeout(1000) });
   * ```
   */
  execute(options?: ExecuteOptions): Promise<Output[]>;

  /**
   * Fetches the first entity, whole, if there is one.
   *
   * ```ts
   * await users.where("id", "=", 1).executeTakeFirst();
   * ```
   */
  executeTakeFirst(options?: ExecuteOptions): Promise<Output | undefined>;

  /**
   * Fetches the first entity, or throws Kysely's `NoResultError` or the given error.
   *
   * ```ts
   * await users.executeTakeFirstOrThrow(() => new Error("No users"));
   * ```
   */
  executeTakeFirstOrThrow(...args: OrThrowArguments): Promise<Output>;

  /**
   * Counts root entities, ignoring limit and offset. Without a cast it gives the driver's value.
   *
   * ```ts
   * await users.executeCount(Number);
   * ```
   */
  executeCount<T>(cast: (count: Count) => T, options?: ExecuteOptions): Promise<T>;
  executeCount(options?: ExecuteOptions): Promise<Count>;

  /**
   * Tells whether there is any root entity, ignoring limit and offset.
   *
   * ```ts
   * await users.where("name", "=", "Ada").executeExists();
   * ```
   */
  executeExists(options?: ExecuteOptions): Promise<boolean>;

  /**
   * Fetches a numbered page and the total, in place of the set's own limit and offset.
   *
   * ```ts
   * const { items, total, pageCount } = await users.executePage({ page: 2, perPage: 20 });
   * ```
   */
  executePage(options: PageOptions): Promise<Page<Output>>;

  /**
   * Fetches the entities after or before a cursor, in the set's own order and in
   * place of its limit and offset. Cursors are encoded, but not secret or signed.
   *
   * ```ts
   * const first = await users.executeCursorPage({ limit: 20 });
   * await users.executeCursorPage({ limit: 20, after: first.nextCursor });
   * ```
   */
  executeCursorPage(options: CursorPageOptions): Promise<CursorPage<Output>>;

  /**
   * Yields whole entities, holding `chunkSize` of them (100 by default) at a time.
   *
   * ```ts
   * for await (const user of users.stream(500)) console.log(user.name);
   * ```
   */
  stream(chunkSize?: number, options?: ExecuteOptions): AsyncIterableIterator<Output>;
  stream(options: ExecuteOptions & { readonly chunkSize?: number }): AsyncIterableIterator<Output>;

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
    rows: Iterable<FlatRow<Base, Tree>> | PromiseLike<Iterable<FlatRow<Base, Tree>>>,
    options?: ExecuteOptions,
  ): Promise<Output[]>;
  hydrate(
    row: FlatRow<Base, Tree> | PromiseLike<FlatRow<Base, Tree>>,
    options?: ExecuteOptions,
  ): Promise<Output>;

  /**
   * The same set on another connection or transaction.
   *
   * ```ts
   * await db.transaction().execute((trx) => users.withDb(trx).execute());
   * ```
   */
  withDb(db: Handle<any>): this;

  /**
   * Has PostgreSQL send a parent's columns once, not on every child row. The output
   * is the same, but the flat rows hydrate only whole and in order. Elsewhere it does nothing.
   *
   * ```ts
   * await users.leftJoinMany("posts", posts, "posts.userId", "user.id").compact().execute();
   * ```
   */
  compact(): this;

  /**
   * The Kysely query that `execute()` runs.
   *
   * ```ts
   * await users.toQuery().explain();
   * ```
   */
  toQuery(): Finished<FlatRow<Base, Tree>>;

  /**
   * Every join as a plain join, without the root's limit and offset. Siblings multiply here.
   *
   * ```ts
   * await users.toJoinedQuery().execute();
   * ```
   */
  toJoinedQuery(): Finished<FlatRow<Base, Tree, never>>;

  /**
   * The Kysely query that `executeCount()` runs.
   *
   * ```ts
   * const { count } = await users.toCountQuery().executeTakeFirstOrThrow();
   * ```
   */
  toCountQuery(): Finished<{ count: Count }>;

  /**
   * The Kysely query that `executeExists()` runs.
   *
   * ```ts
   * const { exists } = await users.toExistsQuery().executeTakeFirstOrThrow();
   * ```
   */
  toExistsQuery(): Finished<{ exists: SqlBool }>;

  /**
   * The base query alone, with what `where` and `modify` added.
   *
   * ```ts
   * await users.toBaseQuery().execute();
   * ```
   */
  toBaseQuery(): Base;

  /**
   * The SQL and parameters that `execute()` sends.
   *
   * ```ts
   * const { sql, parameters } = users.compile();
   * ```
   */
  compile(): CompiledQuery<FlatRow<Base, Tree>>;

  /**
   * The node of the query that `execute()` runs.
   *
   * ```ts
   * users.toOperationNode().kind;
   * ```
   */
  toOperationNode(): Base extends { readonly isSelectQueryBuilder: true }
    ? SelectQueryNode
    : CompiledQuery["query"];
}
