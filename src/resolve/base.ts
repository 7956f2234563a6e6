import type { OperationNode, SelectQueryNode } from "kysely";
import type { Dialect } from "../dialects/dialect.ts";
import {
  columnName,
  exposedName,
  is,
  isStar,
  selectionsOf,
  someNode,
  sourcesOf,
  unaliased,
} from "../kysely/inspect.ts";
import { aliased, allColumns, column, list, modifier, raw, selection } from "../kysely/nodes.ts";
import {
  hasLineComment,
  hasOwnLimit,
  isLocked,
  isVolatile,
  namesSpelledIn,
  unknownFunctions,
} from "../kysely/raw-sql.ts";
import { liftOrder } from "./base-order.ts";
import type { ResolvedBase, SelectedColumn } from "./level.ts";
import { referencedNames } from "./references.ts";
import { nameOfSelection } from "./selections.ts";

export interface BaseOptions {
  readonly dialect: Dialect;
  readonly path: string;
  /** Whether the set has no order, which leaves the base query's own in charge. */
  readonly keepsOrder: boolean;
  readonly lateral: boolean;
  /** SQL that belongs with the base though it stands elsewhere: its CTEs, and join conditions. */
  readonly around: readonly OperationNode[];
}

/** Readies a base query to be a subquery, where names must be distinct and order is lost. */
export function resolveBase(query: SelectQueryNode, options: BaseOptions): ResolvedBase {
  const { dialect, keepsOrder, lateral } = options;
  const { select: named, selected, starAt } = withDistinctNames(withEndedComments(query), options);
  const lifted = keepsOrder ? liftOrder(dialect, named, selected, starAt !== undefined) : undefined;
  const select = withoutIdleOrder(lifted?.select ?? named);

  const listed = selectionsOf(select).filter((node) => !isStar(node));
  const computed = listed.filter((node) => columnName(unaliased(node)) === undefined);
  const namesOf = (nodes: OperationNode[]): string[] => nodes.map((node) => exposedName(node)!);
  const volatile = namesOf(computed.filter(isVolatile));
  const locked = isLocked(select);
  // A select list can change which rows there are only under a `group by` or a `distinct`.
  const countsList = computed.length === 0 || select.groupBy || select.frontModifiers;
  const rest = countsList ? select : { ...select, selections: [] };
  const hasVolatileRows = isVolatile(rest) || options.around.some(isVolatileCte);
  return {
    select,
    columns: namesOf(listed),
    selected,
    starAt,
    computed: namesOf(computed),
    volatile,
    unstable: !locked && (hasVolatileRows || picksAmongTies(dialect, select, computed)),
    locked,
    lateral,
    orders:
      lifted?.orders.map((each) => ({ ...each, volatile: volatile.includes(each.column) })) ?? [],
  };
}

/**
 * A limit or a `distinct on` may break its ties another way in each place that it is planned for.
 * MySQL plans such a subquery on its own, so there only a function in its order could differ.
 */
function picksAmongTies(
  dialect: Dialect,
  select: SelectQueryNode,
  computed: readonly OperationNode[],
): boolean {
  if (!hasOwnLimit(select) && !select.distinctOn) return false;
  if (dialect.cteHints) return true;
  const items = select.orderBy?.items ?? [];
  const named = items.flatMap(referencedNames).map((name) => name.toLowerCase());
  const isSortedBy = (node: OperationNode): boolean =>
    named.includes(exposedName(node)!.toLowerCase()) ||
    items.some(({ orderBy }) => columnName(orderBy) === undefined);
  return [...items, ...computed.filter(isSortedBy)].some(
    (node) => unknownFunctions(node).length > 0,
  );
}

function isVolatileCte(node: OperationNode): boolean {
  return node.kind === "WithNode" && isVolatile(node);
}

/** A `--` comment at the end of a subquery would swallow the rest of the statement. */
function withEndedComments(query: SelectQueryNode): SelectQueryNode {
  const endModifiers = query.endModifiers?.map((each) =>
    each.rawModifier && hasLineComment(each.rawModifier)
      ? modifier(raw`${each.rawModifier}\n`)
      : each,
  );
  return endModifiers ? { ...query, endModifiers } : query;
}

/** An `order by` that chooses no rows means nothing in a subquery, and hinders the planner. */
function withoutIdleOrder(node: SelectQueryNode): SelectQueryNode {
  const isIdle = node.orderBy && !hasOwnLimit(node) && !node.distinctOn && !isLocked(node);
  return isIdle ? { ...node, orderBy: undefined } : node;
}

