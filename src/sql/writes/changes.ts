import {
  expressionBuilder,
  type ColumnUpdateNode,
  type DeleteQueryNode,
  type OperationNode,
  type RawNode,
  type SelectQueryNode,
  type UpdateQueryNode,
} from "kysely";
import { columnName, exposedName, is, someNode, unaliased } from "../../kysely/inspect.ts";
import {
  aliased,
  column,
  enclosed,
  list,
  literal,
  modified,
  ordered,
  raw,
  select,
  selection,
} from "../../kysely/nodes.ts";
import { sqlWords } from "../../kysely/raw-sql.ts";
import { invalidArgument } from "../../shared/arguments.ts";
import { InvalidArgumentError } from "../../shared/errors.ts";
import { orderItem } from "../compose/order.ts";
import type { Engine } from "./engine.ts";
import { filtered } from "./identified.ts";
import { exactName, type Identity, type RowId } from "./identity.ts";
import { requireColumn, requireDistinct, type Column, type Table } from "./table.ts";
import { translateWrite, type Target, type Translated } from "./target.ts";
import { asOneValue, isRecord, namesOf, toValueNode } from "./values.ts";

// The statements of an update or a delete.

export type ChangeNode = UpdateQueryNode | DeleteQueryNode;

export function updateOf(target: Target, changes: unknown): Translated<UpdateQueryNode> {
  const given: unknown = typeof changes === "function" ? changes(expressionBuilder()) : changes;
  if (!isRecord(given)) throw invalidArgument(`the changes to ${target.path}`, "an object", given);
  const updates = namesOf(given)
    .map((name) => [name, given[name]] as const)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => assignment(name, toValueNode(value)));
  if (updates.length === 0) {
    throw new InvalidArgumentError(
      `Expected the changes to ${target.path} to set a column, but they have no value. ` +
        "Call execute() where there is nothing to change.",
    );
  }
  // Only an expression can need the table's alias.
  const isData = updates.every(({ value }) => is(value, "ValueNode"));
  const table = isData ? target.table : target.base.from!.froms[0]!;
  return translateWrite(target, { kind: "UpdateQueryNode", table, updates });
}

export function deleteOf(target: Target): Translated<DeleteQueryNode> {
  const from = { kind: "FromNode", froms: [target.table] } as const;
  return translateWrite(target, { kind: "DeleteQueryNode", from });
}

/** The table that is written, with its alias if it has one. */
export function writtenTable(node: ChangeNode): OperationNode {
  return node.kind === "UpdateQueryNode" ? node.table! : node.from.froms[0]!;
}

/** Checks an update's columns, since it is not sent where no row matches, and readies its values. */
export function fitUpdate(
  engine: Engine,
  table: Table,
  { node, destination }: Translated<UpdateQueryNode>,
): { node: UpdateQueryNode; columns: Column[] } {
  const columns: Column[] = [];
  const updates = node.updates!.map((update) => {
    const name = columnName(update.column);
    if (name === undefined) return update;
    columns.push(requireColumn(table, name, destination.path));
    return {
      ...update,
      value: asOneValue(engine, update.value, columns.at(-1)!, destination.path),
    };
  });
  requireDistinct(columns, destination.path);
  return { node: { ...node, updates }, columns };
}

export function hasSubquery({ updates }: UpdateQueryNode): boolean {
  return updates!.some(
    ({ value }) =>
      someNode(value, ({ kind }) => kind === "SelectQueryNode") ||
      /\bselect\b/i.test(sqlWords(value)),
  );
}

/** Narrows a write to some rows, or to those that a select names. What plugins added to its `where` stays. */
export function writing<Node extends ChangeNode>(
  node: Node,
  identity: Identity,
  rows: readonly RowId[] | SelectQueryNode,
  also?: SelectQueryNode,
): Node {
  const values = identity.at(exposedName(writtenTable(node)));
  const named = (query: SelectQueryNode): OperationNode => raw`(${list(values)}) in ${query}`;
  return filtered(node, [
    node.where && enclosed(node.where.where),
    "kind" in rows ? named(rows) : identity.among(values, rows),
    also && named(also),
  ]);
}

export function returning<Node extends OperationNode>(
  node: Node,
  values: readonly OperationNode[],
): Node {
  return { ...node, returning: { kind: "ReturningNode", selections: values.map(selection) } };
}

/** Locks the rows that a write would reach. Taking them in order keeps two callers from a deadlock. */
export function locking(
  node: ChangeNode,
  identity: Identity,
  ids: readonly RowId[],
  lock: RawNode,
): SelectQueryNode {
  const from = writtenTable(node);
  const values = identity.at(exposedName(from));
  const rows = select(identity.select(values), {
    from,
    where: [writing(node, identity, ids).where!.where],
  });
  return modified(
    ordered(
      rows,
      values.map((value) => orderItem(value)),
    ),
    [],
    [lock],
  );
}

/**
 * MySQL's update returns nothing, so one that changes a row's identity notes the new one in
 * variables, which `read` selects. Each assignment sees the work of those before it:
 *
 *     update t set id = id + 10, id = if(length(@queryset0 := id), id, id) where id = 1 limit 1
 */
export function notingIdentity(
  node: UpdateQueryNode,
  identity: Identity,
  changed: Column,
): { update: UpdateQueryNode; read: SelectQueryNode } {
  const variables = identity.columns.map((_, i) => raw([`@queryset${i}`]));
  const notes = identity
    .select(identity.at(undefined))
    .map((exact, i) => raw`length(${variables[i]!} := ${unaliased(exact)})`);
  const same = column(undefined, changed.name);
  const noted = assignment(changed.name, raw`if(${list(notes, " + ")}, ${same}, ${same})`);
  return {
    update: {
      ...node,
      updates: [...node.updates!, noted],
      limit: { kind: "LimitNode", limit: literal(1) },
    },
    read: select(variables.map((variable, i) => aliased(variable, exactName(i)))),
  };
}

function assignment(name: string, value: OperationNode): ColumnUpdateNode {
  return { kind: "ColumnUpdateNode", column: column(undefined, name).column, value };
}
