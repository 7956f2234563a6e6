import type { JoinNode, OperationNode, SelectQueryNode } from "kysely";
import { selectionsOf, someNode, sourcesOf, tableName } from "../../kysely/inspect.ts";
import { enclosed, modifier, or } from "../../kysely/nodes.ts";
import { hasOwnLimit, isLock, withoutLocks } from "../../kysely/raw-sql.ts";
import type { RecordedLevel } from "../../record/level.ts";
import { mapReferences } from "../../resolve/references.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import { readingLatest } from "./chosen.ts";
import { conjuncts } from "./foreign-key.ts";
import {
  filtered,
  hasWindow,
  onlyRows,
  qualifierOf,
  uncut,
  withColumns,
  withSelect,
} from "./identified.ts";
import { exactName, type Identity, type RowId } from "./identity.ts";
import { findColumn } from "./table.ts";

/** A set that reads all the entities that pass its filters. */
export function unlimited(level: RecordedLevel): RecordedLevel {
  return { ...level, limit: undefined, offset: undefined, compact: false };
}

/** A set without the filters, inner joins and limits of its root, which must not hide a written row. */
export function unfiltered(level: RecordedLevel): RecordedLevel {
  const joins = level.joins.map((join) => {
    if (!join.required) return join;
    // The type of an inner to-one join has no null, so a missing child is an error.
    const mode = join.mode === "many" ? join.mode : "oneOrThrow";
    return { ...join, required: false, mode } as const;
  });
  const changed = joins.some((join, i) => join !== level.joins[i]);
  return {
    ...unlimited(level),
    joins: changed ? joins : level.joins,
    filters: level.filters.length > 0 ? [] : level.filters,
  };
}

/** Whether what `unfiltered` takes away may choose among the rows that a base query joins to one. */
export function mayChooseJoinedRows({ root }: ResolvedSet, level: RecordedLevel): boolean {
  const { select } = root.base;
  const isNarrowed = level.filters.length > 0 || level.joins.some(({ required }) => required);
  return sourcesOf(select).length > 1 && (isNarrowed || hasOwnLimit(select));
}

export interface ReadBackOptions {
  /** Reads the root's table as it is now, and not from a snapshot. */
  readonly latest: boolean;
  /** Leaves a base query that has a limit as it is. */
  readonly keepsLimit?: boolean;
}

/** Makes a set read just the given rows, each with its identity. */
export function readingBack(
  given: ResolvedSet,
  identity: Identity,
  ids: readonly RowId[],
  { latest, keepsLimit }: ReadBackOptions,
): ResolvedSet {
  const own = given.root.base.select;
  const relaxed =
    keepsLimit && hasOwnLimit(own) ? withoutLocks(own) : withoutWhere(uncut(own), identity, ids);
  const exact = identity.select(identity.at(qualifierOf(relaxed)));
  const set = onlyRows(withColumns(withSelect(given, relaxed), exact), identity, ids);
  const { root } = set;
  const select = latest ? readingLatest(root.base.select) : root.base.select;
  const helpers = exact
    .map((_, i) => exactName(i))
    .map((name) => ({ name, column: name, flat: name }));
  return {
    ...set,
    end: set.end.filter((each) => !isLock(modifier(each))),
    root: {
      ...root,
      base: { ...root.base, select, locked: false },
      outputs: [...root.outputs, ...helpers],
    },
  };
}

/**
 * Drops what in a base query could hide a row of its first table. A condition that picks
 * the rows of another selected table has to stay: without it, the wrong ones would show.
 */
function withoutWhere(
  base: SelectQueryNode,
  identity: Identity,
  ids: readonly RowId[],
): SelectQueryNode {
  const { from, joins, where } = base;
  const own = qualifierOf(base);
  if (hasWindow(base)) {
    const among = identity.among(identity.at(own), ids);
    return filtered(base, [where && or([enclosed(where.where), among])]);
  }
  const isOwn = (node: OperationNode): boolean => readsOnly(node, own, identity);
  if ((from!.froms.length === 1 && !joins) || selectionsOf(base).every(isOwn)) {
    const alone = { ...from!, froms: from!.froms.slice(0, 1) };
    return { ...base, from: alone, joins: undefined, where: undefined };
  }
  const kept = conjuncts(where?.where).filter((each) => !isOwn(each));
  return filtered({ ...base, joins: joins?.map(optional) }, kept.map(enclosed));
}

/** Whether some SQL is known to read no table of the base query but the first. */
function readsOnly(node: OperationNode, own: string | undefined, { table }: Identity): boolean {
  let only = node.kind !== "SelectAllNode" && !someNode(node, ({ kind }) => kind === "RawNode");
  mapReferences(node, ({ table: qualifier, name }) => {
    only &&= qualifier ? tableName(qualifier) === own : findColumn(table, name ?? "") !== undefined;
    return undefined;
  });
  return only;
}

function optional(join: JoinNode): JoinNode {
  if (join.joinType === "InnerJoin") return { ...join, joinType: "LeftJoin" };
  return join.joinType === "LateralInnerJoin" ? { ...join, joinType: "LateralLeftJoin" } : join;
}
