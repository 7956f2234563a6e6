import { invalidArgument } from "../shared/arguments.ts";
import { InvalidArgumentError } from "../shared/errors.ts";

/**
 * Converts a column between the `Value` that an application uses and the `Stored` one that the
 * driver sends and returns. Neither function ever gets `null`.
 *
 * ```ts
 * import type { Codec } from "kysely-queryset";
 *
 * const commaSeparated: Codec<string[], string> = {
 *   fromDriver: (text) => text.split(","),
 *   toDriver: (items) => items.join(","),
 * };
 * ```
 */
export interface Codec<Value, Stored = unknown> {
  fromDriver(stored: Stored): Value;
  toDriver(value: Value): Stored;
}

/** JSON can hold many types, so it takes that of its column. */
interface JsonCodec<Holds> extends Codec<any, string> {
  /** Never set. It keeps the codec off a column whose type it does not fit. */
  readonly stringifies?: Holds;
}

interface Codecs {
  /** `true` and `false`, stored as 1 and 0. */
  readonly boolean: Codec<boolean, number>;
  /** A `Date`, stored as ISO 8601 text. A time with no zone, like `current_timestamp`, is UTC. */
  readonly isoDate: Codec<Date, string>;
  /** A `Date`, stored as whole seconds since 1970. */
  readonly unixSeconds: Codec<Date, number>;
  /** A `Date`, stored as milliseconds since 1970. */
  readonly unixMilliseconds: Codec<Date, number>;
  /** An object or an array, in a column of text or of a JSON type. */
  readonly json: JsonCodec<"objects and arrays">;
  /** Any JSON value, in a column that the driver gives as text. */
  readonly jsonText: JsonCodec<"any JSON value">;
  /** Any JSON value, in a column that the driver parses, such as PostgreSQL's `jsonb`. */
  readonly jsonParsed: JsonCodec<"any JSON value">;
  /** A `bigint`, from an integer or text column. It refuses a number that the driver has rounded. */
  readonly bigint: Codec<bigint, string | number | bigint>;
}

/**
 * The common conversions, for a `HydratePlugin`.
 *
 * ```ts
 * new HydratePlugin<{ users: { isAdmin: boolean } }>({ users: { isAdmin: codecs.boolean } });
 * ```
 */
export const codecs: Codecs = {
  boolean: {
    // MySQL gives a `bit(1)` as one byte.
    fromDriver: (stored: unknown) =>
      toNumber(stored instanceof Uint8Array && stored.length === 1 ? stored[0] : stored) !== 0,
    toDriver(value: unknown) {
      if (typeof value === "boolean" || value === 0 || value === 1) return Number(value);
      throw invalidArgument("the value", "true or false", value);
    },
  },
  isoDate: {
    fromDriver(stored: unknown) {
      if (!(stored instanceof Date)) return toDate(stored);
      // The driver may have read as local time what we wrote as UTC.
      throw new InvalidArgumentError(
        "Expected codecs.isoDate on a column of text, but the driver gave a Date. " +
          "A column of a date or time type needs no codec: take this one out.",
      );
    },
    toDriver: (value) => toDate(value).toISOString(),
  },
  unixSeconds: {
    fromDriver: (stored) => toDate(new Date(Math.round(toNumber(stored) * 1000))),
    toDriver: (value) => Math.floor(toDate(value).getTime() / 1000),
  },
  unixMilliseconds: {
    fromDriver: (stored) => toDate(new Date(toNumber(stored))),
    toDriver: (value) => toDate(value).getTime(),
  },
  // Some drivers parse a column of a JSON type themselves. Then `123` as text may be the number
  // unparsed or the string parsed, so only objects and arrays can be read without knowing which.
  json: {
    fromDriver(stored: unknown) {
      const value: unknown = typeof stored === "string" ? JSON.parse(stored) : stored;
      if (typeof value === "object") return value;
      throw notNested(stored);
    },
    toDriver(value) {
      const text = toJson(value);
      if (text[0] === "{" || text[0] === "[") return text;
      throw notNested(value);
    },
  },
  jsonText: {
    fromDriver(stored: unknown) {
      // SQLite turns the text of a number into that number in a column declared as `json`.
      if (typeof stored !== "object") return JSON.parse(String(stored));
      throw invalidArgument(
        "the value",
        "text (for a parsed column, use codecs.jsonParsed)",
        stored,
      );
    },
    toDriver: toJson,
  },
  jsonParsed: { fromDriver: (stored) => stored, toDriver: toJson },
  bigint: {
    fromDriver: toBigInt,
    toDriver: toBigInt,
  },
};

function toJson(value: unknown): string {
  const text = JSON.stringify(value) as string | undefined;
  if (text === undefined) throw invalidArgument("the value", "one that JSON can hold", value);
  return text;
}

function notNested(value: unknown): InvalidArgumentError {
  const expected = "an object or an array (for other JSON, use codecs.jsonText or jsonParsed)";
  return invalidArgument("the value", expected, value);
}

function toNumber(stored: unknown): number {
  if (typeof stored === "number") return stored;
  const number = typeof stored === "object" || stored === "" ? NaN : Number(stored);
  if (Number.isNaN(number)) throw invalidArgument("the value", "a number", stored);
  return number;
}

const ISO_DATE = /^(?:\d{4}|[+-]\d{6})-\d\d-\d\d(?:[T ]\d\d:\d\d[\d:.]*(Z|[+-]\d\d(:?\d\d)?)?)?$/;

/** JavaScript would read a time with no zone as local, and guess at text that is no date at all. */
function toDate(value: unknown): Date {
  const date = typeof value === "string" ? parseDate(value) : value;
  if (date instanceof Date && !Number.isNaN(date.getTime())) return date;
  throw invalidArgument("the value", "a valid Date, or its ISO 8601 text", value);
}

function parseDate(text: string): Date | undefined {
  if (text.length === 24 && text[10] === "T" && text[23] === "Z") return new Date(text);
  const parts = ISO_DATE.exec(text);
  if (!parts) return undefined;
  if (!text.includes(":")) return new Date(text);
  const [, zone, minutes] = parts;
  const ending = zone === undefined ? "Z" : zone === "Z" || minutes ? "" : ":00";
  return new Date(text.replace(" ", "T") + ending);
}

function toBigInt(value: unknown): bigint {
  if (typeof value === "bigint") return value;
  const isWhole = typeof value === "string" ? /^-?\d+$/.test(value) : Number.isSafeInteger(value);
  if (isWhole) return BigInt(value as string | number);
  const expected = "a whole number, which past 2^53 the driver must give as a bigint or as text";
  throw invalidArgument("the value", expected, value);
}
