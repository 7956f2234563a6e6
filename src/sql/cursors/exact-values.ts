import type { OperationNode } from "kysely";
import { UnsupportedOperationError } from "../../shared/errors.ts";
import { parameter, raw } from "../kysely/nodes.ts";
import { readReal, realCheck } from "../sqlite-reals.ts";

/**
 * A column's value with nothing lost: `s` for text, `n` for a double, `i` for an
 * integer, `b` for hex bytes or `t` for text as hex bytes, and then the value. Drivers
 * round timestamps and big numbers, so a cursor cannot be made from the values they return.
 */
export type ExactValue = string | null;

export interface ExactCodec {
  /** Selects a column as text. The text starts with a letter, so no plugin takes it for JSON. */
  select(column: OperationNode): OperationNode;
  /** Reads what `select` gave for a value that is not null. */
  read(text: string): string;
  /** A parameter that the database finds equal to the value, when compared with the column. */
  bind(value: string, column: OperationNode): OperationNode;
  /** Whether the column itself is null, or is not. */
  isNull(column: OperationNode, wanted: boolean): OperationNode;
  /** Whether an error says that a statement's column cannot hold one of these values. */
  rejects?(error: DriverError, values: readonly string[], parameters: readonly unknown[]): boolean;
  /** Whether the database may sort two values as equal, though it compares them as different. */
  sortsAlike?(left: string, right: string): boolean;
}

type DriverError = Readonly<Record<string, unknown>>;

const isNull: ExactCodec["isNull"] = (column, wanted) =>
  wanted ? raw`${column} is null` : raw`${column} is not null`;

/**
 * PostgreSQL reads a text parameter as the type of the column it is compared with. But
 * postgres.js learns that type too, and converts the text first: a timestamp loses its
 * microseconds, and "true" becomes false. It leaves the text of an array alone, so a value
 * travels as an array of one. The `case` only names the type, which also lets a composite
 * be read. The planner drops it, and so still uses an index.
 */
export const postgresCodec: ExactCodec = {
  select: (column) => raw`'s' || cast(${column} as text)`,
  read: (text) => text,
  bind(value, column) {
    const text = value.slice(1);
    // This is an empty array or an empty JSON object, and only a constant suits both.
    if (text === "{}") return raw`'{}'`;
    const sent = parameter(postgresParameter(text));
    if (mayBeArray(text)) return sent;
    return raw`(coalesce(${sent}, array[case when false then ${column} end]))[1]`;
  },
  // `is null` would look at the fields of a composite.
  isNull: (column, wanted) =>
    wanted ? raw`${column} is not distinct from null` : raw`${column} is distinct from null`,
  rejects({ code, name, message, where }, values, parameters) {
    // An array column met a value that is no array.
    if (code === POSTGRES_NO_OPERATOR) return /: (.+)\[\] [<=>] \1$/.test(String(message));
    // postgres.js tried to make a Date of an array.
    if (name === "RangeError") return values.some((value) => mayBeArray(value.slice(1)));
    // The context of an error in reading a parameter ends with its number, in any language.
    const number = /\$(\d+)(?: = '.*')?$/s.exec(String(where))?.[1];
    const sent = number && parameters[Number(number) - 1];
    return values.some((value) => postgresParameter(value.slice(1)) === sent);
  },
};

const POSTGRES_NO_OPERATOR = "42883";

function postgresParameter(text: string): string {
  return mayBeArray(text) ? text : `{"${text.replaceAll(/["\\]/g, "\\$&")}"}`;
}

