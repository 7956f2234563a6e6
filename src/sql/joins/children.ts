import type { OperationNode, SelectQueryNode } from "kysely";
import { isLimited } from "../../record/amount.ts";
import type { Context } from "../compose/context.ts";
import { fenced, sortsByExpression } from "../compose/order.ts";
import { matchesOf } from "../compose/sources.ts";
import { sourcesOf } from "../../kysely/inspect.ts";
import { aliased, column, type Conditions } from "../../kysely/nodes.ts";
import { entitiesOf, withAggregates } from "../pages/page.ts";
import { withinRange, withRank } from "../pages/ranked.ts";
import {
  runsOnce,
  hasToManyBelow,
  type ResolvedJoin,
  type ResolvedLevel,
} from "../../resolve/level.ts";
import { childrenOfParents, identityOf, reachThrough, type Reach } from "./reach.ts";

// Children that a plain join cannot load, as when they have a limit for each parent.

/** A join's children as a CTE. */
export interface Declared {
  readonly source: OperationNode;
  readonly on: Conditions;
  readonly reach: Reach;
}

export function needsOwnSelect({ dialect }: Context, { child, recorded }: ResolvedJoin): boolean {
  const { base, junction, needs, aggregates } = child;
  // In a select of its own, an aggregate is worked out once for each entity, not for each flat row.
  if (recorded.recursion || isLimited(child.recorded) || aggregates.length > 0) return true;
  // The same goes for a sort expression such as `random()`, which must have one value per entity.
  if (!dialect.knowsVolatility && sortsByExpression(child) && hasToManyBelow(child)) return true;
  const hasJoins =
    sourcesOf(base.select).length > 1 || Boolean(junction) || needs.liftedColumns.length > 0;
  return dialect.buildsJoinedSubqueries && hasJoins;
}

/**
 * Whether children have to be a CTE even where there are lateral joins. A lateral base query runs
 * again for each row of its parent, and a range in random order would then pick other children.
 */
export function needsCte({ child, recorded }: ResolvedJoin): boolean {
  const drawsAgain = child.base.lateral && child.needs.volatile && isLimited(child.recorded);
  return drawsAgain || recorded.recursion !== undefined;
}

/** One parent's children, for a lateral join. */
export function lateralChildren(
  context: Context,
  join: ResolvedJoin,
  guards: Conditions,
): SelectQueryNode {
  const { limit, offset } = join.child.recorded;
  const where = [...matchesOf(context, join), ...guards];
  return fenced(context.dialect, entitiesOf(context, join.child, { limit, offset, where }));
}

/**
 * Does without a lateral join, by numbering the children within each parent:
 *     select *, dense_rank() over (partition by "$$parent0" order by ...) as "$$rank"
 *     from (select "posts".*, "user"."id" as "$$parent0"
 *           from parents as "user" cross join "posts" ...)
 */
export function declareChildren(
  context: Context,
  parent: ResolvedLevel,
  reach: Reach,
  join: ResolvedJoin,
): Declared {
  const { dialect } = context;
  const { child } = join;
  const identity = identityOf(parent, join).map((name) => column(parent.alias, name));
  const helpers = identity.map((_, i) => `$$parent${i}`);
  const held = identity.map((value, i) => aliased(value, helpers[i]!));

  let rows = childrenOfParents(context, parent, reach, join, held);
  if (isLimited(child.recorded)) {
    rows = withinRange(child, withRank(context, child, rows, helpers), child.recorded);
  }
  const entities = fenced(dialect, withAggregates(context, child, rows));
  const source = aliased(context.declare("children", entities, runsOnce(child)), child.alias);
  // MariaDB runs the CTE again for the level below, where `random()` would choose other children.
  const mayDiffer = !dialect.cteHints && sortsByExpression(child) && !runsOnce(child);
  return {
    source,
    on: identity.map((value, i) => dialect.sameAs(column(child.alias, helpers[i]!), value)),
    reach: mayDiffer ? reachThrough(context, parent, reach, join) : () => source,
  };
}
