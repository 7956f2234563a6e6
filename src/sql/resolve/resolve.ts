import type { OperationNode, QueryId, SelectQueryNode } from "kysely";
import type { RecordedLevel } from "../../record/level.ts";
import { dialectOf, type Dialect } from "../dialect.ts";
import { writes, type QueryNode } from "../kysely/inspect.ts";
import { Memo } from "../memo.ts";
import { modifiersOf, translate } from "./plugins.ts";
import { resolveTree, type Scope, type Tree } from "./tree.ts";
import { splitBase, type SplitBase } from "./write.ts";

/** A set that has been checked and put in the database's names: all that composing SQL needs. */
export interface Resolved extends Tree, Omit<SplitBase, "select"> {
  readonly dialect: Dialect;
  readonly queryId: QueryId;
  readonly writes: boolean;
  readonly front: readonly OperationNode[];
  readonly end: readonly OperationNode[];
}

const trees: Memo<Tree> = new Memo();

export function resolve(level: RecordedLevel, queryId: QueryId): Resolved {
  const dialect = dialectOf(level.db, level.origin.dialect);
  const translation = translate(level, queryId);
  const base = translation.base(level);
  const split = splitBase(level, base, dialect);
  const scope = { root: level, dialect, translation, ctes: split.with?.expressions ?? [] };
  const { root, opaque } = recallTree(scope, base, split.select);
  const { front, end } = modifiersOf(translation, level);
  const { plainWrite } = split;
  return {
    root,
    opaque,
    dialect,
    queryId,
    front,
    end,
    with: split.with,
    plainWrite,
    writes: writes(base),
  };
}

/**
 * Sets that differ only in their root's `where`, limits, handle or mapping get
 * the same `links`, by which later stages recall their own work.
 */
function recallTree(scope: Scope, base: QueryNode, select: SelectQueryNode): Tree {
  const { root: level, dialect, translation } = scope;
  if (!translation.nested || select !== base) return resolveTree(scope, base, select);

  const { joins, filters, counts, orders, orderByKeys } = level;
  const inputs: unknown[] = [
    dialect,
    filters,
    counts,
    JSON.stringify(orders),
    orderByKeys,
    ...translation.nested,
  ];
  for (const clause in select) {
    if (clause !== "where") inputs.push(clause, select[clause as "from"]!);
  }
  const { root, opaque } = trees.get(joins, inputs, () => resolveTree(scope, base, select));
  return {
    root: { ...root, level, base: { ...select, selections: root.base.selections! } },
    opaque,
  };
}
