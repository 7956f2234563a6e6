import type { JoinNode, OperationNode, OrderByItemNode, SelectQueryNode } from "kysely";
import { UNLIMITED, type Amount } from "../../record/amount.ts";
import type { Dialect } from "../dialect.ts";
import {
  column,
  identifier,
  join,
  list,
  ordered,
  parameter,
  raw,
  select,
  type Conditions,
} from "../kysely/nodes.ts";
import type { Link, Relation, Term } from "../relation.ts";
import type { Context } from "./context.ts";
import { countedSource, keysOf, limitAllowsOne, matchesOf } from "./sources.ts";

export interface Range {
  readonly limit: Amount | undefined;
  readonly offset: Amount | undefined;
}

export function isLimited({ limit, offset }: Range): boolean {
  return limit !== undefined || Boolean(offset);
}

export function limited(dialect: Dialect, node: SelectQueryNode, range: Range): SelectQueryNode {
  const { offset } = range;
  const needed = offset !== undefined && dialect.offsetNeedsLimit;
  const limit = range.limit ?? (needed ? UNLIMITED : undefined);
  return {
    ...node,
    ...(limit !== undefined && { limit: { kind: "LimitNode", limit: parameter(limit) } }),
    ...(offset !== undefined && { offset: { kind: "OffsetNode", offset: parameter(offset) } }),
  };
}

/** The order that was asked for. */
export function termsOf(relation: Relation): readonly Term[] {
  return relation.level.orderByKeys ? totalTermsOf(relation) : relation.terms;
}

/** The order with the key as its tie-break, so that no two entities are level. */
export function totalTermsOf({ terms, keys }: Relation): readonly Term[] {
  const isCovered = (key: string): boolean =>
    terms.some((term) => term.column === key && term.via.length === 0 && !term.collation);
  const ascending = { via: [], descending: false, nulls: undefined, collation: undefined };
  return [...terms, ...keys.filter((k) => !isCovered(k)).map((k) => ({ ...ascending, column: k }))];
}

export function reversed(term: Term): Term {
  const nulls = term.nulls && (term.nulls === "first" ? "last" : "first");
  return { ...term, descending: !term.descending, nulls };
}

export function nullsComeFirst(dialect: Dialect, { nulls, descending }: Term): boolean {
  return nulls ? nulls === "first" : descending === dialect.nullsAreLargest;
}

export function termColumn(relation: Relation, term: Term): OperationNode {
  return column((term.via.at(-1)?.child ?? relation).alias, term.column);
}

export function collated(node: OperationNode, { collation }: Term): OperationNode {
  return collation === undefined ? node : raw`${node} collate ${identifier(collation)}`;
}

export function orderItems(
  dialect: Dialect,
  terms: readonly Term[],
  valueOf: (term: Term) => OperationNode,
): OrderByItemNode[] {
  return terms.flatMap((term): OrderByItemNode[] => {
    const value = valueOf(term);
    const item = orderItem(collated(value, term), term.descending);
    const first = nullsComeFirst(dialect, term);
    // Asking for the default place would still cost MySQL its index.
    if (first === nullsComeFirst(dialect, { ...term, nulls: undefined })) return [item];
    if (dialect.nullsKeyword) return [{ ...item, nulls: first ? "first" : "last" }];
    return [orderItem(raw`${value} is null`, first), item];
  });
}

function orderItem(orderBy: OperationNode, descending: boolean): OrderByItemNode {
  const item: OrderByItemNode = { kind: "OrderByItemNode", orderBy };
  return descending ? { ...item, direction: raw`desc` } : item;
}

export function orderOf(
  { dialect }: Context,
  relation: Relation,
  terms: readonly Term[],
): OrderByItemNode[] {
  return orderItems(dialect, terms, (term) => termColumn(relation, term));
}

/** Whether one entity may be several rows, once the tables it is ordered by are joined. */
export function mayRepeat({ unique, terms }: Relation): boolean {
  return !unique || terms.some(({ via }) => via.some(({ child }) => !child.unique));
}

/** Joins the to-one tables that a relation is ordered by, where its entities are being chosen. */
export function orderingJoins(context: Context, { terms }: Relation): JoinNode[] {
  return Array.from(new Set(terms.flatMap(({ via }) => via)), (link) => {
    const type = link.join.lateral ? "LateralLeftJoin" : "LeftJoin";
    return join(type, countedSource(context, link.child), [
      ...(link.strict ? [] : [parentIsPresent(link, terms)]),
      ...(isLimited(link.child.level) ? isFirstChild(context, link) : matchesOf(context, link)),
    ]);
  });
}

/** Keeps a loose condition from matching under a to-one parent that is itself absent. */
function parentIsPresent(link: Link, terms: readonly Term[]): OperationNode | undefined {
  const { via } = terms.find((term) => term.via.includes(link))!;
  const parent = via[via.indexOf(link) - 1]?.child;
  return parent && raw`${keysOf(parent)[0]!} is not null`;
}

/** Picks the one child that a limit leaves, by a subquery that every database can correlate. */
function isFirstChild(context: Context, link: Link): Conditions {
  const { child } = link;
  const first = matchingKeys(context, link, { limit: 1, offset: child.level.offset }, []);
  return [link.on, limitAllowsOne(child), raw`(${list(keysOf(child))}) = ${first}`];
}

/** Selects the keys of some of one parent's children. */
export function matchingKeys(
  context: Context,
  link: Link,
  range: Range,
  guards: Conditions,
): SelectQueryNode {
  const { child } = link;
  const terms = totalTermsOf(child);
  const values = [...keysOf(child), ...terms.map((term) => termColumn(child, term))];
  const matches = select(keysOf(child), {
    from: countedSource(context, child),
    joins: orderingJoins(context, child),
    where: [...matchesOf(context, link), ...guards],
    groupBy: range.offset && mayRepeat(child) ? values : undefined,
  });
  return limited(context.dialect, ordered(matches, orderOf(context, child, terms)), range);
}
