import type { OperationNode, ReferenceNode, SelectQueryNode } from "kysely";
import { SEPARATOR } from "../record/level.ts";
import { Placeholder } from "../record/placeholder.ts";
import { AmbiguousNameError, InvalidArgumentError, missingColumn } from "../shared/errors.ts";
import { is, rewrite, tableName } from "../kysely/inspect.ts";
import { aliased, column, select, table } from "../kysely/nodes.ts";
import { spelledNames } from "../kysely/raw-sql.ts";
import {
  findColumn,
  noteRead,
  requireColumn,
  selectedByUser,
  selectedColumn,
  unknownColumn,
  type Findable,
  type Naming,
} from "./columns.ts";
import { mapReferences, referencedNames, writtenName, type Reference } from "./references.ts";

// Checks the SQL that users write about levels, and points it at their aliases.

/** A level, as a piece of SQL sees it. */
export interface Visible extends Findable {
  /** What that SQL calls it. */
  readonly name: string;
  readonly alias: string;
}

export interface Condition {
  readonly on: OperationNode;
  readonly reads: readonly string[];
  readonly childReads: readonly string[];
}

/** A join condition sees the parent's selected columns, and whatever could order the child. */
export function resolveCondition(
  condition: OperationNode,
  parent: Visible,
  child: Visible,
  naming: Naming,
): Condition {
  const reads = new Set(spelledColumns(condition, parent));
  const childReads = new Set(spelledColumns(condition, child));
  const ofChild = (name: string): string | undefined =>
    selectedColumn(child, name) ?? findColumn(child, naming.toUser(name), naming)?.column;

  const on = mapReferences(condition, (reference) => {
    const { table: qualifier, name, nested } = reference;
    const level = qualifier
      ? [parent, child].find((each) => each.name === writtenName(qualifier))
      : name === undefined
        ? undefined
        : ownerOf(name, parent, child, naming);
    if (!level) {
      if (nested || name === undefined) return undefined;
      throw new InvalidArgumentError(
        `Expected the join condition of ${child.path} to refer to "${naming.toUser(child.name)}" ` +
          `or "${naming.toUser(parent.name)}", but it refers to ` +
          `"${naming.toUser(tableName(qualifier!))}". It sees only those two.`,
      );
    }
    const read = level === parent ? reads : childReads;
    if (name === undefined) return wholeRow(level, reference, read);
    const found = level === parent ? selectedColumn(parent, name) : ofChild(name);
    if (found === undefined) {
      throw missingColumn(
        "join column",
        naming.toUser(name),
        level.path,
        selectedByUser(level, naming),
      );
    }
    read.add(noteRead(level, found));
    return column(level.alias, found);
  });
  return { on, reads: [...reads], childReads: [...childReads] };
}

/** Points a lateral query's references to its parent at the parent's alias, and notes them. */
export function correlate(
  query: SelectQueryNode,
  parent: Visible,
  reads: Set<string>,
): SelectQueryNode {
  for (const name of spelledColumns(query, parent)) reads.add(name);
  return mapReferences(query, (reference) => {
    const { table: qualifier, name } = reference;
    if (!qualifier || writtenName(qualifier) !== parent.name) return undefined;
    if (name === undefined) return wholeRow(parent, reference, reads);
    const found = noteRead(parent, selectedColumn(parent, name) ?? name);
    reads.add(found);
    return column(parent.alias, found);
  });
}

/** A filter or an aggregate, which sees one level under any of `names`. `role` is for errors. */
export function resolveExpression(
  expression: OperationNode,
  level: Omit<Visible, "name">,
  names: readonly string[],
  role: string,
  naming: Naming,
): OperationNode {
  spelledColumns(expression, level);
  // A subquery may mean an aggregate by its bare name, if none of its own tables has that column.
  const named = referencedNames(expression);
  for (const each of level.aggregates)
    if (named.includes(each.column)) level.needs.aggregates.add(each);
  return mapReferences(
    expression,
    (reference) => {
      const { table: qualifier, name, nested } = reference;
      if (qualifier && !names.includes(writtenName(qualifier))) {
        if (nested || name === undefined) return undefined;
        const written = [...writtenName(qualifier).split("."), name].map(naming.toUser).join(".");
        throw unknownColumn(level, written, role, naming);
      }
      if (name === undefined) return qualifier && wholeRow(level, reference, new Set());
      const found = requireColumn(level, naming.toUser(name), role, naming);
      return column(level.alias, noteRead(level, found.column));
    },
    (name) => name.includes(SEPARATOR),
  );
}

/** Lets `true` and `false` be compared with a flag on a database whose flags are 1 and 0. */
export function withNumericBooleans(condition: OperationNode): OperationNode {
  const numeric = (value: unknown): unknown => {
    if (value instanceof Placeholder) return value.map(numeric);
    return typeof value === "boolean" ? Number(value) : value;
  };
  return rewrite(condition, (node) => {
    if (is(node, "ValueNode") && !node.immediate) return { ...node, value: numeric(node.value) };
    return is(node, "PrimitiveValueListNode")
      ? { ...node, values: node.values.map(numeric) }
      : undefined;
  });
}

/** The columns that raw SQL may be reading: any whose name appears in it. */
function spelledColumns(fragment: OperationNode, level: Omit<Visible, "name">): string[] {
  const text = spelledNames(fragment);
  if (text === "") return [];
  const spelled = (name: string): boolean => text.includes(name.toLowerCase());
  for (const each of level.aggregates) if (spelled(each.column)) level.needs.aggregates.add(each);
  return level.base.selected
    .filter(({ name }) => spelled(name))
    .map((c) => noteRead(level, c.column));
}

/**
 * A level's row as one value. Its table also has our helper columns, so the row is made anew:
 *
 *     (select "user" from (select "user"."id", "user"."name") as "user")
 */
function wholeRow(
  level: Omit<Visible, "name">,
  { node }: Reference,
  reads: Set<string>,
): OperationNode {
  const { alias, base } = level;
  for (const each of base.selected) reads.add(noteRead(level, each.column));
  if (is(node, "ReferenceNode")) return { ...node, table: table(alias) } as ReferenceNode;
  if (base.starAt !== undefined) return table(alias);
  const columns = base.selected.map((each) => aliased(column(alias, each.column), each.name));
  return select([table(alias)], { from: aliased(select(columns), alias) });
}

function ownerOf(name: string, parent: Visible, child: Visible, naming: Naming): Visible {
  const has = ({ base }: Visible): boolean => base.selected.some((each) => each.name === name);
  if (!has(child)) return selectedColumn(parent, name) === undefined ? child : parent;
  if (!has(parent)) return child;
  const [written, childName, parentName] = [name, child.name, parent.name].map(naming.toUser);
  throw new AmbiguousNameError(
    `Expected "${written}" in the join condition of ${child.path} to mean one column, but both ` +
      `sides have it. Write "${childName}.${written}" or "${parentName}.${written}".`,
  );
}
