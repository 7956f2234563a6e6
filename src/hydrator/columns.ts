import { missingColumn } from "../shared/errors.ts";
import type { Row } from "./shape.ts";

/** How rows differ from the names a shape uses, as when a database shortened some. */
export interface Layout {
  /** From a full prefixed name to the property that holds it. */
  readonly renamed: ReadonlyMap<string, string>;
  /** Properties that no callback should see. */
  readonly hidden: ReadonlySet<string>;
}

/** The columns of one level: those that start with its prefix. */
export class Columns {
  readonly #prefix: string;
  readonly #layout: Layout | undefined;
  /** From a row property to its name here, or null, so that each is worked out once. */
  readonly #names = new Map<string, string | null>();

  constructor(prefix: string, layout: Layout | undefined) {
    this.#prefix = prefix;
    this.#layout = layout;
  }

  nested(prefix: string): Columns {
    return new Columns(this.#prefix + prefix, this.#layout);
  }

  /** The row property that holds a column of this level. */
  source(name: string): string {
    const full = this.#prefix + name;
    return this.#layout?.renamed.get(full) ?? full;
  }

  /** A new plain row with this level's columns, prefix removed. */
  view(row: Row): Row {
    const view: Row = {};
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
        throw missingColumn(role, name, path, Object.keys(this.view(first)));
      }
    }
  }

  #nameOf(source: string): string | null {
    if (this.#layout?.hidden.has(source)) return null;
    let full = source;
    for (const [name, held] of this.#layout?.renamed ?? []) if (held === source) full = name;
    return full.startsWith(this.#prefix) ? full.slice(this.#prefix.length) : null;
  }
}

/** Getters of a class count as columns; `toString` and its like do not. */
export function hasColumn(row: object, name: string): boolean {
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
