import type {
  AndNode,
  BinaryOperationNode,
  CaseNode,
  ColumnUpdateNode,
  InsertQueryNode,
  OperationNode,
  PrimitiveValueListNode,
  SelectQueryNode,
  TupleNode,
  ValueListNode,
  ValueNode,
  ValuesNode,
} from "kysely";
import {
  is,
  isStar,
  rewrite,
  rewriteChildren,
  selectionsOf,
  unaliased,
} from "../kysely/inspect.ts";
import { parameter, parens, raw, selection } from "../kysely/nodes.ts";
import { Placeholder } from "../record/placeholder.ts";
import { isMapped, toStored, type Conversion } from "./conversion.ts";
import { silenced } from "./map.ts";
import { choicesOf, isAggregate, isQuery, plainNode, withChoices, withoutParens } from "./nodes.ts";
import { withoutLabel } from "./pairing.ts";
import {
  conversionOf,
  enter,
  withoutAliases,
  writtenConversion,
  type QueryScope,
  type Scope,
} from "./trace.ts";

// A subquery that was made from `db` meets the plugins once alone, and again in each query around
// it. So a value that has been encoded says so. Kysely's transformers keep these two kinds of node.

interface Value extends ValueNode {
  readonly isEncoded?: boolean;
}

interface RowOfValues extends PrimitiveValueListNode {
  readonly encodedAt?: readonly number[];
}

/** For each column of a list, what its values go through. */
type Conversions = readonly (Conversion | undefined)[];

/** Encodes each value that is written to a declared column, or compared with one. */
export function encodeValues<Node extends OperationNode>(root: Node, scope: Scope): Node {
  const { parts } = scope as Partial<QueryScope>;
  const visit = (node: OperationNode): OperationNode | undefined => {
    const own = parts?.get(node) ?? (isAggregate(node) ? withoutAliases(scope) : scope);
    return own === scope ? encodeNode(node, scope, visit) : encodeValues(node, own);
  };
  return rewrite(root, visit);
}

function encodeNode(
  node: OperationNode,
  scope: Scope,
  visit: (node: OperationNode) => OperationNode | undefined,
): OperationNode | undefined {
  if (isQuery(node)) {
    const query = withoutLabel(node);
    const own = enter(query, scope);
    const encoded = rewriteChildren(query, (part) => encodeValues(part, own));
    return encoded.kind === "InsertQueryNode" ? encodeInserted(encoded, own) : encoded;
  }
  switch (node.kind) {
    case "ReferenceNode":
    case "TableNode":
      return node;
    case "ValueNode":
      return silenced(node);
    case "BinaryOperationNode":
      return encodeComparison(rewriteChildren(node as BinaryOperationNode, visit), scope);
    case "ColumnUpdateNode": {
      const update = rewriteChildren(node as ColumnUpdateNode, visit);
      const value = encodeAs(writtenConversion(update.column, scope), update.value);
      return value === update.value ? update : ({ ...update, value } as ColumnUpdateNode);
    }
  }
  if (!choicesOf(node)) return undefined;
  const choice = encodeCases(rewriteChildren(node, visit), scope);
  return encodeAs(conversionOf(choice, scope), choice);
}

/** Encodes the values that an expression may give as its own. */
function encodeAs(conversion: Conversion | undefined, node: OperationNode): OperationNode {
  if (!conversion) return node;
  if (is(node, "ValueNode")) return changed(node, (value) => toStored(conversion, value));
  if (is(node, "ParensNode")) return parens(encodeAs(conversion, node.node));
  if (is(node, "RawNode") && is(plainNode(node), "ValueNode"))
    return raw`${encodeAs(conversion, plainNode(node))}`;
  if (is(node, "SelectQueryNode")) return encodeSelected([conversion], node);
  return choicesOf(node) ? withChoices(node, (each) => encodeAs(conversion, each)) : node;
}

function changed(node: Value, change: (value: unknown) => unknown): Value {
  return node.isEncoded ? node : { ...node, value: change(node.value), isEncoded: true };
}

/** The operators that have values of one type on both sides. */
const COMPARISON = /^(==?|!=|<>|!?[<>]|[<>]=|<=>|@>|<@|&&|is( not)?( distinct from)?)$/;

function encodeComparison(node: BinaryOperationNode, scope: Scope): OperationNode {
  const { leftOperand: left, rightOperand: right } = node;
  const operator = is(node.operator, "OperatorNode") ? node.operator.operator : "";
  const isList = operator === "in" || operator === "not in";
  const isRange = operator.startsWith("between") && right.kind === "AndNode";
  if (!isList && !isRange && !COMPARISON.test(operator)) {
    // A pattern or an amount is no value of the column, but after `map` it is refused like one.
    const conversion = conversionOf(left, scope);
    if (isMapped(conversion)) encodeAs(conversion, right);
    return node;
  }
  if (/^is( not)?$/.test(operator) && is(right, "ValueNode") && right.immediate)
    return typeof right.value === "boolean" ? encodeTruthTest(node, right.value, scope) : node;

  const others = isRange ? [(right as AndNode).left, (right as AndNode).right] : [right];
  const conversions = [left, ...others]
    .map((each) => conversionsOf(each, scope))
    .reduce((a, b) => Array.from(a.length > b.length ? a : b, (_, i) => a[i] ?? b[i]));
  if (!conversions.some(Boolean)) return node;

  const encodeOne = (each: OperationNode): OperationNode => encodeOperand(conversions, each);
  let rightOperand: OperationNode;
  if (isRange) {
    const [from, to] = others.map(encodeOne);
    rightOperand = { kind: "AndNode", left: from, right: to } as AndNode;
  } else if (isList && right.kind.endsWith("ValueListNode")) {
    const { values } = right as ValueListNode | PrimitiveValueListNode;
    const items = is(right, "PrimitiveValueListNode") ? values.map(parameter) : values;
    const encoded = (items as readonly OperationNode[]).map(encodeOne);
    rightOperand = { kind: "ValueListNode", values: encoded } as ValueListNode;
  } else rightOperand = encodeOne(right);
  return { ...node, leftOperand: encodeOne(left), rightOperand } as BinaryOperationNode;
}

