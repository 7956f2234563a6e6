import type { OperationNode, SelectQueryNode } from "kysely";
import {
  aliased,
  column,
  equals,
  join,
  literal,
  parameter,
  raw,
  select,
  table,
  union,
  type Conditions,
} from "../../kysely/nodes.ts";
import type { JoinPlan, PlannedLevel } from "../../plan/plan.ts";
import { TREE } from "../../resolve/level.ts";
import type { Context } from "../compose/context.ts";
import { matchesOf, sourceOf } from "../compose/sources.ts";
import { candidatesOf } from "../pages/candidates.ts";
import { withAggregates } from "../pages/page.ts";
import type { Declared } from "./children.ts";
import { parentsOf, type Reach } from "./reach.ts";

const [ANCHOR, DEPTH, VALUE] = ["$$anchor", "$$depth", "$$value"];
const MAX_INTEGER = 2 ** 31 - 1;

/**
 * Declares all of each parent's descendants as one list, which the Hydrator nests. The
 * recursion only collects the values whose children are wanted:
 *
 *     select "id" as anchor, 0 as depth, "id" as value from parents
 *     union select anchor, 1, "replies"."id" from reached join "replies" on "parentId" = value
 *
 * `union` adds no row twice, so this ends on a cycle too, and the Hydrator reports that.
 */
export function declareDescendants(
  context: Context,
  parent: PlannedLevel,
  reach: Reach,
  { join: resolved }: JoinPlan,
): Declared {
  const { child, recorded } = resolved;
  const { maxDepth } = recorded.recursion!;
  const name = context.name("reached");
  const anchor = column(name, ANCHOR);
  const depth = column(name, DEPTH);
  const value = column(name, VALUE);
  const start = column(parent.alias, resolved.reads[0]!);
  const link = column(child.alias, resolved.link!);
  const on = context.dialect.rare(equals(column(child.alias, resolved.childReads[0]!), value));
  const step = (
    columns: OperationNode[],
    from: OperationNode,
    where: Conditions,
  ): SelectQueryNode =>
    select(columns, { from, joins: [join("CrossJoin", sourceOf(context, child))], where });

  const parents = (): OperationNode => parentsOf(parent, reach, resolved);
  // The first selects fix the columns' types. This empty one makes them wide enough for the child's
  // values.
  const typed = step(
    [aliased(start, ANCHOR), aliased(literal(0), DEPTH), aliased(link, VALUE)],
    parents(),
    [raw`1 = 0`],
  );
  const first = select([start, literal(0), start], { from: parents() });
  const deeper = maxDepth === undefined ? literal(1) : raw`${depth} + 1`;
  const next = step([anchor, deeper, link], table(name), [
    ...matchesOf(context, { ...resolved, on }),
    maxDepth === undefined
      ? undefined
      : raw`${deeper} < ${parameter(Math.min(maxDepth, MAX_INTEGER))}`,
  ]);
  context.declareRecursive(name, union([typed, first, next], false));

  const choice = { outerTable: table(name), where: matchesOf(context, { ...resolved, on }) };
  const rows = candidatesOf(context, child, choice, [
    anchor,
    aliased(value, TREE.up),
    // The `case` gives the link the type of `value`, so that the driver reads the two alike.
    aliased(raw`coalesce(${link}, case when 1 = 0 then ${value} end)`, TREE.link),
    aliased(raw`case when ${depth} = 0 then 1 else 0 end`, TREE.top),
  ]);
  const entities = withAggregates(context, child, rows);
  const source = aliased(context.declare("descendants", entities, false), child.alias);
  return { source, on: [equals(column(child.alias, ANCHOR), start)], reach: () => source };
}
