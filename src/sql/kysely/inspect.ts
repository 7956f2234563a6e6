import type {
  AliasNode,
  ColumnNode,
  DeleteQueryNode,
  IdentifierNode,
  InsertQueryNode,
  OperationNode,
  ParensNode,
  RawNode,
  ReferenceNode,
  SelectModifierNode,
  SelectQueryNode,
  TableNode,
  UpdateQueryNode,
  BinaryOperationNode,
  OperatorNode,
  ListNode,
} from "kysely";

export type WriteNode = InsertQueryNode | UpdateQueryNode | DeleteQueryNode;
export type QueryNode = SelectQueryNode | WriteNode;

type Known =
  | AliasNode
  | BinaryOperationNode
  | ColumnNode
  | IdentifierNode
  | ListNode
  | OperatorNode
  | ParensNode
  | QueryNode
  | RawNode
  | ReferenceNode
  | TableNode;

export function is<Kind extends Known["kind"]>(
  node: OperationNode | undefined,
  kind: Kind,
): node is Extract<Known, { kind: Kind }> {
  return node?.kind === kind;
}

/**
 * Copies a tree, putting what `replace` returns in place of a node and its
 * children. Untouched branches are shared. Kysely's transformer costs more to
 * construct than most of our trees cost to walk.
 */
export function rewrite<Node extends OperationNode>(
  node: Node,
  replace: (node: OperationNode) => OperationNode | undefined,
): Node {
  return (replace(node) as Node | undefined) ?? rewriteChildren(node, replace);
}

export function rewriteChildren<Node extends OperationNode>(
  node: Node,
  replace: (node: OperationNode) => OperationNode | undefined,
): Node {
  // What these hold is the user's data, however much it may look like a node.
  if (node.kind === "ValueNode" || node.kind === "PrimitiveValueListNode") return node;

  const visit = (value: unknown): unknown => {
    if (typeof value !== "object" || value === null) return value;
    if (!Array.isArray(value)) return rewrite(value as OperationNode, replace);
    const items = value.map(visit);
    return items.some((item, i) => item !== value[i]) ? items : value;
  };
  let result = node;
  for (const key in node) {
    const value = visit(node[key]);
    if (value !== node[key]) result = { ...result, [key]: value };
  }
  return result;
}

export function forEachNode(root: OperationNode, visit: (node: OperationNode) => void): void {
  rewrite(root, (node) => void visit(node));
}

export function tableName(node: TableNode): string {
  return node.table.identifier.name;
}

/** The name of the column that a node refers to, if that is all it does. */
export function columnName(node: OperationNode): string | undefined {
  const target = is(node, "ReferenceNode") ? node.column : node;
  return is(target, "ColumnNode") ? target.column.name : undefined;
}

/** The name by which a selection, or a table in a `from`, is known. */
export function exposedName(node: OperationNode): string | undefined {
  if (is(node, "TableNode")) return tableName(node);
  if (!is(node, "AliasNode")) return columnName(node);
  return is(node.alias, "IdentifierNode") ? node.alias.name : undefined;
}

export function unaliased(node: OperationNode): OperationNode {
  return is(node, "AliasNode") ? node.node : node;
}

/** The tables and subqueries that a query's own column references can mean. */
export function sourcesOf(node: QueryNode): OperationNode[] {
  if (node.kind === "InsertQueryNode") return node.into ? [node.into] : [];
  const sources = [...(node.from?.froms ?? [])];
  if (node.kind === "UpdateQueryNode" && node.table) sources.unshift(node.table);
  if (node.kind === "DeleteQueryNode") sources.push(...(node.using?.tables ?? []));
  return [...sources, ...(node.joins ?? []).map((join) => join.table)];
}

export function selectionsOf(node: QueryNode): OperationNode[] {
  const selections = node.kind === "SelectQueryNode" ? node.selections : node.returning?.selections;
  return (selections ?? []).map(({ selection }) => selection);
}

export function isStar(node: OperationNode): boolean {
  return (is(node, "ReferenceNode") ? node.column : node).kind === "SelectAllNode";
}

export function isLock({ modifier }: SelectModifierNode): boolean {
  return modifier !== undefined && modifier !== "Distinct";
}

export function isLocked(node: SelectQueryNode): boolean {
  return node.endModifiers?.some(isLock) ?? false;
}

export function withoutLocks(node: SelectQueryNode): SelectQueryNode {
  return { ...node, endModifiers: node.endModifiers?.filter((each) => !isLock(each)) };
}

export function hasOnly(node: SelectQueryNode, clauses: readonly string[]): boolean {
  return Object.entries(node).every(([clause, value]) => {
    const present = Array.isArray(value) ? value.length > 0 : value !== undefined;
    return !present || clause === "kind" || clauses.includes(clause);
  });
}

export function hasOwnLimit(node: SelectQueryNode): boolean {
  return Boolean(node.limit ?? node.offset ?? node.fetch);
}

/** Whether a query is a write, or has one among its CTEs. */
export function writes(node: OperationNode): boolean {
  if (is(node, "SelectQueryNode")) {
    return node.with?.expressions.some(({ expression }) => writes(expression)) ?? false;
  }
  if (is(node, "RawNode")) {
    return /^[\s(]*(insert|update|delete|merge)\b/i.test(node.sqlFragments[0] ?? "");
  }
  return /^(Insert|Update|Delete|Merge)QueryNode$/.test(node.kind);
}
