import type { OperationNode } from "kysely";
import {
  columnName,
  exposedName,
  is,
  isStar,
  selectionsOf,
  sourcesOf,
  tableName,
  unaliased,
  type QueryNode,
} from "../kysely/inspect.ts";

/**
 * Whether each row of a query has a key of its own, so that a limit on rows is a
 * limit on entities. Constraints are unknown here, so this trusts only a single
 * table keyed by a column named as primary keys are: `id`, or `user_id` in `users`.
 * Any other query gets SQL that counts distinct keys.
 */
export function hasUniqueKey(query: QueryNode, keys: readonly string[], ctes: string[]): boolean {
  const [only, ...others] = sourcesOf(query).map(unaliased);
  if (others.length > 0 || !is(only, "TableNode")) return false;
  if (query.kind === "SelectQueryNode" && query.setOperations) return false;

  const name = tableName(only);
  const own = query.with?.expressions.map((cte) => tableName(cte.name.table)) ?? [];
  if (ctes.includes(name) || own.includes(name)) return false;

  const primary = ["id", `${simplify(name)}id`, `${simplify(name).replace(/s$/, "")}id`];
  const selections = selectionsOf(query);
  return keys.some((key) => primary.includes(simplify(originOf(key, selections) ?? "")));
}

/** The table's column behind a selected name. */
function originOf(name: string, selections: readonly OperationNode[]): string | undefined {
  const selected = selections.findLast((node) => exposedName(node) === name);
  if (selected) return columnName(unaliased(selected));
  return selections.some(isStar) ? name : undefined;
}

function simplify(name: string): string {
  return name.toLowerCase().replaceAll("_", "");
}
