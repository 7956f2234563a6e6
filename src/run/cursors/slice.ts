import { groupRows, sliceGroups } from "../../hydrator/groups.ts";
import { partialKey } from "../../hydrator/keys.ts";
import type { Row } from "../../hydrator/recorded-shape.ts";
import type { Position, Seek } from "../../plan/request.ts";
import { ORDINAL } from "../../resolve/level.ts";
import { totalOrder } from "../../resolve/orders.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import { isObject } from "../../shared/arguments.ts";
import { InvalidCursorError, UnsupportedOperationError } from "../../shared/errors.ts";
import { positionNames, TAKEN } from "../../sql/statements/columns.ts";
import type { RunContext } from "../context.ts";
import { Read } from "../read.ts";
import { rootsOf } from "../rows/hydration.ts";

export interface SliceRequest extends Seek {
  readonly limit: number;
  readonly offset?: number | undefined;
}

/** Some consecutive entities, and where they lie in the order. */
export interface Slice {
  readonly items: unknown[];
  readonly first: Position | undefined;
  readonly last: Position | undefined;
  /** Whether entities lie beyond, in the direction of travel. */
  readonly more: boolean;
}

/** Refuses an order such as `random()`, in which a cursor would mean nothing to the next page. */
export function checkSteadyOrder({ root }: ResolvedSet, what: string): void {
  const unsteady = root.orders.find((order) => order.volatile || order.column === ORDINAL);
  if (!unsteady) return;
  const problem = unsteady.volatile
    ? "is by a value that changes with every statement, such as random()"
    : "comes from SQL in the base query that cannot be resumed";
  throw new UnsupportedOperationError(
    `Expected an order that ${what} can go on from, but that of ${root.path} ${problem}. ` +
      "Use the set's orderBy() with stored values, or read it all with execute().",
  );
}

/** Reads one entity past the limit to learn whether there are more, but never builds it. */
export async function readSlice(
  set: ResolvedSet,
  context: RunContext,
  { limit, offset, ...seek }: SliceRequest,
): Promise<Slice> {
  const read = new Read(set, { limit: limit + 1, offset, seek, form: "lean" });
  const fetched = await read.fetch(context).catch((error: unknown) => {
    throw explained(error, read, seek.from);
  });
  if (!fetched) return { items: [], first: undefined, last: undefined, more: false };
  const { shape, rename, rows } = fetched;
  const position = positionNames(set.root, { limit, offset, seek }).map(rename);

  // Entities are counted by the key as the database wrote it. A driver may round two keys to one.
  const orders = totalOrder(set.root);
  const exactKey = position.filter((_, i) => set.root.keys.includes(orders[i]!.column));
  const exactKeyOf = partialKey(exactKey);
  const all = groupRows((row) => exactKeyOf(row) ?? shape.keyOf(row) ?? "", rows, 0, rows.length);
  const extra = Math.max(all.bounds.length / 2 - limit, 0);
  const kept = seek.backward ? sliceGroups(all, extra, Infinity) : sliceGroups(all, 0, limit);
  const roots = rootsOf({ shape, rows: kept.rows.slice(kept.bounds[0], kept.bounds.at(-1)) });

  const positionOf = (row: Row): Position => ({
    inclusive: false,
    values: position.map((name) => {
      const text = row[name] ?? null;
      return text === null ? null : set.dialect.exact.read(String(text));
    }),
  });
  const more = extra > 0 || Number(rows[0]![rename(TAKEN)]) > limit;
  if (set.dialect.exact.sortsAlike && (more || seek.from)) {
    const at = (i: number): Position | undefined => {
      const start = all.bounds[2 * i];
      return start === undefined ? undefined : positionOf(all.rows[start]!);
    };
    const first = seek.backward ? extra : 0;
    for (const edge of [first, first + kept.bounds.length / 2 - 1])
      for (const neighbour of [edge - 1, edge + 1]) checkApart(set, at(edge)!, at(neighbour));
  }
  return {
    first: positionOf(kept.rows[kept.bounds[0]!]!),
    last: positionOf(kept.rows[kept.bounds.at(-2)!]!),
    items: await read.fold(shape, roots, context),
    more,
  };
}

/**
 * MySQL sorts long values by their start only, but compares them whole. A cursor between two values
 * with the same start would skip rows, so this throws instead.
 */
function checkApart(
  { root, dialect }: ResolvedSet,
  edge: Position,
  other: Position | undefined,
): void {
  for (const [i, value] of edge.values.entries()) {
    const beside = other?.values[i];
    if (value && beside && dialect.exact.sortsAlike?.(value, beside)) {
      throw new UnsupportedOperationError(
        `Expected the values that order ${root.path} to differ near their start, but two share ` +
          `a long prefix, which is all that ${dialect.label} sorts by. A cursor there would skip ` +
          "rows. Select a prefix with left(column, 255), and order by that.",
      );
    }
    if (value !== beside) return;
  }
}

/**
 * A forged cursor can have a valid checksum and a value of the wrong type. This turns the
 * database's error about such a value into an `InvalidCursorError`.
 */
function explained(error: unknown, { set, query }: Read, from: Position | undefined): unknown {
  const values = from?.values.filter((value) => value !== null);
  if (!values || !isObject(error) || !set.dialect.exact.rejects?.(error, values, query.parameters))
    return error;
  return new InvalidCursorError(
    "Expected a cursor from an earlier page of this order, but this one holds a value that its " +
      "column cannot. Start again from the first page.",
    { cause: error },
  );
}
