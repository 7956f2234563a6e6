import type { QueryId } from "kysely";
import type { Executable } from "../hydrator/attach.ts";
import { hasColumn } from "../hydrator/columns.ts";
import { NullKeyError, quoteAll } from "../shared/errors.ts";
import { foldRoots, groupRoots } from "../hydrator/fold.ts";
import type { Groups } from "../hydrator/groups.ts";
import { createPlan, type Plan } from "../hydrator/plan.ts";
import type { Row } from "../hydrator/shape.ts";
import type { Db } from "../record/level.ts";
import { RecordHolder } from "../record/holder.ts";
import { pluginsOf } from "../sql/kysely/internals.ts";
import { Memo } from "../sql/memo.ts";
import type { Statement } from "../sql/statement.ts";
import { deriveShape, namesIn, outputsIn, type Rename } from "./derive-shape.ts";
import { resultNames } from "./result-names.ts";

/** Where a set is running. Attaches get this as their second argument. */
export interface RunContext {
  readonly db: Db;
  readonly signal: AbortSignal | undefined;
}

const hydrations: Memo<Hydration> = new Memo();

/** Turns the rows of one statement into entities. */
export class Hydration {
  readonly plan: Plan;
  readonly rename: Rename;
  readonly #home: Db;

  private constructor(statement: Statement, rename: Rename, sample: Row) {
    const { shape, layout } = deriveShape(statement, rename, sample);
    const { path, level } = statement.output.relation;
    // The database has ordered the roots, and pages depend on that order.
    this.plan = createPlan(shape, path, "nested", layout);
    this.rename = rename;
    this.#home = level.origin.home;
  }

  /** `sample` is any row of the statement. */
  static async of(statement: Statement, queryId: QueryId, sample: Row): Promise<Hydration> {
    const { columns, relation } = statement.output;
    const { db, shape, mappedBase } = relation.level;
    if (pluginsOf(db).length === 0 || hasNamesAsAsked(statement, sample)) {
      const create = (): Hydration => new Hydration(statement, (name) => name, sample);
      return relation.star ? create() : hydrations.get(columns, [shape, mappedBase], create);
    }
    const names = await resultNames(db, queryId, namesIn(statement));
    return new Hydration(statement, (name) => names.get(name) ?? name, sample);
  }

  roots(rows: readonly Row[]): Groups {
    const { plan } = this;
    const roots = groupRoots(plan, rows);
    let grouped = 0;
    for (let i = 0; i < roots.bounds.length; i += 2)
      grouped += roots.bounds[i + 1]! - roots.bounds[i]!;
    if (grouped === rows.length) return roots;
    throw new NullKeyError(
      `Expected every row of ${plan.path} to have a key, but ${quoteAll(plan.keyBy)} has a null ` +
        "in one. Filter such rows out, or key the set by columns that are never null.",
    );
  }

  async fold(roots: Groups, context: RunContext): Promise<unknown[]> {
    const execute = (query: Executable): unknown => this.#executeFetched(query, context);
    const entities = await foldRoots(this.plan, roots, { context, execute });
    context.signal?.throwIfAborted();
    return entities;
  }

  /** An attached set that shares this set's handle follows it into a transaction. */
  #executeFetched(query: Executable, { db, signal }: RunContext): unknown {
    const follows = query instanceof RecordHolder && RecordHolder.read(query).db === this.#home;
    const bound = follows ? (query as unknown as { withDb(db: Db): Executable }).withDb(db) : query;
    return signal ? bound.execute({ signal }) : bound.execute();
  }
}

function hasNamesAsAsked({ output, position }: Statement, sample: Row): boolean {
  const isThere = (name: string): boolean => hasColumn(sample, name);
  return (
    [...output.relation.keys, ...position].every(isThere) &&
    outputsIn(output).every(({ columns }) =>
      columns.every(({ column, alias }) => alias.endsWith(column) && isThere(alias)),
    )
  );
}

/** Some of the roots, by position. */
export function sliceRoots({ rows, bounds }: Groups, start: number, end: number): Groups {
  return { rows, bounds: bounds.slice(2 * start, 2 * end) };
}
