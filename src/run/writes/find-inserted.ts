import type { InsertQueryNode, OperationNode } from "kysely";
import type { Row } from "../../hydrator/recorded-shape.ts";
import { UnsupportedOperationError } from "../../shared/errors.ts";
import { is } from "../../kysely/inspect.ts";
import { aliased, column, equals, literal, raw, select } from "../../kysely/nodes.ts";
import { Link } from "../../sql/writes/graph.ts";
import type { Grid } from "../../sql/writes/grid.ts";
import { readExact, selectExact } from "../../sql/writes/identity.ts";
import { requireColumn, type Column } from "../../sql/writes/table.ts";
import type { Grids } from "./grids.ts";
import type { Writer } from "./writer.ts";

// MySQL has no `returning`, so a select has to find the rows that were just inserted.

/** Gives conditions that will find a row. Any part of its key that is SQL is worked out now, and only now. */
export async function settleLocator(
  writer: Writer,
  grids: Grids,
  grid: Grid,
  row: number,
): Promise<OperationNode[]> {
  const { table, insert } = grid;
  const { keys, path } = insert.destination;
  const { rising, primary } = table;
  if (rising && asksForNumber(grid.cell(row, rising))) {
    return [equals(column(undefined, rising.name), raw`last_insert_id()`)];
  }
  const columns =
    primary.length > 0
      ? primary
      : keys.map((key) => requireColumn(table, insert.toDatabase(key), path));
  const conditions: OperationNode[] = [];
  for (const own of columns) {
    const cell =
      grid.cell(row, own) ?? (own.generator === undefined ? undefined : raw([own.generator]));
    if (!cell) throw cannotFind(path, own);
    const given = cell instanceof Link ? grids.linked(cell)! : await settled(writer, cell, own);
    const value = rounded(given, own);
    grid.set(row, own, value);
    conditions.push(equals(column(undefined, own.name), value));
  }
  if (primary.length > 0) return conditions;
  // The set's key may repeat, so the row's other values have to help.
  for (const own of table.columns.filter(({ kind }) => kind === "integer" || kind === "text")) {
    const cell = grid.cell(row, own);
    const value = cell instanceof Link ? grids.linked(cell) : cell;
    if (is(value, "ValueNode"))
      conditions.push(writer.dialect.sameAs(column(undefined, own.name), value));
  }
  return conditions;
}

export async function findInserted(
  writer: Writer,
  grid: Grid,
  node: InsertQueryNode,
  where: readonly OperationNode[],
): Promise<Row[]> {
  const find = (): Promise<Row[]> =>
    writer.rows(select(selectExact(writer.engine, grid.wanted), { from: node.into, where }));
  // A trigger may give the row another key, and an older row must not then pass for it. Such a
  // trigger also leaves `last_insert_id()` as an earlier insert set it.
  if (!grid.isPlain && grid.table.rising) await writer.send(raw`do last_insert_id(0)`);
  const older = grid.isPlain ? [] : await find();
  // It is sent even so, since a duplicate key is the database's error to give.
  const { numAffectedRows } = await writer.send(node);
  return numAffectedRows === 1n && older.length === 0 ? find() : [];
}

/**
 * Our rows all have a number from `last_insert_id()` up. So if there are no more such
 * rows than we inserted, they are ours. One more is asked for, to find that out.
 */
export async function findRisen(
  writer: Writer,
  grid: Grid,
  node: InsertQueryNode,
  columns: readonly Column[],
  count: number,
): Promise<Row[]> {
  await writer.send(node);
  const where = [raw`${column(undefined, grid.table.rising!.name)} >= last_insert_id()`];
  const rows = select(selectExact(writer.engine, columns), { from: node.into, where });
  return writer.rows({ ...rows, limit: { kind: "LimitNode", limit: literal(count + 1) } });
}

/** A column drops the digits that it has no room for, and is then unequal to what it was given. */
function rounded(value: OperationNode, { type }: Column): OperationNode {
  const target = /^(date|time|datetime|timestamp|decimal)\b(\([\d,]+\))?/.exec(type)?.[0];
  if (target === undefined) return value;
  return raw`cast(${value} as ${raw([target.replace("timestamp", "datetime")])})`;
}

function asksForNumber(cell: OperationNode | Link | undefined): boolean {
  if (cell instanceof Link) return false;
  return !cell || (is(cell, "ValueNode") && (cell.value === null || Number(cell.value) === 0));
}

async function settled(writer: Writer, node: OperationNode, own: Column): Promise<OperationNode> {
  if (is(node, "ValueNode")) return node;
  const { engine } = writer;
  const from = aliased(select([aliased(node, own.name)]), "settled");
  const [row] = await writer.rows(select(selectExact(engine, [own]), { from }));
  const [value] = readExact(engine, [own], row!);
  return value ? engine.bind(value, own) : raw`null`;
}

function cannotFind(path: string, { name }: Column): UnsupportedOperationError {
  return new UnsupportedOperationError(
    `Expected a value for "${name}" at ${path}, since MySQL cannot return an inserted row and ` +
      "has to find it by that column, but there is none. Give it one.",
  );
}
