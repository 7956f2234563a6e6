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
import { codecOf, encode, type DeclaredCodec } from "./conversion.ts";
import { silenced } from "./map.ts";
import { choicesOf, isQuery, withChoices, withoutParens } from "./nodes.ts";
import { withoutLabel } from "./pairing.ts";
import { conversionOf, enter, writtenConversion, type QueryScope, type Scope } from "./trace.ts";

// A subquery that was made from `db` meets the plugins once alone, and again in each query around
// it. So a value that has been encoded says so. Kysely's transformers keep these two kinds of node.

interface Value extends ValueNode {
  readonly isEncoded?: boolean;
}

interface RowOfValues extends PrimitiveValueListNode {
  readonly encodedAt?: readonly number[];
}

/** For each column of a list, the codec that its values need. */
type Codecs = readonly (DeclaredCodec | undefined)[];

/** Encodes each value that is written to a declared column, or compared with one. */
export function encodeValues<Node extends OperationNode>(root: Node, scope: Scope): Node {
  const { parts } = scope as Partial<QueryScope>;
  const visit = (node: OperationNode): OperationNode | undefined => {
    const own = parts?.get(node) ?? scope;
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
      const value = encodeAs(codecOf(writtenConversion(update.column, scope)), update.value);
      return value === update.value ? update : ({ ...update, value } as ColumnUpdateNode);
    }
  }
  if (!choicesOf(node)) return undefined;
  const choice = encodeCases(rewriteChildren(node, visit), scope);
  return encodeAs(codecOf(conversionOf(choice, scope)), choice);
}

/** Encodes the values that an expression may give as its own. */
function encodeAs(codec: DeclaredCodec | undefined, node: OperationNode): OperationNode {
  if (!codec) return node;
  if (is(node, "ValueNode")) return changed(node, (value) => encode(codec, value));
  if (is(node, "ParensNode")) return parens(encodeAs(codec, node.node));
  if (is(node, "SelectQueryNode")) return encodeSelected([codec], node);
  return choicesOf(node) ? withChoices(node, (each) => encodeAs(codec, each)) : node;
}

function changed(node: Value, change: (value: unknown) => unknown): Value {
  return node.isEncoded ? node : { ...node, value: change(node.value), isEncoded: true };
}

const COMPARISON = /^(==?|!=|<>|!?[<>]|[<>]=|<=>|is( not)?( distinct from)?)$/;

function encodeComparison(node: BinaryOperationNode, scope: Scope): OperationNode {
  const { leftOperand: left, rightOperand: right } = node;
  const operator = is(node.operator, "OperatorNode") ? node.operator.operator : "";
  const isList = operator === "in" || operator === "not in";
  const isRange = operator.startsWith("between") && right.kind === "AndNode";
  if (!isList && !isRange && !COMPARISON.test(operator)) return node;
  if (/^is( not)?$/.test(operator) && is(right, "ValueNode") && right.immediate)
    return typeof right.value === "boolean" ? encodeTruthTest(node, right.value, scope) : node;

  const others = isRange ? [(right as AndNode).left, (right as AndNode).right] : [right];
  const codecs = [left, ...others]
    .map((each) => codecsOf(each, scope))
    .reduce((a, b) => Array.from(a.length > b.length ? a : b, (_, i) => a[i] ?? b[i]));
  if (!codecs.some(Boolean)) return node;

  const encodeOne = (each: OperationNode): OperationNode => encodeOperand(codecs, each);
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
  const codec = codecOf(conversionOf(left, scope));
  if (!codec) return node;
  const stored = encodeAs(codec, parameter(value));
  return is(operator, "OperatorNode") && operator.operator === "is"
    ? raw`(${left} = ${stored} and ${left} is not null)`
    : raw`(${left} <> ${stored} or ${left} is null)`;
}

function codecsOf(node: OperationNode, scope: Scope): Codecs {
  const parts = node.kind === "TupleNode" ? (node as TupleNode).values : [node];
  return parts.map((each) => codecOf(conversionOf(each, scope)));
}

function encodeOperand(codecs: Codecs, node: OperationNode): OperationNode {
  if (node.kind === "TupleNode") return encodeEach(codecs, node as TupleNode);
  if (is(node, "SelectQueryNode")) return encodeSelected(codecs, node);
  const [codec] = codecs;
  if (!codec) return node;
  // Kysely makes a list of any array, though here the array is one value.
  if (is(node, "PrimitiveValueListNode")) return encodeAs(codec, parameter(node.values));
  if (!is(node, "FunctionNode") || !/^(any|all|some)$/i.test(node.func))
    return encodeAs(codec, node);

  const encodeItems = (items: unknown): unknown => {
    if (items instanceof Placeholder) return items.map(encodeItems);
    return Array.isArray(items) ? items.map((item) => encode(codec, item)) : items;
  };
  const items = node.arguments.map((each) =>
    is(each, "ValueNode") ? changed(each, encodeItems) : each,
  );
  return { ...node, arguments: items } as typeof node;
}

/** `case column when value` compares them. */
function encodeCases(node: OperationNode, scope: Scope): OperationNode {
  const { value, when } = node.kind === "CaseNode" ? (node as CaseNode) : ({} as CaseNode);
  const codec = value && codecOf(conversionOf(value, scope));
  if (!codec) return node;
  const cases = when?.map((each) => ({ ...each, condition: encodeAs(codec, each.condition) }));
  return { ...node, when: cases } as CaseNode;
}

function encodeInserted(node: InsertQueryNode, scope: Scope): InsertQueryNode {
  const codecs = node.columns?.map((each) => codecOf(writtenConversion(each, scope)));
  if (!node.values || !codecs?.some(Boolean)) return node;
  if (node.values.kind !== "ValuesNode")
    return { ...node, values: encodeSelected(codecs, node.values) };

  const positions = codecs.flatMap((codec, i) => (codec ? [i] : []));
  const encodeRow = (row: RowOfValues): RowOfValues => {
    const { encodedAt } = row;
    const due = encodedAt ? positions.filter((i) => !encodedAt.includes(i)) : positions;
    const values = [...row.values];
    for (const i of due) values[i] = encode(codecs[i]!, values[i]);
    return { kind: row.kind, values, encodedAt: encodedAt ? [...encodedAt, ...due] : due };
  };
  const rows = (node.values as ValuesNode).values.map((row) =>
    is(row, "PrimitiveValueListNode") ? encodeRow(row) : encodeEach(codecs, row),
  );
  return { ...node, values: { kind: "ValuesNode", values: rows } as ValuesNode };
}

function encodeEach<List extends TupleNode | ValueListNode>(codecs: Codecs, list: List): List {
  return { ...list, values: list.values.map((each, i) => encodeAs(codecs[i], each)) };
}

/** Encodes the values in a select list, for the columns that they line up with. */
function encodeSelected(codecs: Codecs, given: OperationNode): OperationNode {
  const node = withoutParens(given);
  if (!is(node, "SelectQueryNode") || selectionsOf(node).some(isStar)) return given;
  const selections = selectionsOf(node).map((each, i) => {
    const value = encodeAs(codecs[i], unaliased(each));
    return selection(is(each, "AliasNode") ? ({ ...each, node: value } as typeof each) : value);
  });
  const setOperations = node.setOperations?.map((arm) => ({
    ...arm,
    expression: encodeSelected(codecs, arm.expression),
  }));
  const encoded: SelectQueryNode = { ...node, selections, setOperations };
  return node === given ? encoded : parens(encoded);
}
