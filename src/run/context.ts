import {
  createQueryId,
  type CompiledQuery,
  type KyselyPlugin,
  type RootOperationNode,
} from "kysely";
import type { Row } from "../hydrator/recorded-shape.ts";
import type { Db, RecordedLevel } from "../record/level.ts";
import { checkObject, invalidArgument, isObject } from "../shared/arguments.ts";
import { UnsupportedOperationError } from "../shared/errors.ts";
import { compileNode, executeCompiled } from "../sql/kysely/internals.ts";
import type { Execution } from "../sql/plugins/translate.ts";
import { resolve, type ResolvedSet } from "../sql/resolve/resolve.ts";

/** Where a set is running. Attaches get `db` and `signal` as their second argument. */
export interface RunContext {
  readonly db: Db;
  readonly signal: AbortSignal | undefined;
  /** Wraps the loading of each attach, where `db` is the transaction of a write. */
  readonly around?: (<T>(start: () => Promise<T>) => Promise<T>) | undefined;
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

export function compile({ root, queryId }: ResolvedSet, node: RootOperationNode): CompiledQuery {
  return compileNode(root.recorded.db, node, queryId);
}

/** The columns in `ours` keep the driver's values, whatever a plugin makes of the others. */
export async function fetchRows(
  query: CompiledQuery,
  { db, signal }: RunContext,
  ours: readonly string[] = [],
): Promise<Row[]> {
  let kept: Row[] = [];
  const keeping: KyselyPlugin = {
    transformQuery: ({ node }) => node,
    async transformResult({ result }) {
      kept = result.rows.map((row) => Object.fromEntries(ours.map((name) => [name, row[name]])));
      return result;
    },
  };
  signal?.throwIfAborted();
  const { rows } = await executeCompiled(db, query, signal, ours.length > 0 ? keeping : undefined);
  signal?.throwIfAborted();
  return (
    kept.length === rows.length ? rows.map((row, i) => ({ ...(row as Row), ...kept[i] })) : rows
  ) as Row[];
}

/** Whether SQLite refused a statement for its size, so that a smaller one may do. */
export function isTooLarge(error: unknown): boolean {
  const limits = /too ?big|too many (sql variables|arguments)|stack overflow|tree is too large/i;
  return error instanceof Error && limits.test(error.message);
}
