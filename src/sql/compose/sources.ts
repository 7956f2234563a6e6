import type { JoinNode, OperationNode, SelectQueryNode } from "kysely";
import { atMostOne, isLimited } from "../../record/amount.ts";
import { markedMatch } from "../../record/level.ts";
import { spendTable } from "../../shared/budget.ts";
import {
  columnName,
  hasOnly,
  is,
  isStar,
  rewrite,
  selectionsOf,
  tableName,
  unaliased,
} from "../../kysely/inspect.ts";
import {
  aliased,
  allColumns,
  column,
  equals,
  join,
  list,
  or,
  ordered,
  parameter,
  raw,
  select,
  type Conditions,
} from "../../kysely/nodes.ts";
import {
  runsOnce,
  THROUGH,
  type LiftedColumn,
  type ResolvedJoin,
  type ResolvedLevel,
} from "../../resolve/level.ts";
import { aggregateOf, countOf, existsIn, type Children } from "./aggregates.ts";
import type { Context } from "./context.ts";
import { limited, orderItem, ordersBesideKey, sortOf } from "./order.ts";

// A level's rows, and the conditions that keep them. The two need each other:
// a condition is a subquery over a child's rows, and rows may carry a count.

/**
 * A level's rows under its alias, ready for a `from` or a join. They have every column
 * that its conditions and orders read:
 *
 *     (select "post".*, "author"."name" as "$$via0", (select count(...) ...) as "likes"
 *      from "posts" as "post" left join "users" as "author" on ...) as "post"
 */
export function sourceOf(context: Context, level: ResolvedLevel): OperationNode {
  const { alias, junction, needs } = level;
  const base = baseOf(context, level);
  if (!junction && needs.liftedColumns.length + needs.aggregates.size === 0) return base;

  const columns = [
    ...baseColumns(level),
    ...needs.liftedColumns.map((each) => aliased(liftedValue(context, each), each.column)),
    ...Array.from(needs.aggregates, (each) =>
      aliased(aggregateOf(context, each, childrenOf(context, each.join)), each.column),
    ),
  ];
  const lenders = new Set(needs.liftedColumns.map((each) => each.join));
  const joins = Array.from(lenders, (lender) => joinLender(context, lender));
  if (!junction) return aliased(select(columns, { from: base, joins }), alias);

  const pairs = "$$junction";
  const paired = equals(column(alias, junction.to), column(pairs, junction.childSide));
  const rows = select([...columns, aliased(column(pairs, junction.parentSide), THROUGH)], {
    from: queryAs(context, junction.select, pairs, false),
    joins: [join("InnerJoin", base, [paired]), ...joins],
  });
  return aliased(rows, alias);
}

function liftedValue({ dialect }: Context, liftedColumns: LiftedColumn): OperationNode {
  const { child } = liftedColumns.join;
  const value = column(child.alias, liftedColumns.source);
  const isStored =
    child.base.columns.includes(liftedColumns.source) &&
    !child.base.computed.includes(liftedColumns.source);
  if (isStored || dialect.nullsAbsentRows) return value;
  return raw`case when ${isPresent(child)} then ${value} end`;
}

/** Selects everything that `sourceOf` has. */
export function columnsOf(level: ResolvedLevel): OperationNode[] {
  const { alias, base, junction, needs } = level;
  if (base.starAt !== undefined) return [allColumns(alias)];
  const added = [...needs.liftedColumns, ...needs.aggregates].map((each) => each.column);
  return [...base.columns, ...added, ...(junction ? [THROUGH] : [])].map((n) => column(alias, n));
}

export function keysOf({ alias, keys }: ResolvedLevel): OperationNode[] {
  return keys.map((key) => column(alias, key));
}

/** Holds where a row has an entity of this level. */
export function isPresent(level: ResolvedLevel): OperationNode {
  return or(keysOf(level).map((key) => raw`${key} is not null`));
}

/**
 * The conditions that a level's row must meet: its filters, and having a child in each inner join.
 * The joins in `joined` are left out, since they are real inner joins in the SQL.
 */
export function filtersOf(
  context: Context,
  { joins, filters }: ResolvedLevel,
  joined: readonly ResolvedJoin[] = [],
): Conditions {
  const required = joins.filter((each) => each.recorded.required && !joined.includes(each));
  return [
    ...required.flatMap((each) => keepsAChild(context, each)),
    ...filters.map(({ condition, matches }) =>
      rewrite(condition, (node) => {
        const match = matches[markedMatch(node)];
        return match && existsIn(context, childrenOf(context, match));
      }),
    ),
  ];
}

