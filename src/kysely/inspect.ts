import type {
  AliasNode,
  AndNode,
  BinaryOperationNode,
  ColumnNode,
  DeleteQueryNode,
  FunctionNode,
  IdentifierNode,
  InsertQueryNode,
  ListNode,
  OperationNode,
  OperatorNode,
  ParensNode,
  PrimitiveValueListNode,
  RawNode,
  ReferenceNode,
  SelectQueryNode,
  TableNode,
  UnaryOperationNode,
  UpdateQueryNode,
  ValueNode,
} from "kysely";

export type WriteNode = InsertQueryNode | UpdateQueryNode | DeleteQueryNode;
export type QueryNode = SelectQueryNode | WriteNode;

type Known =
  | AliasNode
  | AndNode
  | BinaryOperationNode
  | ColumnNode
  | FunctionNode
  | IdentifierNode
  | ListNode
  | OperatorNode
  | ParensNode
  | PrimitiveValueListNode
  | QueryNode
  | RawNode
  | ReferenceNode
  | TableNode
  | UnaryOperationNode
  | ValueNode;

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
  if (holdsData(node)) return node;

  const visit = (value: unknown): unknown => {
    if (typeof value !== "object" || value === null) return value;
    if (!Array.isArray(value)) return isNode(value) ? rewrite(value, replace) : value;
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

/** Visits a tree from the top. A column's or a table's name counts as one node. */
export function forEachNode(node: OperationNode, visit: (node: OperationNode) => void): void {
  visit(node);
  if (holdsData(node) || node.kind === "ReferenceNode" || node.kind === "TableNode") return;
  for (const key in node) {
    const value: unknown = node[key as keyof OperationNode];
    if (typeof value !== "object" || value === null) continue;
    if (isNode(value)) forEachNode(value, visit);
    else if (Array.isArray(value))
      for (const item of value) if (isNode(item)) forEachNode(item, visit);
  }
}

/** A plugin may keep objects of its own on a node. */
function isNode(value: unknown): value is OperationNode {
  return typeof (value as Partial<OperationNode> | null)?.kind === "string";
}

export function someNode(root: OperationNode, test: (node: OperationNode) => boolean): boolean {
  let found = false;
  forEachNode(root, (node) => void (found ||= test(node)));
  return found;
}

/** What these nodes hold is the user's data, however much it may look like a node. */
export function holdsData({ kind }: OperationNode): boolean {
  return kind === "ValueNode" || kind === "PrimitiveValueListNode";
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

/** The names that a query selects, or `undefined` where a `*` hides some. */
export function selectedNames(node: QueryNode): string[] | undefined {
  const selections = selectionsOf(node);
  return selections.some(isStar)
    ? undefined
    : selections.flatMap((each) => exposedName(each) ?? []);
}

export function isSetOperation(node: QueryNode): boolean {
  return node.kind === "SelectQueryNode" && node.setOperations !== undefined;
}

export function hasSubquery(root: OperationNode): boolean {
  return someNode(root, (node) => is(node, "SelectQueryNode"));
}

export function hasWhere(node: OperationNode): boolean {
  return "where" in node && node.where !== undefined;
}

export function hasOnly(node: SelectQueryNode, clauses: readonly string[]): boolean {
  for (const clause in node) {
    const value: unknown = node[clause as keyof SelectQueryNode];
    const present = Array.isArray(value) ? value.length > 0 : value !== undefined;
    if (present && clause !== "kind" && !clauses.includes(clause)) return false;
  }
  return true;
}

/** Whether each row of a select is one row of the tables that it reads, and all of those are. */
export function onlyFilters(node: SelectQueryNode): boolean {
  return hasOnly(node, ["with", "selections", "from", "joins", "where"]);
}

/** The column that a query selects under a name, if that selection is no more than a column. */
export function selectedReference(node: QueryNode, name: string): ReferenceNode | undefined {
  const found = selectionsOf(node).find((each) => exposedName(each) === name);
  const value = found && unaliased(found);
  return is(value, "ReferenceNode") ? value : undefined;
}
