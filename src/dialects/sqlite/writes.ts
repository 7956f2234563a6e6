import type { OperationNode, RawNode, TableNode } from "kysely";
import { tableName } from "../../kysely/inspect.ts";
import { list, parameter, raw } from "../../kysely/nodes.ts";
import type { Engine } from "../../sql/writes/engine.ts";
import type { Column } from "../../sql/writes/table.ts";
import { sqliteCodec } from "./exact-values.ts";

const ROWID: Column = { name: "_rowid_", kind: "integer", type: "integer" };

/** How to get a value back from its exact text, by the letter that it starts with. */
const DECODERS: Readonly<Record<string, (text: OperationNode) => OperationNode>> = {
  i: (text) => raw`when 'i' then cast(${text} as integer)`,
  n: (text) => raw`when 'n' then cast(${text} as real)`,
  b: (text) => raw`when 'b' then unhex(${text})`,
  s: (text) => raw`when 's' then ${text}`,
  t: (text) => raw`when 't' then cast(unhex(${text}) as text)`,
};

export const sqliteWrites: Engine = {
  maxSize: Infinity,
  defaultKeyword: false,
  oneWriter: true,
  readsSnapshot: false,
  changesReturn: "bare",
  updateLock: raw``,
  risesByOne: true,
  integerMark: "i",

  async describe(table, ask) {
    const rows = await ask(columnsQuery(table));
    const columns = rows.map((row): Column => {
      const type = String(row["type"]);
      const kind = /int/i.test(type) ? "integer" : /char|clob|text/i.test(type) ? "text" : "other";
      return { name: String(row["name"]), kind, type };
    });
    const declared = columns.filter((_, i) => Number(rows[i]!["pk"]) > 0);
    const isTable = rows[0]?.["sort"] === "table";
    // A primary key with no index of its own is the rowid under another name. Any other
    // may hold nulls, unless the table has no rowid.
    const named = Number(rows[0]?.["indexed"]) ? undefined : declared[0];
    const rowid = isTable && !Number(rows[0]!["wr"]) ? (named ?? ROWID) : undefined;
    return {
      name: tableName(table),
      columns,
      primary: rowid ? [rowid] : declared,
      rising: rowid,
      plain: isTable,
      cascadesToItself: Boolean(Number(rows[0]?.["cascades"])),
      returns: true,
      caseSensitive: false,
      maxParameters: 32_766,
    };
  },

  select: (value) => sqliteCodec.select(value),
  // Drivers bind 5 as 5.0. An integer column stores 5, but a write to a view returns it as bound.
  read(text, { kind }) {
    const value = sqliteCodec.read(text);
    return kind === "integer" && /^n-?\d{1,16}$/.test(value) ? `i${value.slice(1)}` : value;
  },
  // A plain parameter lets SQLite take a long list of rows quickly. D1 has no bigints, but no links either.
  bind: (value) =>
    value.startsWith("i") ? parameter(BigInt(value.slice(1))) : sqliteCodec.bind(value),

  // One parameter holds them all:
  //   ("id") in (select case ... when 'i' then cast(... as integer) end from json_each(?))
  among(values, columns, rows) {
    const parts = columns.map((_, i) => {
      const exact = raw([`json_extract("value", '$[${i}]')`]);
      const marks = new Set(rows.map((row) => row[i]![0]!));
      const cases = Array.from(marks, (mark) => DECODERS[mark]!(raw`substr(${exact}, 2)`));
      return raw`case substr(${exact}, 1, 1) ${list(cases, " ")} end`;
    });
    return raw`(${list(values)}) in (select ${list(parts)} from json_each(${parameter(JSON.stringify(rows))}))`;
  },

  fingerprint(values, columns) {
    const parts = values.map((value, i) => raw`quote(${asStored(value, columns[i]!)})`);
    return raw`(${list(parts, " || ',' || ")})`;
  },
  json: (value) => parameter(JSON.stringify(value)),
};

/** Does in SQL what `read` does for a whole number that was bound as a real. */
function asStored(value: OperationNode, { kind }: Column): OperationNode {
  if (kind !== "integer") return value;
  const whole = raw`cast(${value} as integer)`;
  return raw`iif(typeof(${value}) = 'real' and ${value} = ${whole}, ${whole}, ${value})`;
}

/** A name with no schema means a temporary table first, and then the first schema that has one. */
function columnsQuery(table: TableNode): RawNode {
  const schema = parameter(table.table.schema?.name ?? null);
  return raw`select c.name, c.type, c.pk, t.type as sort, t.wr,
  exists (select 1 from pragma_index_list(t.name, t.schema) where origin = 'pk') as "indexed",
  exists (select 1 from pragma_foreign_key_list(t.name, t.schema)
    where "table" = t.name collate nocase and on_delete = 'CASCADE') as "cascades"
from (select * from pragma_table_list(${parameter(tableName(table))})
  where schema = coalesce(${schema}, schema) collate nocase order by schema <> 'temp' limit 1) as t,
  pragma_table_xinfo(t.name, t.schema) as c order by c.cid`;
}
