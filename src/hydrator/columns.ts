import { missingColumn, MissingColumnError, quoteAll } from "../shared/errors.ts";
import type { Callback, Row } from "./recorded-shape.ts";

/** Where a row holds a value: a property, or an index where the row is an array. */
export type Source = string | number;

/** Gives the rows of the children that a parent's row holds. */
export type ListReader = (row: Row) => readonly Row[];

/**
 * How the rows of a query set differ from plain flat rows. Columns go by their full prefixed names.
 */
export interface Layout {
  /** The columns that are not held under their own names, as when a database shortened one. */
  readonly sources: ReadonlyMap<string, Source>;
  /** The properties that no callback should see. */
  readonly hidden: ReadonlySet<string>;
  /** The joins, by full prefix. Each gives the names of its own columns. */
  readonly joins: ReadonlyMap<string, readonly string[]>;
  /** The joins, by full prefix, whose rows come as a list inside the parent's row. */
  readonly lists: ReadonlyMap<string, ListReader>;
  /**
   * The columns, by the full prefix of their level, that are converted before a callback sees them.
   */
  readonly conversions: ReadonlyMap<string, ReadonlyMap<string, Callback>>;
  /** Whether a row may lack some columns, as under a plugin that strips nulls. */
  readonly sparse: boolean;
}

/** The columns of one level: those that start with its prefix. */
export class Columns {
  readonly prefix: string;
  readonly layout: Layout | undefined;
  /** Caches each row property's name without the prefix, or null if it is not this level's. */
  readonly #names = new Map<string, string | null>();

  constructor(prefix: string, layout: Layout | undefined) {
    this.prefix = prefix;
    this.layout = layout;
  }

  nested(prefix: string): Columns {
    return new Columns(this.prefix + prefix, this.layout);
  }

  /** Where a row holds a column of this level. */
  source(name: string): Source {
    const full = this.prefix + name;
    return this.layout?.sources.get(full) ?? full;
  }

  /** A new plain row with this level's columns, prefix removed. */
  view(row: Row): Row {
    const view = this.#copy(row);
    const conversions = this.layout?.conversions.get(this.prefix);
    conversions?.forEach((convert, name) => setOwn(view, name, convert(view[name])));
    return view;
  }

  #copy(row: Row): Row {
    const view: Row = {};
    if (this.layout?.lists.has(this.prefix)) {
      for (const name of this.layout.joins.get(this.prefix)!) {
        setOwn(view, name, row[this.source(name)]);
      }
      return view;
    }
    for (const source of Object.keys(row)) {
      let name = this.#names.get(source);
      if (name === undefined) this.#names.set(source, (name = this.#nameOf(source)));
      if (name !== null) setOwn(view, name, row[source]);
    }
    return view;
  }

  /** Throws unless some row, if there are any, has each column. */
  require(rows: readonly Row[], names: readonly string[], role: string, path: string): void {
    const [first] = rows;
    for (const name of names) {
      const source = this.source(name);
      if (first && !rows.some((row) => hasColumn(row, source))) {
        throw this.#missing(first, name, role, path);
      }
    }
  }

  #missing(row: Row, name: string, role: string, path: string): MissingColumnError {
    const present = Object.keys(this.view(row));
    if (present.length > 0 || this.prefix === "") return missingColumn(role, name, path, present);
    const advice = this.layout
      ? "Hydrate the rows of toQuery(). To load the joins of plain rows, use executeByKeys()."
      : "Select it under that name, or correct the prefix.";
    return new MissingColumnError(
      `Expected the ${role} "${name}" at ${path}, as "${this.prefix}${name}", but no column has ` +
        `that prefix. The rows have: ${quoteAll(Object.keys(row))}. ${advice}`,
    );
  }

  #nameOf(source: string): string | null {
    if (this.layout?.hidden.has(source)) return null;
    let full = source;
    for (const [name, held] of this.layout?.sources ?? []) if (held === source) full = name;
    return full.startsWith(this.prefix) ? full.slice(this.prefix.length) : null;
  }
}

/** Getters of a class count as columns; `toString` and its like do not. */
export function hasColumn(row: object, name: Source): boolean {
  return name in Object.prototype ? Object.hasOwn(row, name) : name in row;
}

/** Plain assignment to `__proto__` would swap the prototype instead. */
export function setOwn(target: Row, name: string, value: unknown): void {
  if (name !== "__proto__") target[name] = value;
  else {
    const property = { value, enumerable: true, writable: true, configurable: true };
    Object.defineProperty(target, name, property);
  }
}
