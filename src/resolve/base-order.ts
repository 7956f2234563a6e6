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
import { hasOwnLimit, sqlText, sqlWords } from "../kysely/raw-sql.ts";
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
    if (!parsed) return numbered(dialect, base);
    const { value, ...how } = parsed;
    let name = selectedAs(base, selected, value);
    if (name === undefined && base.setOperations && hasStar) name = columnName(value);
    if (name === undefined) {
      if (!canSelect(base, value)) return numbered(dialect, base);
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

const DIRECTION = /\s*(?:\b(asc|desc))?(?:\s*\bnulls\s+(first|last))?\s*$/i;

/**
 * Splits an `order by` item into its expression and its direction. It gives nothing for raw SQL
 * that holds more than that, such as a list of columns.
 */
function parseItem({ orderBy, direction, nulls, collation }: OrderByItemNode): Item | undefined {
  let value = orderBy;
  let words = direction ? sqlText(direction) : "";
  if (is(orderBy, "RawNode")) {
    const last = orderBy.sqlFragments.at(-1)!;
    const { index } = DIRECTION.exec(last)!;
    words = `${last.slice(index)} ${words}`;
    value = {
      ...orderBy,
      sqlFragments: orderBy.sqlFragments.with(-1, last.slice(0, index)),
    } as OperationNode;
    if (!isOneExpression(value)) return undefined;
  }
  const [matched, way, place] = DIRECTION.exec(words)!;
  if (matched !== words || is(value, "ValueNode")) return undefined;
  return {
    value,
    descending: way?.toLowerCase() === "desc",
    nulls: nulls ?? (place?.toLowerCase() as ResolvedOrder["nulls"]),
    collation: collation?.collation.name,
  };
}

/** Not a list, nor a column's position, nor anything that only `order by` allows. */
function isOneExpression(node: OperationNode): boolean {
  let words = sqlWords(node);
  while (/\([^()]*\)/.test(words)) words = words.replaceAll(/\([^()]*\)/g, " ");
  return (
    !/,|^\s*\d+\s*$|\b(asc|desc|nulls|using|collate)\b/i.test(words) && !/--/.test(sqlText(node))
  );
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
  const words =
    sqlText(value)
      .toLowerCase()
      .match(/[\p{L}\p{N}_$]+/gu) ?? [];
  const isAlias = (node: OperationNode): boolean =>
    is(node, "ReferenceNode") && !node.table && aliases.includes(columnName(node)!.toLowerCase());
  return !words.some((word) => aliases.includes(word)) && !someNode(value, isAlias);
}

/**
 * The last resort for an order that cannot become columns: numbers the rows as they come. The huge
 * limit is there because MariaDB keeps a subquery's order only under a limit.
 *     select ..., <a rising number> from (select ... order by ... limit <huge>) as "sorted"
 */
function numbered(dialect: Dialect, base: SelectQueryNode): Lifted {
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
