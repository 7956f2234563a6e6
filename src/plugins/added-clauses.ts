import type { KyselyPlugin, OperationNode, QueryId, RootOperationNode } from "kysely";
import { forEachNode, is, rewrite, rewriteChildren } from "../kysely/inspect.ts";
import { parameter } from "../kysely/nodes.ts";
import { traitsOf } from "./known.ts";
import { runPlugins } from "./pass.ts";

/**
 * Puts what a user added to a finished query, as in `toJoinedQuery().where(...)`, in the
 * database's names. The finished parts hide inside values meanwhile, which no renaming reaches.
 */
export function renameAddedClauses(
  plugins: readonly KyselyPlugin[],
  queryId: QueryId,
  finished: RootOperationNode,
  node: RootOperationNode,
): RootOperationNode {
  const renaming = plugins.filter((plugin) => traitsOf(plugin).camelCase);
  if (node === finished || renaming.length === 0) return node;

  const ours = new Set<unknown>();
  forEachNode(finished, (part) => ours.add(part));
  const hidden = rewriteChildren(node, (part) => (ours.has(part) ? parameter(part) : undefined));
  return rewrite(runPlugins(renaming, queryId, hidden), (part) =>
    is(part, "ValueNode") && ours.has(part.value) ? (part.value as OperationNode) : undefined,
  );
}
