import type { OperationNode, ReferenceNode, TableNode } from "kysely";
import { AmbiguousNameError, InvalidArgumentError, missingColumn } from "../../shared/errors.ts";
import {
  columnName,
  exposedName,
  forEachNode,
  is,
  rewrite,
  rewriteChildren,
  sourcesOf,
  tableName,
} from "../kysely/inspect.ts";
import { column, table } from "../kysely/nodes.ts";
import { fitName, MAX_TABLE_NAME_BYTES } from "../names.ts";

// All joins share one `from` clause, where two sets cannot share a name, and a
// set that its parent calls "posts" may call itself "post". So each level gets
// one alias, and the references in conditions are pointed at it.

/** A fragment that refers to a level by some name. */
export interface Mention {
  readonly node: OperationNode;
  readonly name: string;
}

/** A level, as a fragment sees it. */
export interface Visible {
  readonly name: string;
  readonly alias: string;
  readonly path: string;
  readonly columns: readonly string[];
  readonly star: boolean;
}

/** The first of `names`, or else a numbered one, that is free and that every mention can use. */
export function chooseAlias(
  names: readonly string[],
  mentions: readonly Mention[],
  taken: Set<string>,
  path: string,
): string {
  const isFree = (alias: string): boolean =>
    !taken.has(alias.toLowerCase()) &&
    mentions.every(({ node, name }) => name === alias || !declares(node, alias));
  const pinned = mentions.filter(({ node, name }) => spells(node, name)).map(({ name }) => name);

  let alias = (pinned.length > 0 ? pinned : names.map(fit)).find(isFree);
  if (pinned.some((name) => name !== alias)) {
    throw new AmbiguousNameError(
      `Expected to give the table at ${path} an alias of its own, but raw SQL in a condition ` +
        `spells out "${pinned[0]}", which cannot be that alias. Write the column with ` +
        `sql.ref("${pinned[0]}.column"), or give the join a key that no other has.`,
    );
  }
  for (let n = taken.size + 1; alias === undefined; n++)
    alias = [fit(`${names[0]}$$${n}`)].find(isFree);
  taken.add(alias.toLowerCase());
  return alias;
}

function fit(name: string): string {
  return fitName(name, MAX_TABLE_NAME_BYTES);
}

function declares(fragment: OperationNode, alias: string): boolean {
  let found = false;
  forEachNode(fragment, (node) => {
    if (!is(node, "SelectQueryNode")) return;
    found ||= sourcesOf(node).some(
      (each) => exposedName(each)?.toLowerCase() === alias.toLowerCase(),
    );
  });
  return found;
}

/** The parts of a fragment that are written as SQL text, where no reference can be redirected. */
export function rawText(fragment: OperationNode): string {
  let text = "";
  forEachNode(fragment, (node) => {
    if (!is(node, "RawNode")) return;
    node.sqlFragments.forEach((part, i) => {
      const next = node.parameters[i];
      text += part + (is(next, "IdentifierNode") ? next.name : " ");
    });
  });
  return text.replaceAll(/'[^']*'|\b(true|asc|desc)\b|["`]/gi, "").trim();
}

function spells(fragment: OperationNode, name: string): boolean {
  const qualifiers = rawText(fragment).match(/[\p{L}\p{N}_$]+(?=\s*\.)/gu);
  return qualifiers?.some((each) => each.toLowerCase() === name.toLowerCase()) ?? false;
}

/** Points a subquery's references to outer levels at their aliases. */
export function redirect<Node extends OperationNode>(
  fragment: Node,
  levels: readonly Visible[],
  onRead?: (level: Visible, column: string | undefined) => void,
): Node {
  return rewrite(fragment, function replace(node): OperationNode | undefined {
    if (is(node, "SelectQueryNode")) {
      const own = sourcesOf(node).map(exposedName);
      const outer = levels.filter(({ name }) => !own.includes(name));
      return rewriteChildren(node, (child) => redirect(child, outer, onRead));
    }
    const qualifier = is(node, "ReferenceNode") ? node.table : node;
    const level = is(qualifier, "TableNode") ? levelNamed(qualifier, levels) : undefined;
    if (!level) return undefined;
    onRead?.(level, columnName(node));
    const target = table(level.alias);
    return is(node, "ReferenceNode") ? ({ ...node, table: target } as ReferenceNode) : target;
  });
}

/** Checks a join condition, points it at the two aliases, and lists the parent's columns it reads. */
export function resolveCondition(
  condition: OperationNode,
  parent: Visible,
  child: Visible,
): { on: OperationNode; reads: string[] } {
  const levels = [parent, child];
  const reads = new Set<string>();
  const onRead = (level: Visible, name: string | undefined): void => {
    if (name !== undefined && !level.star && !level.columns.includes(name)) {
      throw missingColumn("join column", name, level.path, level.columns);
    }
    if (level === parent)
      for (const each of name === undefined ? level.columns : [name]) reads.add(each);
  };

  const on = rewrite(condition, (node) => {
    if (is(node, "SelectQueryNode") || is(node, "TableNode")) return redirect(node, levels, onRead);
    const name = columnName(node);
    if (!is(node, "ReferenceNode") || name === undefined) return undefined;
    const level = node.table ? levelNamed(node.table, levels) : ownerOf(name, parent, child);
    if (!level) {
      throw new InvalidArgumentError(
        `Expected the join condition of ${child.path} to refer to "${child.name}" or ` +
          `"${parent.name}", but it refers to "${tableName(node.table!)}". It sees only those two.`,
      );
    }
    onRead(level, name);
    return column(level.alias, name);
  });

  const text = rawText(condition).toLowerCase();
  for (const name of parent.columns) if (text.includes(name.toLowerCase())) reads.add(name);
  return { on, reads: [...reads] };
}

// Kysely reads "a.b.c" as schema, table and column, though "a.b" may be a key.
function levelNamed(node: TableNode, levels: readonly Visible[]): Visible | undefined {
  const { schema } = node.table;
  const written = schema ? `${schema.name}.${tableName(node)}` : tableName(node);
  return levels.find(({ name }) => name === written);
}

function ownerOf(name: string, parent: Visible, child: Visible): Visible {
  if (!child.columns.includes(name))
    return parent.star || parent.columns.includes(name) ? parent : child;
  if (!parent.columns.includes(name)) return child;
  throw new AmbiguousNameError(
    `Expected "${name}" in the join condition of ${child.path} to mean one column, but both ` +
      `sides have it. Write "${child.name}.${name}" or "${parent.name}.${name}".`,
  );
}
