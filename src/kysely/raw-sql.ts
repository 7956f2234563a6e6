import type { OperationNode, SelectModifierNode, SelectQueryNode } from "kysely";
import { forEachNode, is } from "./inspect.ts";

/** The parts of a tree that are written as SQL text, with the names of the functions it calls. */
export function sqlText(root: OperationNode): string {
  const textOf = (node: OperationNode | undefined): string => {
    if (is(node, "IdentifierNode")) return `"${node.name}"`;
    if (!is(node, "RawNode")) return " ";
    return node.sqlFragments.map((part, i) => part + textOf(node.parameters[i])).join("");
  };
  let text = "";
  forEachNode(root, (node) => {
    if (is(node, "RawNode")) text += `${textOf(node)}\n`;
    else if (is(node, "FunctionNode")) text += `${node.func}(\n`;
  });
  return text;
}

/** `sqlText` without its comments, strings and quoted names. */
export function sqlWords(root: OperationNode): string {
  return sqlText(root).replaceAll(/\/\*[^]*?\*\/|--.*|'[^']*'|"[^"]*"|`[^`]*`/g, " ");
}

const LOCK = /\bfor\s+(update|share|no\s+key|key\s+share)\b|\block\s+in\s+share\b/i;

/** Whether a modifier asks for a row lock, through one of Kysely's methods or as raw SQL. */
export function isLock({ modifier, rawModifier }: SelectModifierNode): boolean {
  return rawModifier ? LOCK.test(sqlWords(rawModifier)) : modifier !== "Distinct";
}

/** Whether a modifier is one of those that MySQL allows only on the outermost select. */
export function isStatementHint({ rawModifier }: SelectModifierNode): boolean {
  const hints = /\b(sql_(no_)?cache|sql_calc_found_rows|sql_buffer_result|high_priority)\b/i;
  return rawModifier !== undefined && hints.test(sqlWords(rawModifier));
}

export function isLocked(node: SelectQueryNode): boolean {
  return node.endModifiers?.some(isLock) ?? false;
}

export function withoutLocks(node: SelectQueryNode): SelectQueryNode {
  return { ...node, endModifiers: node.endModifiers?.filter((each) => !isLock(each)) };
}

export function hasOwnLimit(node: SelectQueryNode): boolean {
  const isRawLimit = ({ rawModifier }: SelectModifierNode): boolean =>
    rawModifier !== undefined && /\b(limit|offset|fetch)\b/i.test(sqlWords(rawModifier));
  return Boolean(node.limit ?? node.offset ?? node.fetch ?? node.endModifiers?.some(isRawLimit));
}

/**
 * The two sides of each `a = b` that must hold for a condition to be true. Raw SQL beside them may
 * have an `or`, which binds more loosely than the `and` between them, and then there are none.
 */
export function equalitiesOf(condition: OperationNode | undefined): OperationNode[][] {
  if (condition === undefined) return [];
  if (is(condition, "ParensNode")) return equalitiesOf(condition.node);
  if (is(condition, "AndNode")) {
    const sides = [condition.left, condition.right];
    return sides.some(mayHaveBareOr) ? [] : sides.flatMap(equalitiesOf);
  }
  if (!is(condition, "BinaryOperationNode")) return [];
  const { leftOperand, operator, rightOperand } = condition;
  const isEquality = is(operator, "OperatorNode") && operator.operator === "=";
  return isEquality ? [[leftOperand, rightOperand]] : [];
}

function mayHaveBareOr(node: OperationNode): boolean {
  if (is(node, "ParensNode")) return false;
  if (is(node, "AndNode")) return mayHaveBareOr(node.left) || mayHaveBareOr(node.right);
  return node.kind === "OrNode" || /\bx?or\b|\|\|/i.test(sqlWords(node));
}