/** There are no arrays of arrays. An array's text never starts as a JSON object's does. */
function mayBeArray(text: string): boolean {
  return /^(\{|\[-?\d+:)/.test(text) && !/^\{"([^"\\]|\\.)*":/s.test(text);
}

export const sqliteCodec = {
  select: (column) =>
    raw`case typeof(${column}) when 'integer' then 'i' || ${column} when 'real' then 'n' || quote(${column}) || ' ' || quote(${realCheck(column)}) when 'blob' then 'b' || hex(${column}) when 'text' then 's' || hex(cast(${column} as blob)) || ' ' || hex('a') end`,
  read(text) {
    const [printed = "", check = ""] = text.slice(1).split(" ");
    if (text.startsWith("s")) return readText(printed, check);
    return text.startsWith("n") ? `n${readReal(printed, check)}` : text;
  },
  bind(value): OperationNode {
    const text = value.slice(1);
    if (value.startsWith("s")) return parameter(text);
    // D1 cannot bind a bigint. The `+` takes away the cast's affinity, which would convert text.
    if (value.startsWith("i")) return raw`+cast(${parameter(text)} as integer)`;
    if (value.startsWith("n")) {
      const number = Number(text);
      // Neither D1 nor libsql can bind an infinity.
      if (Number.isFinite(number)) return parameter(number);
      return raw`(${parameter(Math.sign(number))} * 9e999)`;
    }
    const bytes = parameter(fromHex(text));
    return value.startsWith("t") ? raw`+cast(${bytes} as text)` : bytes;
  },
  isNull,
} satisfies ExactCodec;

/** A database's encoding, by the bytes that it has for the letter "a". */
const ENCODINGS: Readonly<Record<string, string>> = { "6100": "utf-16le", "0061": "utf-16be" };

/**
 * SQLite's text may hold any bytes, and drivers cut it at a NUL or replace what is not Unicode. So
 * it is selected as hex, and such text stays that way.
 */
function readText(hex: string, letter: string): string {
  const decoder = new TextDecoder(ENCODINGS[letter], { ignoreBOM: true });
  const text = decoder.decode(fromHex(hex));
  return text.includes("\0") || text.includes("\uFFFD") ? `t${hex}` : `s${text}`;
}

export function fromHex(hex: string): Uint8Array {
  const bytes = new Uint8Array(hex.length / 2);
  for (let i = 0; i < bytes.length; i++)
    bytes[i] = Number.parseInt(hex.slice(2 * i, 2 * i + 2), 16);
  return bytes;
}

/**
 * Text serves for most MySQL types. But an ENUM, SET or BIT sorts by a number
 * that its text does not show, and a FLOAT prints rounded: those are the values
 * whose number differs from that of their text. `format` is the one way to the
 * number that every type, UUID included, allows.
 */
export const mysqlCodec: ExactCodec = {
  select: (column) =>
    raw`concat('v', coercibility(${column}), '|', ${digits(column)}, '|', ${digits(raw`concat(${column}) + 0e0`)}, '|', if(charset(${column}) = 'binary' and coercibility(${column}) <> 5, concat('b', hex(${column})), concat('s', cast(${column} as char))))`,
  read(text) {
    const [coercibility, own = "", ofText = "", ...rest] = text.split("|");
    const value = rest.join("|");
    const number = Number(own.replaceAll(",", ""));
    // `format` may be off in a double's last digit. A zero BIT has the one hex digit.
    const error = Math.abs(number - Number(ofText.replaceAll(",", "")));
    if (error <= Math.abs(number) * 1e-15 && value !== "b0") return value;
    if (coercibility !== "v5") return `n${wholeNumber(number)}`;
    const isTemporal = Number.isNaN(Number(value.slice(1)));
    return isTemporal ? value : `n${Math.fround(number)}`;
  },
  bind(value) {
    const text = value.slice(1);
    if (value.startsWith("b")) return raw`unhex(${parameter(text)})`;
    return parameter(value.startsWith("n") && Number.isFinite(Number(text)) ? Number(text) : text);
  },
  isNull,
  rejects: ({ errno }) => MYSQL_WRONG_VALUE.has(errno),
  sortsAlike(left, right) {
    const length = left.startsWith("b") ? 2 * SORTED_BYTES : SORTED_CHARACTERS;
    if (left.length <= length || right.length <= length) return false;
    // The column's collation is unknown, so this takes the loosest.
    const [a, b] = [left.slice(0, length), right.slice(0, length)];
    return a.localeCompare(b, "en", { sensitivity: "base" }) === 0;
  },
};

const MYSQL_WRONG_VALUE: ReadonlySet<unknown> = new Set([1292, 1525]);

/** MySQL allows too little room for a huge number's digits, and would cut off what follows them. */
function digits(number: OperationNode): OperationNode {
  return raw`cast(left(format(${number}, 30), 90) as char(90))`;
}

// By default a sort reads 1,024 bytes of a value, less its length, and allows 4 for a character.
const SORTED_BYTES = 1020;
const SORTED_CHARACTERS = 256;

function wholeNumber(number: number): number {
  if (Number.isSafeInteger(Math.round(number))) return Math.round(number);
  throw new UnsupportedOperationError(
    "Expected an order value that a cursor can hold exactly, but got a BIT or SET of over 53 " +
      "bits. Select it with cast(... as unsigned), and order by that.",
  );
}

export function isExactValue(value: unknown): value is ExactValue {
  if (typeof value !== "string") return value === null;
  if (value.startsWith("n")) return value.length > 1 && !Number.isNaN(Number(value.slice(1)));
  if (!/^i-?\d{1,19}$/.test(value)) return /^(s|[bt]([\dA-F]{2})*$)/.test(value);
  const integer = BigInt(value.slice(1));
  return integer === BigInt.asIntN(64, integer);
}
