import type { OperationNode } from "kysely";
import type { Column, Writes } from "../dialects/writes.ts";
import { is } from "../kysely/inspect.ts";
import { asStored, parameter } from "../kysely/nodes.ts";
import { RowNotFoundError, UnconfirmedWriteError } from "../shared/errors.ts";
import { clearedColumns, disagree, type Branch } from "./plan/branch.ts";
import type { Entry, Input, Related } from "./plan/input.ts";
import type { Plan } from "./plan/plan.ts";
import type { Site } from "./plan/site.ts";
import { storedForm } from "./plugins.ts";
import type { Stored } from "./sql/identity.ts";

/** An entry under one parent, on its way to being a row. The same entry serves each updated root. */
export interface PendingRow {
  readonly branch: Branch;
  readonly parent: PendingRow | undefined;
  entry: Entry;
  /** A `new` row is inserted, and a `found` one updated. One that is `linked` is left as it is. */
  state: "new" | "found" | "linked";
  /** Its values in the branch's wanted columns, once it has been found or inserted. */
  stored?: Stored;
  /** The names of the columns that it was found by. */
  foundBy?: readonly string[];
  /** Its place among the rows that were looked for with it, as the database sorts them. */
  rank?: number;
  /**
   * What its to-one joins will fill in, of the columns that it is matched by. A text stands for
   * the value of a row that is yet to be inserted.
   */
  joined?: Map<string, Cell | string>;
  /** Whether its insert has told that the set can see it. */
  isConfirmed?: boolean;
  /** Whether an insert has locked it, as MySQL does with a row that is in the way. */
  isLocked?: boolean;
  /** An earlier row that turned out to be the same one, and stands for both. */
  twin?: PendingRow;
  /** The rows that it holds the link to. */
  targets?: Map<Branch, PendingRow>;
  /** Its joins whose `null` clears nothing, since the row that it links to is hidden. */
  hiddenLinks?: Set<Input>;
}

/** A value that is copied from a stored row. */
export class Copied {
  readonly text: string | null;
  readonly column: Column;

  constructor(text: string | null, column: Column) {
    this.text = text;
    this.column = column;
  }
}

/** What a row has for a column: the user's value, or one that a link fills in. */
export type Cell = OperationNode | Copied;

/** The rows of one run, branch by branch. */
export class Rows {
  /** The children that are to be removed. */
  readonly leftOver: Map<Branch, Stored[]> = new Map();
  readonly #plan: Plan;
  readonly #rows = new Map<Branch, PendingRow[]>();

  constructor(plan: Plan) {
    this.#plan = plan;
  }

  /** They are made when first asked for, by when it is known what became of their parents. */
  of(branch: Branch): PendingRow[] {
    let rows = this.#rows.get(branch);
    if (rows) return rows;
    const rowOf = (entry: Entry, parent?: PendingRow): PendingRow => {
      const row: PendingRow = {
        branch,
        parent,
        entry,
        state: entry.role === "key" ? "linked" : "new",
      };
      if (branch.link?.holder === "parent") (parent!.targets ??= new Map()).set(branch, row);
      return row;
    };
    rows = branch.link ? [] : branch.input.entries.map((entry) => rowOf(entry));
    for (const [parent, { entries }] of branch.link ? this.parentsOf(branch) : []) {
      for (const entry of entries) rows.push(rowOf(entry, parent));
    }
    this.#rows.set(branch, rows);
    return rows;
  }

  set(branch: Branch, rows: PendingRow[]): void {
    this.#rows.set(branch, rows);
  }

  /** The rows that have values under a branch's join, with those values. */
  parentsOf(branch: Branch): [PendingRow, Related][] {
    return this.of(branch.link!.parent).flatMap((row): [PendingRow, Related][] => {
      const related = this.#relatedOf(row, branch);
      return related ? [[row, related]] : [];
    });
  }

