import { Placeholder } from "../record/placeholder.ts";
import {
  AmbiguousNameError,
  KyselyHydrateError,
  UnsupportedOperationError,
} from "../shared/errors.ts";
import type { Codec } from "./codec.ts";

/** A codec threw. The message names the table and column, and `cause` is what it threw. */
export class CodecError extends KyselyHydrateError {
  override readonly name: string = "CodecError";
}

/** What happens to the values of one column or expression. */
export interface Conversion {
  readonly declared: DeclaredCodec | undefined;
  /** The functions given to `map`, which follow the codec. */
  readonly maps: readonly Mapping[];
  /** The name that a result of `map` was selected under, for errors. */
  readonly name?: string;
  /** Set for a name that may be a column or an alias, where the two are converted differently. */
  readonly isAmbiguous?: boolean;
}

export interface DeclaredCodec {
  readonly codec: Codec<unknown>;
  /** Its table and column, for errors. */
  readonly place: string;
}

interface Mapping {
  readonly convert: (value: unknown) => unknown;
  readonly takesNull: boolean;
}

/** For a value that is null where there is no row, which a `map` was not written for. */
export function orNull(conversion: Conversion | undefined): Conversion | undefined {
  if (!conversion || !takesNull(conversion)) return conversion;
  return { ...conversion, maps: conversion.maps.map((each) => ({ ...each, takesNull: false })) };
}

export function takesNull({ maps }: Conversion): boolean {
  return maps.some((each) => each.takesNull);
}

export function isMapped(conversion: Conversion | undefined): boolean {
  return conversion !== undefined && conversion.maps.length > 0;
}

export function areAlike(a: Conversion | undefined, b: Conversion | undefined): boolean {
  if (a === b || !a || !b) return a === b;
  return (
    a.declared?.codec === b.declared?.codec &&
    a.maps.length === b.maps.length &&
    a.maps.every(
      (each, i) => each.convert === b.maps[i]!.convert && each.takesNull === b.maps[i]!.takesNull,
    )
  );
}

export function fromStored({ declared, maps }: Conversion, stored: unknown): unknown {
  if (stored === undefined) return stored;
  let value: unknown = stored;
  try {
    if (declared && stored !== null) value = declared.codec.fromDriver(stored);
  } catch (error) {
    throw failed(declared!, "what the database returned", error);
  }
  if (maps.length === 0) return value;
  for (const each of maps) if (value !== null || each.takesNull) value = each.convert(value);
  return value;
}

/** Gives the stored form of a value that is written to a column or compared with it. */
export function toStored(conversion: Conversion, value: unknown): unknown {
  if (value === null || value === undefined) return value;
  const { declared, maps } = conversion;
  if (!declared || maps.length > 0) throw cannotEncode(conversion);
  if (value instanceof Placeholder) return value.map((given) => toStored(conversion, given));
  try {
    return declared.codec.toDriver(value);
  } catch (error) {
    throw failed(declared, "a value to send", error);
  }
}

function cannotEncode({ name, isAmbiguous }: Conversion): Error {
  if (isAmbiguous) {
    return new AmbiguousNameError(
      `Expected "${name}" to mean one thing where it is compared with a value, but it may be the ` +
        "selected alias or a column, and those are converted differently. For the column, name " +
        "its table. For the alias, repeat its expression, or use a set's filter().",
    );
  }
  return new UnsupportedOperationError(
    `Expected a value to stand beside a column or an expression, but ${name ? `"${name}"` : "this"} ` +
      "is the result of map(), which the database never sees. Use the expression inside the " +
      "map(), or select that too under another name. To convert both ways, use a codec.",
  );
}

function failed({ place }: DeclaredCodec, what: string, cause: unknown): CodecError {
  const reason = cause instanceof Error ? cause.message : String(cause);
  return new CodecError(`The codec of ${place} could not convert ${what}. ${reason}`, { cause });
}
