import { isExactValue } from "../../dialects/exact-values.ts";
import type { Position } from "../../plan/request.ts";
import { InvalidCursorError } from "../../shared/errors.ts";
import { hash } from "../../shared/names.ts";

// Users store cursors, so a format, once released, must stay readable.
// Version 1 is "1", then unpadded base64url of the UTF-8 JSON
//   [hash of the order, checksum, inclusive (0 or 1), ...one exact value for each column].
const VERSION = "1";
const MAX_LENGTH = 8192;

/** Names an order, as text that is the same for the same order. */
export interface OrderIdentity {
  readonly text: string;
  readonly columns: number;
}

export function encodeCursor(order: OrderIdentity, position: Position): string {
  const cursor = encodePosition(order, position);
  if (cursor.length <= MAX_LENGTH) return cursor;
  throw new InvalidCursorError(
    `Expected a cursor of at most ${MAX_LENGTH} characters, but this entity's order values need ` +
      `${cursor.length}. Order by a shorter column.`,
  );
}

function encodePosition(order: OrderIdentity, { values, inclusive }: Position): string {
  const body = [Number(inclusive), ...values];
  const json = JSON.stringify([shortHash(order.text), shortHash(JSON.stringify(body)), ...body]);
  const binary = Array.from(new TextEncoder().encode(json), (byte) => String.fromCharCode(byte));
  return (
    VERSION + btoa(binary.join("")).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "")
  );
}

/** Reads a cursor that was made for one of `orders`, and says which. */
export function decodeCursor(
  orders: readonly OrderIdentity[],
  cursor: unknown,
): { position: Position; index: number } {
  if (typeof cursor !== "string") throw invalid("is not a string");
  if (cursor.length > MAX_LENGTH) throw invalid(`is longer than ${MAX_LENGTH} characters`);
  if (!cursor.startsWith(VERSION)) throw invalid("is not in a format that this release knows");

  const [orderHash, , inclusive, ...values] = parse(cursor.slice(VERSION.length));
  if (typeof orderHash !== "string" || !values.every(isExactValue)) throw invalid("is malformed");
  const index = orders.findIndex(({ text }) => shortHash(text) === orderHash);
  const order = orders[index];
  if (!order) throw invalid("was made for another order");

  // Encoding again checks the checksum, and that this is the one spelling of the position.
  const position = { values, inclusive: inclusive === 1 };
  if (values.length === order.columns && encodePosition(order, position) === cursor)
    return { position, index };
  throw invalid("is malformed");
}

function parse(base64url: string): unknown[] {
  try {
    const binary = atob(base64url.replaceAll("-", "+").replaceAll("_", "/"));
    const bytes = Uint8Array.from(binary, (character) => character.charCodeAt(0));
    const parsed: unknown = JSON.parse(new TextDecoder().decode(bytes));
    return Array.isArray(parsed) ? parsed : [];
  } catch {
    return [];
  }
}

function shortHash(text: string): string {
  return hash(text).slice(-8);
}

function invalid(problem: string): InvalidCursorError {
  return new InvalidCursorError(
    `Expected a cursor from an earlier page of this order, but this one ${problem}. ` +
      "Start again from the first page.",
  );
}
