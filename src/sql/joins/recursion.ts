import type { OperationNode, SelectQueryNode } from "kysely";
import { TREE_PLACES } from "../../hydrator/tree.ts";
import {
  aliased,
  and,
  column,
  equals,
  groupedBy,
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
import { linkPart, MAX_TREE_DEPTH, treeColumns } from "../../resolve/level.ts";
import type { Context } from "../compose/context.ts";
import { matchesOf, sourceOf } from "../compose/sources.ts";
import { candidatesOf } from "../pages/candidates.ts";
import { withAggregates } from "../pages/page.ts";
import type { Declared } from "./children.ts";
import { parentsOf, type Reach } from "./reach.ts";

const DEPTH = "$$depth";
const MAX_INTEGER = 2 ** 31 - 1;

/**
 * Declares all of each parent's descendants as one list, which the Hydrator nests. The
 * recursion only collects the values whose children are wanted:
 *
 *     select "id" as anchor, 0 as depth, "id" as value from parents
 *     union select anchor, depth + 1, "replies"."id" from reached join "replies" on "parentId" = value
 *
 * It stops just past the depth that the Hydrator refuses. A branch that comes back to its anchor is
 * a cycle, whose rows have all been found by then, so it gets a depth of -1 and goes no further.
 */
export function declareDescendants(
  context: Context,
  parent: PlannedLevel,
  reach: Reach,
  { join: resolved }: JoinPlan,
): Declared {
  const { dialect } = context;
  const { child, recorded, pairs } = resolved;
  const { maxDepth = MAX_TREE_DEPTH + 1 } = recorded.recursion!;
  const name = context.name("reached");
  const anchorNames = pairs.map((_, i) => linkPart("anchor", i));
  const valueNames = pairs.map((_, i) => linkPart("value", i));
  const anchors = anchorNames.map((each) => column(name, each));
  const values = valueNames.map((each) => column(name, each));
  const depth = column(name, DEPTH);
  const starts = pairs.map((pair) => column(parent.alias, pair.parent));
  const links = resolved.links.map((link) => column(child.alias, link));
  const pointing = pairs.map((pair) => column(child.alias, pair.child));
  const on = and(allEqual(pointing, values).map(dialect.rare));
  const matches = (): Conditions => matchesOf(context, { ...resolved, on });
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
    [...named(starts, anchorNames), aliased(literal(0), DEPTH), ...named(links, valueNames)],
    parents(),
    [raw`1 = 0`],
  );
  const first = select([...starts, literal(0), ...starts], { from: parents() });
  const deeper = raw`case when ${and(allEqual(links, anchors))!} then -1 else ${depth} + 1 end`;
  const next = step([...anchors, deeper, ...links], table(name), [
    ...matches(),
    raw`${depth} between 0 and ${parameter(Math.min(maxDepth, MAX_INTEGER) - 2)}`,
  ]);
  context.declareRecursive(name, union([typed, first, next], false));

  // Where a node has several parents, one value is reached at several depths.
  const reached = groupedBy(
    select([...anchors, ...values, aliased(raw`min(${depth})`, DEPTH)], { from: table(name) }),
    [...anchors, ...values, raw`${depth} = 0`],
  );
  const { up, link, top } = treeColumns(recorded);
  // The `case` gives a link the type of its value, so that the driver reads the two alike.
  const typedLinks = links.map(
    (each, i) => raw`coalesce(${each}, case when 1 = 0 then ${values[i]!} end)`,
  );
  const choice = { outerTable: aliased(reached, name), where: matches() };
  const rows = candidatesOf(context, child, choice, [
    ...anchors,
    ...named(values, up),
    ...named(typedLinks, link),
    aliased(placeAt(context, depth), top),
  ]);
  const entities = withAggregates(context, child, rows);
  const source = aliased(context.declare("descendants", entities, false), child.alias);
  const held = anchorNames.map((each) => column(child.alias, each));
  return { source, on: allEqual(held, starts), reach: () => source };
}

function placeAt({ dialect }: Context, depth: OperationNode): OperationNode {
  const { top, below, last } = TREE_PLACES;
  const isLast = dialect.stopsRecursionAt?.(depth);
  const cut = isLast ? raw` when ${isLast} then ${literal(last)}` : raw``;
  return raw`case when ${depth} = 0 then ${literal(top)}${cut} else ${literal(below)} end`;
}

function allEqual(
  left: readonly OperationNode[],
  right: readonly OperationNode[],
): OperationNode[] {
  return left.map((each, i) => equals(each, right[i]!));
}

function named(values: readonly OperationNode[], names: readonly string[]): OperationNode[] {
  return values.map((value, i) => aliased(value, names[i]!));
}
