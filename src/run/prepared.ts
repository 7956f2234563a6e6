import { checkDb } from "../record/base.ts";
import type { Db, RecordedLevel } from "../record/level.ts";
import { Placeholder } from "../record/placeholder.ts";
import { checkObject } from "../shared/arguments.ts";
import { dialectIdentity, pluginsOf } from "../kysely/internals.ts";
import { keepingSchema } from "../plugins/choose.ts";
import { usesOnlyPurePlugins, type ResolvedSet } from "../resolve/resolve.ts";
import { resolveNow, runContext } from "./context.ts";
import { readFirst, takeFirst, takeFirstOrThrow } from "./execute.ts";
import { Read, type Values } from "./read.ts";

/** Has a placeholder under every name. */
export function createParams(): object {
  return new Proxy(
    {},
    { get: (_, name) => (typeof name === "string" ? new Placeholder(name) : undefined) },
  );
}

const READS = {
  all: (set: ResolvedSet) => Read.all(set),
  first: readFirst,
} as const;

type Reads = Readonly<Record<keyof typeof READS, Read>>;

export class PreparedImpl {
  readonly #level: RecordedLevel;
  /**
   * The compiled statements. They are absent under a plugin of the user's own, which may read
   * outside state, so that the set is compiled again for each call.
   */
  readonly #reads: Reads | undefined;

  constructor(level: RecordedLevel, reads: Reads | undefined = compileReads(level)) {
    this.#level = level;
    this.#reads = reads;
  }

  async execute(given?: unknown, options?: unknown): Promise<unknown[]> {
    const values = toValues(given);
    return this.#read("all", values).execute(runContext(this.#level, options), values);
  }

  async executeTakeFirst(given?: unknown, options?: unknown): Promise<unknown> {
    const values = toValues(given);
    const context = runContext(this.#level, options);
    return (await takeFirst(this.#read("first", values), context, values))[0];
  }

  async executeTakeFirstOrThrow(
    given?: unknown,
    error?: unknown,
    options?: unknown,
  ): Promise<unknown> {
    const values = toValues(given);
    return takeFirstOrThrow(this.#read("first", values), values, this.#level, error, options);
  }

  withDb(handle: unknown): PreparedImpl {
    const db = keepingSchema(checkDb(handle), this.#level.db);
    const reads = compilesAlike(db, this.#level.db) ? this.#reads : undefined;
    return new PreparedImpl({ ...this.#level, db }, reads);
  }

  #read(which: keyof Reads, values: Values): Read {
    return this.#reads?.[which] ?? READS[which](resolveNow(this.#level, values));
  }
}

function toValues(values: unknown = {}): Values {
  return checkObject("the values of a prepared set", values);
}

function compileReads(level: RecordedLevel): Reads | undefined {
  if (!usesOnlyPurePlugins(level)) return undefined;
  const set = resolveNow(level);
  const reads = { all: READS.all(set), first: READS.first(set) };
  // A set that cannot be compiled is refused now, and not at its first use.
  void reads.all.query;
  return reads;
}

function compilesAlike(a: Db, b: Db): boolean {
  const [ours, theirs] = [pluginsOf(a), pluginsOf(b)];
  return (
    dialectIdentity(a) === dialectIdentity(b) &&
    ours.length === theirs.length &&
    ours.every((plugin, i) => plugin === theirs[i])
  );
}
