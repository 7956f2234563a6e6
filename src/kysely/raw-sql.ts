import type { OperationNode, RawNode, SelectModifierNode, SelectQueryNode } from "kysely";
import {
  columnName,
  forEachNode,
  hasSubquery,
  is,
  selectionsOf,
  someNode,
  unaliased,
} from "./inspect.ts";
import { list } from "./nodes.ts";

// Every reading of the text of a user's raw SQL is in this file. We have no parser, so each is a
// guess by words. A word that is found in error costs a slower statement or a refusal. What it costs
// to miss one is said at each test, where that is worse than the database's own error.

/** The parts of a tree that are written as SQL text, with the names of the functions it calls. */
function sqlText(root: OperationNode): string {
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
function sqlWords(root: OperationNode): string {
  const text = sqlText(root);
  return text && text.replaceAll(/\/\*[^]*?\*\/|--.*|'[^']*'|"[^"]*"|`[^`]*`/g, " ");
}

/** `sqlWords` without what is in parentheses. */
function outerWords(root: OperationNode): string {
  let words = sqlWords(root);
  while (/\([^()]*\)/.test(words)) words = words.replaceAll(/\([^()]*\)/g, " ");
  return words;
}

const LOCK = /\bfor\s+(update|share|no\s+key|key\s+share)\b|\block\s+in\s+share\b/i;

/**
 * Whether a modifier asks for a row lock, through one of Kysely's methods or as raw SQL. With a lock
 * that is missed, a page would lock rows that it does not return.
 */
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

/** Whether an `and` beside a condition could bind to only a part of it. */
export function mayHaveBareOr(node: OperationNode): boolean {
  if (is(node, "ParensNode")) return false;
  if (is(node, "AndNode")) return mayHaveBareOr(node.left) || mayHaveBareOr(node.right);
  return node.kind === "OrNode" || /\bx?or\b|\|\|/i.test(outerWords(node));
}

/** Whether a modifier at the end of a select may be a `union`, a rollup or the like. */
export function mayAddRows(modifier: SelectModifierNode): boolean {
  return !isLock(modifier) && hasWords(modifier);
}

/** Whether a selected value may depend on other rows. If that is missed, a filter could change it. */
export function hasWindow(select: SelectQueryNode): boolean {
  const root = list(selectionsOf(select));
  return someNode(root, ({ kind }) => kind === "OverNode") || /\bover\b/i.test(sqlWords(root));
}

/** Whether there is any raw SQL that does more than hold other nodes. */
export function hasRawSql(root: OperationNode): boolean {
  return someNode(root, (node) => is(node, "RawNode") && node.sqlFragments.some(Boolean));
}

/** What is inside raw SQL that only holds one node, as `sql.lit(1)` does. Other nodes stay as they are. */
export function unwrapped(node: OperationNode): OperationNode {
  return is(node, "RawNode") && node.sqlFragments.join() === "," ? node.parameters[0]! : node;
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

/**
 * The functions that some SQL calls, less those that are known to be plain. A call that is missed,
 * such as one inside a view, may be made again by the read that finds a key to repeat.
 */
export function unknownFunctions(root: OperationNode): string[] {
  const text = sqlText(root).replaceAll(/'[^']*'/g, " ");
  const calls = text.matchAll(/(?:"([^"]+)"|`([^`]+)`|([\p{L}\p{N}_$]+))\s*\(/gu);
  const names = Array.from(calls, (call) => call[1] ?? call[2] ?? call[3]!.toLowerCase());
  return names.filter((name) => !PLAIN_WORDS.has(name));
}

/** Whether raw SQL has a keyword, outside its comments, strings and quoted names. */
export function hasKeyword(root: OperationNode, keyword: "select" | "distinct"): boolean {
  return new RegExp(`\\b${keyword}(row)?\\b`, "i").test(sqlWords(root));
}

export function mayHaveSubquery(node: OperationNode): boolean {
  return hasSubquery(node) || hasKeyword(node, "select");
}

/** Whether a node is raw SQL of one keyword and nothing else. */
export function isKeyword(node: OperationNode | undefined, keyword: "default" | "null"): boolean {
  return is(node, "RawNode") && node.sqlFragments.join("?").trim().toLowerCase() === keyword;
}

/** Whether a query has any raw SQL, or calls any function. */
export function hasSqlText(root: OperationNode): boolean {
  return sqlText(root) !== "";
}

/** Whether a line comment may be open at the end, and so swallow whatever follows. */
export function hasLineComment(root: OperationNode): boolean {
  return /--|#/.test(sqlText(root));
}

/** Whether raw SQL inserts, updates or deletes. A write that is missed could be run twice. */
export function spellsWrite(root: OperationNode): boolean {
  return /\b(insert\s+into|delete\s+from|merge\s+into|update\b[^]*\bset)\b/i.test(sqlWords(root));
}

const VOLATILE =
  /\brand\s*\(\s*(\d|\)|$)|\b(random\w*|uuid(_short|_generate_v[14]\w*|v[47])?|gen_random_\w+|sys_guid|nextval|clock_timestamp|sysdate)\s*\(|\btablesample\b/im;

/**
 * Whether some SQL calls a built-in function that gives another value at each call. One that is
 * missed is still not trusted as an order, but in a filter it may be run twice and disagree.
 */
export function isVolatile(root: OperationNode): boolean {
  return VOLATILE.test(sqlWords(root));
}

/** The names that a piece of SQL has as plain text, where no reference can be redirected. */
export function spelledNames(root: OperationNode): string {
  const text = sqlText(root);
  const notNames = /'[^']*'|\b(true|asc|desc|not)\b|\$\$has\d+|["`]|\w+\(\n/gi;
  return text && text.replaceAll(notNames, "").trim().toLowerCase();
}

/** Whether raw SQL has a name before a dot, as it would a table's. */
export function spellsQualifier(root: OperationNode, name: string): boolean {
  const qualifiers: string[] = spelledNames(root).match(/[\p{L}\p{N}_$]+(?=\s*\.)/gu) ?? [];
  return qualifiers.includes(name.toLowerCase());
}

/** Gives a test of whether raw SQL has a name anywhere, as whole words in any case. */
export function namesSpelledIn(root: OperationNode): (name: string) => boolean {
  const words = (text: string): string =>
    ` ${text
      .toLowerCase()
      .split(/[^\p{L}\p{N}_$]+/u)
      .join(" ")} `;
  const spelled = words(sqlText(root));
  return (name) => spelled.includes(words(name));
}

/** What an `order by` item sorts by, and how. */
export interface SortedBy {
  readonly value: OperationNode;
  readonly descending: boolean;
  readonly nulls: "first" | "last" | undefined;
}

const DIRECTION = /\s*(?:\b(asc|desc))?(?:\s*\bnulls\s+(first|last))?\s*$/i;

/**
 * Splits an `order by` item into its expression and its direction. It gives nothing for raw SQL
 * that holds more than that, such as a list of columns.
 */
export function splitDirection(
  orderBy: OperationNode,
  direction: OperationNode | undefined,
): SortedBy | undefined {
  let value = orderBy;
  let words = direction ? sqlText(direction) : "";
  if (is(orderBy, "RawNode")) {
    const last = orderBy.sqlFragments.at(-1)!;
    const { index } = DIRECTION.exec(last)!;
    const cut: RawNode = {
      ...orderBy,
      sqlFragments: orderBy.sqlFragments.with(-1, last.slice(0, index)),
    };
    if (!isOneExpression(cut)) return undefined;
    words = `${last.slice(index)} ${words}`;
    value = cut;
  }
  const [matched, way, place] = DIRECTION.exec(words)!;
  if (matched !== words) return undefined;
  const nulls = place?.toLowerCase() as SortedBy["nulls"];
  return { value, descending: way?.toLowerCase() === "desc", nulls };
}

/** Not a list, nor a column's position, nor anything that only `order by` allows. */
function isOneExpression(node: OperationNode): boolean {
  const words = outerWords(node);
  return (
    !/,|^\s*\d+\s*$|\b(asc|desc|nulls|using|collate)\b/i.test(words) && !/--/.test(sqlText(node))
  );
}
