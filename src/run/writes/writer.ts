import { createQueryId } from "kysely";
import type { OperationNode, QueryResult, RootOperationNode, TableNode } from "kysely";
import type { Row } from "../../hydrator/recorded-shape.ts";
import type { Db } from "../../record/level.ts";
import { InvalidArgumentError } from "../../shared/errors.ts";
import type { Dialect } from "../../dialects/dialect.ts";
import { is, tableName, unaliased, type WriteNode } from "../../kysely/inspect.ts";
import { compileNode, dialectIdentity, executeCompiled } from "../../kysely/internals.ts";
import { engineOf, type Engine } from "../../sql/writes/engine.ts";
import type { Table } from "../../sql/writes/table.ts";
import { cannotWrite, type Translated } from "../../sql/writes/target.ts";
import type { RunContext } from "../context.ts";
import { currentLoan, lentOn, type Loan } from "./loans.ts";

/** Sends the statements of one call. They are finished, and their rows are ours, so no plugin sees either. */
export class Writer {
  readonly context: RunContext;
  readonly dialect: Dialect;
  readonly engine: Engine;
  readonly #bare: Db;
  /** A call makes its first writer before any `await`, so every runtime still knows the loan. */
  readonly #loan: Loan | undefined = currentLoan();

  constructor(context: RunContext, dialect: Dialect) {
    this.context = context;
    this.dialect = dialect;
    this.engine = engineOf(dialect);
    this.#bare = context.db.withoutPlugins();
  }

  /** The transaction of another write, if an attach of that one made this call. */
  get lent(): Db | undefined {
    return lentOn(dialectIdentity(this.#bare), this.#loan);
  }

  async send(node: RootOperationNode): Promise<QueryResult<Row>> {
    const { signal } = this.context;
    signal?.throwIfAborted();
    const query = compileNode(this.#bare, node, createQueryId());
    const db = this.lent?.withoutPlugins() ?? this.#bare;
    return (await executeCompiled(db, query, signal)) as QueryResult<Row>;
  }

  async rows(node: RootOperationNode): Promise<Row[]> {
    return (await this.send(node)).rows;
  }

  /** Asks the database about the table that a write names. */
  async describe(source: OperationNode | undefined, path: string): Promise<Table> {
    const node = source && unaliased(source);
    if (!is(node, "TableNode")) throw cannotWrite(path, "a plugin took the table out of the write");
    const table = await this.engine.describe(node, (query) => this.rows(query));
    if (table.columns.length > 0) return table;
    throw noSuchTable(node, path);
  }
}

/** Shows plugins the outcome of a write that they saw, since they may pair the two by its id. */
export async function report(
  { destination, queryId }: Translated<WriteNode>,
  count: number,
): Promise<void> {
  let result: QueryResult<Row> = { rows: [], numAffectedRows: BigInt(count) };
  for (const plugin of destination.met) result = await plugin.transformResult({ result, queryId });
}

function noSuchTable(node: TableNode, path: string): InvalidArgumentError {
  return new InvalidArgumentError(
    `Expected the table "${tableName(node)}" of ${path} to exist, but the database does not ` +
      "know it. Check its name and its schema.",
  );
}
