import type { OperationNode, SelectQueryNode } from "kysely";
import {
  aliased,
  allColumns,
  and,
  column,
  equals,
  join,
  literal,
  or,
  ordered,
  parens,
  raw,
  select,
  selectAllFrom,
  type Conditions,
} from "../../kysely/nodes.ts";
import type { PlannedLevel } from "../../plan/plan.ts";
import { walkedOrder } from "../../plan/request.ts";
import { nullsComeFirst, ordersBesideKey } from "../../resolve/orders.ts";
import type { Context } from "../compose/context.ts";
import { collated, columnsAt, fenced, limited, orderItems } from "../compose/order.ts";
import { keysOf } from "../compose/sources.ts";
import { candidatesOf, type PageRequest } from "./candidates.ts";
import { cutPage, inWalkedOrder, overRanges, shareRows, type Rows } from "./ranges.ts";

const KEYS = "$$keys";

/**
 * Chooses entities in a way that can walk an index and stop at the limit. An entity stands where
 * its first row does, so its later rows are skipped:
 *     select * from (select distinct on ("score", "id") * from rows order by "score", "id") "user"
 *     where not exists (select 1 from rows as "$$earlier" where ... the same key, and sorts first)
 *     limit $1
 */
export function distinctPage(
  context: Context,
  level: PlannedLevel,
  choice: PageRequest,
): SelectQueryNode {
  const { dialect } = context;
  const { alias } = level;
  const valueOf = columnsAt(alias);
  const orders = walkedOrder(level, choice.seek);
  const values = orders.map((order) => collated(valueOf(order), order));
  const sorted = (node: SelectQueryNode): SelectQueryNode =>
    inWalkedOrder(context, level, choice, node);
  const cut = (node: SelectQueryNode): SelectQueryNode => cutPage(context, level, choice, node);

  const candidates = candidatesOf(context, level, choice);
  const mayDisagree = ordersBesideKey(level).length > 0;
  const isWhole = choice.method === "distinctRows";

  const oneRowEach = (rows: SelectQueryNode): SelectQueryNode => {
    if (dialect.distinctOn || choice.outerTable) return dialect.oneRowEach!(rows, values);
    // SQLite groups a subquery or a view in the direction that it happens to be sorted in, and
    // then skips the `order by`. So the rows are sorted first, the way that they are wanted.
    return dialect.oneRowEach!(selectAllFrom(fenced(dialect, sorted(rows)), alias), values);
  };
  if (isWhole && !mayDisagree && !choice.seek?.from) return cut(oneRowEach(candidates));

  const { rows, declared } = shareRows(context, candidates);
  const isFirst = mayDisagree ? sortsFirstOfItsKey(context, level, rows) : undefined;
  const sortColumns = Array.from(new Set(orders.map((o) => o.column)), (n) => column(alias, n));
  const distinct = (where: Conditions): SelectQueryNode => {
    const from = rows(alias);
    if (isWhole) return oneRowEach(select([allColumns(alias)], { from, where }));
    if (dialect.distinctOn) return oneRowEach(select(sortColumns, { from, where }));
    // The constant keeps SQLite from turning this into a `group by`, and
    // MariaDB from a loose index scan, which cannot run backwards.
    const one = (choice.offset ? dialect.hiddenConstant : undefined) ?? literal(1);
    return select([...sortColumns, aliased(one, "$$one")], { from, where, distinct: true });
  };
  const within = (range: Conditions): SelectQueryNode => {
    if (!isFirst || !dialect.streamsSubqueries) return cut(distinct([...range, isFirst]));
    // Rows are tested as they come out of the sort, so only those up to the limit are.
    const from = aliased(fenced(dialect, sorted(distinct(range))), alias);
    return limited(dialect, select([allColumns(alias)], { from, where: [isFirst] }), choice);
  };

  const chosen = overRanges(context, level, choice, within);
  if (isWhole) return { ...chosen, with: declared };
  // MariaDB may run this page again, and has to choose the same keys even if a view hides
  // `random()`.
  const keys = mayDisagree && !dialect.storesCtes ? context.declare("keys", chosen, true) : chosen;
  const fetched = { ...rowsOfKeys(context, level, keys, rows), with: declared };
  if (!choice.sorted || mayDisagree) return fetched;
  // SQLite sees that the keys are in this order already, but not that their rows are.
  return ordered(fetched, orderItems(dialect, orders, columnsAt(KEYS)));
}

/** Fetches every row of the chosen keys. A null key yields a row too, so that it is reported. */
function rowsOfKeys(
  { dialect }: Context,
  level: PlannedLevel,
  chosen: OperationNode,
  rows: Rows,
): SelectQueryNode {
  const [type, same] = !dialect.indexesSameAs
    ? (["LeftJoin", equals] as const)
    : (["InnerJoin", dialect.sameAs] as const);
  const on = level.keys.map((key) => same(column(level.alias, key), column(KEYS, key)));
  const joins = [join(type, rows(level.alias), on)];
  return select([allColumns(level.alias)], { from: aliased(chosen, KEYS), joins });
}

/** Holds unless another row with the same key sorts before this one. */
function sortsFirstOfItsKey({ dialect }: Context, level: PlannedLevel, rows: Rows): OperationNode {
  const earlier = "$$earlier";
  const sameKeyAs = (alias: string): OperationNode[] =>
    keysOf(level).map((key, i) => {
      const other = column(alias, level.keys[i]!);
      // Only a nested key can be partly null, and there the parent has narrowed the rows already.
      return level.keys.length > 1 && (level.nested || dialect.indexesSameAs)
        ? dialect.sameAs(other, key)
        : equals(other, key);
    });

  const ties: OperationNode[] = [];
  const ways = ordersBesideKey(level).map((order) => {
    const [ours, theirs] = [column(level.alias, order.column), column(earlier, order.column)];
    const left = collated(theirs, order);
    const less = order.descending ? raw`${left} > ${ours}` : raw`${left} < ${ours}`;
    const [isNull, isNot] = nullsComeFirst(dialect, order) ? [theirs, ours] : [ours, theirs];
    const way = and([...ties, or([less, raw`${isNull} is null and ${isNot} is not null`])])!;
    ties.push(parens(dialect.sameAs(left, ours)));
    return way;
  });

  let sortsFirst = or(ways);
  if (!dialect.knowsVolatility) {
    // A view may hide `random()`, so a row that is read twice could sort before itself. A row is
    // therefore skipped only if its key really has two rows.
    const count = select([raw`count(*)`], { from: rows("$$twin"), where: sameKeyAs("$$twin") });
    sortsFirst = raw`case when ${sortsFirst} then ${count} end > 1`;
  }
  const where = [...sameKeyAs(earlier), sortsFirst];
  // As a join, this could read all of an index to reach the page's keys.
  return raw`not exists ${fenced(dialect, select([literal(1)], { from: rows(earlier), where }))}`;
}
