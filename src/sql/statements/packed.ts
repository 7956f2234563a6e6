import type { LimitNode, OperationNode, SelectQueryNode } from "kysely";
import { realCheck } from "../../dialects/sqlite/reals.ts";
import { is, rewrite } from "../../kysely/inspect.ts";
import {
  aliased,
  allColumns,
  column,
  identifier,
  list,
  literal,
  or,
  ordered,
  raw,
  select,
  selectAllFrom,
  table,
} from "../../kysely/nodes.ts";
import {
  PACKED_TYPES,
  type ListPlan,
  type PackedPlan,
  type PackedType,
  type PlannedLevel,
  type RowsPlan,
} from "../../plan/plan.ts";
import { isLimited } from "../../record/amount.ts";
import { askedOrder } from "../../resolve/orders.ts";
import type { Context } from "../compose/context.ts";
import { columnsAt, fenced, orderItems } from "../compose/order.ts";
import { filtersOf, matchesOf } from "../compose/sources.ts";
import { pageWithAggregates } from "../pages/page.ts";
import { selectAhead, selectOwn, selectPosition } from "./columns.ts";

// SQLite's drivers spend their time making row objects, so here each root is one row, and each
// of its collections a JSON list with an array for each entity. `run/rows/unpack.ts` reads them.

/** The result column that shows what the driver makes of one kind of value. */
export function sampleName(kind: PackedType | "large" | "blob"): string {
  return `$$sample${kind}`;
}

export const SAMPLE_NAMES: readonly string[] = [
  ...PACKED_TYPES,
  "large" as const,
  "blob" as const,
].map(sampleName);

/** Cloudflare D1 allows a function no more arguments. Further values go in a last, nested array. */
export const MAX_ARGUMENTS = 32;

/** The result column that holds the root's n-th collection. */
export function listName(index: number): string {
  return `$$list${index}`;
}

export function packedSelect(
  context: Context,
  plan: RowsPlan,
  packed: PackedPlan,
): SelectQueryNode {
  const { dialect } = context;
  const { root, page: request } = plan;
  const { alias } = root;
  const lists = packed.lists.map((each, i) => aliased(listOf(context, each), listName(i)));
  const sorted = !request.seek?.backward;
  const page = pageWithAggregates(context, root, {
    ...request,
    sorted,
    where: filtersOf(context, root),
  });
  // The root's columns get their names last, since a subquery cannot have two of one name.
  const columns = [allColumns(alias), ...lists];
  const listed =
    root.base.starAt === undefined ? lists.map((_, i) => column(alias, listName(i))) : [];
  const outer = [
    ...selectAhead(context, root),
    ...selectOwn(root),
    ...selectPosition(context, root, request),
    ...listed,
  ];
  const order = orderItems(dialect, askedOrder(root, true), columnsAt(alias));
  const listing = select(columns, { from: aliased(page, alias) });
  const rows = sorted && page.orderBy ? listing : ordered(listing, order);

  // Some drivers refuse an integer past 2^53, and all are slow to make a blob.
  // So they are shown one only where a list has one.
  const ifAny = (pattern: OperationNode, sample: OperationNode): OperationNode => {
    const tests = lists.map((_, i) => raw`instr(${column(alias, listName(i))}, ${pattern})`);
    return raw`case when ${or(tests)} then ${sample} end`;
  };
  const samples = [
    aliased(literal(1), sampleName("any")),
    aliased(ifAny(raw`'{"i"'`, raw`9007199254740993`), sampleName("large")),
    aliased(ifAny(raw`'"X'''`, raw`x'00'`), sampleName("blob")),
    // The second select has no rows. It gives the value the column's declared type.
    ...packed.samples.map(({ type, name, table: { name: of, schema } }) =>
      aliased(
        raw`(select 1 union all select ${column(of, name)} from ${table(of, schema)} where 0)`,
        sampleName(type),
      ),
    ),
  ];
  return select([...outer, ...samples], { from: aliased(fenced(dialect, rows), alias) });
}

/**
 * One parent's children:
 *
 *     (select json_group_array(json_array("id", "title")) from (select ... where ... order by ...))
 */
function listOf(context: Context, plan: ListPlan): OperationNode {
  const { child } = plan.join;
  const { alias } = child;
  // With no index, SQLite scans a lone table again for each parent. As the
  // second table of a join, it gets an automatic index that is built once.
  const outerTable = plan.buildsIndex
    ? aliased(select([aliased(literal(1), "$$one")]), "$$once")
    : undefined;
  const where = matchesOf(context, plan.join);
  const page = pageWithAggregates(context, child, {
    ...plan.page,
    outerTable,
    sorted: true,
    where,
  });
  const rows = plan.isSorted ? sortedPage(context, child, page) : page;
  const values = [
    ...child.outputs.map((output, i) => encoded(identifier(output.column), plan.types[i]!)),
    ...plan.lists.map((below) => listOf(context, below)),
  ];
  return select([raw`json_group_array(${arrayOf(values)})`], { from: aliased(rows, alias) });
}

/**
 * Sorts a page, unless it is sorted already. `json_group_array` takes a subquery's rows in their
 * order, so this decides the order of the list.
 */
function sortedPage(
  { dialect }: Context,
  level: PlannedLevel,
  page: SelectQueryNode,
): SelectQueryNode {
  if (page.orderBy) return page;
  const order = orderItems(
    dialect,
    askedOrder(level, isLimited(level.recorded)),
    columnsAt(level.alias),
  );
  const isPlain = !isLimited(level.recorded) && level.aggregates.length === 0;
  return ordered(isPlain ? page : selectAllFrom(page, level.alias), order);
}

/**
 * Writes each `limit ?` as `limit ? + 0`. SQLite prepares a statement a second time once
 * it knows a bare limit's value, which a packed statement has no use for.
 */
export function withOpaqueLimits(node: SelectQueryNode): SelectQueryNode {
  return rewrite(node, (each) => {
    if (each.kind === "ReferenceNode" || each.kind === "TableNode") return each;
    const limit = each.kind === "LimitNode" ? (each as LimitNode).limit : undefined;
    return is(limit, "ValueNode") && !limit.immediate
      ? { ...each, limit: raw`${limit} + 0` }
      : undefined;
  });
}

function arrayOf(values: readonly OperationNode[]): OperationNode {
  if (values.length <= MAX_ARGUMENTS) return raw`json_array(${list(values)})`;
  return arrayOf([...values.slice(0, MAX_ARGUMENTS - 1), arrayOf(values.slice(MAX_ARGUMENTS - 1))]);
}

/**
 * A value in a form that JSON keeps whole. Text and small integers stand for themselves, a large
 * integer becomes `{"i": digits}`, and a real or a blob `[its SQL literal, a check]`. Adding `''` makes
 * text that came from `json()` plain text again.
 */
function encoded(value: OperationNode, type: PackedType): OperationNode {
  // A text column holds text, null or a blob, and blobs sort after the others.
  if (type === "text") return raw`iif(${value} >= x'', json_array(quote(${value})), ${value})`;
  return raw`case typeof(${value}) when 'text' then ${value} || '' when 'integer' then iif(${value} / 9007199254740992, json_object('i', ${value} || ''), ${value}) when 'null' then null else json_array(quote(${value}), ${realCheck(value)} || '') end`;
}
