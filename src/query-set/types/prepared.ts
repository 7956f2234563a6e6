import type { Expression, NoResultErrorConstructor, QueryNode } from "kysely";
import type { Handle } from "./creator.ts";

export interface ExecuteOptions {
  /** Passed to Kysely 0.29 and to attaches; on Kysely 0.28, checked before and after the query. */
  readonly signal?: AbortSignal | undefined;
}

export type ErrorConstructor = NoResultErrorConstructor | ((node: QueryNode) => Error);

export type OrThrowArguments =
  | [errorConstructor?: ErrorConstructor, options?: ExecuteOptions]
  | [options: ExecuteOptions & { readonly errorConstructor?: ErrorConstructor }];

/** Stands for a value that a prepared set gets later. It fits wherever an expression does. */
export type Param<T> = Expression<T> & {
  /** For type inference only. It does not exist at run time. */
  readonly "~param": T;
};

/**
 * The placeholders of a prepared set, one for each of its values.
 *
 * ```ts
 * users.prepare((set, params: Params<{ id: number }>) => set.where("id", "=", params.id));
 * ```
 */
export type Params<Values> = { readonly [K in keyof Values]-?: Param<Values[K]> };

export type ValuesOf<P> = { [K in keyof P]: P[K] extends { "~param": infer T } ? T : never } & {};

/** With no placeholders, the values may be left out. */
type Given<Values> = keyof Values extends never ? Values | void : Values;

/** A set whose SQL is compiled already. It is safe to run concurrently. */
export interface PreparedQuerySet<Values, Output> {
  /**
   * Runs the set with these values.
   *
   * ```ts
   * await userById.execute({ id: 1 });
   * ```
   */
  execute(values: Given<Values>, options?: ExecuteOptions): Promise<Output[]>;

  /**
   * Fetches the first entity, if there is one.
   *
   * ```ts
   * await userById.executeTakeFirst({ id: 1 });
   * ```
   */
  executeTakeFirst(values: Given<Values>, options?: ExecuteOptions): Promise<Output | undefined>;

  /**
   * Fetches the first entity, or throws Kysely's `NoResultError` or the given error.
   *
   * ```ts
   * await userById.executeTakeFirstOrThrow({ id: 1 }, () => new Error("No such user"));
   * ```
   */
  executeTakeFirstOrThrow(values: Given<Values>, ...args: OrThrowArguments): Promise<Output>;

  /**
   * Gives the same prepared set on another handle. The SQL is reused unless the dialect or the plugins differ.
   *
   * ```ts
   * await db.transaction().execute((trx) => userById.withDb(trx).execute({ id: 1 }));
   * ```
   */
  withDb(db: Handle<any>): PreparedQuerySet<Values, Output>;
}
