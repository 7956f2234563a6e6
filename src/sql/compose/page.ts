import type { OperationNode, SelectQueryNode } from "kysely";
import { UNLIMITED } from "../../record/amount.ts";
import { hasOwnLimit, isLock, isLocked, withoutLocks } from "../kysely/inspect.ts";
import {
  aliased,
  column,
  join,
  list,
  ordered,
  parameter,
  raw,
  select,
  table,
  type Clauses,
  type Conditions,
} from "../kysely/nodes.ts";
import type { Relation, Term } from "../relation.ts";
import type { Context } from "./context.ts";
import {
  collated,
  isLimited,
  limited,
  mayRepeat,
  orderingJoins,
  orderItems,
  orderOf,
  termColumn,
  totalTermsOf,
  type Range,
} from "./order.ts";
import { columnsOf, countedSource, keysOf } from "./sources.ts";

/** Which entities of a relation to choose. */
export interface Choice extends Range {
  readonly where: Conditions;
  /** Conditions on the terms, which may read the tables that are joined only for ordering. */
  readonly after?: Conditions;
  readonly terms: readonly Term[];
}

/** The column that `rankOf` is selected as. */
export const RANK = "$$rank";

/** Selects the rows of the chosen entities, before any children are joined to them. */
export function pageOf(context: Context, relation: Relation, choice: Choice): SelectQueryNode {
  if (countsKeys(relation, choice)) {
    const { base } = relation;
    const total = { ...choice, terms: totalTermsOf({ ...relation, terms: choice.terms }) };
    // These are costly or unsafe to run twice, and are read whole in any case.
    const readWhole = hasOwnLimit(base) || base.groupBy || base.setOperations;
    return (readWhole ? pageByRank : pageByKeys)(context, relation, total);
  }
  return mergedPage(context, relation, choice) ?? pageByRows(context, relation, choice);
}

/** Whether a limit on rows would miscount entities. A lock rules out the cure, `distinct`. */
function countsKeys(relation: Relation, choice: Choice): boolean {
  if (!isLimited(choice) || !mayRepeat(relation) || isLocked(relation.base)) return false;
  return !keepsBaseOrder(relation, choice.terms);
}

export function keepsBaseOrder({ base }: Relation, terms: readonly Term[]): boolean {
  return terms.length === 0 && base.orderBy !== undefined;
}

/** The base query itself with the order and limit added, where that means the same. */
export function mergedPage(
  context: Context,
  relation: Relation,
  choice: Choice,
): SelectQueryNode | undefined {
  const { base, counts } = relation;
  if (
    counts.length > 0 ||
    choice.where.some(Boolean) ||
    choice.after ||
    countsKeys(relation, choice)
  )
    return undefined;
  if (choice.terms.length === 0 && !isLimited(choice)) return base;
  if (hasOwnLimit(base) || base.setOperations || base.distinctOn) return undefined;

  // Only a bare name means the selected column; inside an expression it means the table's.
  const items = orderItems(context.dialect, choice.terms, (term) => column(undefined, term.column));
  const bare = items.every(({ orderBy }) => orderBy.kind === "ReferenceNode");
  if (!bare || choice.terms.some(({ via }) => via.length > 0)) return undefined;
  return limited(context.dialect, ordered(base, items), choice);
}

function pageByRows(context: Context, relation: Relation, choice: Choice): SelectQueryNode {
  const { dialect } = context;
  const { base, alias } = relation;
  const locksHere = dialect.locksOutside && isLocked(base) && !hasOwnLimit(base);
  let inner = locksHere ? withoutLocks(base) : base;
  if (keepsBaseOrder(relation, choice.terms)) inner = keepingOrder(context, inner);

  const rows = select(
    columnsOf(relation),
    candidates(context, { ...relation, base: inner }, choice),
  );
  const page = limited(dialect, ordered(rows, orderOf(context, relation, choice.terms)), choice);
  if (!locksHere) return page;
  const locks = base.endModifiers!.filter(isLock);
  const endModifiers = locks.map((lock) =>
    lock.modifier!.startsWith("For") ? { ...lock, of: [table(alias)] } : lock,
  );
  return { ...page, endModifiers };
}

/** Makes a select's order last when it becomes a subquery. */
export function keepingOrder({ dialect }: Context, node: SelectQueryNode): SelectQueryNode {
  if (!dialect.subqueryOrderNeedsLimit || hasOwnLimit(node)) return node;
  return limited(dialect, node, { limit: UNLIMITED, offset: undefined });
}

/** Pages the distinct keys, which an index can serve, then fetches every row of each. */
function pageByKeys(context: Context, relation: Relation, choice: Choice): SelectQueryNode {
  const { sameAs } = context.dialect;
  const keys = keysOf(relation);
  const sortValues = choice.terms
    .filter((term) => term.via.length > 0 || term.collation || !relation.keys.includes(term.column))
    .map((term) => collated(termColumn(relation, term), term));
  const values = [...keys, ...sortValues].map((value, i) => aliased(value, `c${i}`));
  const distinct = select(values, { ...candidates(context, relation, choice), distinct: true });
  const sorted = ordered(distinct, orderOf(context, relation, choice.terms));

  // Either way a null key yields a row, so that it is reported and not dropped.
  const same = keys.map((key, i) => {
    const chosen = column("$$keys", `c${i}`);
    return sameAs ? sameAs(key, chosen) : raw`${key} = ${chosen}`;
  });
  const source = countedSource(context, relation);
  return select(columnsOf(relation), {
    from: aliased(limited(context.dialect, sorted, choice), "$$keys"),
    joins: [join(sameAs ? "InnerJoin" : "LeftJoin", source, [...same, ...choice.where])],
  });
}

function pageByRank(context: Context, relation: Relation, choice: Choice): SelectQueryNode {
  const rank = aliased(rankOf(context, relation, choice.terms, []), RANK);
  const ranked = select([...columnsOf(relation), rank], candidates(context, relation, choice));
  return select(columnsOf(relation), {
    from: aliased(ranked, relation.alias),
    where: rankWithin(relation, choice),
  });
}

function candidates(
  context: Context,
  relation: Relation,
  { where, after = [], terms }: Choice,
): Clauses {
  const joins = orderingJoins(context, { ...relation, terms });
  return { from: countedSource(context, relation), joins, where: [...after, ...where] };
}

/** Numbers entities from 1. Rows of one entity share a number. */
export function rankOf(
  context: Context,
  relation: Relation,
  terms: readonly Term[],
  partition: readonly OperationNode[],
): OperationNode {
  const order = list(orderOf(context, relation, terms));
  if (partition.length === 0) return raw`dense_rank() over (order by ${order})`;
  return raw`dense_rank() over (partition by ${list(partition)} order by ${order})`;
}

export function rankWithin({ alias }: Relation, { limit, offset }: Range): Conditions {
  const rank = column(alias, RANK);
  const skipped = offset ? parameter(offset) : undefined;
  const position = skipped ? raw`${rank} - ${skipped}` : rank;
  return [
    skipped && raw`${rank} > ${skipped}`,
    limit === undefined ? undefined : raw`${position} <= ${parameter(limit)}`,
  ];
}
