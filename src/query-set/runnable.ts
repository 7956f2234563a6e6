import type { CompiledQuery, RootOperationNode } from "kysely";
import { checkFunction, invalidArgument } from "../shared/arguments.ts";
import { RecordHolder } from "../record/holder.ts";
import type { BaseQuery } from "../record/level.ts";
import { executeCursorPage } from "../run/cursor-page.ts";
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
import { resolveNow, runContext } from "../run/read.ts";
import { stream } from "../run/stream.ts";
import { toBuilder } from "../sql/kysely/internals.ts";
import type { Resolved } from "../sql/resolve/resolve.ts";
import { rowsStatement } from "../sql/statement.ts";
import { countStatement, existsStatement } from "../sql/totals.ts";

const { read } = RecordHolder;

/** The calls that compile or run a set: the untyped body behind `types/runnable.ts`. */
export class RunnableImpl extends RecordHolder {
  async execute(options?: unknown): Promise<unknown[]> {
    return readAll(this.#resolve()).execute(runContext(read(this), options));
  }

  async executeTakeFirst(options?: unknown): Promise<unknown> {
    const first = readFirst(this.#resolve());
    const [entity] = await takeFirst(first, first.query, runContext(read(this), options));
    return entity;
  }

  async executeTakeFirstOrThrow(error?: unknown, options?: unknown): Promise<unknown> {
    const first = readFirst(this.#resolve());
    return takeFirstOrThrow(first, first.query, read(this), error, options);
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
    return readAll(this.#resolve()).query;
  }

  toOperationNode(): RootOperationNode {
    return rowsStatement(this.#resolve(), read(this)).node;
  }

  toQuery(): unknown {
    return this.#toBuilder((resolved) => rowsStatement(resolved, read(this)).node);
  }

  toJoinedQuery(): unknown {
    const request = { limit: undefined, offset: undefined, form: "joined" } as const;
    return this.#toBuilder((resolved) => rowsStatement(resolved, request).node);
  }

  toCountQuery(): unknown {
    return this.#toBuilder(countStatement);
  }

  toExistsQuery(): unknown {
    return this.#toBuilder(existsStatement);
  }

  toBaseQuery(): BaseQuery {
    return read(this).base;
  }

  #resolve(): Resolved {
    return resolveNow(read(this));
  }

  #toBuilder(compose: (resolved: Resolved) => RootOperationNode): unknown {
    const resolved = this.#resolve();
    return toBuilder(read(this).db, compose(resolved), resolved.queryId);
  }
}
