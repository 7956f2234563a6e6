import type { JoinNode, OperationNode, SelectQueryNode } from "kysely";
import { rewrite, selectionsOf, tableName } from "../../kysely/inspect.ts";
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
import { mayHaveSubquery } from "../../kysely/raw-sql.ts";
import {
  addedColumns,
  isWrapped,
  type PlannedJoin,
  type PlannedLevel,
  type PlannedLiftedColumn,
  type Source,
} from "../../plan/plan.ts";
import { atMostOne } from "../../record/amount.ts";
import { markedMatch } from "../../record/level.ts";
import { throughColumn, type ResolvedLevel } from "../../resolve/level.ts";
import { ordersBesideKey } from "../../resolve/orders.ts";
import { spendTable } from "../../shared/budget.ts";
import { aggregateOf, countOf, existsIn, type Children } from "./aggregates.ts";
import type { Context } from "./context.ts";
import { limited, orderItem, sortOf } from "./order.ts";

// A level's rows, and the conditions that keep them. The two need each other:
// a condition is a subquery over a child's rows, and rows may carry a count.

/**
 * A level's rows under its alias, ready for a `from` or a join. They have every column
 * that its conditions and orders read:
 *
 *     (select "post".*, "author"."name" as "$$via0", (select count(...) ...) as "likes"
 *      from "posts" as "post" left join "users" as "author" on ...) as "post"
 */
export function sourceOf(context: Context, level: PlannedLevel): OperationNode {
  const { alias, junction, liftedColumns, merged } = level;
  const base = baseSource(context, level);
  if (context.dialect.mergeHint && selectsSubquery(level)) context.needMerging.add(alias);
  if (!isWrapped(level)) return base;

  const columns = [
    ...baseColumns(level),
    ...liftedColumns.map((each) => aliased(liftedValue(each), each.column)),
    ...level.aggregates
      .filter((each) => each.choosesRows)
      .map((each) =>
        aliased(aggregateOf(context, each, joinedChildren(context, each.join)), each.column),
      ),
  ];
  const lenders = new Map(liftedColumns.map((each) => [each.join.recorded, each]));
  for (const { recorded } of merged) lenders.delete(recorded);
  const joins = [
    ...merged.map((each) =>
      join("InnerJoin", sourceOf(context, each.child), matchesOf(context, each)),
    ),
    ...Array.from(lenders.values(), (each) => joinForLifting(context, each)),
  ];
  const where = [baseFilter(level)];
  if (!junction) return aliased(select(columns, { from: base, joins, where }), alias);

  const pairs = "$$junction";
  const { to, childSides, parentSides } = junction;
  const paired = to.map((name, i) => equals(column(alias, name), column(pairs, childSides[i]!)));
  const through = parentSides.map((side, i) => aliased(column(pairs, side), throughColumn(i)));
  const rows = select([...columns, ...through], {
    from: read(context, level.junctionSource!, junction.select, pairs),
    joins: [join("InnerJoin", base, paired), ...joins],
    where,
  });
  return aliased(rows, alias);
}

function selectsSubquery({ base, aggregates }: PlannedLevel): boolean {
  if (aggregates.some((each) => each.choosesRows)) return true;
  return base.computed.length > 0 && selectionsOf(base.select).some(mayHaveSubquery);
}

export function liftedValue({
  join: { child },
  source,
  needsGuard,
}: PlannedLiftedColumn): OperationNode {
  const value = column(child.alias, source);
  return needsGuard ? raw`case when ${isPresent(child)} then ${value} end` : value;
}

/** Selects everything that `sourceOf` has. */
export function columnsOf(level: PlannedLevel): OperationNode[] {
  const { alias, base, junction } = level;
  if (base.starAt !== undefined) return [allColumns(alias)];
  const added = addedColumns(level);
  const through = junction?.to.map((_, i) => throughColumn(i)) ?? [];
  return [...base.columns, ...added, ...through].map((n) => column(alias, n));
}

export function keysOf({ alias, keys }: ResolvedLevel): OperationNode[] {
  return keys.map((key) => column(alias, key));
}

/** Holds where a row has an entity of this level. */
export function isPresent(level: PlannedLevel): OperationNode {
  return or(keysOf(level).map((key) => raw`${key} is not null`));
}

/**
 * The conditions that a level's row must meet: its filters, and having a child in each inner join.
 * The joins in `joined` are left out, since they are real inner joins in the SQL.
 */
