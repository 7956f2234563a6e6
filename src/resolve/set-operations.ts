import type { OperationNode, SelectQueryNode } from "kysely";
import {
  columnName,
  exposedName,
  is,
  selectedNames,
  selectionsOf,
  sourcesOf,
  tableName,
  unaliased,
} from "../kysely/inspect.ts";
import { aliased, allColumns, column, parens, select } from "../kysely/nodes.ts";
import { hasOwnLimit } from "../kysely/raw-sql.ts";
import { missingColumn } from "../shared/errors.ts";
import type { Naming } from "./columns.ts";
import { mapReferences } from "./references.ts";

/**
 * Filters the whole result of a union or another set operation:
 *
 *     select "id" from (select "id" from "a" union select "id" from "b") as "a" where "id" = $1
 *
 * The conditions were typed against the first arm, so they may name its tables and columns.
 */
export function filterResult(
  query: SelectQueryNode,
  conditions: readonly OperationNode[],
  path: string,
  naming: Naming,
): SelectQueryNode {
  if (conditions.length === 0) return query;
  const tables = sourcesOf(query).map(exposedName);
  const alias = tables[0] ?? "result";
  const names = selectedNames(query);

  const where = conditions.map((condition) =>
    mapReferences(parens(condition), ({ table, name, nested }) => {
      if (name === undefined || (nested && !tables.includes(tableName(table!)))) return undefined;
      if (!table && (!names || names.includes(name))) return column(alias, name);
      const source = selectionsOf(query).find((node) => {
        const value = unaliased(node);
        if (!is(value, "ReferenceNode") || columnName(value) !== name) return false;
        return !table || !value.table || tableName(value.table) === tableName(table);
      });
      if (source || !names) return column(alias, source ? exposedName(source)! : name);
      throw missingColumn("where column", naming.toUser(name), path, names.map(naming.toUser));
    }),
  );
  const columns = names
    ? [...new Set(names)].map((name) => column(alias, name))
    : [allColumns(alias)];
  const inner = {
    ...query,
    with: undefined,
    orderBy: hasOwnLimit(query) ? query.orderBy : undefined,
  };
  const filtered = select(columns, { from: aliased(inner, alias), where });
  return { ...filtered, with: query.with, orderBy: query.orderBy };
}