/**
 * The conditions under which a child's row belongs to this parent, before any limit: the join's
 * condition, a key that is not null, and the child's own filters.
 */
export function matchesOf(context: Context, resolved: ResolvedJoin): Conditions {
  return [resolved.on, hasKey(resolved), ...filtersOf(context, resolved.child)];
}

/** Tests that a child's key is not null, unless the join's equality already implies that. */
export function hasKey({ child, isEquiJoin, childReads }: ResolvedJoin): OperationNode | undefined {
  return isEquiJoin && child.keys.includes(childReads[0]!) ? undefined : isPresent(child);
}

export function childrenOf(context: Context, resolved: ResolvedJoin): Children {
  const { child } = resolved;
  return {
    join: resolved,
    from: sourceOf(context, child),
    columns: columnsOf(child),
    keys: keysOf(child),
    conditions: matchesOf(context, { ...resolved, on: undefined }),
  };
}

function baseOf(context: Context, level: ResolvedLevel): OperationNode {
  const { base, alias, path } = level;
  spendTable(context, path);
  if (base.lateral || base.locked) return aliased(base.select, alias);
  return queryAs(context, base.select, alias, runsOnce(level));
}

function queryAs(
  context: Context,
  query: SelectQueryNode,
  alias: string,
  once: boolean,
): OperationNode {
  const source = context.inline && !once ? onlyTableOf(query) : undefined;
  if (!is(source, "TableNode")) return context.read(query, alias, once);
  return tableName(source) === alias && !source.table.schema ? source : aliased(source, alias);
}

/** The table of a query that does nothing but pick some of its columns. */
function onlyTableOf(query: SelectQueryNode): OperationNode | undefined {
  if (!hasOnly(query, ["selections", "from"]) || query.from?.froms.length !== 1) return undefined;
  const picks = selectionsOf(query).every((node) => isStar(node) || columnName(node) !== undefined);
  return picks ? unaliased(query.from.froms[0]!) : undefined;
}

function baseColumns({ alias, base }: ResolvedLevel): OperationNode[] {
  return base.starAt === undefined
    ? base.columns.map((n) => column(alias, n))
    : [allColumns(alias)];
}

/** If a nested offset skips all of a parent's children, an inner join drops that parent. */
function keepsAChild(context: Context, resolved: ResolvedJoin): Conditions {
  const { offset } = resolved.child.recorded;
  const children = childrenOf(context, resolved);
  return [
    limitAllowsOne(resolved.child),
    offset
      ? raw`${countOf(context, children)} > ${parameter(offset)}`
      : existsIn(context, children),
  ];
}

function limitAllowsOne({ recorded }: ResolvedLevel): OperationNode | undefined {
  const most = atMostOne(recorded.limit);
  return most === 1 ? undefined : raw`${parameter(most)} > 0`;
}

/**
 * Joins a to-one child whose columns its parent borrows. Where a limit or an order picks its
 * row, subqueries find that row's values, since every database lets those refer to the parent:
 *
 *     on "latest"."userId" = "user"."id" and "latest"."id" = (select "id" ... order by ... limit 1)
 */
function joinLender(context: Context, lender: ResolvedJoin): JoinNode {
  const { child, recorded } = lender;
  const on = [...matchesOf(context, lender)];
  const sortedBy = ordersBesideKey(child).map((order) => order.column);
  if (isLimited(child.recorded) || sortedBy.length > 0) {
    const picked = [...new Set([...child.keys, ...sortedBy])].map((name, i) => {
      const value = column(child.alias, name);
      const same = i === 0 && child.keys.length === 1 ? equals : context.dialect.sameAs;
      return same(value, ofFirstChild(context, lender, value));
    });
    on.push(
      ...picked,
      ...(child.recorded.offset ? keepsAChild(context, lender) : [limitAllowsOne(child)]),
    );
  }
  return join(recorded.lateral ? "LateralLeftJoin" : "LeftJoin", sourceOf(context, child), on);
}

function ofFirstChild(
  context: Context,
  lender: ResolvedJoin,
  value: OperationNode,
): SelectQueryNode {
  const { dialect } = context;
  const { child } = lender;
  const { offset } = child.recorded;
  const rows = select([value], {
    from: sourceOf(context, child),
    where: matchesOf(context, lender),
  });
  const order = sortOf(dialect, child);
  // An offset counts entities, so each entity's first row is put ahead of all later ones.
  const nth = raw`row_number() over (partition by ${list(keysOf(child))} order by ${list(order)})`;
  return limited(dialect, ordered(rows, offset ? [orderItem(nth), ...order] : order), {
    limit: 1,
    offset,
  });
}
