import type { CompiledQuery, RootOperationNode } from "kysely";
import { RecordHolder } from "../record/holder.ts";
import type { BaseQuery } from "../record/level.ts";
import { executeByKeys } from "../run/by-keys.ts";
import { resolveNow, runContext } from "../run/context.ts";
import { executeCursorPage } from "../run/cursors/page.ts";
import {
  fetchCount,
  fetchExists,
  hydrateInput,
  readAll,
  readFirst,
  takeFirst,
  takeFirstOrThrow,
} from "../run/execute.ts";
import { executePage } from "../run/page.ts";
import { createParams, PreparedImpl } from "../run/prepared.ts";
import { compile } from "../run/send.ts";
import { stream } from "../run/streams/stream.ts";
import { checkFunction, invalidArgument } from "../shared/arguments.ts";
import { pluginsOf, toBuilder } from "../kysely/internals.ts";
import { renameAddedClauses } from "../plugins/added-clauses.ts";
import { withMarks } from "../plugins/marks.ts";
import type { ResolvedSet } from "../resolve/resolve.ts";
import { standaloneBase } from "../resolve/standalone-base.ts";
import { ownRange } from "../plan/request.ts";
import { rowsStatement } from "../sql/statements/rows.ts";
import { countStatement, existsStatement } from "../sql/statements/totals.ts";
import { executeDelete, executeInsert, executeUpdate, executeUpsert } from "../write/calls.ts";

const { read } = RecordHolder;

/** The calls that compile or run a set: the untyped body behind `types/runnable.ts`. */
export class RunnableImpl extends RecordHolder {
  async execute(options?: unknown): Promise<unknown[]> {
    return readAll(read(this)).execute(runContext(read(this), options));
  }

  async executeTakeFirst(options?: unknown): Promise<unknown> {
    const first = readFirst(this.#resolve());
    const [entity] = await takeFirst(first, runContext(read(this), options));
    return entity;
  }

  async executeTakeFirstOrThrow(error?: unknown, options?: unknown): Promise<unknown> {
    const first = readFirst(this.#resolve());
    return takeFirstOrThrow(first, undefined, read(this), error, options);
  }

  async executeCount(cast?: unknown, options?: unknown): Promise<unknown> {
    const context = runContext(
      read(this),
      typeof cast === "function" ? options : (cast ?? options),
    );
    const count = await fetchCount(this.#resolve(), context);
    return typeof cast === "function" ? cast(count) : count;
  }

  async executeExists(options?: unknown): Promise<boolean> {
    return fetchExists(this.#resolve(), runContext(read(this), options));
  }

  executePage(options: unknown): Promise<unknown> {
    return executePage(read(this), options);
  }

  executeCursorPage(options: unknown): Promise<unknown> {
    return executeCursorPage(read(this), options);
  }

  executeByKeys(keys: unknown, options?: unknown): Promise<unknown[]> {
    return executeByKeys(read(this), keys, options);
  }

  executeInsert(values: unknown, options?: unknown): Promise<unknown> {
    return executeInsert(read(this), values, options);
  }

  executeUpsert(values: unknown, options?: unknown): Promise<unknown> {
    return executeUpsert(read(this), values, options);
  }

  executeUpdate(changes: unknown, options?: unknown): Promise<unknown[]> {
    return executeUpdate(read(this), changes, options);
  }

  executeDelete(options?: unknown): Promise<unknown[]> {
    return executeDelete(read(this), options);
  }

  stream(chunkSize?: unknown, options?: unknown): AsyncIterableIterator<unknown> {
    return stream(read(this), chunkSize, options);
  }

  prepare(build: unknown = (set: unknown) => set): PreparedImpl {
    const callback = checkFunction<(...args: unknown[]) => unknown>(
      "the argument of prepare()",
      build,
    );
    const built = callback(this, createParams());
    if (built instanceof RecordHolder) return new PreparedImpl(read(built));
    throw invalidArgument("what the callback of prepare() returns", "a query set", built);
  }

  hydrate(input: unknown, options?: unknown): Promise<unknown> {
    return hydrateInput(read(this), input, options);
  }

  compile(): CompiledQuery {
    const set = this.#resolve();
    return compile(set, rowsStatement(set, ownRange(set, "flat")).node);
  }

  toOperationNode(): RootOperationNode {
    return this.compile().query;
  }

  toQuery(): unknown {
    return this.#toBuilder((set) => rowsStatement(set, ownRange(set, "flat")).node);
  }

  toExecutedQuery(): unknown {
    return this.#toBuilder((set) => rowsStatement(set, ownRange(set, "lean")).node);
  }

  toJoinedQuery(): unknown {
    const request = { limit: undefined, offset: undefined, form: "joined" } as const;
    return this.#toBuilder((set) => rowsStatement(set, request).node);
  }

  toCountQuery(): unknown {
    return this.#toBuilder(countStatement);
  }

  toExistsQuery(): unknown {
    return this.#toBuilder(existsStatement);
  }

  toBaseQuery(): BaseQuery {
    return standaloneBase(read(this));
  }

  #resolve(): ResolvedSet {
    return resolveNow(read(this));
  }

  #toBuilder(compose: (set: ResolvedSet) => RootOperationNode): unknown {
    const { db } = read(this);
    const set = this.#resolve();
    const node = compose(set);
    return toBuilder(db, node, set.queryId, (extended) => {
      const renamed = renameAddedClauses(pluginsOf(db), set.queryId, node, extended);
      return withMarks(set.conversions?.extend(set, node, renamed) ?? renamed, set.marks);
    });
  }
}
