import type { Knowledge } from "../../catalog/knowledge.ts";
import { whatIsKnown } from "../../plan/planner.ts";
import { modified } from "../../kysely/nodes.ts";
import type { Request } from "../../plan/request.ts";
import { planRows } from "../../plan/statements.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import { Context } from "../compose/context.ts";
import { positionNames, type Statement } from "./columns.ts";
import { flatSelect } from "./flat.ts";
import { packedSelect, withOpaqueLimits } from "./packed.ts";
import { withQuestion } from "./question.ts";

/** The one statement that reads a set's entities. */
export function rowsStatement(
  set: ResolvedSet,
  request: Request,
  knowledge: Knowledge = whatIsKnown(set),
): Statement {
  const { root, plainWrite, dialect } = set;
  set.conversions?.expect(set);
  if (plainWrite) return { node: plainWrite, position: [], packed: undefined };

  const plan = planRows(set, request, knowledge);
  const { rows, question, answerOn } = plan;
  const context = new Context(set);
  const packed = rows.form === "packed" ? rows : undefined;
  const query =
    rows.form === "packed" ? packedSelect(context, plan, rows) : flatSelect(context, plan, rows);
  const asking = withQuestion(dialect, query, question, answerOn);
  const node = context.finish(modified(asking, set.front, set.end));
  return {
    node: packed ? withOpaqueLimits(node) : node,
    position: positionNames(root, request),
    packed,
  };
}
