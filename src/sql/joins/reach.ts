import type { OperationNode, SelectQueryNode } from "kysely";
import { aliased, allColumns, column, select } from "../../kysely/nodes.ts";
import type { PlannedJoin, PlannedLevel } from "../../plan/plan.ts";
import type { Context } from "../compose/context.ts";
import { matchesOf } from "../compose/sources.ts";
import { candidatesOf } from "../pages/candidates.ts";

// Some children are worked out apart from the chain of joins, in a subquery of their own. That
// subquery starts from the parents that the statement reaches, so a page reads only its own
// children.

/**
 * A level's reach is a table, under the level's alias, of the rows that the statement reads from
 * it. For the root, that is usually the page. It may have more rows, but never fewer.
 */
export type Reach = () => OperationNode;

/** The reach of a join's child, if it had no limit. */
export function reachThrough(
  context: Context,
  parent: PlannedLevel,
  reach: Reach,
  join: PlannedJoin,
): Reach {
  return () => aliased(childrenOfParents(context, parent, reach, join), join.child.alias);
}

export function childrenOfParents(
  context: Context,
  parent: PlannedLevel,
  reach: Reach,
  join: PlannedJoin,
  added: readonly OperationNode[] = [],
): SelectQueryNode {
  const choice = { outerTable: parentsOf(parent, reach, join), where: matchesOf(context, join) };
  return candidatesOf(context, join.child, choice, added);
}

/** A key is unique only among siblings, so parents are also told apart by what the join reads. */
export function identityOf({ keys }: PlannedLevel, { reads }: PlannedJoin): string[] {
  return [...new Set([...keys, ...reads])];
}

/**
 * Each parent once, with only the columns that the join needs:
 *     (select distinct "user"."id" from page as "user") as "user"
 */
export function parentsOf(parent: PlannedLevel, reach: Reach, join: PlannedJoin): OperationNode {
  const { alias } = parent;
  const columns = mayReadAnyColumn(parent, join)
    ? [allColumns(alias)]
    : identityOf(parent, join).map((n) => column(alias, n));
  return aliased(select(columns, { from: reach(), distinct: true }), alias);
}

/** Raw SQL may name any column of a `*`. Then all are kept, and a parent may still have several rows. */
export function mayReadAnyColumn({ base }: PlannedLevel, { hasRawSql }: PlannedJoin): boolean {
  return base.starAt !== undefined && hasRawSql;
}
