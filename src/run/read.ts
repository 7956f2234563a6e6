import type { CompiledQuery } from "kysely";
import { foldRoots } from "../hydrator/fold.ts";
import type { Groups } from "../hydrator/groups.ts";
import type { Row } from "../hydrator/recorded-shape.ts";
import type { ResolvedShape } from "../hydrator/resolved-shape.ts";
import { ownRange, type Request } from "../plan/request.ts";
import { Placeholder } from "../record/placeholder.ts";
import type { ResolvedSet } from "../resolve/resolve.ts";
import { isObject } from "../shared/arguments.ts";
import { QueryTooComplexError } from "../shared/errors.ts";
import { compileRows, type CompiledStatement } from "../sql/statements/compile.ts";
import { attachLoader } from "./attaches/load.ts";
import type { RunContext } from "./context.ts";
import { hydrationOf, rootsOf, type Hydration } from "./rows/hydration.ts";
import { isPacked } from "./rows/unpack.ts";
import { fetchRows, isTooLarge } from "./send.ts";

/** The values of a prepared set. */
export type Values = Readonly<Record<string, unknown>>;

/** A statement's rows, and how to fold them. */
export interface Fetched extends Hydration {
  readonly rows: readonly Row[];
}

const MYSQL_RECURSED_TOO_DEEP = 3636;

/** One statement, compiled. It can be run many times. */
export class Read {
  readonly set: ResolvedSet;
  readonly statement: CompiledStatement;
  readonly #request: Request;

  constructor(set: ResolvedSet, request: Request) {
    this.set = set;
    this.#request = request;
    this.statement = compileRows(set, request);
  }

  /** The entities that the set's own limit and offset leave. */
  static all(set: ResolvedSet, form: Request["form"] = "lean"): Read {
    return new Read(set, ownRange(set, form));
  }

  get query(): CompiledQuery {
    return this.statement.query;
  }

  async execute(context: RunContext, values?: Values): Promise<unknown[]> {
    const fetched = await this.fetch(context, values);
    return fetched ? this.fold(fetched.shape, rootsOf(fetched), context, values) : [];
  }

  /** Sends the statement. It gives nothing where there are no rows. */
  async fetch(context: RunContext, values?: Values): Promise<Fetched | undefined> {
    let rows: Row[];
    try {
      const query = values ? bind(this.query, values) : this.query;
      rows = await fetchRows(query, context, this.set.pure ? [] : this.statement.position);
    } catch (error) {
      // A packed list can pass the limit on one value's size, where flat rows have none.
      if (this.statement.packed && isTooLarge(error)) {
        return new Read(this.set, { ...this.#request, form: "flat" }).fetch(context, values);
      }
      throw this.#explained(error);
    }
    return this.receive(rows);
  }

  /** Takes rows as if the statement had given them. */
  async receive(rows: readonly Row[]): Promise<Fetched | undefined> {
    if (rows.length === 0) return undefined;
    // A test double may answer a packed statement with flat rows.
    const packed = this.statement.packed && isPacked(rows[0]!);
    const format = { position: this.statement.position, packed };
    const { shape, rename } = await hydrationOf(this.set, format, rows);
    return { shape, rename, rows };
  }

  /** Builds some of the roots, with their attaches. */
  async fold(
    shape: ResolvedShape,
    roots: Groups,
    context: RunContext,
    values?: Values,
  ): Promise<unknown[]> {
    const load = attachLoader(this.set.root.recorded, context, Read.all, values);
    const entities = await foldRoots(shape, roots, { load });
    context.signal?.throwIfAborted();
    return entities;
  }

  #explained(error: unknown): unknown {
    const isOurs = this.query.sql.includes("$$reached");
    if (!isOurs || !isObject(error) || error["errno"] !== MYSQL_RECURSED_TOO_DEEP) return error;
    return new QueryTooComplexError(
      `Expected the trees under ${this.set.root.path} to be at most 500 levels deep, but one ` +
        "goes on. Give the recursive join a maxDepth.",
      { cause: error },
    );
  }
}

function bind(query: CompiledQuery, values: Values): CompiledQuery {
  const parameters = query.parameters.map((p) => (p instanceof Placeholder ? p.read(values) : p));
  return { ...query, parameters };
}
