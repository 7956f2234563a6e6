import { setOwn, type Columns } from "./columns.ts";
import { groupChildren, type Groups } from "./groups.ts";
import type { Row } from "./recorded-shape.ts";
import type { ResolvedShape } from "./resolved-shape.ts";

// The rows that users' callbacks are given.

/** A row as its level sees it. At a Hydrator's root, a class instance stays whole. */
export function callbackRow(columns: Columns, row: Row): Row {
  return !columns.layout && classOf(columns, row) ? row : copyOf(columns, row);
}

/** A query set renames and hides columns, so it copies an instance. The copy keeps its methods. */
function copyOf(columns: Columns, row: Row): Row {
  const prototype = classOf(columns, row);
  return prototype ? Object.setPrototypeOf(columns.view(row), prototype) : columns.view(row);
}

/** The prototype of a row that is a class instance. Its methods know only the root's names. */
function classOf({ prefix }: Columns, row: Row): object | null {
  const prototype: object | null = prefix === "" ? Object.getPrototypeOf(row) : null;
  return prototype === Object.prototype ? null : prototype;
}

/**
 * An entity's first row. In a query set each join's columns are those of its first
 * child, so a callback sees the same whichever rows of the statement held them.
 */
export function entityRow(
  shape: ResolvedShape,
  rows: readonly Row[],
  start: number,
  end: number,
): Row {
  if (shape.joins.length === 0) return callbackRow(shape.columns, rows[start]!);
  const view = copyOf(shape.columns, rows[start]!);
  for (const join of shape.joins) {
    const children = groupChildren(join, rows, start, end);
    const [first, last] = firstChild(join.shape, children);
    const child =
      first === undefined ? undefined : entityRow(join.shape, children.rows, first, last!);
    if (!child) fillWithNulls(view, join.prefix, join.shape);
    else for (const name of Object.keys(child)) setOwn(view, join.prefix + name, child[name]);
  }
  return view;
}

/**
 * The bounds of a join's first child. A tree's rows hold all its levels, so there it is the first
 * at the top.
 */
function firstChild({ tree, columns }: ResolvedShape, { rows, bounds }: Groups): readonly number[] {
  if (tree?.topColumn === undefined) return bounds;
  const top = columns.source(tree.topColumn);
  const index = bounds.findIndex((start, i) => i % 2 === 0 && Number(rows[start]![top]) === 1);
  return index < 0 ? [] : bounds.slice(index, index + 2);
}

function fillWithNulls(view: Row, prefix: string, { columns, joins }: ResolvedShape): void {
  for (const name of columns.layout!.joins.get(columns.prefix)!) setOwn(view, prefix + name, null);
  for (const join of joins) fillWithNulls(view, prefix + join.prefix, join.shape);
}
