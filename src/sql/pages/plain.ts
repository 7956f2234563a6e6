import type { OperationNode, SelectQueryNode } from "kysely";
import { selectedReference } from "../../kysely/inspect.ts";
import {
  aliased,
  allColumns,
  and,
  column,
  enclosed,
  equals,
  raw,
  join,
  ordered,
  select,
  selectAllFrom,
  union,
  type Conditions,
} from "../../kysely/nodes.ts";
import type { PlannedLevel } from "../../plan/plan.ts";
import { walkedOrder } from "../../plan/request.ts";
import { endOf, type Range } from "../../record/amount.ts";
import type { ResolvedOrder } from "../../resolve/level.ts";
import type { Context } from "../compose/context.ts";
import { columnsAt, limited, orderItems } from "../compose/order.ts";
import { columnsOf, keysOf, sourceOf } from "../compose/sources.ts";
import { inAnyRange, rangesPast } from "../cursors/seek.ts";
import { candidatesOf, type PageRequest } from "./candidates.ts";
import { cutPage, isPastCursor, overRanges, shareRows } from "./ranges.ts";

// Pages of a level in which each row is an entity.

/** `order by ... limit`. */
export function plainPage(
  context: Context,
  level: PlannedLevel,
  page: PageRequest,
): SelectQueryNode {
  if (page.ranges !== "union") {
    const where = [...page.where, isPastCursor(context, level, page)];
    return cutPage(context, level, page, candidatesOf(context, level, { ...page, where }));
  }
  const { alias } = level;
  const { rows, declared } = shareRows(context, candidatesOf(context, level, page));
  const chosen = overRanges(context, level, page, (where) =>
    cutPage(context, level, page, select([allColumns(alias)], { from: rows(alias), where })),
  );
  return { ...chosen, with: declared };
}

/** `group by "userId" order by "userId" limit 20`, as one select. */
export function groupedPage(
  context: Context,
  level: PlannedLevel,
  page: PageRequest,
): SelectQueryNode {
  const { dialect } = context;
  const base = level.base.select;
  const past = rangesPast(dialect, level, page, (order) => selectedReference(base, order.column)!);
  const where = and([base.where && enclosed(base.where.where), inAnyRange(past)]);
  // In `order by`, a bare name means a selection first, so only a qualified one can stay as it is.
  const order = orderItems(dialect, walkedOrder(level, page.seek), (each) => {
    const reference = selectedReference(base, each.column)!;
    return reference.table ? reference : column(undefined, each.column);
  });
  const filtered: SelectQueryNode = { ...base, where: where && { kind: "WhereNode", where } };
  const cut = limited(dialect, ordered(filtered, order), page);
  return candidatesOf(context, { ...level, base: { ...level.base, select: cut } }, { where: [] });
}

/**
 * MySQL cannot read `order by created desc, id` from an index on `created`. But the first 20 rows by
 * `created` alone are the right ones, except for those that tie with the 20th. So the page is among:
 *
 *     (select id ... order by created desc limit 20) union
 *     (select id ... where created = (the 20th created) order by id limit 20) union
 *     (select id ... where created is null order by id limit 20)
 *
 * Only keys go through the union, since it would change the types of the other columns. `<=>` would
 * spare the last part, but with it MariaDB drops a timestamp's fraction of a second.
 */
export function lastTiesPage(
  context: Context,
  level: PlannedLevel,
  page: PageRequest,
): SelectQueryNode {
  const { dialect } = context;
  const { alias } = level;
  const [first, ...rest] = walkedOrder(level, page.seek);
  const value = column(alias, first!.column);
  const keys = keysOf(level);
  const sorted = (
    columns: OperationNode[],
    orders: ResolvedOrder[],
    ...conditions: Conditions
  ): SelectQueryNode => {
    const where = [...page.where, ...conditions];
    const rows = select(columns, { from: sourceOf(context, level), where });
    return ordered(rows, orderItems(dialect, orders, columnsAt(alias)));
  };

  const past = isPastCursor(context, level, page);
  const all = { limit: endOf(page, 0), offset: undefined };
  // Among joins, a planner would rather scan any index that has the few columns that are asked for.
  const hasJoins = level.source.kind !== "table" || level.tested.length + level.merged.length > 0;
  const leading = (columns: OperationNode[], range: Range): SelectQueryNode => {
    const rows = limited(
      dialect,
      sorted(hasJoins ? columnsOf(level) : columns, [first!], past),
      range,
    );
    return hasJoins ? select(columns, { from: aliased(rows, alias) }) : rows;
  };
  const last = leading([value], { limit: 1, offset: endOf(page, -1) });
  // `is true` keeps the planner from reading the cursor's whole range to find the ties.
  const ties = [equals(value, last), raw`${value} is null`].map((isTied) =>
    limited(dialect, sorted(keys, rest, isTied, past && raw`(${past}) is true`), all),
  );
  const arms = [leading(keys, all), ...ties];
  const chosen = union(
    arms.map((arm) => selectAllFrom(arm, alias)),
    false,
  );
  const on = level.keys.map((key, i) => dialect.sameAs(keys[i]!, column("$$keys", key)));
  const rows = select(columnsOf(level), {
    from: aliased(chosen, "$$keys"),
    joins: [join("InnerJoin", sourceOf(context, level), on)],
    where: page.where,
  });
  return cutPage(context, level, page, rows);
}
