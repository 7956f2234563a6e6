import { OperationNodeTransformer, type OperationNode } from "kysely";

/**
 * What plugins have put on a query's node besides SQL. A driver may look for it on the node that it
 * is sent, as that of `kysely-replication` does to choose a server.
 */
export type Marks = Readonly<Record<PropertyKey, unknown>>;

const clauses: Map<string, ReadonlySet<PropertyKey>> = new Map();

/** Takes the marks off a query that is to become part of a statement. */
export function splitMarks<Node extends OperationNode>(node: Node): [Node, Marks | undefined] {
  const known = clausesOf(node);
  const keys = Reflect.ownKeys(node);
  if (keys.every((key) => known.has(key))) return [node, undefined];
  const part = (isClause: boolean): Marks =>
    Object.fromEntries(
      keys.filter((key) => known.has(key) === isClause).map((key) => [key, Reflect.get(node, key)]),
    );
  return [part(true) as Node, part(false)];
}

export function withMarks<Node extends object>(node: Node, marks: Marks | undefined): Node {
  return marks ? { ...node, ...marks } : node;
}

/** Kysely's transformer gives a node every clause of its kind, and nothing else. */
function clausesOf({ kind }: OperationNode): ReadonlySet<PropertyKey> {
  let known = clauses.get(kind);
  if (!known) {
    known = new Set(Object.keys(new OperationNodeTransformer().transformNode({ kind })));
    clauses.set(kind, known);
  }
  return known;
}
