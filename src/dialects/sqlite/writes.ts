import type { OperationNode } from "kysely";
import type { TableName } from "../../catalog/facts.ts";
import { parseAnswer } from "../../catalog/questions.ts";
import { selectionsOf } from "../../kysely/inspect.ts";
import {
  aliased,
  column,
  list,
  parameter,
  raw,
  rowList,
  selection,
  table,
} from "../../kysely/nodes.ts";
import { besideKey, onConflict, updateFrom } from "../common-writes.ts";
import {
  foreignKeysOf,
  safeInteger,
  uniqueKeysOf,
  type Column,
  type ForeignKeyPart,
  type WriteKind,
  type Writes,
} from "../writes.ts";
import { affinityOf } from "./catalog.ts";
import { sqliteCodec } from "./exact-values.ts";

type Answer = [
  sort: string,
  lacksRowid: number,
  hasKeyIndex: number,
  triggers: number,
  columns: [name: string, hasDefault: number, placeInKey: number][],
  ForeignKeyPart[],
];

const ALL: readonly WriteKind[] = ["insert", "update", "delete"];

/** How to get a value back from its exact text, by the letter that it starts with. */
const DECODERS: Readonly<Record<string, (text: OperationNode) => OperationNode>> = {
  i: (text) => raw`when 'i' then cast(${text} as integer)`,
  n: (text) => raw`when 'n' then cast(${text} as real)`,
  b: (text) => raw`when 'b' then unhex(${text})`,
  s: (text) => raw`when 's' then ${text}`,
  t: (text) => raw`when 't' then cast(unhex(${text}) as text)`,
};

