import type {
  AggregateFunctionNode,
  CaseNode,
  CastNode,
  MergeQueryNode,
  OperationNode,
  SelectQueryNode,
} from "kysely";
import { is, someNode, type QueryNode } from "../kysely/inspect.ts";
import { isKeyword } from "../kysely/raw-sql.ts";

export type Query = QueryNode | MergeQueryNode;

export function isQuery(node: OperationNode): node is Query {
  return node.kind.endsWith("QueryNode");
}

export function withoutParens(node: OperationNode): OperationNode {
  return is(node, "ParensNode") ? withoutParens(node.node) : node;
}

/**
 * Whether a plugin may have renamed something in a query. Kysely's transformer gives a query
 * every clause, present or not, and a builder gives it only those that were asked for.
 */
export function mayBeRenamed(root: OperationNode): boolean {
  const isTransformed = (node: OperationNode): boolean => "top" in node && "endModifiers" in node;
  return isTransformed(root) || someNode(root, isTransformed);
}

/** Has `mayBeRenamed` hold for a query that was put together from renamed parts. */
export function asRenamed(node: SelectQueryNode): SelectQueryNode {
  return { top: undefined, endModifiers: undefined, ...node };
}

/** The functions whose result is the value of one of their arguments. */
const CHOOSING = /^(min|max|coalesce|ifnull|nullif|least|greatest)$/i;

/** For an expression that only chooses among others, those others. */
export function choicesOf(node: OperationNode): readonly OperationNode[] | undefined {
  if (is(node, "FunctionNode")) return CHOOSING.test(node.func) ? node.arguments : undefined;
  if (node.kind === "AggregateFunctionNode") {
    const { func, aggregated } = node as AggregateFunctionNode;
    return CHOOSING.test(func) ? aggregated : undefined;
  }
  if (node.kind !== "CaseNode") return undefined;
  const { when = [], else: otherwise } = node as CaseNode;
  return [...when.map(({ result }) => result), otherwise].filter((each) => each !== undefined);
}

/** Changes what `choicesOf` gives. */
export function withChoices(
  node: OperationNode,
  change: (choice: OperationNode) => OperationNode,
): OperationNode {
  const key = is(node, "FunctionNode") ? "arguments" : "aggregated";
  if (node.kind !== "CaseNode") return { ...node, [key]: choicesOf(node)!.map(change) };
  const { when, else: otherwise } = node as CaseNode;
  const changed: CaseNode = {
    ...(node as CaseNode),
    when: when?.map((each) => ({ ...each, result: each.result && change(each.result) })),
    else: otherwise && change(otherwise),
  };
  return changed;
}

/** Whether an expression is a null, in any of the ways that a union's arm is padded with one. */
export function isNull(node: OperationNode): boolean {
  if (is(node, "ValueNode")) return node.value === null;
  if (node.kind === "CastNode") return isNull((node as CastNode).expression);
  if (!is(node, "RawNode")) return false;
  // `sql.lit(null)` is raw SQL with no text of its own.
  return node.sqlFragments.join() === "," ? isNull(node.parameters[0]!) : isKeyword(node, "null");
}
