import type { OperationNode, SelectQueryNode } from "kysely";
import { exposedName, is, rewrite, someNode, tableName, unaliased } from "../../kysely/inspect.ts";
import { aliased } from "../../kysely/nodes.ts";
import { isLocked, namesSpelledIn, unknownFunctions } from "../../kysely/raw-sql.ts";

/**
 * Turns `with x as (...) select ... from x` into `select ... from (...) as x`. PostgreSQL does the
 * same by itself, under the same conditions, but only after it has decided to plan a subquery that
 * has a `with` apart from the limit and the joins around it.
 */
export function withCtesInlined(query: SelectQueryNode): SelectQueryNode {
  if (!query.with || query.with.recursive) return query;
  const body: SelectQueryNode = { ...query, with: undefined };
  const ctes = query.with.expressions;
  const isSpelled = namesSpelledIn(query);
  const areMovable = ctes.every(
    ({ name, expression, materialized }) =>
      is(expression, "SelectQueryNode") &&
      !materialized &&
      !name.columns &&
      !isSpelled(tableName(name.table)) &&
      unknownFunctions(expression).length === 0,
  );
  if (!areMovable || [body, ...ctes].some(mayMisread)) return query;

  const declared = new Map<string, OperationNode>();
  const read: OperationNode[] = [];
  const replace = (node: OperationNode): OperationNode | undefined => {
    // The table in a column's name stays, and then means the subquery's alias.
    if (is(node, "ReferenceNode")) return node;
    const source = unaliased(node);
    const found =
      is(source, "TableNode") && !source.table.schema && declared.get(tableName(source));
    if (!found) return undefined;
    read.push(found);
    return aliased(found, exposedName(node)!);
  };
  for (const { name, expression } of ctes)
    declared.set(tableName(name.table), rewrite(expression, replace));
  const inlined = rewrite(body, replace);
  // A CTE that is read twice is worked out once, which two subqueries would not be.
  return new Set(read).size === read.length ? inlined : query;
}

/** An inner `with` may hide a name, a lock reaches into a subquery, and raw SQL may put a table anywhere. */
function mayMisread(root: OperationNode): boolean {
  return someNode(
    root,
    (node) =>
      node.kind === "WithNode" ||
      (is(node, "SelectQueryNode") && isLocked(node)) ||
      (is(node, "RawNode") && node.parameters.some((each) => /Table|Identifier/.test(each.kind))),
  );
}
