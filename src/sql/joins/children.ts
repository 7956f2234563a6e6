import type { OperationNode, SelectQueryNode } from "kysely";
import { aliased, column, type Conditions } from "../../kysely/nodes.ts";
import type { JoinPlan, PlannedLevel } from "../../plan/plan.ts";
import { isLimited } from "../../record/amount.ts";
import type { Context } from "../compose/context.ts";
import { fenced } from "../compose/order.ts";
import { matchesOf } from "../compose/sources.ts";
import { pageWithAggregates, withAggregates } from "../pages/page.ts";
import { withinRange, withRank, withRowRank } from "../pages/ranked.ts";
import {
  childrenOfParents,
  identityOf,
  mayReadAnyColumn,
  reachThrough,
  type Reach,
} from "./reach.ts";

// Children that a plain join cannot load, as when they have a limit for each parent.

/** A join's children as a CTE. */
export interface Declared {
  readonly source: OperationNode;
  readonly on: Conditions;
  readonly reach: Reach;
}

/** One parent's children, for a lateral join. */
export function lateralChildren(
  context: Context,
  { join, page }: JoinPlan,
  guards: Conditions,
): SelectQueryNode {
  const where = [...matchesOf(context, join), ...guards];
  return fenced(context.dialect, pageWithAggregates(context, join.child, { ...page, where }));
}

/**
 * Does without a lateral join, by numbering the children within each parent:
 *     select *, dense_rank() over (partition by "$$parent0" order by ...) as "$$rank"
 *     from (select "posts".*, "user"."id" as "$$parent0"
 *           from parents as "user" cross join "posts" ...)
 */
export function declareChildren(
  context: Context,
  parent: PlannedLevel,
  reach: Reach,
  { join, page, reach: reading }: JoinPlan,
): Declared {
  const { dialect } = context;
  const { child } = join;
  const identity = identityOf(parent, join).map((name) => column(parent.alias, name));
  const helpers = identity.map((_, i) => `$$parent${i}`);
  const held = identity.map((value, i) => aliased(value, helpers[i]!));

  let rows = childrenOfParents(context, parent, reach, join, held);
  if (isLimited(child.recorded)) {
    const isOneRowEach = page.method === "plain" && !mayReadAnyColumn(parent, join);
    const rank = isOneRowEach ? withRowRank : withRank;
    rows = withinRange(child, rank(context, child, rows, helpers), child.recorded);
  }
  const entities = fenced(dialect, withAggregates(context, child, rows));
  const once = reading === "once";
  const source = aliased(context.declare("children", entities, once), child.alias);
  return {
    source,
    on: identity.map((value, i) => dialect.sameAs(column(child.alias, helpers[i]!), value)),
    reach: reading === "all" ? reachThrough(context, parent, reach, join) : () => source,
  };
}