export const sqliteWrites: Writes = {
  concurrency: "one",
  updateLock: undefined,
  returnsByAlias: false,
  scansInOrder: false,
  takesAnyWhere: true,
  aliasesDelete: true,
  cascadesLast: false,
  countsUnchanged: true,
  maxSize: Infinity,
  numbers: { last: raw`last_insert_rowid()`, isOfFirstRow: false, takesZero: false },
  upserts: onConflict,

  question: (name) =>
    raw`(select 'v' || json_array(t.type, t.wr,
  exists (select 1 from pragma_index_list(t.name, t.schema) where origin = 'pk'),
  t.schema <> ${parameter(name.schema ?? "main")} or exists (select 1 from ${table("sqlite_master", name.schema)} where type = 'trigger' and tbl_name = t.name collate nocase),
  json((select json_group_array(json_array(name, dflt_value is not null or hidden > 1, pk)) from pragma_table_xinfo(t.name, t.schema))),
  json((select json_group_array(json_array(id, "from", "table")) from pragma_foreign_key_list(t.name, t.schema))))
from ${listed(name)} as t)`,

  async describe(answer, facts) {
    const [sort, lacksRowid, hasKeyIndex, triggers, details = [], references = []] = parseAnswer(
      answer ?? "v[]",
    ) as Answer;
    const hasRowid = sort !== undefined && sort !== "view" && !lacksRowid;
    // A primary key with no index of its own is the rowid under another name.
    const alias = hasRowid && !hasKeyIndex ? details.find(([, , place]) => place)?.[0] : undefined;
    const columns = facts.columns.map(({ name, type, nullable }): Column => {
      const affinity = affinityOf(type);
      const kind = affinity === "integer" || affinity === "text" ? affinity : "other";
      const hasDefault = name === alias || details.some(([each, has]) => each === name && has);
      return { name, kind, type, nullable, readable: true, hasDefault, isRowid: name === alias };
    });
    if (hasRowid) {
      const name = columns.some((each) => /^rowid$/i.test(each.name)) ? "_rowid_" : "rowid";
      const traits = { nullable: false, readable: true, hasDefault: true, isRowid: true };
      columns.push({ name, kind: "integer", type: "integer", ...traits });
    }
    const rising = columns.find(({ isRowid }) => isRowid);
    const others = uniqueKeysOf(facts, columns).filter(
      (key) => key.length > 1 || key[0] !== rising,
    );
    return {
      columns,
      uniqueKeys: rising ? [[rising], ...others] : others,
      foreignKeys: foreignKeysOf(references),
      rising,
      isView: sort === "view",
      isLockable: false,
      isPlain: sort === "table" && !triggers,
      returns: sort === "virtual" ? [] : ALL,
      changesAfter: triggers ? ALL : [],
      maxParameters: 32_766,
    };
  },

  async defaults(name, ask) {
    const rows = await ask(
      raw`select c.name, c.dflt_value as "sql" from ${listed(name)} as t, pragma_table_info(t.name, t.schema) as c where c.dflt_value is not null`,
    );
    return new Map(rows.map((row) => [String(row["name"]), toDefault(String(row["sql"]))]));
  },
  lostRace: () => false,
  isAlreadyBegun,
  hasBegun: (send) =>
    send(["begin", "commit"]).then(
      () => false,
      (error) => error instanceof Error && isAlreadyBegun(error),
    ),

  select: (value, { isRowid }) => (isRowid ? raw`'i' || ${value}` : sqliteCodec.select(value)),
  // Drivers bind 5 as 5.0. An integer column stores 5, but a write to a view returns it as bound.
  read(text, { kind }) {
    const value = sqliteCodec.read(text);
    return kind === "integer" && /^n-?\d{1,16}$/.test(value) ? `i${value.slice(1)}` : value;
  },
  bind,
  cast: (value) => value,
  listed: (value) => value,
  json: (value) => parameter(JSON.stringify(value)),

  // One parameter holds them all:
  //   ("id") in (select case ... when 'i' then cast(... as integer) end from json_each(?))
  among(values, columns, rows) {
    if (rows.length === 1 && columns.length === 1) {
      return raw`${values[0]!} = ${bind(rows[0]![0]!, columns[0]!, columns[0]!)}`;
    }
    if (columns.length === 1 && rows.every(([value]) => value!.startsWith("i"))) {
      const numbers = `[${rows.map(([value]) => value!.slice(1)).join()}]`;
      return raw`${values[0]!} in (select +"value" from json_each(${parameter(numbers)}))`;
    }
    const parts = columns.map((_, i) => {
      const exact = raw([`json_extract("value", '$[${i}]')`]);
      const marks = new Set(rows.map((row) => row[i]![0]!));
      const cases = Array.from(marks, (mark) => DECODERS[mark]!(raw`substr(${exact}, 2)`));
      return raw`case substr(${exact}, 1, 1) ${list(cases, " ")} end`;
    });
    return raw`(${list(values)}) in (select ${list(parts)} from json_each(${parameter(JSON.stringify(rows))}))`;
  },

  fingerprint(values, columns) {
    const parts = values.map((value, i) => raw`quote(${asWhole(value, columns[i]!)})`);
    return raw`(${list(parts, " || ',' || ")})`;
  },

  // A `+` keeps a column's collation and drops its affinity, so that it compares as a parameter does.
  values(names, like, rows) {
    const selections = selectionsOf(like).map((each, i) => selection(aliased(each, names[i]!)));
    const columns = names.map((name) => aliased(raw`+${column(undefined, name)}`, name));
    return raw`(select ${list(columns)} from (select * from ${{ ...like, selections } as OperationNode} union all select * from (values (${rowList(rows, "), (")}))))`;
  },
  updateFrom,
  besideKey,
  joinOnce: "LeftJoin",
  // It indexes a subquery's rows only if it expects many, which its average for a link seldom is.
  many: (condition) => raw`unlikely(${condition})`,
};

/** It has no code of its own. */
function isAlreadyBegun({ message }: Error): boolean {
  return /transaction within a transaction/i.test(message);
}

/** A plain parameter lets SQLite take a long list of rows quickly. */
function bind(value: string, _: Column, to: Column): OperationNode {
  const number = to.kind === "integer" && value.startsWith("i") ? safeInteger(value) : undefined;
  return number === undefined ? sqliteCodec.bind(value) : parameter(number);
}

/** A name with no schema means a temporary table first, and then the first schema that has one. */
function listed({ schema, name }: TableName): OperationNode {
  return raw`(select * from pragma_table_list(${parameter(name)}) where schema = coalesce(${parameter(schema ?? null)}, schema) collate nocase order by schema <> 'temp' limit 1)`;
}

/** As a default, a bare or double-quoted word is text. Anywhere else it would name a column. */
function toDefault(sql: string): OperationNode {
  if (/^"([^"]|"")*"$/.test(sql)) return parameter(sql.slice(1, -1).replaceAll('""', '"'));
  const isWord = /^(?!(null|true|false|current_(time|date|timestamp))$)[a-z_]\w*$/i.test(sql);
  return isWord ? parameter(sql) : raw([`(${sql})`]);
}

/** Does in SQL what `read` does for a whole number that was bound as a real. */
function asWhole(value: OperationNode, { kind }: Column): OperationNode {
  if (kind !== "integer") return value;
  const whole = raw`cast(${value} as integer)`;
  return raw`iif(typeof(${value}) = 'real' and ${value} = ${whole}, ${whole}, ${value})`;
}
