import type { OperationNode } from "kysely";
import { findAttached } from "../../record/collections.ts";
import type { RecordedJoin } from "../../record/level.ts";
import { invalidArgument } from "../../shared/arguments.ts";
import { InvalidArgumentError } from "../../shared/errors.ts";
import { cannotNest, foreignKeyOf, type Junction, type ForeignKey } from "./foreign-key.ts";
import { childTarget, type Destination, type Target } from "./target.ts";
import { isRecord, namesOf } from "./values.ts";

// Takes nested values apart into rows, table by table. All names are still the user's.

/** The rows that go into one table from one place in the set. */
export interface Batch {
  readonly destination: Destination;
  readonly rows: NewRow[];
  /** Each column that some row has, and where it stands in `values`. */
  readonly columns: Map<string, number>;
  /** The columns that rows of other batches copy. */
  readonly wanted: Set<string>;
}

export interface NewRow {
  readonly batch: Batch;
  readonly index: number;
  /** What the user gave, or a `Link`. It has gaps for the columns that the row leaves out. */
  readonly values: unknown[];
}

/** Stands for the value that another row turns out to have in a column. */
export class Link {
  readonly row: NewRow;
  readonly column: string;
  /** The value, once it is known. */
  value: OperationNode | undefined;

  constructor(row: NewRow, column: string) {
    this.row = row;
    this.column = column;
    row.batch.wanted.add(column);
  }
}

export interface Graph {
  readonly roots: Batch;
  /** Every batch that has rows, each after those that it copies from. */
  readonly batches: readonly Batch[];
}

/** One place in the set, with the joins under which values were found. */
interface Branch {
  readonly target: Target;
  readonly batch: Batch;
  readonly joins: ReadonlyMap<string, RecordedJoin>;
  readonly edges: Map<RecordedJoin, Edge>;
}

interface Edge extends ForeignKey {
  readonly branch: Branch;
  /** The junction's rows. */
  readonly pairs: Batch | undefined;
}

export function graphOf(root: Target, inputs: readonly unknown[]): Graph {
  const top = branchOf(root);
  for (const input of inputs) addEntity(root, top, input);
  return { roots: top.batch, batches: inOrder(top).filter(({ rows }) => rows.length > 0) };
}

function addEntity(root: Target, branch: Branch, input: unknown): NewRow {
  const { level, path } = branch.target;
  if (!isRecord(input)) throw invalidArgument(`the values of ${path}`, "an object", input);
  const row = addRow(branch.batch);
  for (const name of namesOf(input)) {
    const value = input[name];
    if (value === undefined) continue;
    const join = branch.joins.get(name);
    if (join) addRelated(root, row, edgeOf(root, branch, join), join, value);
    else if (!branch.batch.columns.has(name) && findAttached(level, name))
      throw cannotNest(`${path}.${name}`, "it is an attach");
    else fill(row, name, value);
  }
  return row;
}

function addRelated(
  root: Target,
  row: NewRow,
  edge: Edge,
  join: RecordedJoin,
  given: unknown,
): void {
  const { branch, holder, parentColumns, childColumns, pairs } = edge;
  const what = `the values of ${branch.target.path}`;
  if ((join.mode === "many") !== Array.isArray(given)) {
    throw invalidArgument(what, join.mode === "many" ? "an array" : "an object", given);
  }
  if (Array.isArray(given) && given.length === 0) return;
  const links = holder === "parent" ? [] : parentColumns.map((column) => new Link(row, column));
  for (const item of Array.isArray(given) ? given : [given]) {
    if (pairs) {
      if (item === null || item === undefined || Array.isArray(item)) {
        throw invalidArgument(what, "objects or keys", item);
      }
      const { parentSide, childSide } = holder as Junction;
      const far = isRecord(item) ? new Link(addEntity(root, branch, item), childColumns[0]!) : item;
      const pair = addRow(pairs);
      fill(pair, parentSide, links[0]);
      fill(pair, childSide, far);
      continue;
    }
    const child = addEntity(root, branch, item);
    for (let i = 0; i < childColumns.length; i++) {
      if (holder === "child") fill(child, childColumns[i]!, links[i]);
      else fill(row, parentColumns[i]!, new Link(child, childColumns[i]!));
    }
  }
}

function fill({ values, batch }: NewRow, column: string, value: unknown): void {
  const { columns } = batch;
  let place = columns.get(column);
  if (place === undefined) columns.set(column, (place = columns.size));
  if (values[place] !== undefined) {
    throw new InvalidArgumentError(
      `Expected one value for "${column}" at ${batch.destination.path}, but it links the row to ` +
        "one that is inserted with it, and has another value as well. Leave one of them out.",
    );
  }
  values[place] = value;
}

function addRow(batch: Batch): NewRow {
  const row: NewRow = { batch, index: batch.rows.length, values: [] };
  batch.rows.push(row);
  return row;
}

function edgeOf(root: Target, parent: Branch, join: RecordedJoin): Edge {
  const known = parent.edges.get(join);
  if (known) return known;
  if (!join.loaded) {
    throw new InvalidArgumentError(
      `Expected no values under ${parent.target.path}.${join.key}, since without() took that ` +
        "join out, but there are some. Leave them out, or insert through a set that loads it.",
    );
  }
  const target = childTarget(root, parent.target, join.key, join.child);
  const foreignKey = foreignKeyOf(parent.target, join, target);
  const pairs = typeof foreignKey.holder === "string" ? undefined : batchOf(foreignKey.holder);
  const edge = { ...foreignKey, branch: branchOf(target), pairs };
  parent.edges.set(join, edge);
  return edge;
}

function branchOf(target: Target): Branch {
  const joins = new Map(target.level.joins.map((join) => [join.key, join]));
  return { target, batch: batchOf(target), joins, edges: new Map() };
}

function batchOf(destination: Destination): Batch {
  return { destination, rows: [], columns: new Map(), wanted: new Set() };
}

function inOrder({ batch, edges }: Branch): Batch[] {
  const before: Batch[] = [];
  const after: Batch[] = [];
  for (const { holder, branch, pairs } of edges.values()) {
    (holder === "parent" ? before : after).push(...inOrder(branch));
    if (pairs) after.push(pairs);
  }
  return [...before, batch, ...after];
}
