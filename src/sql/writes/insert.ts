import type {
  ColumnNode,
  InsertQueryNode,
  OperationNode,
  RawNode,
  ValueListNode,
  ValuesNode,
} from "kysely";
import { UnsupportedOperationError } from "../../shared/errors.ts";
import { is } from "../kysely/inspect.ts";
import { identifier, parameter, raw } from "../kysely/nodes.ts";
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
  const given = new Set<string>();
  for (const { values } of rows) for (const name of values.keys()) given.add(name);
  const names = [...given];
  const markers = names.map((name) => raw([LINK + name]));

  const values = rows.map((row) =>
    valueList(
      names.map((name, i) => {
        const value = row.values.get(name);
        if (value === undefined) return DEFAULT;
        return value instanceof Link ? markers[i]! : toValueNode(value);
      }),
    ),
  );
  const node: InsertQueryNode = {
    kind: "InsertQueryNode",
    into: destination.table,
    columns: names.map(columnNode),
    values: { kind: "ValuesNode", values } as ValuesNode,
  };
  const translated = translateWrite(destination, node, [...wanted]);

  const toCell = (cell: OperationNode, index: number): Cell => {
    if (cell.kind === DEFAULT.kind) return undefined;
    const text = cell.kind === "RawNode" ? (cell as RawNode).sqlFragments[0] : undefined;
    return text?.startsWith(LINK)
      ? (rows[index]!.values.get(text.slice(LINK.length)) as Link)
      : cell;
  };
  const cells = rowsOf(translated.node, batch).map((row, index) =>
    is(row, "PrimitiveValueListNode")
      ? row.values.map(parameter)
      : (row as ValueListNode).values.map((cell) => toCell(cell, index)),
  );
  const columns = translated.node.columns ?? [];
  return { ...translated, batch, cells, names: columns.map((each) => each.column.name) };
}

export function columnNode(name: string): ColumnNode {
  return { kind: "ColumnNode", column: identifier(name) };
}

/** One row of an insert, in the form that Kysely would give it. */
export function valueList(nodes: readonly OperationNode[]): ValuesNode["values"][number] {
  const values: unknown[] = [];
  for (const node of nodes) {
    if (!is(node, "ValueNode") || node.immediate) return { kind: "ValueListNode", values: nodes };
    values.push(node.value);
  }
  return { kind: "PrimitiveValueListNode", values };
}

function rowsOf({ values }: InsertQueryNode, { rows, destination }: Batch): ValuesNode["values"] {
  const lists = values?.kind === "ValuesNode" ? (values as ValuesNode).values : undefined;
  if (lists?.length === rows.length) return lists;
  throw new UnsupportedOperationError(
    `Expected plugins to keep the ${rows.length} rows of the insert at ${destination.path}, but ` +
      "one added or removed some, so they cannot be told apart. Use Kysely's insertInto().",
  );
}
