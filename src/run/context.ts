import { createQueryId } from "kysely";
import type { Children } from "../hydrator/attach.ts";
import type { Execution } from "../plugins/translate.ts";
import type { Db, RecordedLevel } from "../record/level.ts";
import { resolve, type ResolvedSet } from "../resolve/resolve.ts";
import { checkObject, invalidArgument, isObject } from "../shared/arguments.ts";
import { UnsupportedOperationError } from "../shared/errors.ts";

/** Where a set is running. Attaches get `db` and `signal` as their second argument. */
export interface RunContext {
  readonly db: Db;
  readonly signal: AbortSignal | undefined;
  /** Given by a write. It wraps the loading of each attach. */
  readonly around?: (field: object, start: () => Promise<Children>) => Promise<Children>;
  /** Given by a write in the caller's transaction. It lets the writes of a `fetch` in. */
  readonly whileFolding?: <T>(fold: () => Promise<T>) => Promise<T>;
}

export function runContext({ db }: Pick<RecordedLevel, "db">, options: unknown = {}): RunContext {
  const { signal } = checkObject("the options", options);
  if (signal === undefined || (isObject(signal) && "throwIfAborted" in signal)) {
    return { db, signal: signal as AbortSignal | undefined };
  }
  throw invalidArgument("the signal", "an AbortSignal", signal);
}

/**
 * Each statement is resolved anew, under a `queryId` of its own. Plugins may read outside
 * state, such as a tenant, and may pair a query with its result by that id.
 */
export function resolveNow(level: RecordedLevel, values?: Execution["values"]): ResolvedSet {
  return resolve(level, { queryId: createQueryId(), values });
}

/**
 * Resolves a set for a call that may send several statements, or stop before the end. It refuses a
 * set that writes, since the write must run once and in full.
 */
export function resolveRead(level: RecordedLevel, method: string): ResolvedSet {
  const set = resolveNow(level);
  if (!set.writes) return set;
  throw new UnsupportedOperationError(
    `Expected ${method}() to be called on a set that only reads, but ${level.alias} writes. ` +
      "Run the write with execute(), then page or stream a select.",
  );
}
