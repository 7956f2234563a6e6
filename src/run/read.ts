import { createQueryId, type CompiledQuery, type RootOperationNode } from "kysely";
import { UnsupportedOperationError } from "../shared/errors.ts";
import { checkObject, invalidArgument, isObject } from "../shared/arguments.ts";
import type { Groups } from "../hydrator/groups.ts";
import type { Row } from "../hydrator/shape.ts";
import type { RecordedLevel } from "../record/level.ts";
import { compileNode, executeCompiled } from "../sql/kysely/internals.ts";
import { resolve, type Resolved } from "../sql/resolve/resolve.ts";
import { rowsStatement, type Request, type Statement } from "../sql/statement.ts";
import { Hydration, type RunContext } from "./hydration.ts";

/** Plugins run again for each execution: they may read ambient state, such as a tenant. */
export function resolveNow(level: RecordedLevel): Resolved {
  return resolve(level, createQueryId());
}

/** For calls that may send several statements, or none to the end: a write cannot allow that. */
export function resolveRead(level: RecordedLevel, method: string): Resolved {
  const resolved = resolveNow(level);
  if (!resolved.writes) return resolved;
  throw new UnsupportedOperationError(
    `Expected ${method}() to be called on a set that only reads, but ${level.alias} writes. ` +
      "Run the write with execute(), then page or stream a select.",
  );
}

export function runContext({ db }: Pick<RecordedLevel, "db">, options: unknown = {}): RunContext {
  const { signal } = checkObject("the options", options);
  if (signal === undefined || (isObject(signal) && "throwIfAborted" in signal)) {
    return { db, signal: signal as AbortSignal | undefined };
  }
  throw invalidArgument("the signal", "an AbortSignal", signal);
}

export function compile({ root, queryId }: Resolved, node: RootOperationNode): CompiledQuery {
  return compileNode(root.level.db, node, queryId);
}

export async function fetchRows(query: CompiledQuery, { db, signal }: RunContext): Promise<Row[]> {
  signal?.throwIfAborted();
  const { rows } = await executeCompiled(db, query, signal);
  signal?.throwIfAborted();
  return rows as Row[];
}

/** One statement, compiled, with the hydration for its rows. It can be run many times. */
export class Read {
  readonly statement: Statement;
  readonly query: CompiledQuery;
  #hydration: Hydration | undefined;

  constructor(resolved: Resolved, request: Request) {
    this.statement = rowsStatement(resolved, request);
    this.query = compile(resolved, this.statement.node);
  }

  async hydration(sample: Row): Promise<Hydration> {
    // A `*` may gain columns while a prepared set lives.
    if (!this.#hydration || this.statement.output.relation.star) {
      this.#hydration = await Hydration.of(this.statement, this.query.queryId, sample);
    }
    return this.#hydration;
  }

  /** Builds the entities, or those that `choose` keeps. */
  async hydrate(
    rows: readonly Row[],
    context: RunContext,
    choose?: (roots: Groups, hydration: Hydration) => Groups,
  ): Promise<unknown[]> {
    if (rows.length === 0) return [];
    const hydration = await this.hydration(rows[0]!);
    const roots = hydration.roots(rows);
    return hydration.fold(choose ? choose(roots, hydration) : roots, context);
  }

  async execute(context: RunContext): Promise<unknown[]> {
    return this.hydrate(await fetchRows(this.query, context), context);
  }
}
