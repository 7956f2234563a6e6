import type { OperationNode } from "kysely";
import type { Column, Table } from "../../dialects/writes.ts";
import { encode } from "../../hydrator/keys.ts";
import { forEachNode, is, selectionsOf, type WriteNode } from "../../kysely/inspect.ts";
import { and, raw, selection, type Conditions } from "../../kysely/nodes.ts";
import type { Site } from "../plan/site.ts";
import type { Session } from "../session.ts";

export const DEFAULT: OperationNode = { kind: "DefaultInsertValueNode" };

/** Replaces a query's `where`. */
export function filtered<Node extends { readonly where?: unknown }>(
  node: Node,
  conditions: Conditions,
): Node {
  const where = and(conditions);
  return { ...node, where: where && { kind: "WhereNode", where } };
}

/** Adds to what a write returns. A plugin may have asked for some columns itself. */
export function returning<Node extends WriteNode>(
  node: Node,
  values: readonly OperationNode[],
): Node {
  if (values.length === 0) return node;
  const selections = [...selectionsOf(node), ...values].map(selection);
  return { ...node, returning: { kind: "ReturningNode", selections } };
}

/** Whether two pieces of SQL are the same, values included. */
export function isSame(a: unknown, b: unknown): boolean {
  if (a === b) return true;
  if (typeof a !== "object" || typeof b !== "object" || !a || !b) return false;
  if (!Array.isArray(a) && !("kind" in a)) return encode(a) === encode(b);
  const keys = new Set([...Object.keys(a), ...Object.keys(b)]) as Set<never>;
  return [...keys].every((key) => isSame(a[key], b[key]));
}

/** Cuts rows into as few statements as the server takes. `rest` is what each holds besides them. */
export function inStatements<Cells extends readonly (OperationNode | undefined)[]>(
  { writes }: Session,
  { maxParameters }: Table,
  rows: readonly Cells[],
  rest: OperationNode,
): Cells[][] {
  let parameters = 0;
  let size = 0;
  const spend = (value: unknown): void => {
    parameters++;
    size += typeof value === "string" || value instanceof Uint8Array ? value.length + 4 : 24;
  };
  const visit = (node: OperationNode): void => {
    if (is(node, "ValueNode") && !node.immediate) spend(node.value);
    else if (is(node, "PrimitiveValueListNode")) node.values.forEach(spend);
  };
  if (rows.length > 1) forEachNode(rest, visit);
  const room = maxParameters - parameters;

  const statements: Cells[][] = [];
  for (const row of rows) {
    const parametersBefore = parameters;
    const sizeBefore = size;
    for (const cell of row) {
      if (is(cell, "ValueNode")) visit(cell);
      else if (cell) forEachNode(cell, visit);
    }
    if (statements.length > 0 && parameters <= room && size <= writes.maxSize) {
      statements.at(-1)!.push(row);
      continue;
    }
    statements.push([row]);
    parameters -= parametersBefore;
    size -= sizeBefore;
  }
  return statements;
}

/** The table, for a statement that picks rows by a unique key, and must lock no others. */
export function throughIndex(
  { source, table, identity }: Site,
  key: readonly Column[] = identity.keys,
): OperationNode {
  const hint = table.indexHints?.[table.uniqueKeys.indexOf(key)];
  return hint ? raw`${source} ${hint}` : source;
}
