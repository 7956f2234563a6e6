import { InvalidArgumentError } from "../shared/errors.ts";
import type { Source } from "./columns.ts";
import type { Callback, Row } from "./recorded-shape.ts";

/** A primitive that stands for a key: two keys are equal when a `Map` finds their ids equal. */
export type KeyId = string | number | bigint | boolean;

/** Reads a row's key. `undefined` means that it, or a part of it, is null. */
export type KeyReader = (row: Row) => KeyId | undefined;

/** Identifies entities, where `1` and `"1"` differ. */
export function entityKey(columns: readonly Source[]): KeyReader {
  return keyReader(columns, toId);
}

/** Like `entityKey`, but a key is null only when every part of it is. */
export function partialKey(columns: readonly Source[]): KeyReader {
  const whole = entityKey(columns);
  if (columns.length === 1) return whole;
  return (row) => {
    const id = whole(row);
    if (id !== undefined) return id;
    const values = columns.map((column) => row[column] ?? null);
    return values.every((value) => value === null) ? undefined : `\0${encode(values.map(toId))}`;
  };
}

/**
 * Matches attached children to parents. `1`, `1n` and `"1"` are equal here, since drivers return
 * `int` and `bigint` columns differently.
 */
export function matchKey(columns: readonly Source[], normalize?: Callback): KeyReader {
  return keyReader(columns, (given) => {
    const value = normalize ? normalize(given) : given;
    if (value === null || value === undefined) return undefined;
    if (Number.isSafeInteger(value)) return value as number;
    if (typeof value === "bigint") return textId(String(value));
    if (typeof value === "string") return textId(value);
    if (typeof value !== "number") return toId(value);
    return String(Number.isInteger(value) ? BigInt(value) : value);
  });
}

/** The digits of a safe integer stand for that number, which a `Map` finds faster than text. */
function textId(text: string): KeyId {
  const isInteger = /^(0|-?[1-9]\d*)$/.test(text) && Number.isSafeInteger(Number(text));
  return isInteger ? Number(text) : toId(text);
}

function keyReader(
  columns: readonly Source[],
  identify: (value: unknown) => KeyId | undefined,
): KeyReader {
  const [only] = columns;
  if (columns.length === 1 && only !== undefined) {
    return (row) => {
      const value = row[only];
      return value === null || value === undefined ? undefined : identify(value);
    };
  }
  return (row) => {
    let id = "";
    for (const column of columns) {
      const value = row[column];
      const part = value === null || value === undefined ? undefined : identify(value);
      if (part === undefined) return undefined;
      id += typeof part === "number" ? `${part},` : encode(part);
    }
    return id;
  };
}

// Numbers and strings stand for themselves, and other values become text that starts with NUL.
// A string that itself starts with NUL is encoded too, so that it cannot pass for one of those.
function toId(value: unknown): KeyId {
  if (typeof value === "number" || typeof value === "bigint") return value;
  if (typeof value === "string" && value.charCodeAt(0) !== 0) return value;
  if (typeof value === "object" && value !== null && isOpaque(value)) {
    throw new InvalidArgumentError(
      `Expected a key whose value can be read, but got an instance of ${value.constructor.name || "a class"} ` +
        "with no public field, so all would look equal. Give it a toString() or a toJSON().",
    );
  }
  return `\0${encode(value)}`;
}

/** Each value carries its type and length, so no two lists of values read alike. */
export function encode(value: unknown): string {
  const text = typeof value === "object" && value !== null ? encodeObject(value) : String(value);
  return `${typeof value}${text.length}:${text}`;
}

function encodeObject(value: object): string {
  if (value instanceof Date) return `date${value.getTime()}`;
  if (Array.isArray(value)) return `array${value.map(encode).join("")}`;
  const bytes = bytesOf(value);
  if (bytes) return `bytes${bytes.join()}`;
  const print = printerOf(value);
  if (print && print === value.toString) return `text${String(value)}`;
  const entries = Object.entries(value).toSorted(([a], [b]) => (a < b ? -1 : 1));
  return `entries${encode(entries)}${print ? JSON.stringify(print.call(value)) : ""}`;
}

/** Decimal and Temporal values hide their state, but print it. So may any class. */
function printerOf(value: object): (() => unknown) | undefined {
  const { toString, toJSON, toPostgres } = value as Record<string, unknown>;
  return [toString, toJSON, toPostgres].find(
    (each): each is () => unknown =>
      typeof each === "function" && each !== Object.prototype.toString,
  );
}

/** Whether it is an instance of a class that shows nothing of its value. */
function isOpaque(value: object): boolean {
  if (value instanceof Date) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype === null || Object.getPrototypeOf(prototype) === null) return false;
  return !printerOf(value) && !bytesOf(value) && Object.keys(value).length === 0;
}

export function bytesOf(value: unknown): Uint8Array | undefined {
  if (value instanceof ArrayBuffer) return new Uint8Array(value);
  if (!ArrayBuffer.isView(value)) return undefined;
  return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
}
