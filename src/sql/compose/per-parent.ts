import type { OperationNode, SelectQueryNode } from "kysely";
import { hasOnly } from "../kysely/inspect.ts";
import { raw, type Conditions } from "../kysely/nodes.ts";
import type { Link, Relation } from "../relation.ts";
import type { Context } from "./context.ts";
import { isLimited, matchingKeys, mayRepeat, termsOf, totalTermsOf } from "./order.ts";
import { pageOf } from "./page.ts";
import { keysOf, matchesOf } from "./sources.ts";

// Subqueries that run once for each parent. Where neither kind can be used, see `ranked.ts`.

/** One parent's children, for a lateral join. */
export function lateralPage(context: Context, link: Link, guards: Conditions): SelectQueryNode {
  const { child } = link;
  const where = [...matchesOf(context, link), ...guards];
  // With no limit, `offset 0` keeps the planner from folding the subquery into the chain.
  const { limit, offset } = isLimited(child.level) ? child.level : { limit: undefined, offset: 0 };
  const terms = isLimited(child.level) ? totalTermsOf(child) : termsOf(child);
  return pageOf(context, child, { limit, offset, where, terms });
}

/** Whether `isPicked` would be a lookup by primary key. */
export function canPickByKey({ dialect }: Context, child: Relation): boolean {
  const { keys, counts, base } = child;
  const isTable = hasOnly(base, ["selections", "from", "where"]);
  return (
    dialect.picksByKey && isTable && keys.length === 1 && !mayRepeat(child) && counts.length === 0
  );
}

/** Holds for the children that a parent keeps after their offset and limit. */
export function isPicked(context: Context, link: Link, guards: Conditions): OperationNode {
  const { child } = link;
  return raw`${keysOf(child)[0]!} in ${matchingKeys(context, link, child.level, guards)}`;
}
