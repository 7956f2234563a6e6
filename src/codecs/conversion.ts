import { Placeholder } from "../record/placeholder.ts";
import { KyselyHydrateError } from "../shared/errors.ts";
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

export function decode({ declared, maps }: Conversion, stored: unknown): unknown {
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

/** The codec for values that are written to a column or compared with it. `map` has no way back. */
export function codecOf(conversion: Conversion | undefined): DeclaredCodec | undefined {
  return conversion?.maps.length === 0 ? conversion.declared : undefined;
}

export function encode(declared: DeclaredCodec, value: unknown): unknown {
  if (value === null || value === undefined) return value;
  if (value instanceof Placeholder) return value.map((given) => encode(declared, given));
  try {
    return declared.codec.toDriver(value);
  } catch (error) {
    throw failed(declared, "a value to send", error);
  }
}

function failed({ place }: DeclaredCodec, what: string, cause: unknown): CodecError {
  const reason = cause instanceof Error ? cause.message : String(cause);
  return new CodecError(`The codec of ${place} could not convert ${what}. ${reason}`, { cause });
}
