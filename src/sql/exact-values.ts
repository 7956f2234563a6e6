import type { OperationNode } from "kysely";
import { parameter, raw } from "./kysely/nodes.ts";

/**
 * A column's value with nothing lost: `s` for text, `n` for a double, `i` for an
 * integer or `b` for hex bytes, and then the value. Drivers round timestamps and
 * big numbers, so a cursor cannot be made from the values they return.
 */
export type ExactValue = string | null;

export interface ExactCodec {
  /** Selects a column as text. The text starts with a letter, so no plugin takes it for JSON. */
  select(column: OperationNode): OperationNode;
  /** Reads what `select` gave for a value that is not null. */
  read(text: string): string;
  /** A parameter that the database finds equal to the value. */
  bind(value: string): OperationNode;
}

/** PostgreSQL reads a text parameter as the type of the column it is compared with. */
export const postgresCodec: ExactCodec = {
  select: (column) => raw`'s' || cast(${column} as text)`,
  read: (text) => text,
  bind: (value) => parameter(value.slice(1)),
};

export const sqliteCodec: ExactCodec = {
  select: (column) =>
    raw`case typeof(${column}) when 'integer' then 'i' || ${column} when 'real' then 'n' || quote(${column}) when 'blob' then 'b' || hex(${column}) else 's' || ${column} end`,
  read: (text) =>
    text.startsWith("n") ? `n${Number(text.slice(1).replace("Inf", "1e999"))}` : text,
  bind(value) {
    const text = value.slice(1);
    if (value.startsWith("s")) return parameter(text);
    if (value.startsWith("n")) return parameter(Number(text));
    if (value.startsWith("i")) return parameter(BigInt(text));
    return parameter(Uint8Array.from(text.match(/../g) ?? [], (byte) => Number.parseInt(byte, 16)));
  },
};

/**
 * Text serves for most MySQL types. But an ENUM, SET or BIT sorts by a number
 * that its text does not show, and a FLOAT prints rounded: those are the values
 * whose number differs from that of their text. `format` is the one way to the
 * number that every type, UUID included, allows.
 */
export const mysqlCodec: ExactCodec = {
  select: (column) =>
    raw`concat('v', coercibility(${column}), '|', format(${column}, 30), '|', format(concat(${column}) + 0e0, 30), '|', if(charset(${column}) = 'binary' and coercibility(${column}) <> 5, concat('b', hex(${column})), concat('s', cast(${column} as char))))`,
  read(text) {
    const [coercibility, own = "", ofText = "", ...rest] = text.split("|");
    const value = rest.join("|");
    const number = Number(own.replaceAll(",", ""));
    // `format` may be off in a double's last digit. A zero BIT has the one hex digit.
    const error = Math.abs(number - Number(ofText.replaceAll(",", "")));
    if (error <= Math.abs(number) * 1e-15 && value !== "b0") return value;
    if (coercibility !== "v5") return `n${Math.round(number)}`;
    const isTemporal = Number.isNaN(Number(value.slice(1)));
    return isTemporal ? value : `n${Math.fround(number)}`;
  },
  bind(value) {
    const text = value.slice(1);
    if (value.startsWith("b")) return raw`unhex(${parameter(text)})`;
    return parameter(value.startsWith("n") && Number.isFinite(Number(text)) ? Number(text) : text);
  },
};

export function isExactValue(value: unknown): value is ExactValue {
  if (typeof value !== "string") return value === null;
  if (value.startsWith("n")) return value.length > 1 && !Number.isNaN(Number(value.slice(1)));
  if (!/^i-?\d{1,19}$/.test(value)) return /^(s|b([\dA-F]{2})*$)/.test(value);
  const integer = BigInt(value.slice(1));
  return integer === BigInt.asIntN(64, integer);
}
