import type {
  AliasNode,
  BinaryOperationNode,
  ColumnNode,
  ColumnUpdateNode,
  CommonTableExpressionNode,
  IdentifierNode,
  JoinNode,
  JoinType,
  OperationNode,
  OrderByItemNode,
  RawNode,
  ReferenceNode,
  SelectionNode,
  SelectModifierNode,
  SelectQueryNode,
  TableNode,
  UnaryOperationNode,
  ValueNode,
  WithNode,
} from "kysely";

// Kysely's node interfaces are public but its factories are not, so nodes are built here.

export function identifier(name: string): IdentifierNode {
  return { kind: "IdentifierNode", name };
}

export function table(name: string, schema?: string): TableNode {
  const node = { kind: "SchemableIdentifierNode", identifier: identifier(name) } as const;
  return {
    kind: "TableNode",
    table: schema === undefined ? node : { ...node, schema: identifier(schema) },
  };
}

export function column(qualifier: string | undefined, name: string): ReferenceNode {
  const node = { kind: "ColumnNode", column: identifier(name) } as const;
  if (qualifier === undefined) return { kind: "ReferenceNode", column: node };
  return { kind: "ReferenceNode", column: node, table: table(qualifier) };
}

export function columnNode(name: string): ColumnNode {
  return { kind: "ColumnNode", column: identifier(name) };
}

export function assignment(name: string, value: OperationNode): ColumnUpdateNode {
  return { kind: "ColumnUpdateNode", column: columnNode(name), value };
}

export function allColumns(qualifier: string): ReferenceNode {
  return { kind: "ReferenceNode", column: { kind: "SelectAllNode" }, table: table(qualifier) };
}

export function aliased(node: OperationNode, alias: string): AliasNode {
  return { kind: "AliasNode", node, alias: identifier(alias) };
}

export function parameter(value: unknown): ValueNode {
  return { kind: "ValueNode", value };
}

/** A number of our own, written into the SQL text. */
export function literal(value: number): ValueNode {
  return { kind: "ValueNode", value, immediate: true };
}

export function exists(operand: SelectQueryNode): UnaryOperationNode {
  const operator = { kind: "OperatorNode", operator: "exists" } as const;
  return { kind: "UnaryOperationNode", operator, operand };
}

export function raw(sqlFragments: readonly string[], ...parameters: OperationNode[]): RawNode {
  return { kind: "RawNode", sqlFragments, parameters };
}

/** The same SQL, which no codec converts. With one wrapping it would be `sql.val` or `sql.ref`. */
export function asStored(node: OperationNode): RawNode {
  return raw`${raw`${node}`}`;
}

export function list(nodes: readonly OperationNode[], separator = ", "): RawNode {
  const sqlFragments = ["", ...nodes.slice(1).map(() => separator), ""];
  return { kind: "RawNode", sqlFragments, parameters: nodes };
}

/** Lists many rows of values as one node, with the text `between` each row and the next. */
export function rowList(rows: readonly (readonly OperationNode[])[], between: string): RawNode {
  const sqlFragments: string[] = [];
  const parameters: OperationNode[] = [];
  for (const row of rows) {
    for (let i = 0; i < row.length; i++) {
      sqlFragments.push(i > 0 ? ", " : parameters.length > 0 ? between : "");
      parameters.push(row[i]!);
    }
  }
  sqlFragments.push("");
  return { kind: "RawNode", sqlFragments, parameters };
}

export function equals(
  leftOperand: OperationNode,
  rightOperand: OperationNode,
): BinaryOperationNode {
  const operator = { kind: "OperatorNode", operator: "=" } as const;
  return { kind: "BinaryOperationNode", leftOperand, operator, rightOperand };
}

export function isIn(leftOperand: OperationNode, values: readonly unknown[]): BinaryOperationNode {
  const operator = { kind: "OperatorNode", operator: "in" } as const;
  const rightOperand = { kind: "PrimitiveValueListNode", values } as const;
  return { kind: "BinaryOperationNode", leftOperand, operator, rightOperand };
}

export function parens(node: OperationNode): OperationNode {
  const wrapped = { kind: "ParensNode", node } as const;
  return wrapped;
}

/** Parenthesises a user's condition, so that ours can be added to it. */
export function enclosed(condition: OperationNode): OperationNode {
  return condition.kind === "ParensNode" ? condition : parens(condition);
}

/** Conditions where `undefined` stands for "always". */
export type Conditions = readonly (OperationNode | undefined)[];

export function and(conditions: Conditions): OperationNode | undefined {
  const present = conditions.filter((condition) => condition !== undefined);
  return present.length > 1 ? list(present, " and ") : present[0];
}

/** 1 where a condition holds, and 0 where it is false or null. Every driver reads that alike. */
export function flag(condition: OperationNode | undefined): OperationNode {
  return raw`case when ${condition ?? raw`true`} then 1 else 0 end`;
}

