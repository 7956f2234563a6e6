import type { KyselyPlugin, SelectQueryNode, TableNode } from "kysely";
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
} from "../../kysely/inspect.ts";
import { readWithoutPlugins } from "../../kysely/internals.ts";
import { hasKeyword } from "../../kysely/raw-sql.ts";
import { pluginsForQuery, pluginsForSet } from "../../plugins/choose.ts";
import { handlePlugins } from "../../plugins/known.ts";
import type { RecordedJoin, RecordedLevel } from "../../record/level.ts";
import { writes } from "../../resolve/writes.ts";
import { UnsupportedOperationError } from "../../shared/errors.ts";

/** A table to write, in the user's names: the first of a level's base query, or a junction. */
export interface Target {
  /** The level that it belongs to. A junction belongs to the parent. */
  readonly level: RecordedLevel;
  readonly path: string;
  readonly base: SelectQueryNode;
  readonly table: TableNode;
  /** The table's columns that the level is keyed by. A junction has none. */
  readonly keys: readonly string[];
  /** The plugins of the level's handle, and those that its base query meets. */
  readonly plugins: readonly KyselyPlugin[];
  readonly met: readonly KyselyPlugin[];
}

export function rootTarget(level: RecordedLevel): Target {
  return targetOf(level, level.alias, handlePlugins(level.db));
}

export function childTarget(root: Target, parent: Target, { key, child }: RecordedJoin): Target {
  const plugins = child.inline
    ? parent.plugins
    : pluginsForSet(root.plugins, root.level.origin.home, child.db);
  return targetOf(child, `${parent.path}.${key}`, plugins);
}

export function junctionTarget(parent: Target, path: string, base: SelectQueryNode): Target {
  return { ...parent, path, base, table: base.from!.froms[0] as TableNode, keys: [] };
}

/** The column of the first table that a selected name stands for, if it is one. */
export function tableColumn(base: SelectQueryNode, name: string): string | undefined {
  const sources = sourcesOf(base);
  const own = exposedName(sources[0]!);
  const selections = selectionsOf(base);
  const listed = selections.findLast((node) => exposedName(node) === name);
  if (listed) {
    const source = unaliased(listed);
    const qualifier = is(source, "ReferenceNode") ? source.table : undefined;
    return !qualifier || tableName(qualifier) === own ? columnName(source) : undefined;
  }
  const stars = selections.filter(isStar);
  const areOwn = stars.every((star) =>
    is(star, "ReferenceNode") && star.table ? tableName(star.table) === own : sources.length === 1,
  );
  return stars.length > 0 && areOwn ? name : undefined;
}

export function cannotWrite(path: string, reason: string): UnsupportedOperationError {
  return new UnsupportedOperationError(
    `Expected each entity of ${path} to be a row of the first table of its base query, but ` +
      `${reason}. Write through a set that selects from that table and is keyed by its columns.`,
  );
}

function targetOf(level: RecordedLevel, path: string, plugins: readonly KyselyPlugin[]): Target {
  const { node, plugins: own } = readWithoutPlugins(level.base, level.db);
  const base = checkBase(node, path);
  const first = base.from?.froms[0];
  const table = first && unaliased(first);
  if (!is(table, "TableNode")) throw cannotWrite(path, "the query does not select from a table");
  const ctes = (base.with?.expressions ?? []).map((cte) => tableName(cte.name.table));
  if (!table.table.schema && ctes.includes(tableName(table))) {
    throw cannotWrite(path, `"${tableName(table)}" is a CTE`);
  }
  const keys = level.shape.keyBy.map((key) => {
    const found = tableColumn(base, key);
    if (found !== undefined) return found;
    throw cannotWrite(path, `the key "${key}" is not a selected column of "${tableName(table)}"`);
  });
  const met = pluginsForQuery(plugins, level.origin.home, own);
  return { level, path, base, table, keys, plugins, met };
}

function checkBase(node: QueryNode, path: string): SelectQueryNode {
  if (node.kind !== "SelectQueryNode" || writes(node)) {
    throw cannotWrite(path, "the query is a write already");
  }
  const isDistinct = node.frontModifiers?.some(
    ({ modifier, rawModifier }) =>
      modifier === "Distinct" || (rawModifier && hasKeyword(rawModifier, "distinct")),
  );
  if (node.groupBy ?? node.having) throw cannotWrite(path, "the query is grouped");
  if (isDistinct || node.distinctOn) throw cannotWrite(path, "the query is distinct");
  if (node.setOperations) throw cannotWrite(path, "the query is a set operation");
  if (node.joins?.some(({ joinType }) => joinType === "RightJoin" || joinType === "FullJoin")) {
    throw cannotWrite(path, "a right or full join may give rows that the table does not have");
  }
  return node;
}