/**
 * In a driver's row the last column of a name wins, but a subquery cannot have two.
 * So earlier ones are dropped, and one that might clash is given a name of ours:
 *
 *     select *, '***' as "secret"   becomes   select *, '***' as "$$c0"
 */
function withDistinctNames(
  query: SelectQueryNode,
  { dialect, path, around }: BaseOptions,
): Pick<ResolvedBase, "select" | "selected" | "starAt"> {
  const given = selectionsOf(query);
  const names = given.map((node) => (isStar(node) ? undefined : nameOfSelection(node, path)));
  const hasStar = names.includes(undefined);
  const seen = new Set<string>();
  const selected: SelectedColumn[] = [];
  const copies: OperationNode[] = [];
  let starAt: number | undefined;
  const selections: OperationNode[] = [];

  for (const [i, node] of given.entries()) {
    const name = names[i];
    if (name === undefined) {
      starAt ??= selected.length;
      selections.push(node);
    } else if (names.lastIndexOf(name) !== i) {
      // The arms of a union line up by position, so there every column has to stay.
      if (query.setOperations) selections.push(aliased(unaliased(node), `$$old${i}`));
    } else {
      const isTwin = seen.size === seen.add(dialect.caseSensitive ? name : name.toLowerCase()).size;
      const own = hasStar || isTwin ? `$$c${selected.length}` : name;
      selected.push({ name, column: own });
      const renamed = own === name ? node : aliased(unaliased(node), own);
      const isAlias = hasStar && !isTwin && columnName(unaliased(node)) !== name;
      const keepsAlias = isAlias && !query.setOperations && mentions(dialect, query, around, name);
      selections.push(keepsAlias ? node : renamed);
      if (keepsAlias) copies.push(renamed);
    }
  }

  const all = [
    ...(dialect.suffixesDuplicateColumns ? lastStarFirst(query, selections) : selections),
    ...copies,
  ];
  const isSame = all.length === given.length && all.every((node, i) => node === given[i]);
  if (isSame) return { select: query, selected, starAt };
  const items = query.orderBy?.items.map((item) => {
    const named = selected.find(({ name }) => isBare(item.orderBy, name));
    return named ? { ...item, orderBy: column(undefined, named.column) } : item;
  });
  const orderBy = items && ({ kind: "OrderByNode", items } as const);
  return { select: { ...query, selections: all.map(selection), orderBy }, selected, starAt };
}

/** Whether SQL outside the select list may use a selection by its alias. */
function mentions(
  dialect: Dialect,
  query: SelectQueryNode,
  around: readonly OperationNode[],
  name: string,
): boolean {
  const { where, joins, groupBy, having, distinctOn = [], orderBy } = query;
  // A bare name in `order by` is renamed along, and only SQLite lets a `where` see an alias.
  const sorted = orderBy?.items.filter((item) => !isBare(item.orderBy, name)) ?? [];
  const filtered = dialect.suffixesDuplicateColumns ? [where, ...(joins ?? [])] : [];
  const clauses = list(
    [groupBy, having, ...distinctOn, ...sorted, ...filtered].filter((node) => node !== undefined),
  );
  return (
    someNode(clauses, (node) => isBare(node, name)) ||
    namesSpelledIn(list([clauses, ...around]))(name)
  );
}

function isBare(node: OperationNode, name: string): boolean {
  return is(node, "ReferenceNode") && !node.table && columnName(node) === name;
}

/**
 * Of two columns with one name, a driver's row keeps the last, but an SQLite subquery gives the
 * name to the first. So the stars are reversed, and the last table still wins:
 *     select * from "a" join "b" ...   becomes   select "b".*, "a".* from "a" join "b" ...
 */
function lastStarFirst(query: SelectQueryNode, selections: OperationNode[]): OperationNode[] {
  const tables = sourcesOf(query).map(exposedName);
  if (tables.length < 2 || tables.includes(undefined) || query.setOperations) return selections;
  const stars = selections
    .filter(isStar)
    .flatMap((star) => (is(star, "ReferenceNode") ? [star] : tables.map((t) => allColumns(t!))));
  if (stars.length < 2) return selections;
  return [...stars.toReversed(), ...selections.filter((node) => !isStar(node))];
}
