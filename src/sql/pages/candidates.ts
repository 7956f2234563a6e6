import type { JoinNode, OperationNode, SelectQueryNode } from "kysely";
import type { Range } from "../../record/amount.ts";
import type { Context } from "../compose/context.ts";
import { columnsOf, sourceOf } from "../compose/sources.ts";
import type { Seek } from "../cursors/seek.ts";
import { join, select, type Conditions } from "../../kysely/nodes.ts";
import type { ResolvedLevel } from "../../resolve/level.ts";

/** Which entities of a level to choose. */
export interface PageRequest extends Range {
  readonly where: Conditions;
  readonly seek?: Seek | undefined;
  /** A table to read first, and join the level's rows to. */
  readonly outerTable?: OperationNode | undefined;
  /** Asks for the rows in the level's order, where the page can give that without another sort. */
  readonly sorted?: boolean | undefined;
}

/** The rows that the entities are chosen from. */
export function candidatesOf(
  context: Context,
  level: ResolvedLevel,
  { where, outerTable }: Pick<PageRequest, "where" | "outerTable">,
  added: readonly OperationNode[] = [],
): SelectQueryNode {
  const source = sourceOf(context, level);
  // SQLite keeps the sides of a cross join in order.
  const type = level.base.lateral ? "LateralCrossJoin" : "CrossJoin";
  const joins: JoinNode[] = outerTable ? [join(type, source)] : [];
  return select([...columnsOf(level), ...added], { from: outerTable ?? source, joins, where });
}
