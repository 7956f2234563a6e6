import type {
  AggregateFunctionNode,
  CaseNode,
  CastNode,
  MergeQueryNode,
  OperationNode,
  SelectQueryNode,
} from "kysely";
import { is, someNode, type QueryNode } from "../kysely/inspect.ts";
import { column } from "../kysely/nodes.ts";
import { isKeyword } from "../kysely/raw-sql.ts";

export type Query = QueryNode | MergeQueryNode;

export function isQuery(node: OperationNode): node is Query {
  return node.kind.endsWith("QueryNode");
}

export function withoutParens(node: OperationNode): OperationNode {
  return is(node, "ParensNode") ? withoutParens(node.node) : node;
}

/**
 * What an expression is, without its parentheses. `sql.ref`, `sql.id`, `sql.val` and `sql.lit` come
 * as raw SQL, but have no text of their own, so this gives the column or the value in them.
 */
export function plainNode(given: OperationNode): OperationNode {
  const node = withoutParens(given);
  if (!is(node, "RawNode") || !/^,(\.,)?$/.test(node.sqlFragments.join())) return node;
  const [first, second] = node.parameters;
  if (!is(first, "IdentifierNode"))
    return !second && (is(first, "ReferenceNode") || is(first, "ValueNode")) ? first : node;
  if (!second) return column(undefined, first.name);
  return is(second, "IdentifierNode") ? column(first.name, second.name) : node;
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

/** The functions whose result is the value of one of their arguments, and which those can be. */
const CHOOSING: readonly (readonly [RegExp, (position: number) => boolean])[] = [
  [/^(min|max|coalesce|ifnull|nullif|least|greatest|any_value)$/i, () => true],
  [/^(lag|lead|(first|last|nth)_value)$/i, (position) => position !== 1],
  [/^ii?f$/i, (position) => position > 0],
];

interface Call {
  readonly name: string;
  readonly operands: readonly OperationNode[];
}

export function callOf(node: OperationNode): Call | undefined {
  if (is(node, "FunctionNode")) return { name: node.func, operands: node.arguments };
  return isAggregate(node) ? { name: node.func, operands: node.aggregated } : undefined;
}

export function isAggregate(node: OperationNode): node is AggregateFunctionNode {
  return node.kind === "AggregateFunctionNode";
}

function choosesBy({ name }: Call): ((position: number) => boolean) | undefined {
  return CHOOSING.find(([names]) => names.test(name))?.[1];
}

/** For an expression that only chooses among others, those others. */
export function choicesOf(node: OperationNode): readonly OperationNode[] | undefined {
  const call = callOf(node);
  const isChoice = call && choosesBy(call);
  if (isChoice) return call.operands.filter((_, i) => isChoice(i));
  if (node.kind !== "CaseNode") return undefined;
  const { when = [], else: otherwise } = node as CaseNode;
  return [...when.map(({ result }) => result), otherwise].filter((each) => each !== undefined);
}

/** Changes what `choicesOf` gives. */
export function withChoices(
  node: OperationNode,
  change: (choice: OperationNode) => OperationNode,
): OperationNode {
  const call = callOf(node);
  if (call) {
    const isChoice = choosesBy(call)!;
    const operands = call.operands.map((each, i) => (isChoice(i) ? change(each) : each));
    return { ...node, [isAggregate(node) ? "aggregated" : "arguments"]: operands };
  }
  const { when, else: otherwise } = node as CaseNode;
  const changed: CaseNode = {
    ...(node as CaseNode),
    when: when?.map((each) => ({ ...each, result: each.result && change(each.result) })),
    else: otherwise && change(otherwise),
  };
  return changed;
}

/** Whether an expression is a null, in any of the ways that a union's arm is padded with one. */
export function isNullPadding(given: OperationNode): boolean {
  const node = plainNode(given);
  if (is(node, "ValueNode")) return node.value === null;
  if (node.kind === "CastNode") return isNullPadding((node as CastNode).expression);
  return isKeyword(node, "null");
}
