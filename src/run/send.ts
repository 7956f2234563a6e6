import type { CompiledQuery, KyselyPlugin, RootOperationNode } from "kysely";
import type { Dialect } from "../dialects/dialect.ts";
import type { Row } from "../hydrator/recorded-shape.ts";
import { compileNode, executeCompiled } from "../kysely/internals.ts";
import type { ResolvedSet } from "../resolve/resolve.ts";
import { isObject } from "../shared/arguments.ts";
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

/** Whether a statement was refused for its size, so that a smaller one may do. */
export function isTooLarge({ errors }: Dialect, error: unknown): boolean {
  return isObject(error) && Boolean(errors.isTooLarge?.(error));
}
