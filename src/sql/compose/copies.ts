import type { CommonTableExpressionNode, OperationNode } from "kysely";
import { forEachNode, is, tableName } from "../../kysely/inspect.ts";
import { QueryTooComplexError } from "../../shared/errors.ts";

/** A chain of 32 paged joins just fits. MariaDB 10.11 took over 20 GB for a statement of 32,000. */
const MAX_COPIED_TABLES = 15_000;

/**
 * MariaDB makes a copy of a CTE for each reader, and of the CTEs that it reads in turn. A statement of
 * modest length can so take all of the server's memory.
 */
export function checkCopies(
  ctes: readonly CommonTableExpressionNode[],
  query: OperationNode,
  path: string,
): void {
  const sizes = new Map<string, number>();
  const sizeOf = (root: OperationNode): number => {
    let size = 0;
    forEachNode(root, (node) => {
      if (is(node, "TableNode")) size += sizes.get(tableName(node)) ?? 1;
    });
    return size;
  };
  for (const { name, expression } of ctes) sizes.set(tableName(name.table), sizeOf(expression));
  if (sizeOf(query) <= MAX_COPIED_TABLES) return;
  throw new QueryTooComplexError(
    `Expected the statement for ${path} to read at most ${MAX_COPIED_TABLES} tables, counting each ` +
      "use of a CTE, but it reads more. Load some collections with an attach.",
  );
}
