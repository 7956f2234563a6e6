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
  const relaxed =
    keepsLimit && hasOwnLimit(own) ? withoutLocks(own) : withoutWhere(uncut(own), site, pick);
  const exact = identity.select(qualifierOf(relaxed));
  if (most !== undefined) {
    const key = valuesOf(identity.columns, site.qualifier);
    const rows = selectOf([literal(1)], { from: throughIndex(site, by), where: [pick(key)] });
    // With no order, MySQL may scan the whole of an index that has every column asked for.
    const order = site.table.indexHints ? valuesOf(by ?? [], site.qualifier) : [];
    const picked = ordered(
      rows,
      order.map((each) => orderItem(each)),
    );
    const beyond = modified(picked, [], [raw`limit 1 offset ${literal(most)}`]);
    exact.push(aliased(beyond, SURPLUS));
  }
  const set = onlyRows(withColumns(withSelect(given, relaxed), exact), identity, pick);
  const { root } = set;
  const { select } = root.base;
  const helpers = exact
    .map((each) => exposedName(each)!)
    .map((name) => ({ name, column: name, flat: name }));
  // Under `serializable`, MySQL locks whatever a select reads.
  const isPicked = by && readsTableAlone(set, site) && !hasWindow(select) && !hasOwnLimit(select);
  const from = isPicked ? { ...select.from!, froms: [throughIndex(site, by)] } : select.from!;
  // Under a limit MySQL keeps to the index. With none, it may scan and lock the whole table.
  const query =
    latest && !hasWindow(select)
      ? modified(
          {
            ...select,
            from,
            ...(isPicked && { limit: { kind: "LimitNode", limit: literal(latest + 1) } }),
          },
          [],
          [raw`lock in share mode`],
        )
      : { ...select, from };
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

/**
 * Drops what in a base query could hide a row of its first table. A condition that picks
 * the rows of another selected table has to stay: without it, the wrong ones would show.
 */
function withoutWhere(base: SelectQueryNode, site: Site, pick: Picker): SelectQueryNode {
  const { from, joins, where } = base;
  const own = qualifierOf(base);
  if (hasWindow(base)) {
    const picked = pick(valuesOf(site.identity.columns, own));
    return filtered(base, [where && or([enclosed(where.where), picked])]);
  }
  const isOwn = (node: OperationNode): boolean => readsOnly(node, own, site);
  if ((from!.froms.length === 1 && !joins) || selectionsOf(base).every(isOwn)) {
    const alone = { ...from!, froms: from!.froms.slice(0, 1) };
    return { ...base, from: alone, joins: undefined, where: undefined };
  }
  const kept = conjuncts(where?.where).filter((each) => !isOwn(each));
  return filtered({ ...base, joins: joins?.map(optional) }, kept.map(enclosed));
}

function optional(join: JoinNode): JoinNode {
  if (join.joinType === "InnerJoin") return { ...join, joinType: "LeftJoin" };
  return join.joinType === "LateralInnerJoin" ? { ...join, joinType: "LateralLeftJoin" } : join;
}
