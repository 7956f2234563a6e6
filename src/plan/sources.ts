import type { OperationNode, SelectQueryNode } from "kysely";
import {
  columnName,
  exposedName,
  forEachNode,
  hasOnly,
  is,
  isStar,
  rewrite,
  selectionsOf,
  tableName,
  unaliased,
} from "../kysely/inspect.ts";
import { column, enclosed } from "../kysely/nodes.ts";
import type { ResolvedLevel } from "../resolve/level.ts";
import type { Source } from "./plan.ts";
import type { Planner } from "./planner.ts";
import { runsOnce } from "./volatility.ts";

/** A subquery that is read in several places sends its values once, but a moved `where` cannot. */
const MAX_MOVED_VALUES = 10;

/** Decides how a level's base query is read. */
export function planSource(planner: Planner, level: ResolvedLevel): Source {
  const { base, nested, alias } = level;
  if (base.lateral || base.locked) return { kind: "inPlace" };
  if (runsOnce(level)) return { kind: "once" };
  // Users add to the query of `toQuery()`, and an `or` in their raw SQL must not undo its filters.
  const isOpen =
    !nested && (planner.request?.form === "flat" || planner.request?.form === "joined");
  return sourceFor(planner, base.select, isOpen ? undefined : alias);
}

/** With an `alias`, the query's `where` may be moved out of it, and then refers to that. */
export function sourceFor({ set }: Planner, query: SelectQueryNode, alias?: string): Source {
  const [from, ...others] = query.from?.froms ?? [];
  const table = from && unaliased(from);
  const isPlain =
    others.length === 0 &&
    hasOnly(query, ["selections", "from", "where"]) &&
    selectionsOf(query).every((node) => isStar(node) || columnName(node) !== undefined);
  // A table has more columns than the query, and raw SQL might read one of them by mistake.
  if (set.hasRawSql || !isPlain || !is(table, "TableNode")) return { kind: "subquery" };

  const given = query.where?.where;
  if (!given) return { kind: "table", table, where: undefined };
  if (alias === undefined || !canMove(given, exposedName(from!))) return { kind: "subquery" };
  const where = rewrite(given, (node) =>
    is(node, "ReferenceNode") ? column(alias, columnName(node)!) : undefined,
  );
  return { kind: "table", table, where: where.kind === "OrNode" ? enclosed(where) : where };
}

/** Whether every name in a condition is in plain sight, and is a column of this table. */
function canMove(condition: OperationNode, table: string | undefined): boolean {
  let isPlain = true;
  let values = 0;
  forEachNode(condition, (node) => {
    if (is(node, "ReferenceNode")) {
      isPlain &&=
        columnName(node) !== undefined && (!node.table || tableName(node.table) === table);
    } else if (is(node, "PrimitiveValueListNode")) values += node.values.length;
    else if (is(node, "ValueNode")) values += 1;
    else isPlain &&= !/^(Raw|SelectQuery|Table|Column)Node$/.test(node.kind);
  });
  return isPlain && values <= MAX_MOVED_VALUES;
}
