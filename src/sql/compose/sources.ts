import type { OperationNode, SelectQueryNode } from "kysely";
import { atMostOne } from "../../record/amount.ts";
import {
  columnName,
  exposedName,
  hasOnly,
  is,
  isStar,
  selectionsOf,
  tableName,
  unaliased,
} from "../kysely/inspect.ts";
import {
  aliased,
  allColumns,
  column,
  literal,
  parameter,
  raw,
  select,
  type Conditions,
} from "../kysely/nodes.ts";
import type { Link, Relation } from "../relation.ts";
import { spendTable } from "../budget.ts";
import type { Context } from "./context.ts";

// A relation's rows, and the conditions that keep them. Counts and filters are
// subqueries over the same two things, so they are here too.

/** The base query under the relation's alias, ready for a `from` or a join. */
export function baseSource(context: Context, { base, alias, path }: Relation): OperationNode {
  spendTable(context, path);
  const source = context.inline && onlyPicksColumns(base) ? unaliased(base.from!.froms[0]!) : base;
  return is(source, "TableNode") && tableName(source) === alias && !source.table.schema
    ? source
    : aliased(source, alias);
}

function onlyPicksColumns(base: SelectQueryNode): boolean {
  if (!hasOnly(base, ["selections", "from"])) return false;
  const [only, ...others] = base.from?.froms ?? [];
  if (!only || others.length > 0 || !is(unaliased(only), "TableNode")) return false;
  const own = exposedName(only);
  return selectionsOf(base).every((node) => {
    // A lateral query may select its parent's columns.
    const foreign = is(node, "ReferenceNode") && node.table && tableName(node.table) !== own;
    return !foreign && (isStar(node) || columnName(node) !== undefined);
  });
}

/** Like `baseSource`, with a column for each `withCount`. */
export function countedSource(context: Context, relation: Relation): OperationNode {
  const from = baseSource(context, relation);
  if (relation.counts.length === 0) return from;
  const counts = relation.counts.map((count) =>
    aliased(context.dialect.integer(countOf(context, count.link)), count.column),
  );
  const own = columnsOf({ ...relation, counts: [] });
  return aliased(select([...own, ...counts], { from }), relation.alias);
}

/** Selects everything that `countedSource` has. */
export function columnsOf({ alias, star, columns, counts }: Relation): OperationNode[] {
  if (star) return [allColumns(alias)];
  return [...columns, ...counts.map((count) => count.column)].map((name) => column(alias, name));
}

export function keysOf({ alias, keys }: Relation): OperationNode[] {
  return keys.map((key) => column(alias, key));
}

/** What a row must meet to be kept. The inner joins in `joined` see to themselves. */
export function filtersOf(
  context: Context,
  { links, filters }: Relation,
  joined: readonly Link[] = [],
): Conditions {
  const required = links.filter((link) => link.join.required && !joined.includes(link));
  return [
    ...required.flatMap((link) => hasChildren(context, link)),
    ...filters.map(({ link, negated }) =>
      negated ? raw`not ${exists(context, link)}` : exists(context, link),
    ),
  ];
}

/** What makes a row of the child an entity of this parent, before any limit. */
export function matchesOf(context: Context, link: Link, joined?: readonly Link[]): Conditions {
  const { child } = link;
  const keyed = child.unique ? [] : keysOf(child).map((key) => raw`${key} is not null`);
  return [link.on, ...keyed, ...filtersOf(context, child, joined)];
}

/** Whether a limit leaves room for any entity. */
export function limitAllowsOne({ level }: Relation): OperationNode | undefined {
  const most = atMostOne(level.limit);
  return most === 1 ? undefined : raw`${parameter(most)} > 0`;
}

/** Whether a parent has a child left after the child's offset and limit. */
function hasChildren(context: Context, link: Link): Conditions {
  const { offset } = link.child.level;
  return [
    limitAllowsOne(link.child),
    offset ? raw`${countOf(context, link)} > ${parameter(offset)}` : exists(context, link),
  ];
}

function exists(context: Context, link: Link): OperationNode {
  const matches = overMatches(context, link, literal(1));
  if (!context.dialect.joinsExists || isNarrowed(link.child)) return raw`exists ${matches}`;
  // A filter may be a good place for a join to start. With none, an offset keeps this a probe.
  const probe: SelectQueryNode = {
    ...matches,
    limit: { kind: "LimitNode", limit: literal(1) },
    offset: { kind: "OffsetNode", offset: literal(0) },
  };
  return raw`exists ${probe}`;
}

function isNarrowed({ base, links, filters }: Relation): boolean {
  const below = [...links.filter(({ join }) => join.required), ...filters.map(({ link }) => link)];
  return base.where !== undefined || below.some(({ child }) => isNarrowed(child));
}

function countOf(context: Context, link: Link): OperationNode {
  if (link.child.unique) return overMatches(context, link, raw`count(*)`);
  const keys = keysOf(link.child);
  const key = keys.length === 1 ? keys[0]! : context.dialect.tuple(keys);
  return overMatches(context, link, raw`count(distinct ${key})`);
}

function overMatches(context: Context, link: Link, value: OperationNode): SelectQueryNode {
  const from = baseSource(context, link.child);
  return select([value], { from, where: matchesOf(context, link) });
}
