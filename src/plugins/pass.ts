import type { KyselyPlugin, OperationNode, QueryId, RootOperationNode } from "kysely";
import { InvalidArgumentError } from "../shared/errors.ts";
import { forEachNode, is, rewrite, rewriteChildren, type QueryNode } from "../kysely/inspect.ts";
import { list, modifier, raw } from "../kysely/nodes.ts";
import { isDeferred } from "./deferred.ts";
import { traitsOf } from "./known.ts";

/** A query, and other SQL that belongs with it, such as its join conditions. */
export interface QueryWithFragments {
  readonly query: QueryNode;
  readonly parts: readonly OperationNode[];
}

const MARKER = "/* kysely-queryset */";

/**
 * Shows a query to each plugin once. The parts ride along in a modifier at its end and are
 * taken off again, so a plugin sees nothing but real queries, with their own `from`.
 */
export function passThrough(
  plugins: readonly KyselyPlugin[],
  queryId: QueryId,
  given: QueryWithFragments,
): QueryWithFragments {
  const passSubquery = (node: OperationNode): OperationNode | undefined =>
    isDeferred(node)
      ? runOnPart(plugins, queryId, rewriteChildren(node, passSubquery) as RootOperationNode)
      : undefined;
  let query = rewriteChildren(given.query, passSubquery);
  let parts: readonly OperationNode[] = given.parts.map((part) => rewrite(part, passSubquery));

  for (const plugin of plugins) {
    if (traitsOf(plugin).pure) {
      // Apart from the query, `withSchema` cannot mistake a join's key for one of its tables.
      query = runOnPart([plugin], queryId, query);
      parts = runPlugins([plugin], queryId, list(parts)).parameters;
      continue;
    }
    const carrierModifier = raw([MARKER, ""], list(parts));
    const last = query.kind === "SelectQueryNode" ? modifier(carrierModifier) : carrierModifier;
    const loaded = { ...query, endModifiers: [...(query.endModifiers ?? []), last] } as QueryNode;
    query = runOnPart([plugin], queryId, loaded);
    forEachNode(query, (node) => {
      if (isCarrierModifier(node)) parts = (node.parameters[0] as typeof node).parameters;
    });
    query = withoutCarrierModifiers(query);
  }
  return { query, parts };
}

/** Runs plugins over a query that will be part of a statement, and so has no result of its own. */
export function runOnPart<Node extends RootOperationNode>(
  plugins: readonly KyselyPlugin[],
  queryId: QueryId,
  node: Node,
): Node {
  const own = plugins.map((plugin) => traitsOf(plugin).converter?.encoder ?? plugin);
  return runPlugins(own, queryId, node);
}

export function runPlugins<Node extends RootOperationNode>(
  plugins: readonly KyselyPlugin[],
  queryId: QueryId,
  node: Node,
): Node {
  let current: RootOperationNode = node;
  for (const plugin of plugins) {
    current = plugin.transformQuery({ node: current, queryId });
    if (current.kind === node.kind) continue;
    throw new InvalidArgumentError(
      `Expected a plugin's transformQuery to return a ${node.kind}, as it was given, but it ` +
        `returned a ${current.kind}.`,
    );
  }
  return current as Node;
}

function isCarrierModifier(node: OperationNode | undefined): node is ReturnType<typeof raw> {
  return is(node, "RawNode") && node.sqlFragments[0] === MARKER;
}

/**
 * Removes the modifiers that carried the parts. A plugin may have wrapped the query in another, so
 * they can be at any depth.
 */
function withoutCarrierModifiers<Node extends OperationNode>(root: Node): Node {
  const node = rewriteChildren(root, withoutCarrierModifiers);
  const { endModifiers } = node as {
    endModifiers?: (OperationNode & { rawModifier?: OperationNode })[];
  };
  const kept = endModifiers?.filter((each) => !isCarrierModifier(each.rawModifier ?? each));
  if (kept?.length === endModifiers?.length) return node;
  return { ...node, endModifiers: kept!.length > 0 ? kept : undefined };
}
