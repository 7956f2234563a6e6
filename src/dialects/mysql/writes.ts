import type { OperationNode, RawNode, TableNode } from "kysely";
import type { Row } from "../../hydrator/recorded-shape.ts";
import { tableName } from "../../kysely/inspect.ts";
import { list, parameter, raw } from "../../kysely/nodes.ts";
import type { Engine } from "../../sql/writes/engine.ts";
import type { Column } from "../../sql/writes/table.ts";

const KINDS: readonly (readonly [RegExp, Column["kind"]])[] = [
  [/^((tiny|small|medium|big)?int|bit)\b/, "integer"],
  [/^decimal\b/, "decimal"],
  [/^((var)?char|(tiny|medium|long)?text)\b/, "text"],
  [/^uuid$/, "uuid"],
];

const BYTES = /^((var)?binary|(tiny|medium|long)?blob)\b/;
const FLOATS = /^(float|double)\b/;

export const mysqlWrites: Engine = {
  // At four bytes a character, this fits the 16 MB packet that MariaDB allows by default.
  maxSize: 2_000_000,
  defaultKeyword: true,
  oneWriter: false,
  readsSnapshot: true,
  changesReturn: false,
  updateLock: raw`for update`,
  risesByOne: false,
  integerMark: "s",

  async describe(table, ask) {
    const rows = await ask(raw`show columns from ${table}`);
    const [server] = await ask(serverQuery(table));
    const columns = rows.map(toColumn);
    return {
      name: tableName(table),
      columns,
      primary: columns.filter((_, i) => textOf(rows[i]!["Key"]) === "PRI"),
      rising: columns.find((_, i) => textOf(rows[i]!["Extra"]).includes("auto_increment")),
      plain: Number(server?.["triggers"]) === 0,
      returns: Number(server?.["returns"]) === 1,
      caseSensitive: false,
      maxParameters: 65_535,
    };
  },

  // Knowing the column's type spares the probing that a cursor needs, whose warnings would fail a write.
  select(value, { kind, type }) {
    if (BYTES.test(type)) return raw`concat('b', hex(${value}))`;
    // Adding 0 shows all the digits of a float, and drops the padding of `zerofill`.
    const isNumber = kind === "integer" || FLOATS.test(type);
    return isNumber ? raw`concat('s', ${value} + 0)` : raw`concat('s', ${value})`;
  },
  read: (text) => text,
  bind,

  among(values, columns, rows) {
    const tuples = rows.map((row) => tuple(row.map((value, i) => bind(value, columns[i]!))));
    return raw`${tuple(values)} in (${list(tuples)})`;
  },

  // As hex, the values compare byte by byte, whatever their collation.
  fingerprint: (values) =>
    raw`concat_ws(',', ${list(values.map((value) => raw`ifnull(hex(cast(${value} as binary)), '-')`))})`,
  json: (value) => parameter(JSON.stringify(value)),
};

/** MySQL may compare a number with text as doubles, which cannot tell long numbers apart. */
function bind(value: string, { kind, type }: Column): OperationNode {
  const text = value.slice(1);
  if (kind === "decimal") return raw`cast(${parameter(text)} as decimal(65, 30))`;
  if (BYTES.test(type)) return raw`unhex(${parameter(text)})`;
  if (FLOATS.test(type)) return parameter(Number(text));
  if (kind !== "integer") return parameter(text);
  return Number.isSafeInteger(Number(text))
    ? parameter(Number(text))
    : raw`cast(${parameter(text)} as decimal(20))`;
}

function tuple(values: readonly OperationNode[]): OperationNode {
  return values.length === 1 ? values[0]! : raw`(${list(values)})`;
}

function toColumn(row: Row): Column {
  const type = textOf(row["Type"]);
  const isExpression = textOf(row["Extra"]).includes("DEFAULT_GENERATED");
  return {
    name: textOf(row["Field"]),
    kind: KINDS.find(([pattern]) => pattern.test(type))?.[1] ?? "other",
    type,
    // MySQL shows an expression with one more layer of escapes than it was written with.
    generator: isExpression ? textOf(row["Default"]).replaceAll(/\\(.)/g, "$1") : undefined,
  };
}

/** Only MariaDB runs a comment that starts with `M!`, and only from 10.5, which brought `returning`. */
function serverQuery(table: TableNode): RawNode {
  const schema = table.table.schema ? parameter(table.table.schema.name) : raw`database()`;
  return raw`select 0 /*M!100500 + 1 */ as ${raw(["`returns`"])}, count(*) as triggers from information_schema.triggers
where event_object_schema = ${schema} and event_object_table = ${parameter(tableName(table))}
  and event_manipulation = 'INSERT' and action_timing = 'BEFORE'`;
}

/** Some servers send the columns of `show` as bytes. */
function textOf(value: unknown): string {
  return value instanceof Uint8Array ? new TextDecoder().decode(value) : String(value);
}
