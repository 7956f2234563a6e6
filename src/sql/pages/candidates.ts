import type { JoinNode, OperationNode, SelectQueryNode } from "kysely";
import { join, select, type Conditions } from "../../kysely/nodes.ts";
import type { PagePlan, PlannedLevel } from "../../plan/plan.ts";
import type { Context } from "../compose/context.ts";
import { columnsOf, sourceOf } from "../compose/sources.ts";

/** Which entities of a level to choose. */
export interface PageRequest extends PagePlan {
  readonly where: Conditions;
  /** A table to read first, and join the level's rows to. */
  readonly outerTable?: OperationNode | undefined;
  /** Asks for the rows in the level's order, where the page can give that without another sort. */
  readonly sorted?: boolean | undefined;
}

/** The rows that the entities are chosen from. */
export function candidatesOf(
  context: Context,
  level: PlannedLevel,
  { where, outerTable }: Pick<PageRequest, "where" | "outerTable">,
  added: readonly OperationNode[] = [],
): SelectQueryNode {
  const source = sourceOf(context, level);
  // SQLite keeps the sides of a cross join in order.
  const type = level.base.lateral ? "LateralCrossJoin" : "CrossJoin";
  const joins: JoinNode[] = outerTable ? [join(type, source)] : [];
  return select([...columnsOf(level), ...added], { from: outerTable ?? source, joins, where });
}
