import type { JoinNode, OperationNode, SelectQueryNode } from "kysely";
import type { Column } from "../../dialects/writes.ts";
import { exposedName, selectionsOf, sourcesOf } from "../../kysely/inspect.ts";
import {
  aliased,
  enclosed,
  literal,
  modified,
  modifier,
  or,
  ordered,
  raw,
  select as selectOf,
} from "../../kysely/nodes.ts";
import { hasOwnLimit, hasWindow, isLock, withoutLocks } from "../../kysely/raw-sql.ts";
import type { RecordedLevel } from "../../record/level.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import { orderItem } from "../../sql/compose/order.ts";
import { conjuncts } from "../plan/relation.ts";
import type { Site } from "../plan/site.ts";
import { filtered, throughIndex } from "./clauses.ts";
import { readsOnly, readsTableAlone } from "./filter.ts";
import { valuesOf } from "./identity.ts";
import { onlyRows, qualifierOf, uncut, withColumns, withSelect, type Picker } from "./narrow.ts";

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
  /** The unique key that the rows are picked by, if they are. */
  readonly by?: readonly Column[] | undefined;
  /** Reads this many of the root's rows as they are now, not from a snapshot. They must be locked. */
  readonly latest?: number | undefined;
  /** Leaves a base query that has a limit as it is. */
  readonly keepsLimit?: boolean;
  /** Has each row say, as `SURPLUS`, whether more of the table's rows were picked than this. */
  readonly most?: number | undefined;
}

export const SURPLUS = "$$surplus";

/** Makes a set read just the picked rows, each with its identity. */
export function readingBack(
  given: ResolvedSet,
  site: Site,
  pick: Picker,
  { by, latest, keepsLimit, most }: ReadBackOptions = {},
): ResolvedSet {
  const { identity } = site;
  const own = given.root.base.select;
  const isWindowed = hasWindow(own);
  const isLimited = keepsLimit === true && hasOwnLimit(own);
  const relaxed = isLimited
    ? withoutLocks(own)
    : (isWindowed ? admitting : withoutWhere)(uncut(own), site, pick);
  const exact = identity.select(qualifierOf(relaxed));
  if (most !== undefined) exact.push(aliased(surplusOf(site, pick, by, most), SURPLUS));
  const helpers = exact
    .map((each) => exposedName(each)!)
    .map((name) => ({ name, column: name, flat: name }));

  const needsAll = isWindowed || isLimited;
  const set = onlyRows(withColumns(withSelect(given, relaxed), exact), identity, pick, needsAll);
  const { root } = set;
  let query = root.base.select;
  if (by && site.table.indexHints && !needsAll && readsTableAlone(set, site)) {
    // MySQL may otherwise scan the whole table, and under a lock or `serializable` hold all of it.
    query = { ...query, from: { kind: "FromNode", froms: [throughIndex(site, by)] } };
    if (latest) query = { ...query, limit: { kind: "LimitNode", limit: literal(latest + 1) } };
  }
  if (latest && !isWindowed)
    query = modified(query, [], [given.dialect.writes.snapshots!.shareLock]);
  return {
    ...set,
    end: set.end.filter((each) => !isLock(modifier(each))),
    root: {
      ...root,
      base: { ...root.base, select: query, locked: false },
      outputs: [...root.outputs, ...helpers],
    },
  };
}

/** Gives a row if more than `most` of the table's rows are picked. */
function surplusOf(
  site: Site,
  pick: Picker,
  by: ReadBackOptions["by"],
  most: number,
): SelectQueryNode {
  const where = [pick(valuesOf(site.identity.columns, site.qualifier))];
  const rows = selectOf([literal(1)], { from: throughIndex(site, by), where });
  // With no order, MySQL may scan the whole of an index that has every column asked for.
  const order = valuesOf((site.table.indexHints && by) ?? [], site.qualifier).map((each) =>
    orderItem(each),
  );
  return modified(ordered(rows, order), [], [raw`limit 1 offset ${literal(most)}`]);
}

/** Adds the picked rows to those of a base query, which its window function has to see too. */
function admitting(base: SelectQueryNode, { identity }: Site, pick: Picker): SelectQueryNode {
  const picked = pick(valuesOf(identity.columns, qualifierOf(base)));
  return filtered(base, [base.where && or([enclosed(base.where.where), picked])]);
}

/**
 * Drops what in a base query could hide a row of its first table. A condition that picks
 * the rows of another selected table has to stay: without it, the wrong ones would show.
 */
function withoutWhere(base: SelectQueryNode, site: Site): SelectQueryNode {
  const { from, joins, where } = base;
  const own = qualifierOf(base);
  const isOwn = (node: OperationNode): boolean => readsOnly(node, own, site);
  if ((from!.froms.length === 1 && !joins) || selectionsOf(base).every(isOwn)) {
    const alone = { ...base, from: { ...from!, froms: from!.froms.slice(0, 1) } };
    return filtered(joins ? { ...alone, joins: undefined } : alone, []);
  }
  const kept = conjuncts(where?.where).filter((each) => !isOwn(each));
  return filtered({ ...base, joins: joins?.map(optional) }, kept.map(enclosed));
}

function optional(join: JoinNode): JoinNode {
  if (join.joinType === "InnerJoin") return { ...join, joinType: "LeftJoin" };
  return join.joinType === "LateralInnerJoin" ? { ...join, joinType: "LateralLeftJoin" } : join;
}
