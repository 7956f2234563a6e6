import type { OperationNode, SelectQueryNode } from "kysely";
import type { Question } from "../../catalog/knowledge.ts";
import type { Dialect } from "../../dialects/dialect.ts";
import { aliased, raw, selection } from "../../kysely/nodes.ts";
import type { RowsPlan } from "../../plan/plan.ts";
import { over } from "../pages/ranked.ts";

/** The result columns that hold the answers. `run/ask.ts` takes them off the rows. */
export const ANSWERS = { tables: "$$tables", functions: "$$functions" } as const;

/** Lets a select carry a question, so that learning about a table takes no statement of its own. */
export function withQuestion(
  { catalog }: Dialect,
  query: SelectQueryNode,
  question: Question | undefined,
  answerOn: RowsPlan["answerOn"],
): SelectQueryNode {
  if (!question) return query;
  const window = over([], (answerOn === "firstRow" && query.orderBy?.items) || []);
  const placed = (value: OperationNode): OperationNode =>
    answerOn === "everyRow" ? value : raw`case when row_number() ${window} = 1 then ${value} end`;
  const { tables, functions } = question;
  const asked = [
    ...(tables.length > 0 ? [aliased(placed(catalog.question(tables)), ANSWERS.tables)] : []),
    ...(functions.length > 0
      ? [aliased(placed(catalog.setReturning!(functions)), ANSWERS.functions)]
      : []),
  ];
  return { ...query, selections: [...query.selections!, ...asked.map(selection)] };
}
