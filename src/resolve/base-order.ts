import type { OperationNode, OrderByItemNode, SelectQueryNode } from "kysely";
import type { Dialect } from "../dialects/dialect.ts";
import {
  columnName,
  exposedName,
  is,
  isStar,
  selectionsOf,
  someNode,
  unaliased,
} from "../kysely/inspect.ts";
import { aliased, allColumns, column, parameter, select, selection } from "../kysely/nodes.ts";
import { hasOwnLimit, namesSpelledIn, splitDirection } from "../kysely/raw-sql.ts";
import { UNLIMITED } from "../record/amount.ts";
import { ORDINAL, type ResolvedOrder, type SelectedColumn } from "./level.ts";

interface Lifted {
  readonly select: SelectQueryNode;
  readonly orders: readonly ResolvedOrder[];
}

/**
 * Turns a base query's own `order by` into orders of the set, so that it outlasts joins and
 * serves limits, cursors and streams alike. What is sorted by has to be a column for that:
 *
 *     select id from t order by lower(name)   becomes   select id, lower(name) as "$$order0" from t
 */
export function liftOrder(
  dialect: Dialect,
  base: SelectQueryNode,
  selected: readonly SelectedColumn[],
  hasStar: boolean,
): Lifted | undefined {
  if (!base.orderBy) return undefined;
  const added: OperationNode[] = [];
  const orders: ResolvedOrder[] = [];

  for (const item of base.orderBy.items) {
    const parsed = parseItem(item);
    if (!parsed) return withOrdinal(dialect, base);
    const { value, ...how } = parsed;
    let name = selectedAs(base, selected, value);
    if (name === undefined && base.setOperations && hasStar) name = columnName(value);
    if (name === undefined) {
      if (!canSelect(base, value)) return withOrdinal(dialect, base);
      name = `$$order${added.length}`;
      added.push(aliased(value, name));
    }
    orders.push({ ...how, column: name, path: [name] });
  }
  return {
    select: { ...base, selections: [...base.selections!, ...added.map(selection)] },
    orders,
  };
}

type Item = Omit<ResolvedOrder, "column" | "path"> & { readonly value: OperationNode };

function parseItem({ orderBy, direction, nulls, collation }: OrderByItemNode): Item | undefined {
  const sorted = splitDirection(orderBy, direction);
  if (!sorted || is(sorted.value, "ValueNode")) return undefined;
  return { ...sorted, nulls: nulls ?? sorted.nulls, collation: collation?.collation.name };
}

/** The selected column that an order means. As in SQL, a bare name means a selection first. */
function selectedAs(
  base: SelectQueryNode,
  selected: readonly SelectedColumn[],
  value: OperationNode,
): string | undefined {
  if (!is(value, "ReferenceNode")) return undefined;
  const named = value.table
    ? undefined
    : selected.find((each) => each.column === columnName(value));
  if (named) return named.column;
  const text = JSON.stringify([value.table, value.column]);
  const same = selectionsOf(base).find((node) => {
    const source = unaliased(node);
    return is(source, "ReferenceNode") && JSON.stringify([source.table, source.column]) === text;
  });
  const name = same && exposedName(same);
  // An alias that overrides a `*` has a copy with a name of ours, which alone is not ambiguous.
  return selected.find((each) => each.name === name)?.column ?? name;
}

/** Whether an expression means the same in the select list, and adding it there changes no rows. */
function canSelect(base: SelectQueryNode, value: OperationNode): boolean {
  if (base.setOperations || base.frontModifiers?.some(({ modifier }) => modifier)) return false;
  const aliases = selectionsOf(base)
    .filter((node) => !isStar(node) && columnName(unaliased(node)) !== exposedName(node))
    .map((node) => exposedName(node)!.toLowerCase());
  const isAlias = (node: OperationNode): boolean =>
    is(node, "ReferenceNode") && !node.table && aliases.includes(columnName(node)!.toLowerCase());
  return !aliases.some(namesSpelledIn(value)) && !someNode(value, isAlias);
}

/**
 * The last resort for an order that cannot become columns: numbers the rows as they come. The huge
 * limit is there because MariaDB keeps a subquery's order only under a limit.
 *     select ..., <a rising number> from (select ... order by ... limit <huge>) as "sorted"
 */
function withOrdinal(dialect: Dialect, base: SelectQueryNode): Lifted {
  const limit = { kind: "LimitNode", limit: parameter(UNLIMITED) } as const;
  const from = aliased(hasOwnLimit(base) ? base : { ...base, limit }, "sorted");
  const given = selectionsOf(base);
  const columns = [
    ...(given.some(isStar)
      ? [allColumns("sorted")]
      : given.map((node) => column("sorted", exposedName(node)!))),
    aliased(dialect.ordinal, ORDINAL),
  ];
  const order = { column: ORDINAL, descending: false, nulls: undefined, collation: undefined };
  return { select: select(columns, { from }), orders: [{ ...order, path: [ORDINAL] }] };
}
