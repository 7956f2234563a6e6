import type { Position } from "../../plan/request.ts";
import type { RecordedLevel } from "../../record/level.ts";
import type { ResolvedOrder } from "../../resolve/level.ts";
import { nullsComeFirst, totalOrder, withoutRepeats } from "../../resolve/orders.ts";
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
 * ignored the base query's own order and renamed collations through plugins, and both it and 0.2
 * kept a repeated order. So a cursor is also tried against those older orders.
 */
function startOf(
  set: ResolvedSet,
  cursor: unknown,
): { set: ResolvedSet; from: Position | undefined } {
  if (cursor === null) return { set, from: undefined };
  const { root } = set;
  const ordered = (orders: readonly ResolvedOrder[]): ResolvedSet => ({
    ...set,
    root: { ...root, orders },
  });
  const isBaseOrder = root.recorded.orders.length === 0;
  const made = [set, ordered(root.givenOrders), ordered(isBaseOrder ? [] : root.givenOrders)];
  const identities = made.map((each, i) => orderIdentity(each, i === 2 ? set.toDatabase : String));
  const { position, index } = decodeCursor(identities, cursor);

  const madeOrder = totalOrder(made[index]!.root);
  const values = withoutRepeats(madeOrder).map(
    (order) => position.values[madeOrder.indexOf(order)] ?? null,
  );
  return { set: index === 2 && isBaseOrder ? made[2]! : set, from: { ...position, values } };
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
