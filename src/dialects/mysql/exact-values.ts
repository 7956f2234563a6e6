import type { OperationNode } from "kysely";
import { parameter, raw } from "../../kysely/nodes.ts";
import { UnsupportedOperationError } from "../../shared/errors.ts";
import { plainNullTest, type ExactCodec } from "../exact-values.ts";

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
  isNull: plainNullTest,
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
