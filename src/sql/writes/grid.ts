import type { InsertQueryNode, OperationNode, ValuesNode } from "kysely";
import { forEachNode, is } from "../../kysely/inspect.ts";
import { raw } from "../../kysely/nodes.ts";
import type { Engine } from "./engine.ts";
import { Link } from "./graph.ts";
import { columnNode, DEFAULT, valueList, type Cell, type Insert } from "./insert.ts";
import { requireColumn, requireDistinct, type Column, type Table } from "./table.ts";
import { asOneValue } from "./values.ts";

/** A row's exact values in the `wanted` columns of its grid. */
export type Stored = readonly (string | null)[];

/** What a statement takes up: its parameters, and the characters in them. */
export interface Cost {
  parameters: number;
  size: number;
}

const NOTHING: Stored = [];

const INTEGER = /^(0|-?[1-9]\d*)$/;
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;

/** Text that no database trims, and no driver mends. */
const SAFE_TEXT = /^[^\0\p{Surrogate}]*(?<! )$/u;

/** The rows of one insert, fitted to their table, and what they turn out to hold. */
export class Grid {
  readonly insert: Insert;
  readonly table: Table;
  readonly cells: readonly Cell[][];
  /** The columns whose values are needed afterwards: to read a row back, then to link to it. */
  readonly wanted: readonly Column[];
  /** By row. It is filled in as the values become known. */
  readonly stored: (Stored | undefined)[];
  readonly #engine: Engine;
  readonly #columns: Column[];
  readonly #linked: Map<string, Column>;
  /** Whether we gave values to a column that PostgreSQL may insist on generating. */
  overrides: boolean = false;

  constructor(engine: Engine, insert: Insert, table: Table, identity: readonly Column[]) {
    const { path } = insert.destination;
    const columns = insert.names.map((name) => requireColumn(table, name, path));
    requireDistinct(columns, path);
    this.#engine = engine;
    this.#columns = columns;
    this.#linked = new Map(
      Array.from(insert.batch.wanted, (name) => [
        name,
        requireColumn(table, insert.toDatabase(name), path),
      ]),
    );
    this.insert = insert;
    this.table = table;
    this.cells = insert.cells;
    for (const row of this.cells) {
      for (let i = 0; i < row.length; i++) {
        const cell = row[i];
        if (cell && !(cell instanceof Link)) row[i] = asOneValue(engine, cell, columns[i]!, path);
      }
    }
    this.wanted = [...new Set([...identity, ...this.#linked.values()])];
    this.stored = this.cells.map(() => undefined);
  }

  /** Whether each row is sure to be stored with the values that it is given. */
  get isPlain(): boolean {
    const { onConflict, onDuplicateKey, orAction, replace } = this.insert.node;
    return this.table.plain && !(onConflict ?? onDuplicateKey ?? orAction ?? replace);
  }

  /** Where the column that a link copies stands in `wanted`. */
  placeOf(link: Link): number {
    return this.wanted.indexOf(this.#linked.get(link.column)!);
  }

  cell(row: number, column: Column): Cell {
    return this.cells[row]![this.#columns.indexOf(column)];
  }

  set(row: number, column: Column, node: OperationNode): void {
    if (!this.#columns.includes(column)) this.#columns.push(column);
    this.cells[row]![this.#columns.indexOf(column)] = node;
  }

  /** What a row will hold, where that can be told without asking. `linked` gives a link's value if it is known. */
  foresee(row: number, linked: (link: Link) => OperationNode | undefined): Stored | undefined {
    if (this.wanted.length === 0) return NOTHING;
    if (!this.isPlain) return undefined;
    const values: string[] = [];
    for (const column of this.wanted) {
      const cell = this.cell(row, column);
      const node = cell instanceof Link ? linked(cell) : cell;
      const value = is(node, "ValueNode") ? this.#storedAs(node.value, column) : undefined;
      if (value === undefined) return undefined;
      values.push(value);
    }
    return values;
  }

  /** Whether two rows leave the same columns to their defaults. */
  areAlike(a: number, b: number): boolean {
    return this.#columns.every((_, i) => !this.cells[a]![i] === !this.cells[b]![i]);
  }

  costOf(row: number): Cost {
    const cost = { parameters: 0, size: 0 };
    for (const cell of this.cells[row]!) {
      if (cell instanceof Link) spend(cost, undefined);
      else if (is(cell, "ValueNode")) spend(cost, cell.value);
      else if (cell) forEachValue(cell, (value) => spend(cost, value));
    }
    return cost;
  }

  /** The parameters that plugins put in each statement, besides those of its rows. */
  get overhead(): number {
    let count = 0;
    forEachValue({ ...this.insert.node, values: undefined } as InsertQueryNode, () => count++);
    return count;
  }

  /** The insert of some rows. */
  statement(rows: readonly number[], linked: (link: Link) => OperationNode): InsertQueryNode {
    const { node } = this.insert;
    const used = this.#columns.flatMap((_, i) =>
      rows.some((row) => this.cells[row]![i]) ? [i] : [],
    );
    if (used.length === 0 && !this.#engine.defaultKeyword) {
      return { ...node, columns: undefined, values: undefined, defaultValues: true };
    }
    // A row of nothing but defaults has to name some column.
    const columns = used.length > 0 ? used.map((i) => this.#columns[i]!) : [this.table.columns[0]!];
    const nodeOf = (cell: Cell): OperationNode =>
      cell instanceof Link ? linked(cell) : (cell ?? DEFAULT);
    const lists = rows.map((row) =>
      valueList(used.length > 0 ? used.map((i) => nodeOf(this.cells[row]![i])) : [DEFAULT]),
    );
    const values: ValuesNode = { kind: "ValuesNode", values: lists };
    return {
      ...node,
      columns: columns.map(({ name }) => columnNode(name)),
      values: this.overrides ? raw`overriding system value ${values}` : values,
    };
  }

  /** Anything else may be rounded, padded or respelled on its way in. MySQL takes a 0 for "generate one". */
  #storedAs(value: unknown, column: Column): string | undefined {
    if (column.kind === "integer") {
      const isExact =
        typeof value === "bigint" || typeof value === "string" || Number.isSafeInteger(value);
      const text = isExact ? String(value) : "";
      const isKept = INTEGER.test(text) && (text !== "0" || column !== this.table.rising);
      return isKept ? this.#engine.integerMark + text : undefined;
    }
    const pattern = column.kind === "uuid" ? UUID : column.kind === "text" ? SAFE_TEXT : undefined;
    return typeof value === "string" && pattern?.test(value) ? `s${value}` : undefined;
  }
}

function spend(cost: Cost, value: unknown): void {
  cost.parameters++;
  cost.size += typeof value === "string" || value instanceof Uint8Array ? value.length + 4 : 24;
}

function forEachValue(root: OperationNode, visit: (value: unknown) => void): void {
  forEachNode(root, (node) => {
    if (is(node, "ValueNode") && !node.immediate) visit(node.value);
    else if (is(node, "PrimitiveValueListNode")) for (const value of node.values) visit(value);
  });
}
