import type { OperationNode, RootOperationNode, SelectQueryNode } from "kysely";
import type { Knowledge } from "../../catalog/knowledge.ts";
import { aliased, literal, raw, select } from "../../kysely/nodes.ts";
import type { Plan } from "../../plan/plan.ts";
import { whatIsKnown } from "../../plan/planner.ts";
import { planCount, planTotal } from "../../plan/statements.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import { refuseOnPlainWrite } from "../../resolve/writes.ts";
import { Context } from "../compose/context.ts";
import { filtersOf, keysOf, sourceOf } from "../compose/sources.ts";
import { withQuestion } from "./question.ts";

export function countStatement(
  set: ResolvedSet,
  knowledge: Knowledge = whatIsKnown(set),
): RootOperationNode {
  checkSelects(set, "count");
  const plan = planCount(set, knowledge);
  const { root, question } = plan;
  const context = new Context(set);
  const count = [aliased(raw`count(*)`, "count")];
  const counted =
    plan.counts === "rows"
      ? overRoots(context, plan, count)
      : select(count, { from: aliased(overRoots(context, plan, keysOf(root), true), root.alias) });
  // SQLite counts a table without reading its rows only where the count is all that is selected.
  const query = question ? select([aliased(counted, "count")]) : counted;
  return context.finish(withQuestion(set.dialect, query, question, "everyRow"));
}

export function existsStatement(
  set: ResolvedSet,
  knowledge: Knowledge = whatIsKnown(set),
): RootOperationNode {
  checkSelects(set, "test for rows of");
  const plan = planTotal(set, knowledge);
  const context = new Context(set);
  const query = select([aliased(raw`exists ${overRoots(context, plan, [literal(1)])}`, "exists")]);
  return context.finish(withQuestion(set.dialect, query, plan.question, "everyRow"));
}

function checkSelects({ plainWrite, dialect, root }: ResolvedSet, action: string): void {
  if (plainWrite) throw refuseOnPlainWrite(dialect, root.recorded, action);
}

function overRoots(
  context: Context,
  { root }: Plan,
  columns: OperationNode[],
  distinct: boolean = false,
): SelectQueryNode {
  return select(columns, {
    from: sourceOf(context, root),
    where: filtersOf(context, root),
    distinct,
  });
}
