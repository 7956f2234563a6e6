import type { Position } from "../../plan/request.ts";
import type { RecordedLevel } from "../../record/level.ts";
import { nullsComeFirst, totalOrder } from "../../resolve/orders.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import { checkObject, checkPositiveInteger } from "../../shared/arguments.ts";
import { InvalidArgumentError } from "../../shared/errors.ts";
import { resolveRead, runContext } from "../context.ts";
import { decodeCursor, encodeCursor, type OrderIdentity } from "./encoding.ts";
import { checkSteadyOrder, readSlice } from "./slice.ts";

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
  const { set, from } = startOf(resolveRead(level, "executeCursorPage"), after ?? before);
  checkSteadyOrder(set, "executeCursorPage()");

  const backward = before !== null;
  const { items, first, last, more } = await readSlice(set, context, { limit, from, backward });

  // An empty page has no entity to point from, so the way back starts at the cursor itself.
  const behind = from && ((backward ? last : first) ?? { ...from, inclusive: !from.inclusive });
  const ahead = more ? (backward ? first : last) : undefined;
  const [previous, next] = backward ? [ahead, behind] : [behind, ahead];
  const order = orderIdentity(set);
  return {
    items,
    nextCursor: next ? encodeCursor(order, next) : null,
    previousCursor: previous ? encodeCursor(order, previous) : null,
  };
}

/**
 * Decodes a cursor, and gives the set in the order that the cursor was made for. Version 0.1
 * ignored the base query's own order and renamed collations through plugins, so a cursor is also
 * tried against that older order.
 */
function startOf(
  set: ResolvedSet,
  cursor: unknown,
): { set: ResolvedSet; from: Position | undefined } {
  if (cursor === null) return { set, from: undefined };
  const { root } = set;
  const older = root.recorded.orders.length > 0 ? set : { ...set, root: { ...root, orders: [] } };
  const identities = [orderIdentity(set), orderIdentity(older, set.toDatabase)];
  const { position, index } = decodeCursor(identities, cursor);
  return { set: index === 0 ? set : older, from: position };
}

function orderIdentity(
  { root, dialect }: ResolvedSet,
  spell: (collation: string) => string = String,
): OrderIdentity {
  const columns = totalOrder(root).map((order) => [
    order.path,
    order.descending,
    nullsComeFirst(dialect, order),
    order.collation === undefined ? null : spell(order.collation),
  ]);
  return { text: JSON.stringify(columns), columns: columns.length };
}
