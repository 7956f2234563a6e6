import { can, dialect } from "../support/database.ts";

// Values that do not survive a careless trip through JSON, text or another type, as SQL literals.

const INTEGERS = ["9007199254740993", "-9223372036854775807", "0", "2147483648"];
const REALS = ["0.30000000000000004", "2.0", "1.7976931348623157e308", "-1.2345678901234567e-300"];
const TEXTS = [`'{"a": [1]}'`, "'null'", "''", `'é😀 "q", (x)'`, "'007'"];
const BLOBS = ["x'00ff80'", "x''", "x'5b315d'"];
const TIMES = ["'2024-02-29 23:59:59.500100'", "'1999-12-31 00:00:00'"];
const DECIMALS = ["7.00", "12345678901234567890.12"];
const JSONS = [`'{"a": {"b": 1.0}}'`, "'null'", `'"text"'`, "'[9007199254740993]'"];

const BY_DIALECT: Record<string, [type: string, literals: string[]][]> = {
  sqlite: [
    ["integer", can("bigIntegers") ? INTEGERS : INTEGERS.slice(2)],
    ["real", [...REALS, ...(can("infinity") ? ["9e999", "-9e999"] : [])]],
    ["text", [...TEXTS, ...(can("nul") ? ["'x' || char(0) || 'y'"] : [])]],
    ["blob", BLOBS],
    // This affinity converts nothing, so one column holds every storage class.
    ["blob", ["1", "1.0", "'1'", "x'31'", "1e17", "0.1"]],
    ["timestamp", TIMES],
  ],
  postgres: [
    ["bigint", INTEGERS],
    ["double precision", [...REALS, "'Infinity'", "'NaN'", "'-0'"]],
    ["text", TEXTS],
    ["bytea", [String.raw`'\x00ff80'`, "''"]],
    ["timestamptz", [...TIMES, "'infinity'"]],
    ["timestamp", TIMES],
    ["numeric(30, 2)", DECIMALS],
    ["json", JSONS],
    ["jsonb", JSONS],
    ["boolean", ["true", "false"]],
    ["integer[]", ["'{1,NULL}'", "'{}'", "'{{1},{2}}'"]],
    ["char(4)", ["'x'", "''"]],
    ["real", ["0.1", "16777216"]],
  ],
  mysql: [
    ["bigint", INTEGERS],
    ["double", REALS],
    ["text", TEXTS],
    ["blob", BLOBS],
    ["datetime(6)", TIMES],
    ["decimal(30, 2)", DECIMALS],
    ["json", JSONS],
    ["float", ["0.1", "16777216"]],
    ["bit(3)", ["b'101'", "b'0'"]],
    ["enum('z', 'y')", ["'z'", "'y'"]],
  ],
};

export const PAYLOADS = BY_DIALECT[dialect]!.map(([type, literals], i) => ({
  column: `load${"abcdefghijklmnop"[i]}`,
  type,
  literals: [...literals, "null"],
}));
