import type { OperationNode, SelectQueryNode } from "kysely";
import {
  exposedName,
  is,
  rewrite,
  rewriteChildren,
  sourcesOf,
  unaliased,
} from "../../kysely/inspect.ts";
import { modified } from "../../kysely/nodes.ts";

/**
 * MySQL builds the whole of a subquery that selects another subquery, however few rows are read from
 * it. This gives a hint against that to each select that reads one of some aliases.
 */
export function withMergeHints<Node extends OperationNode>(
  root: Node,
  aliases: ReadonlySet<string>,
  hint: OperationNode,
): Node {
  const isMeant = (source: OperationNode): boolean =>
    is(unaliased(source), "SelectQueryNode") && aliases.has(exposedName(source)!);
  const visit = (node: OperationNode): SelectQueryNode | undefined =>
    is(node, "SelectQueryNode") && sourcesOf(node).some(isMeant)
      ? modified(rewriteChildren(node, visit), [hint], [])
      : undefined;
  return rewrite(root, visit);
}
