import type { OperationNode, TableNode } from "kysely";
import {
  columnName,
  exposedName,
  forEachNode,
  is,
  rewrite,
  rewriteChildren,
  sourcesOf,
  tableName,
  unaliased,
} from "../kysely/inspect.ts";

/** A reference to a table that the piece of SQL does not declare itself. */
export interface Reference {
  readonly table: TableNode | undefined;
  /** Absent where the whole row is meant, as in `to_json("user")` or `"user".*`. */
  readonly name: string | undefined;
  readonly node: OperationNode;
  /** Whether it stands in a subquery, where a table that we do not know may still be declared. */
  readonly nested: boolean;
}

/**
 * Replaces the references that point out of a piece of SQL. A bare name in a
 * subquery is left alone, since only the database knows whose column it is, unless it `isOurs`.
 */
export function mapReferences<Node extends OperationNode>(
  fragment: Node,
  replace: (reference: Reference) => OperationNode | undefined,
  isOurs: (name: string) => boolean = () => false,
): Node {
  const within = (declared: readonly unknown[], nested: boolean) =>
    function visit(node: OperationNode): OperationNode | undefined {
      if (is(node, "SelectQueryNode")) {
        const sources = sourcesOf(node);
        const own = [...sources.map(exposedName), ...sources.map(unaliased)];
        return rewriteChildren(node, within([...declared, ...own], true));
      }
      if (node.kind === "CommonTableExpressionNameNode") return node;
      if (!is(node, "ReferenceNode") && !is(node, "TableNode")) return undefined;
      const table = is(node, "TableNode") ? node : node.table;
      const isOwn = table
        ? declared.includes(table) || declared.includes(tableName(table))
        : nested && !isOurs(columnName(node) ?? "");
      return (!isOwn && replace({ table, name: columnName(node), node, nested })) || node;
    };
  return rewrite(fragment, within([], false));
}

/**
 * A table's name as it was written. Kysely reads "a.b.c" as schema, table and column, though "a.b"
 * may be a key.
 */
export function writtenName(node: TableNode): string {
  const { schema } = node.table;
  return schema ? `${schema.name}.${tableName(node)}` : tableName(node);
}

/** The name of every column that a piece of SQL refers to. */
export function referencedNames(fragment: OperationNode): string[] {
  const names: string[] = [];
  forEachNode(fragment, (node) => {
    const name = columnName(node);
    if (name !== undefined) names.push(name);
  });
  return names;
}
