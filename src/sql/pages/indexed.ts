import type { OperationNode, SelectQueryNode } from "kysely";
import type { Context } from "../compose/context.ts";
import {
  collated,
  columnsAt,
  limited,
  nullsComeFirst,
  orderItems,
  ordersBesideKey,
} from "../compose/order.ts";
import { keysOf } from "../compose/sources.ts";
import { inAnyRange, rangesPast, walkedOrder } from "../cursors/seek.ts";
import {
  aliased,
  allColumns,
  and,
  column,
  cte,
  equals,
  join,
  literal,
  or,
  ordered,
  parens,
  raw,
  select,
  selectAllFrom,
  table,
  union,
  withNode,
  type Conditions,
} from "../kysely/nodes.ts";
import { needsEveryRow, type ResolvedLevel } from "../resolve/level.ts";
import { candidatesOf, type Choice } from "./choice.ts";

/** Reads the candidate rows once more, under an alias. */
type Rows = (alias: string) => OperationNode;

/**
 * Chooses entities in a way that can walk an index and stop at the limit. An entity
 * stands where its first row does, so its later rows are skipped:
 *
 *     select distinct on ("score", "id") * from rows as "user"
 *     where not exists (select 1 from rows as "$$earlier" where ... the same key, and sorts first)
 *     order by "score", "id" limit $1
 */
export function indexedPage(
  context: Context,
  level: ResolvedLevel,
  choice: Choice,
): SelectQueryNode {
  const { dialect } = context;
  const { alias } = level;
  const valueOf = columnsAt(alias);
  const orders = walkedOrder(level, choice.seek);
  const values = orders.map((order) => collated(valueOf(order), order));
  const cut = (node: SelectQueryNode): SelectQueryNode =>
    limited(dialect, ordered(node, orderItems(dialect, orders, valueOf)), choice);

  const candidates = candidatesOf(context, level, choice);
  const ranges = rangesPast(dialect, level, choice.seek, valueOf);
  const mayDisagree = ordersBesideKey(level).length > 0;
  const oneRowEach = needsEveryRow(level) ? undefined : dialect.oneRowEach;
  if (oneRowEach && !mayDisagree && !choice.seek?.from) return cut(oneRowEach(candidates, values));

  // As a CTE, the candidates' parameters are sent once. PostgreSQL also
  // knows if they are volatile, and then runs them once despite the hint.
  const name = context.name("rows");
  const declared = dialect.cteHints ? withNode([cte(name, candidates, false)]) : undefined;
  const rows: Rows = (as) => aliased(declared ? table(name) : candidates, as);

  const isFirst = mayDisagree ? isFirstRow(context, level, rows) : undefined;
  const sortColumns = Array.from(new Set(orders.map((o) => o.column)), (n) => column(alias, n));
  const within = (range: Conditions): SelectQueryNode => {
    const clauses = { from: rows(alias), where: [...range, isFirst] };
    if (oneRowEach) return cut(oneRowEach(select([allColumns(alias)], clauses), values));
    const places = select(sortColumns, clauses);
    return cut(
      dialect.oneRowEach?.(places, values) ?? select(sortColumns, { ...clauses, distinct: true }),
    );
  };

  // Each range reads its own page from the index, and the real page is the start of their union.
  const parts = dialect.seeksThroughOr ? [[inAnyRange(ranges)]] : ranges;
  const pages = parts.map((range) =>
    parts.length > 1 ? selectAllFrom(within(range), alias) : within(range),
  );
  const chosen = parts.length > 1 ? cut(selectAllFrom(union(pages, true), alias)) : pages[0]!;
  return { ...(oneRowEach ? chosen : rowsOfKeys(context, level, chosen, rows)), with: declared };
}

/** Fetches every row of the chosen keys. A null key yields a row too, so that it is reported. */
function rowsOfKeys(
  { dialect }: Context,
  level: ResolvedLevel,
  chosen: SelectQueryNode,
  rows: Rows,
): SelectQueryNode {
  const [type, same] = dialect.lateral
    ? (["LeftJoin", equals] as const)
    : (["InnerJoin", dialect.sameAs] as const);
  const on = level.keys.map((key) => same(column(level.alias, key), column("$$keys", key)));
  const joins = [join(type, rows(level.alias), on)];
  return select([allColumns(level.alias)], { from: aliased(chosen, "$$keys"), joins });
}

/** Holds unless another row with the same key sorts before this one. */
function isFirstRow({ dialect }: Context, level: ResolvedLevel, rows: Rows): OperationNode {
  const earlier = "$$earlier";
  const sameKeyAs = (alias: string): OperationNode[] =>
    keysOf(level).map((key, i) => {
      const other = column(alias, level.keys[i]!);
      // Only a nested key can be partly null, and there the parent has narrowed the rows already.
      return level.keys.length > 1 && (level.nested || !dialect.lateral)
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
    // A view may hide `random()`, which would let a row sort before itself. So there must be two.
    const count = select([raw`count(*)`], { from: rows("$$twin"), where: sameKeyAs("$$twin") });
    sortsFirst = raw`case when ${sortsFirst} then ${count} end > 1`;
  }
  const where = [...sameKeyAs(earlier), sortsFirst];
  return raw`not exists ${select([literal(1)], { from: rows(earlier), where })}`;
}
