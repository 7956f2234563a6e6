import type { OperationNode, RawNode, TableNode } from "kysely";
import { tableName } from "../../kysely/inspect.ts";
import { list, literal, parameter, raw } from "../../kysely/nodes.ts";
import type { Engine } from "../../sql/writes/engine.ts";
import type { Column } from "../../sql/writes/table.ts";

const KINDS: Readonly<Record<string, Column["kind"]>> = {
  int2: "integer",
  int4: "integer",
  int8: "integer",
  text: "text",
  varchar: "text",
  uuid: "uuid",
};

/** The defaults that read no table, and so give the same whether run before an insert or in it. */
const GENERATORS =
  /^(nextval\('([^']|'')+'::regclass\)|gen_random_uuid\(\)|uuid_generate_v4\(\)|uuidv[47]\(\))$/;

export const postgresWrites: Engine = {
  maxSize: Infinity,
  defaultKeyword: true,
  oneWriter: false,
  readsSnapshot: false,
  changesReturn: "qualified",
  updateLock: raw`for no key update`,
  risesByOne: false,
  integerMark: "s",

  async describe(table, ask) {
    const rows = await ask(columnsQuery(table));
    const columns = rows.map((row): Column => {
      const generator = String(row["generator"]);
      return {
        name: String(row["name"]),
        kind: row["json"] ? "json" : (KINDS[String(row["kind"])] ?? "other"),
        type: String(row["type"]),
        generator: GENERATORS.test(generator) ? generator : undefined,
      };
    });
    return {
      name: tableName(table),
      columns,
      primary: columns.filter((_, i) => rows[i]!["primary"]),
      rising: undefined,
      plain: Boolean(rows[0]?.["plain"]),
      returns: true,
      caseSensitive: true,
      // The protocol allows 65,535, postgres.js two fewer, and PGlite half as many.
      maxParameters: rows[0]?.["embedded"] ? 32_767 : 65_533,
    };
  },

  select: (value) => raw`'s' || cast(${value} as text)`,
  read: (text) => text,
  bind(value, column) {
    const text = parameter(value.slice(1));
    return column.kind === "other" || column.kind === "json" ? fromText(text, column) : text;
  },

  // One parameter holds them all:
  //   ("id") in (select cast("$$row" ->> 0 as integer) from jsonb_array_elements($1) as "$$row")
  among(values, columns, rows) {
    const json = parameter(JSON.stringify(rows.map((row) => row.map((value) => value.slice(1)))));
    const parts = columns.map((column, i) => fromText(raw`"$$row" ->> ${literal(i)}`, column));
    return raw`(${list(values)}) in (select ${list(parts)} from jsonb_array_elements(cast(cast(${json} as text) as jsonb)) as "$$row")`;
  },

  fingerprint: (values) => raw`cast(row(${list(values)}) as text)`,
  json: (value, column) =>
    column.kind === "json" ? fromText(parameter(JSON.stringify(value)), column) : parameter(value),
};

/** The inner cast keeps a driver from converting the text to what it thinks the column needs. */
function fromText(text: OperationNode, { type }: Column): OperationNode {
  return raw`cast(cast(${text} as text) as ${raw([type])})`;
}

/**
 * A primary key does not count where tables inherit from this one, since it does not span them.
 * The bits 7 mark a trigger that runs before each row is inserted.
 * A sequence counts only if we may call it: an identity column needs no such right, but we do.
 */
function columnsQuery(table: TableNode): RawNode {
  const names = [table.table.schema?.name, tableName(table)].filter((name) => name !== undefined);
  const quoted = names.map((name) => `"${name.replaceAll('"', '""')}"`).join(".");
  return raw`select a.attname as "name", t.typname as "kind", format_type(a.atttypid, a.atttypmod) as "type",
  coalesce(nullif(t.typbasetype, 0), t.oid) in (cast('json' as regtype), cast('jsonb' as regtype)) as "json",
  (c.relkind = 'p' or not c.relhassubclass) and exists (select from pg_constraint k
    where k.conrelid = c.oid and k.contype = 'p' and a.attnum = any(k.conkey)) as "primary",
  c.relkind in ('r', 'p') and not c.relhasrules and not exists (select from pg_trigger g
    where g.tgrelid = any(array(select cast(relid as oid) from pg_partition_tree(c.oid)) || c.oid)
      and g.tgtype & 7 = 7) as "plain",
  version() ~ 'emscripten|wasm' as "embedded",
  case when not has_column_privilege(c.oid, a.attnum, 'INSERT') then null
    when a.attidentity = '' then (select pg_get_expr(d.adbin, d.adrelid) from pg_attrdef d
      where d.adrelid = c.oid and d.adnum = a.attnum)
    else (select format('nextval(%L::regclass)', s)
      from pg_get_serial_sequence(cast(cast(c.oid as regclass) as text), a.attname) s
      where has_sequence_privilege(s, 'USAGE')) end as "generator"
from pg_class c join pg_attribute a on a.attrelid = c.oid join pg_type t on t.oid = a.atttypid
where c.oid = to_regclass(${parameter(quoted)}) and a.attnum > 0 and not a.attisdropped order by a.attnum`;
}
