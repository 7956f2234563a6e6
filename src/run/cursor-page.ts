import { checkObject, checkPositiveInteger } from "../shared/arguments.ts";
import { InvalidArgumentError } from "../shared/errors.ts";
import type { Row } from "../hydrator/shape.ts";
import type { RecordedLevel } from "../record/level.ts";
import { nullsComeFirst, totalTermsOf } from "../sql/compose/order.ts";
import type { Position } from "../sql/compose/seek.ts";
import type { Resolved } from "../sql/resolve/resolve.ts";
import { decodeCursor, encodeCursor, type OrderIdentity } from "./cursor.ts";
import { sliceRoots, type RunContext } from "./hydration.ts";
import { fetchRows, Read, resolveRead, runContext } from "./read.ts";

/** A page of entities, with a cursor for each side of it, or `null` at that end. */
export interface CursorPage<T> {
  items: T[];
  nextCursor: string | null;
  previousCursor: string | null;
}

export async function executeCursorPage(
  level: RecordedLevel,
  options: unknown,
): Promise<CursorPage<unknown>> {
  const given = checkObject("the options of executeCursorPage()", options);
  const limit = checkPositiveInteger("limit", given["limit"]);
  const { after = null, before = null } = given;
  if (after !== null && before !== null) {
    throw new InvalidArgumentError('Expected "after" or "before", but got both. Pass one.');
  }
  const context = runContext(level, given);
  const resolved = resolveRead(level, "executeCursorPage");
  const order = orderIdentity(resolved);

  const backward = before !== null;
  const from = (after ?? before) === null ? undefined : decodeCursor(order, after ?? before);
  const { items, first, last, more } = await readSlice(resolved, context, {
    limit,
    from,
    backward,
  });

  // An empty page has no entity to point from, so the way back starts at the cursor itself.
  const behind = from && ((backward ? last : first) ?? { ...from, inclusive: !from.inclusive });
  const ahead = more ? (backward ? first : last) : undefined;
  const [previous, next] = backward ? [ahead, behind] : [behind, ahead];
  return {
    items,
    nextCursor: next ? encodeCursor(order, next) : null,
    previousCursor: previous ? encodeCursor(order, previous) : null,
  };
}

function orderIdentity({ root, dialect }: Resolved): OrderIdentity {
  const terms = totalTermsOf(root).map((term) => [
    [...term.via.map(({ key }) => key), term.column],
    term.descending,
    nullsComeFirst(dialect, term),
    term.collation ?? null,
  ]);
  return { text: JSON.stringify(terms), terms: terms.length };
}

export interface SliceRequest {
  readonly limit: number;
  readonly offset?: number | undefined;
  readonly from: Position | undefined;
  readonly backward: boolean;
}

export interface Slice {
  readonly items: unknown[];
  readonly first: Position | undefined;
  readonly last: Position | undefined;
  /** Whether entities lie beyond, in the direction of travel. */
  readonly more: boolean;
}

/** Reads one entity past the limit to learn whether there are more, but never builds it. */
export async function readSlice(
  resolved: Resolved,
  context: RunContext,
  { limit, offset, ...seek }: SliceRequest,
): Promise<Slice> {
  const read = new Read(resolved, { limit: limit + 1, offset, seek });
  const rows = await fetchRows(read.query, context);
  if (rows.length === 0) return { items: [], first: undefined, last: undefined, more: false };

  const hydration = await read.hydration(rows[0]!);
  const all = hydration.roots(rows);
  const extra = Math.max(all.bounds.length / 2 - limit, 0);
  const roots = seek.backward ? sliceRoots(all, extra, Infinity) : sliceRoots(all, 0, limit);

  const positionOf = (row: Row): Position => ({
    inclusive: false,
    values: read.statement.position.map((name) => {
      const text = row[hydration.rename(name)] ?? null;
      return text === null ? null : resolved.dialect.exact.read(String(text));
    }),
  });
  return {
    first: positionOf(roots.rows[roots.bounds[0]!]!),
    last: positionOf(roots.rows[roots.bounds.at(-2)!]!),
    items: await hydration.fold(roots, context),
    more: extra > 0,
  };
}