export function or(conditions: readonly OperationNode[]): OperationNode {
  return conditions.length === 1 ? conditions[0]! : parens(list(conditions, " or "));
}

export function join(joinType: JoinType, source: OperationNode, on?: Conditions): JoinNode {
  // Only a subquery can be lateral, and a table has no need to be.
  const isTable =
    (source.kind === "AliasNode" ? (source as AliasNode).node : source).kind === "TableNode";
  const type = isTable ? (joinType.replace("Lateral", "") as JoinType) : joinType;
  return {
    kind: "JoinNode",
    joinType: type,
    table: source,
    on: on && { kind: "OnNode", on: and(on) ?? raw`true` },
  };
}

export function cte(
  name: string,
  expression: OperationNode,
  materialized?: boolean,
): CommonTableExpressionNode {
  return {
    kind: "CommonTableExpressionNode",
    ...(materialized !== undefined && { materialized }),
    name: { kind: "CommonTableExpressionNameNode", table: table(name) },
    expression,
  };
}

export function modifier(rawModifier: OperationNode): SelectModifierNode {
  return { kind: "SelectModifierNode", rawModifier };
}

export function selection(node: OperationNode): SelectionNode {
  return { kind: "SelectionNode", selection: node as SelectionNode["selection"] };
}

export interface Clauses {
  readonly from?: OperationNode | undefined;
  readonly joins?: readonly JoinNode[] | undefined;
  readonly where?: Conditions | undefined;
  readonly distinct?: boolean | undefined;
}

export function select(columns: readonly OperationNode[], clauses: Clauses = {}): SelectQueryNode {
  const { from, joins, distinct } = clauses;
  const where = clauses.where && and(clauses.where);
  const node: { -readonly [K in keyof SelectQueryNode]: SelectQueryNode[K] } = {
    kind: "SelectQueryNode",
    selections: columns.map(selection),
  };
  if (distinct) node.frontModifiers = [{ kind: "SelectModifierNode", modifier: "Distinct" }];
  if (from) node.from = { kind: "FromNode", froms: [from] };
  if (joins?.length) node.joins = joins;
  if (where) node.where = { kind: "WhereNode", where };
  return node;
}

export function groupedBy(
  node: SelectQueryNode,
  values: readonly OperationNode[],
): SelectQueryNode {
  const items = values.map((groupBy) => ({ kind: "GroupByItemNode", groupBy }) as const);
  return { ...node, groupBy: { kind: "GroupByNode", items } };
}

/** Reads a subquery whole: `select "alias".* from (...) as "alias"`. */
export function selectAllFrom(node: OperationNode, alias: string): SelectQueryNode {
  return select([allColumns(alias)], { from: aliased(node, alias) });
}

/** Cloudflare D1 allows no more selects than this in one union. */
const MAX_UNION_TERMS = 5;

export function union(selects: readonly SelectQueryNode[], all: boolean): SelectQueryNode {
  if (selects.length > MAX_UNION_TERMS) {
    const size = Math.ceil(selects.length / MAX_UNION_TERMS);
    const groups = Array.from({ length: Math.ceil(selects.length / size) }, (_, i) =>
      selectAllFrom(union(selects.slice(i * size, (i + 1) * size), all), "$$part"),
    );
    return union(groups, all);
  }
  const [first, ...rest] = selects;
  const operation = { kind: "SetOperationNode", operator: "union", all } as const;
  return { ...first!, setOperations: rest.map((expression) => ({ ...operation, expression })) };
}

export function ordered(node: SelectQueryNode, items: readonly OrderByItemNode[]): SelectQueryNode {
  return items.length > 0 ? { ...node, orderBy: { kind: "OrderByNode", items } } : node;
}

/** Wraps a select in front and end modifiers, such as hints and comments. */
export function modified(
  node: SelectQueryNode,
  front: readonly OperationNode[],
  end: readonly OperationNode[],
): SelectQueryNode {
  if (front.length + end.length === 0) return node;
  return {
    ...node,
    frontModifiers: [...front.map(modifier), ...(node.frontModifiers ?? [])],
    endModifiers: [...(node.endModifiers ?? []), ...end.map(modifier)],
  };
}

export function withNode(
  expressions: readonly CommonTableExpressionNode[],
  recursive: boolean = false,
): WithNode | undefined {
  return expressions.length > 0 ? { kind: "WithNode", expressions, recursive } : undefined;
}

/** Puts CTEs ahead of a query's own. */
export function withCtes<Node extends { readonly with?: WithNode | undefined }>(
  first: WithNode | undefined,
  node: Node,
): Node {
  if (!first) return node;
  const expressions = [...first.expressions, ...(node.with?.expressions ?? [])];
  const recursive = Boolean(first.recursive || node.with?.recursive);
  return { ...node, with: { kind: "WithNode", expressions, recursive } };
}
