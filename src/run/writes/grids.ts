import type { OperationNode } from "kysely";
import { UnconfirmedWriteError } from "../../shared/errors.ts";
import type { Engine } from "../../sql/writes/engine.ts";
import type { Batch, Link } from "../../sql/writes/graph.ts";
import type { Grid } from "../../sql/writes/grid.ts";

/** The grids of one call, in the order that they are written, and the links between them. */
export class Grids {
  readonly all: readonly Grid[];
  readonly #engine: Engine;
  readonly #byBatch: Map<Batch, Grid>;

  constructor(engine: Engine, all: readonly Grid[]) {
    this.all = all;
    this.#engine = engine;
    this.#byBatch = new Map(all.map((grid) => [grid.insert.batch, grid]));
  }

  of(batch: Batch): Grid {
    return this.#byBatch.get(batch)!;
  }

  /** The value of a link, once that of the row it points to is known. */
  readonly linked = (link: Link): OperationNode | undefined => {
    if (link.value) return link.value;
    const grid = this.of(link.row.batch);
    const place = grid.placeOf(link);
    const value = grid.stored[link.row.index]?.[place];
    if (value === undefined) return undefined;
    if (value !== null) return (link.value = this.#engine.bind(value, grid.wanted[place]!));
    throw new UnconfirmedWriteError(
      `Expected "${link.column}" at ${grid.insert.destination.path} to have a value, since ` +
        "related rows copy it, but it is null. Give it one. If it is this row that should copy " +
        "the key of the other, key the set by another column, or insert the other row first.",
    );
  };
}

export function notInserted({ insert }: Grid): UnconfirmedWriteError {
  return new UnconfirmedWriteError(
    `Expected to find each row that was inserted at ${insert.destination.path}, but one is ` +
      "missing or cannot be told from another. A trigger or a plugin may have skipped or changed " +
      "it, or on MySQL its key may have been padded or trimmed. Use Kysely's insertInto(), or " +
      "give the table a primary key.",
  );
}
