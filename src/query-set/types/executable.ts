import type { CursorPage } from "../../run/cursors/page.ts";
import type { Page } from "../../run/page.ts";
import type { Handle } from "./creator.ts";
import type { ExecuteOptions, OrThrowArguments, Param } from "./prepared.ts";
import type { TypedSet } from "./tree.ts";

/** A count, as any of the drivers gives it. */
export type Count = string | number | bigint;

/** A limit or an offset. */
export type Amount = number | bigint | null | Param<number | bigint | null>;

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

/**
 * Any query set whose entities are `Output`, mapped or not. It is the type for helpers that run a set.
 *
 * ```ts
 * function firstPage<T>(set: AnyQuerySet<T>) {
 *   return set.executePage({ page: 1, perPage: 20 });
 * }
 * await firstPage(usersWithPosts);
 * ```
 */
export interface AnyQuerySet<out Output = unknown>
  extends TypedSet<unknown, unknown, Output>, Executable<Output> {
  /**
   * Gives the entity of each key, in their order, or `undefined` where the set has none.
   *
   * ```ts
   * const batch = <T>(set: AnyQuerySet<T>, ids: readonly number[]) => set.executeByKeys(ids);
   * ```
   */
  executeByKeys(
    keys: readonly unknown[],
    options?: ExecuteOptions,
  ): Promise<(Output | undefined)[]>;

  /**
   * Keeps at most this many entities.
   *
   * ```ts
   * const firstTen = <T>(set: AnyQuerySet<T>) => set.limit(10).execute();
   * ```
   */
  limit(limit: Amount): this;

  /**
   * Skips this many entities.
   *
   * ```ts
   * const afterTen = <T>(set: AnyQuerySet<T>) => set.offset(10).execute();
   * ```
   */
  offset(offset: Amount): this;

  /**
   * Gives the same set on another connection or transaction.
   *
   * ```ts
   * const fromReplica = <T>(set: AnyQuerySet<T>) => set.withDb(replica).execute();
   * ```
   */
  withDb(db: Handle<any>): this;
}

/** The calls that fetch a set's entities or count them. */
export interface Executable<Output> {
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
   * A set with an attach is read by cursor pages. If the loop moves an entity later in the
   * order, the stream meets it again, and may never end.
   *
   * ```ts
   * for await (const user of users.stream(500)) console.log(user.name);
   * ```
   */
  stream(chunkSize?: number, options?: ExecuteOptions): AsyncIterableIterator<Output>;
  stream(options: ExecuteOptions & { readonly chunkSize?: number }): AsyncIterableIterator<Output>;
}