/** Kysely writes `is true` for `eb.and({ isOn: true })`. No other value can stand after `is`. */
function encodeTruthTest(node: BinaryOperationNode, value: boolean, scope: Scope): OperationNode {
  const { leftOperand: left, operator } = node;
  const conversion = conversionOf(left, scope);
  if (!conversion) return node;
  const stored = encodeAs(conversion, parameter(value));
  return is(operator, "OperatorNode") && operator.operator === "is"
    ? raw`(${left} = ${stored} and ${left} is not null)`
    : raw`(${left} <> ${stored} or ${left} is null)`;
}

function conversionsOf(node: OperationNode, scope: Scope): Conversions {
  const parts = node.kind === "TupleNode" ? (node as TupleNode).values : [node];
  return parts.map((each) => conversionOf(each, scope));
}

function encodeOperand(conversions: Conversions, node: OperationNode): OperationNode {
  if (node.kind === "TupleNode") return encodeEach(conversions, node as TupleNode);
  if (is(node, "SelectQueryNode")) return encodeSelected(conversions, node);
  const [conversion] = conversions;
  if (!conversion) return node;
  // Kysely makes a list of any array, though here the array is one value.
  if (is(node, "PrimitiveValueListNode")) return encodeAs(conversion, parameter(node.values));
  if (!is(node, "FunctionNode") || !/^(any|all|some)$/i.test(node.func))
    return encodeAs(conversion, node);

  const encodeItems = (items: unknown): unknown => {
    if (items instanceof Placeholder) return items.map(encodeItems);
    return Array.isArray(items) ? items.map((item) => toStored(conversion, item)) : items;
  };
  const items = node.arguments.map((each) => {
    const value = plainNode(each);
    return is(value, "ValueNode") ? changed(value, encodeItems) : each;
  });
  return { ...node, arguments: items } as typeof node;
}

/** `case column when value` compares them. */
function encodeCases(node: OperationNode, scope: Scope): OperationNode {
  const { value, when } = node.kind === "CaseNode" ? (node as CaseNode) : ({} as CaseNode);
  const conversion = value && conversionOf(value, scope);
  if (!conversion) return node;
  const cases = when?.map((each) => ({ ...each, condition: encodeAs(conversion, each.condition) }));
  return { ...node, when: cases } as CaseNode;
}

function encodeInserted(node: InsertQueryNode, scope: Scope): InsertQueryNode {
  const conversions = node.columns?.map((each) => writtenConversion(each, scope));
  if (!node.values || !conversions?.some(Boolean)) return node;
  if (node.values.kind !== "ValuesNode")
    return { ...node, values: encodeSelected(conversions, node.values) };

  const positions = conversions.flatMap((conversion, i) => (conversion ? [i] : []));
  const encodeRow = (row: RowOfValues): RowOfValues => {
    const { encodedAt } = row;
    const due = encodedAt ? positions.filter((i) => !encodedAt.includes(i)) : positions;
    const values = [...row.values];
    for (const i of due) values[i] = toStored(conversions[i]!, values[i]);
    return { kind: row.kind, values, encodedAt: encodedAt ? [...encodedAt, ...due] : due };
  };
  const rows = (node.values as ValuesNode).values.map((row) =>
    is(row, "PrimitiveValueListNode") ? encodeRow(row) : encodeEach(conversions, row),
  );
  return { ...node, values: { kind: "ValuesNode", values: rows } as ValuesNode };
}

function encodeEach<List extends TupleNode | ValueListNode>(
  conversions: Conversions,
  list: List,
): List {
  return { ...list, values: list.values.map((each, i) => encodeAs(conversions[i], each)) };
}

/** Encodes the values in a select list, for the columns that they line up with. */
function encodeSelected(conversions: Conversions, given: OperationNode): OperationNode {
  const node = withoutParens(given);
  if (!is(node, "SelectQueryNode") || selectionsOf(node).some(isStar)) return given;
  const selections = selectionsOf(node).map((each, i) => {
    const value = encodeAs(conversions[i], unaliased(each));
    return selection(is(each, "AliasNode") ? ({ ...each, node: value } as typeof each) : value);
  });
  const setOperations = node.setOperations?.map((arm) => ({
    ...arm,
    expression: encodeSelected(conversions, arm.expression),
  }));
  const encoded: SelectQueryNode = { ...node, selections, setOperations };
  return node === given ? encoded : parens(encoded);
}
