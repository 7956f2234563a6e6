import type { OperationNode } from "kysely";
import { parameter, raw } from "../../kysely/nodes.ts";
import { plainNullTest, type ExactCodec } from "../exact-values.ts";
import { readReal, realCheck } from "./reals.ts";

export const sqliteCodec = {
  select: (column) =>
    raw`case typeof(${column}) when 'integer' then 'i' || ${column} when 'real' then 'n' || quote(${column}) || ' ' || quote(${realCheck(column)}) when 'blob' then 'b' || hex(${column}) when 'text' then 's' || hex(cast(${column} as blob)) || ' ' || hex('a') end`,
  read(text) {
    if (text.startsWith("i")) return text;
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
  isNull: plainNullTest,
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
