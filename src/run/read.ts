import { createQueryId, type CompiledQuery } from "kysely";
import type { Knowledge } from "../catalog/knowledge.ts";
import { foldRoots } from "../hydrator/fold.ts";
import type { Groups } from "../hydrator/groups.ts";
import type { Row } from "../hydrator/recorded-shape.ts";
import type { ResolvedShape } from "../hydrator/resolved-shape.ts";
import { ownRange, sendsFlatQuery, type Request } from "../plan/request.ts";
import { Placeholder } from "../record/placeholder.ts";
import { loadedLevels } from "../resolve/level.ts";
import type { ResolvedSet } from "../resolve/resolve.ts";
import { isObject } from "../shared/arguments.ts";
import { QueryTooComplexError } from "../shared/errors.ts";
import { positionNames, type RowFormat, type Statement } from "../sql/statements/columns.ts";
import { rowsStatement } from "../sql/statements/rows.ts";
import { Asking } from "./ask.ts";
import { attachLoader } from "./attaches/load.ts";
import type { RunContext } from "./context.ts";
import { hydrationOf, rootsOf, type Hydration } from "./rows/hydration.ts";
import { isPacked } from "./rows/unpack.ts";
import { fetchRows, isTooLarge } from "./send.ts";
import { cursorRows } from "./streams/driver-cursor.ts";

/** The values of a prepared set. */
export type Values = Readonly<Record<string, unknown>>;

/** A statement's rows, and how to fold them. */
export interface Fetched extends Hydration {
  readonly rows: readonly Row[];
}

/** A last change to a statement, before it is compiled. */
export type Finish = (node: Statement["node"]) => Statement["node"];

/** One statement. It can be run many times. */
export class Read {
  readonly set: ResolvedSet;
  readonly #request: Request;
  readonly #asking: Asking<Statement>;

  constructor(set: ResolvedSet, request: Request, finish?: Finish) {
    this.set = set;
    this.#request = request;
    const mayAsk = !sendsFlatQuery(set, request);
    const compose = (knowledge: Knowledge): Statement => {
      const statement = rowsStatement(set, request, knowledge);
      return finish ? { ...statement, node: finish(statement.node) } : statement;
    };
    this.#asking = new Asking(set, compose, mayAsk);
  }

  /** The entities that the set's own limit and offset leave. */
  static all(set: ResolvedSet, form: Request["form"] = "lean"): Read {
    return new Read(set, ownRange(set, form));
  }

  /** The statement that was last sent, or that would be. */
  get query(): CompiledQuery {
    return this.#asking.latest.query;
  }

  async execute(context: RunContext, values?: Values): Promise<unknown[]> {
    const fetched = await this.fetch(context, values);
    return fetched ? this.fold(fetched.shape, rootsOf(fetched), context, values) : [];
  }

  /** Sends the statement. It gives nothing where there are no rows. */
  async fetch(context: RunContext, values?: Values): Promise<Fetched | undefined> {
    const { set } = this;
    let format: RowFormat | undefined;
    let rows: Row[];
    const isStored = set.conversions?.decodesEntities(set) ?? false;
    try {
      rows = await this.#asking.run(context, ({ statement, query }, on) => {
        format = statement;
        const bound = values ? fillPlaceholders(query, values) : query;
        // The plugin leaves alone the rows of a query that it does not know.
        const sent = isStored ? { ...bound, queryId: createQueryId() } : bound;
        return fetchRows(sent, on, set.pure ? [] : format.position);
      });
    } catch (error) {
      // A packed list can pass the limit on one value's size, where flat rows have none.
      if (format?.packed && isTooLarge(set.dialect, error)) {
        return new Read(set, { ...this.#request, form: "flat" }).fetch(context, values);
      }
      throw this.#explained(error);
    }
    // A test double may answer a packed statement with flat rows.
    return this.receive(rows, rows[0] && isPacked(rows[0]) ? format!.packed : undefined, isStored);
  }

  /** Opens the driver's cursor. The first chunk is awaited here, since it may bring an answer. */
  async *stream(context: RunContext, size: number): AsyncGenerator<Row[]> {
    const { chunks, first } = await this.#asking.run(context, async ({ query }, on) => {
      const opened = cursorRows(query, size, on);
      return { chunks: opened, first: await opened.next() };
    });
    try {
      if (!first.done) yield first.value;
      yield* chunks;
    } finally {
      await chunks.return(undefined);
    }
  }

  /** Takes rows as if the statement had given them. */
  async receive(
    rows: readonly Row[],
    packed?: RowFormat["packed"],
    isStored: boolean = false,
  ): Promise<Fetched | undefined> {
    if (rows.length === 0) return undefined;
    const position = positionNames(this.set.root, this.#request);
    const { shape, rename } = await hydrationOf(this.set, { position, packed, isStored }, rows);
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
    const { root, dialect } = this.set;
    const hasTree = loadedLevels(root).some(({ joins }) => joins.some((j) => j.recorded.recursion));
    if (!hasTree || !isObject(error) || !dialect.errors.recursedTooDeep?.(error)) return error;
    return new QueryTooComplexError(
      `Expected all of the trees under ${root.path}, but the server refuses to go so deep. Raise ` +
        "its cte_max_recursion_depth, or give the recursive join a smaller maxDepth.",
      { cause: error },
    );
  }
}

function fillPlaceholders(query: CompiledQuery, values: Values): CompiledQuery {
  const parameters = query.parameters.map((p) => (p instanceof Placeholder ? p.read(values) : p));
  return { ...query, parameters };
}
