import type { CompiledQuery } from "kysely";
import { checkObject } from "../shared/arguments.ts";
import { checkDb } from "../record/base.ts";
import type { Db, RecordedLevel } from "../record/level.ts";
import { Placeholder } from "../record/placeholder.ts";
import { dialectIdentity, pluginsOf } from "../sql/kysely/internals.ts";
import { readAll, readFirst, takeFirst, takeFirstOrThrow } from "./execute.ts";
import { fetchRows, resolveNow, runContext, type Read } from "./read.ts";

/** Has a placeholder under every name. */
export function createParams(): object {
  return new Proxy(
    {},
    { get: (_, name) => (typeof name === "string" ? new Placeholder(name) : undefined) },
  );
}

interface Reads {
  readonly all: Read;
  readonly first: Read;
}

export class PreparedImpl {
  readonly #level: RecordedLevel;
  readonly #reads: Reads;

  constructor(level: RecordedLevel, reads: Reads = compileReads(level)) {
    this.#level = level;
    this.#reads = reads;
  }

  async execute(values?: unknown, options?: unknown): Promise<unknown[]> {
    const { all } = this.#reads;
    const context = runContext(this.#level, options);
    return all.hydrate(await fetchRows(bind(all, values), context), context);
  }

  async executeTakeFirst(values?: unknown, options?: unknown): Promise<unknown> {
    const { first } = this.#reads;
    const [entity] = await takeFirst(first, bind(first, values), runContext(this.#level, options));
    return entity;
  }

  async executeTakeFirstOrThrow(
    values?: unknown,
    error?: unknown,
    options?: unknown,
  ): Promise<unknown> {
    const { first } = this.#reads;
    return takeFirstOrThrow(first, bind(first, values), this.#level, error, options);
  }

  withDb(handle: unknown): PreparedImpl {
    const db = checkDb(handle);
    const reads = compilesAlike(db, this.#level.db) ? this.#reads : undefined;
    return new PreparedImpl({ ...this.#level, db }, reads);
  }
}

function compileReads(level: RecordedLevel): Reads {
  const resolved = resolveNow(level);
  return { all: readAll(resolved), first: readFirst(resolved) };
}

function compilesAlike(a: Db, b: Db): boolean {
  const [ours, theirs] = [pluginsOf(a), pluginsOf(b)];
  return (
    dialectIdentity(a) === dialectIdentity(b) &&
    ours.length === theirs.length &&
    ours.every((plugin, i) => plugin === theirs[i])
  );
}

function bind({ query }: Read, values: unknown = {}): CompiledQuery {
  const given = checkObject("the values of a prepared set", values);
  const parameters = query.parameters.map((p) => (p instanceof Placeholder ? p.read(given) : p));
  return { ...query, parameters };
}