  /** Whether an upsert's `update` option lets a column or a join of a row be written. */
  mayWrite({ branch, state }: PendingRow, name: string): boolean {
    return (
      state === "new" || branch.link !== undefined || (this.#plan.only?.includes(name) ?? true)
    );
  }

  /** What is known of a row's columns: its own values, and all that its joins fill in. */
  cellsOf(row: PendingRow): ReadonlyMap<string, Cell> {
    const { branch, entry, parent } = row;
    const { link, below } = branch;
    if (!link && below.length === 0) return entry.values;
    const cells = new Map<string, Cell>();
    entry.values.forEach((value, name) => cells.set(name, value));
    const put = (name: string, cell: Cell | undefined): void =>
      fill(branch.site, cells, entry.place, name, cell);

    if (link) {
      // A new row that refers to this one may know a part of a composite link, such as the tenant.
      const sharesAll = link.holder === "parent" && !parent!.stored && link.links.length > 1;
      for (const each of sharesAll ? link.links : link.inherited) {
        put(each.child, this.valueIn(parent!, each.parent));
      }
      for (const [name, constant] of link.constants.child) put(name, constant);
    }
    for (const child of below) {
      const { holder, links, constants } = child.link!;
      const related = this.#relatedOf(row, child);
      if (!related || (holder !== "parent" && row.state !== "new")) continue;
      if (related.entries.length === 0) {
        if (holder === "parent")
          for (const name of clearedColumns(child)) put(name, parameter(null));
        continue;
      }
      for (const [name, constant] of constants.parent) put(name, constant);
      const target = row.targets?.get(child);
      if (!target || !(target.twin ?? target).stored) continue;
      for (const each of links) {
        // A row that is linked already needs no value, but one that is given has to agree.
        if (target.state === "found" && !cells.has(each.parent)) continue;
        put(each.parent, linkValue(this.valueIn(target, each.child), target));
      }
    }
    return cells;
  }

  /** A row's value in a column that a link copies, if it is known yet. */
  valueIn(given: PendingRow, name: string): Cell | undefined {
    const row = given.twin ?? given;
    if (!row.stored) return this.cellsOf(row).get(name);
    const own = row.branch.site.columns.get(name)!;
    return new Copied(row.stored[row.branch.wanted.indexOf(own)] ?? null, own);
  }

  #relatedOf(row: PendingRow, { input, link }: Branch): Related | undefined {
    const isOpen = row.state !== "linked" && this.mayWrite(row, link!.join.key);
    return isOpen && !row.hiddenLinks?.has(input) ? row.entry.related?.get(input) : undefined;
  }
}

/** Makes one row of two that match each other. Where both give a value, the later wins. */
export function merge(first: PendingRow, twin: PendingRow): void {
  const [a, b] = [first.entry, twin.entry];
  const related = new Map(a.related);
  for (const [input, later] of b.related ?? []) {
    // Changes such as `add` build on what came before, and a whole list does not.
    const earlier = later.replaces ? undefined : related.get(input);
    const entries = [...(earlier?.entries ?? []), ...later.entries];
    related.set(input, { entries, replaces: (earlier ?? later).replaces });
  }
  const values = new Map([...a.values, ...b.values]);
  for (const name of first.foundBy ?? [])
    if (a.values.has(name)) values.set(name, a.values.get(name)!);
  first.entry = { ...a, values, related };
  twin.state = "linked";
  twin.twin = first;
}

/** Adds a value that a join fills in. One that is there already has to agree with it. */
export function fill(
  site: Site,
  cells: Map<string, Cell>,
  place: string,
  name: string,
  cell?: Cell,
): void {
  if (!cell) return;
  const other = cells.get(name);
  if (other && !agreeIn(site, name, other, cell)) throw disagree(place, name);
  cells.set(name, cell);
}

/** Whether two cells are one value of a column. A copied one is as stored, and the user's is not. */
export function agreeIn({ target }: Site, name: string, a: Cell, b: Cell): boolean {
  const stored = (cell: Cell): Cell =>
    cell instanceof Copied ? cell : storedForm(target, name, cell);
  return a === b || agree(stored(a), stored(b));
}

export function agree(a: Cell, b: Cell): boolean {
  return a === b || (textOf(a) !== undefined && textOf(a) === textOf(b));
}

/** A cell for a statement that plugins will see. A copied one must not be encoded again. */
export function toNode(writes: Writes, cell: Cell, to: Column): OperationNode {
  if (!(cell instanceof Copied)) return cell;
  return asStored(cell.text === null ? parameter(null) : writes.bind(cell.text, cell.column, to));
}

/** A null would link the row to nothing. */
export function linkValue(cell: Cell | undefined, from: PendingRow): Cell | undefined {
  if (!(cell instanceof Copied) || cell.text !== null) return cell;
  throw new UnconfirmedWriteError(
    `Expected "${cell.column.name}" at ${from.entry.place} to have a value, since related rows ` +
      "copy it, but it is null. Give it one. If it is this row that should copy the key of the " +
      "other, declare the foreign key.",
  );
}

export function notFound({ entry }: PendingRow): RowNotFoundError {
  return new RowNotFoundError(
    `Expected ${entry.place} to match a row that the set can see there, but it matches none. ` +
      "The row may be gone, hidden by a filter, or another parent's.",
  );
}

export function hiddenByFilters({ entry }: PendingRow): RowNotFoundError {
  return new RowNotFoundError(
    `Expected ${entry.place} to be a row that the set can see there, but a filter or an inner ` +
      "join hides it. A new row has to pass them too, so give it the values that they ask for.",
  );
}

function textOf(cell: Cell): string | null | undefined {
  if (cell instanceof Copied) return cell.text && cell.text.slice(1);
  if (!is(cell, "ValueNode")) return undefined;
  return cell.value === null
    ? null
    : typeof cell.value === "object"
      ? undefined
      : String(cell.value);
}