export function filtersOf(
  context: Context,
  level: PlannedLevel,
  joined: readonly PlannedJoin[] = [],
): Conditions {
  const tested = level.tested.filter((each) => !joined.includes(each));
  // SQLite and MySQL test conditions in the order written, so those that read no other table lead.
  const plain = level.filters.filter(({ matches }) => matches.length === 0);
  const related = level.filters.filter(({ matches }) => matches.length > 0);
  return [
    isWrapped(level) ? undefined : baseFilter(level),
    ...plain.map(({ condition }) => condition),
    ...tested.flatMap((each) => keepsAChild(context, each)),
    ...related.map(({ condition, matches }) =>
      rewrite(condition, (node) => {
        const match = matches[markedMatch(node)];
        return match && existsIn(joinedChildren(context, match));
      }),
    ),
  ];
}

/**
 * The conditions under which a child's row belongs to this parent, before any limit: the join's
 * condition, a key that is not null, and the child's own filters.
 */
export function matchesOf(context: Context, resolved: PlannedJoin): Conditions {
  return [resolved.on, hasKey(resolved), ...filtersOf(context, resolved.child)];
}

/** Tests that a child's key is not null, unless its table or the join's condition implies that. */
export function hasKey({ child, pairs }: PlannedJoin): OperationNode | undefined {
  const isSet = (key: string): boolean =>
    child.notNull.includes(key) || pairs.some((pair) => pair.child === key);
  return child.keys.some(isSet) ? undefined : isPresent(child);
}

export function joinedChildren(context: Context, resolved: PlannedJoin): Children {
  const { child } = resolved;
  return {
    join: resolved,
    from: sourceOf(context, child),
    columns: columnsOf(child),
    keys: keysOf(child),
    conditions: matchesOf(context, { ...resolved, on: undefined }),
  };
}

/** The `where` of a base query whose table stands in its place. */
function baseFilter({ source }: PlannedLevel): OperationNode | undefined {
  return source.kind === "table" ? source.where : undefined;
}

function baseSource(context: Context, { source, base, alias, path }: PlannedLevel): OperationNode {
  spendTable(context, path);
  return read(context, source, base.select, alias);
}

function read(
  context: Context,
  source: Source,
  query: SelectQueryNode,
  alias: string,
): OperationNode {
  if (source.kind === "inPlace") return aliased(query, alias);
  if (source.kind !== "table") return context.read(query, alias, source.kind === "once");
  const { table } = source;
  return tableName(table) === alias && !table.table.schema ? table : aliased(table, alias);
}

function baseColumns({ alias, base }: PlannedLevel): OperationNode[] {
  return base.starAt === undefined
    ? base.columns.map((n) => column(alias, n))
    : [allColumns(alias)];
}

/** If a nested offset skips all of a parent's children, an inner join drops that parent. */
function keepsAChild(context: Context, resolved: PlannedJoin): Conditions {
  const { offset } = resolved.child.recorded;
  const children = joinedChildren(context, resolved);
  return [
    limitAllowsOne(resolved.child),
    offset ? raw`${countOf(context, children)} > ${parameter(offset)}` : existsIn(children),
  ];
}

function limitAllowsOne({ recorded }: PlannedLevel): OperationNode | undefined {
  const most = atMostOne(recorded.limit);
  return most === 1 ? undefined : raw`${parameter(most)} > 0`;
}

/**
 * Joins a to-one child whose columns its parent borrows. Where a limit or an order picks its
 * row, subqueries find that row's values, since every database lets those refer to the parent:
 *
 *     on "latest"."userId" = "user"."id" and "latest"."id" = (select "id" ... order by ... limit 1)
 */
function joinForLifting(context: Context, lifted: PlannedLiftedColumn): JoinNode {
  const lender = lifted.join;
  const { child, recorded } = lender;
  const on = [...matchesOf(context, lender)];
  const sortedBy = ordersBesideKey(child).map((order) => order.column);
  if (lifted.picksRow) {
    const picked = [...new Set([...child.keys, ...sortedBy])].map((name, i) => {
      const value = column(child.alias, name);
      const first = ofFirstChild(context, lender, value);
      if (i === 0 && child.keys.length === 1) return equals(value, first);
      const same = context.dialect.sameAs(value, first);
      // In a bare `<=>`, MariaDB drops the fraction of a timestamp that does not depend on the parent.
      return lender.pairs.length > 0 ? same : raw`(${same}) is true`;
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
  lender: PlannedJoin,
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
