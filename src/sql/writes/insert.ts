import type {
  ColumnNode,
  InsertQueryNode,
  OperationNode,
  ValueListNode,
  ValueNode,
  ValuesNode,
} from "kysely";
import { UnsupportedOperationError } from "../../shared/errors.ts";
import { is } from "../../kysely/inspect.ts";
import { identifier, parameter, raw } from "../../kysely/nodes.ts";
import { Link, type Batch } from "./graph.ts";
import { translateWrite, type Translated } from "./target.ts";
import { toValueNode } from "./values.ts";

/** What a row has for a column. `undefined` leaves it to its default. */
export type Cell = OperationNode | Link | undefined;

/** A batch after its plugins have seen it, as a grid that can be cut into statements. */
export interface Insert extends Translated<InsertQueryNode> {
  readonly batch: Batch;
  readonly names: readonly string[];
  readonly cells: readonly Cell[][];
}

export const DEFAULT: OperationNode = { kind: "DefaultInsertValueNode" };

const LINK = "$$link";

/**
 * Shows a batch to its plugins as one insert, before anything is sent. The values of links
 * are not known yet, so SQL text stands in for them, which plugins leave be.
 */
export function insertOf(batch: Batch): Insert {
  const { destination, rows, wanted } = batch;
  const given = [...batch.columns.keys()];
  const cells = rows.map(({ values }) => given.map((_, i) => toCell(values[i])));
  const node: InsertQueryNode = {
    kind: "InsertQueryNode",
    into: destination.table,
    columns: given.map(columnNode),
  };
  if (destination.met.length === 0) {
    return { ...translateWrite(destination, node), batch, cells, names: given };
  }

  const markers = given.map((_, i) => raw([LINK + i]));
  const lists = cells.map((row) =>
    valueList(row.map((cell, i) => (cell instanceof Link ? markers[i]! : (cell ?? DEFAULT)))),
  );
  const values: ValuesNode = { kind: "ValuesNode", values: lists };
  const translated = translateWrite(destination, { ...node, values }, [...wanted]);
  const passed = rowsOf(translated.node, batch).map((row, index) =>
    is(row, "PrimitiveValueListNode")
      ? row.values.map(parameter)
      : (row as ValueListNode).values.map((cell) => unmarked(cell, cells[index]!)),
  );
  const names = (translated.node.columns ?? []).map((each) => each.column.name);
  return { ...translated, batch, cells: passed, names };
}

export function columnNode(name: string): ColumnNode {
  return { kind: "ColumnNode", column: identifier(name) };
}

/** One row of an insert, in the form that Kysely would give it. */
export function valueList(nodes: readonly OperationNode[]): ValuesNode["values"][number] {
  return nodes.every(isParameter)
    ? { kind: "PrimitiveValueListNode", values: nodes.map(({ value }) => value) }
    : { kind: "ValueListNode", values: nodes };
}

function isParameter(node: OperationNode): node is ValueNode {
  return is(node, "ValueNode") && !node.immediate;
}

function toCell(value: unknown): Cell {
  if (value === undefined || value instanceof Link) return value;
  const node = toValueNode(value);
  // The keyword is no expression, so it could not be worked out ahead as a key may have to be.
  const isDefault = is(node, "RawNode") && /^\s*default\s*$/i.test(node.sqlFragments.join("?"));
  return isDefault ? undefined : node;
}

/** A cell as it came back from plugins, with the link in place of its marker. */
function unmarked(node: OperationNode, before: readonly Cell[]): Cell {
  if (node.kind === DEFAULT.kind) return undefined;
  const text = is(node, "RawNode") ? node.sqlFragments[0] : undefined;
  return text?.startsWith(LINK) ? before[Number(text.slice(LINK.length))] : node;
}

function rowsOf({ values }: InsertQueryNode, { rows, destination }: Batch): ValuesNode["values"] {
  const lists = values?.kind === "ValuesNode" ? (values as ValuesNode).values : undefined;
  if (lists?.length === rows.length) return lists;
  throw new UnsupportedOperationError(
    `Expected plugins to keep the ${rows.length} rows of the insert at ${destination.path}, but ` +
      "one added or removed some, so they cannot be told apart. Use Kysely's insertInto().",
  );
}
