import type { OperationNode, SelectModifierNode, SelectQueryNode } from "kysely";
import { columnName, forEachNode, is, selectionsOf, someNode, unaliased } from "./inspect.ts";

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
  const text = sqlText(root);
  return text && text.replaceAll(/\/\*[^]*?\*\/|--.*|'[^']*'|"[^"]*"|`[^`]*`/g, " ");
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

/** Whether a modifier at the end of a select may be a `union`, a rollup or the like. */
export function mayAddRows(modifier: SelectModifierNode): boolean {
  return !isLock(modifier) && hasWords(modifier);
}

/** Whether a value may depend on rows other than its own. */
export function hasWindow(root: OperationNode): boolean {
  return someNode(root, ({ kind }) => kind === "OverNode") || /\bover\b/i.test(sqlWords(root));
}

/** Whether there is any raw SQL besides comments. */
export function hasWords(root: OperationNode): boolean {
  return sqlWords(root).trim() !== "";
}

/** Whether an expression is sure to work a value out, and not only to name a column. */
export function isOperation(node: OperationNode): boolean {
  if (is(node, "ParensNode")) return isOperation(node.node);
  if (is(node, "SelectQueryNode")) return selectionsOf(node).map(unaliased).every(isOperation);
  if (!is(node, "RawNode")) return columnName(node) === undefined;
  const words = sqlWords({ ...node, parameters: [] } as OperationNode);
  return /[-+*/|]|\w\s*\(|^\s*\d/.test(words) && !/\bselect\b/i.test(words);
}

/**
 * Words that can stand before a parenthesis: keywords, types, and built-in functions that give one
 * value, change nothing, and give the same value again within a statement.
 */
const PLAIN_WORDS: ReadonlySet<string> = new Set(
  `all and any array as between by case else exists filter from group in is join like not on or over
  row select then using values when where char decimal numeric varchar abs avg cast ceil char_length
  coalesce concat concat_ws count date date_format date_trunc datetime dense_rank extract floor
  greatest if ifnull iif instr json_extract least left length lower ltrim max min mod now nullif
  rank replace right round row_number rtrim strftime substr substring sum to_char trim upper`.split(
    /\s+/,
  ),
);

/** The functions that some SQL calls, less those that are known to be plain. */
export function unknownFunctions(root: OperationNode): string[] {
  const text = sqlText(root).replaceAll(/'[^']*'/g, " ");
  const calls = text.matchAll(/(?:"([^"]+)"|`([^`]+)`|([\p{L}\p{N}_$]+))\s*\(/gu);
  const names = Array.from(calls, (call) => call[1] ?? call[2] ?? call[3]!.toLowerCase());
  return names.filter((name) => !PLAIN_WORDS.has(name));
}
