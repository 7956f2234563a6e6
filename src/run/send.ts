import type { CompiledQuery, KyselyPlugin, RootOperationNode } from "kysely";
import type { Row } from "../hydrator/recorded-shape.ts";
import { compileNode, executeCompiled } from "../kysely/internals.ts";
import type { ResolvedSet } from "../resolve/resolve.ts";
import type { RunContext } from "./context.ts";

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
