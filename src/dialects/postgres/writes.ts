import type { OperationNode, SelectQueryNode } from "kysely";
import type { TableName } from "../../catalog/facts.ts";
import { parseAnswer } from "../../catalog/questions.ts";
import { selectionsOf } from "../../kysely/inspect.ts";
import {
  aliased,
  identifier,
  list,
  literal,
  parameter,
  raw,
  rowList,
  select,
  selection,
} from "../../kysely/nodes.ts";
import { besideKey, keepsSavepoint, onConflict, updateFrom } from "../common-writes.ts";
import {
  foreignKeysOf,
  safeInteger,
  uniqueKeysOf,
  type Column,
  type ForeignKeyPart,
  type WriteKind,
  type Writes,
} from "../writes.ts";
import { quoted } from "./catalog.ts";

type Attribute = [
  name: string,
  baseType: string,
  type: string,
  isReadable: boolean,
  isGenerated: boolean,
  defaultSql: string | null,
];
type Answer = [
  relkind: string,
  isLockable: boolean,
  isEmbedded: boolean,
  Attribute[] | null,
  triggerTypes: number[] | null,
  rules: [event: string, isInstead: boolean][] | null,
  ForeignKeyPart[] | null,
];

const KINDS: Readonly<Record<string, Column["kind"]>> = {
  int2: "integer",
  int4: "integer",
  int8: "integer",
  text: "text",
  varchar: "text",
  uuid: "uuid",
  json: "json",
  jsonb: "json",
};

/** For each write, its bit in `pg_trigger.tgtype` and its number in `pg_rewrite.ev_type`. */
const EVENTS: readonly (readonly [WriteKind, number, string])[] = [
  ["insert", 4, "3"],
  ["update", 16, "2"],
  ["delete", 8, "4"],
];
const BEFORE = 2;

const FEW_ROWS = 50;

export const postgresWrites: Writes = {
  concurrency: "retests",
  updateLock: raw`for no key update`,
  returnsByAlias: true,
  scansInOrder: false,
  takesAnyWhere: true,
  aliasesDelete: true,
  cascadesLast: true,
  countsUnchanged: true,
  maxSize: Infinity,
  upserts: onConflict,

  // A type has its precision, so that a cast rounds as the column does. A length would cut text short.
  question: (table) =>
    raw`(${withBelow(table)}
select 'v' || cast(json_build_array(c.relkind, case c.relkind when 'v' then pg_relation_is_updatable(c.oid, false) > 0 else true end, version() ~ 'emscripten|wasm',
  (select json_agg(json_build_array(a.attname, b.typname, format_type(a.atttypid, case when t.typcategory in ('N', 'D', 'T') then a.atttypmod else -1 end), has_column_privilege(c.oid, a.attnum, 'SELECT'), a.attidentity <> '', pg_get_expr(d.adbin, d.adrelid)) order by a.attnum) from pg_attribute a join pg_type t on t.oid = a.atttypid join pg_type b on b.oid = coalesce(nullif(t.typbasetype, 0), t.oid) left join pg_attrdef d on d.adrelid = c.oid and d.adnum = a.attnum where a.attrelid = c.oid and a.attnum > 0 and not a.attisdropped),
  (select json_agg(distinct tgtype) from pg_trigger where tgrelid = any(array(select id from below)) and not tgisinternal),
  (select json_agg(json_build_array(ev_type, is_instead)) from pg_rewrite where ev_class = any(array(select id from below))),
  (select json_agg(json_build_array(k.oid, a.attname, (select relname from pg_class where oid = k.confrelid))) from pg_constraint k join pg_attribute a on a.attrelid = c.oid and a.attnum = any(k.conkey) where k.conrelid = c.oid and k.contype = 'f')) as text)
from pg_class c where c.oid = to_regclass(${parameter(quoted(table))}))`,

  async describe(answer, facts) {
    const [relkind, isLockable, isEmbedded, attributes, triggers, rules, references] = parseAnswer(
      answer ?? "v[]",
    ) as Answer;
    const columns = (attributes ?? []).map(
      ([name, baseType, type, readable, isGenerated, defaultSql]): Column => ({
        name,
        kind: KINDS[baseType] ?? "other",
        type,
        nullable: facts.columns.find((each) => each.name === name)?.nullable ?? true,
        readable,
        hasDefault: isGenerated || defaultSql !== null,
        generator: defaultSql ?? undefined,
      }),
    );
    const events = EVENTS.map(([kind, bit, number]) => ({
      kind,
      triggers: (triggers ?? []).filter((type) => type & bit),
      rules: (rules ?? []).filter(([event]) => event === number),
    }));
    const [insert] = events;
    return {
      columns,
      uniqueKeys: uniqueKeysOf(facts, columns),
      foreignKeys: foreignKeysOf(references ?? []),
      rising: undefined,
      isView: relkind === "v",
      isLockable,
      isPlain: relkind !== "v" && insert!.triggers.length + insert!.rules.length === 0,
      returns: events
        .filter((each) => !each.rules.some(([, isInstead]) => isInstead))
        .map(({ kind }) => kind),
      changesAfter: events
        .filter((each) => each.rules.length > 0 || each.triggers.some((type) => !(type & BEFORE)))
        .map(({ kind }) => kind),
      // The protocol allows 65,535, postgres.js two fewer, and PGlite half as many.
      maxParameters: isEmbedded ? 32_767 : 65_533,
    };
  },

  // A lock takes the right to update, and passes over the rows that no update policy admits.
  mayLock(table, isView) {
    const may = raw`has_any_column_privilege(id, 'UPDATE') and not row_security_active(id)`;
    if (!isView) {
      return raw`(select cast(${may} as integer) from to_regclass(${parameter(quoted(table))}) as id)`;
    }
    // A view's tables are read with the rights of the caller, or of the owner of any view on the way.
    return raw`(${withBelow(table)}, seen as (select id, relkind, relowner, relrowsecurity from below join pg_class on oid = id)
select cast(bool_and(${may} and not relrowsecurity and not exists (select from seen v where v.relkind = 'v' and not has_any_column_privilege(v.relowner, t.id, 'UPDATE'))) as integer) from seen t)`;
  },
  lostRace: ({ code }) => code === "40001" || code === "40P01",
  hasBegun: keepsSavepoint,

  select: (value) => raw`'s' || cast(${value} as text)`,
  read: (text) => text,
  bind(value, _, to) {
    if (to.kind === "text") return parameter(value.slice(1));
    const number = to.kind === "integer" ? safeInteger(value) : undefined;
    return number === undefined ? fromText(parameter(value.slice(1)), to.type) : parameter(number);
  },
  cast: (value, { type }) => raw`cast(${value} as ${raw([type])})`,
  listed: (value) => value,
  json: (value, { kind, type }) =>
    kind === "json" ? fromText(parameter(JSON.stringify(value)), type) : parameter(value),

  // One parameter holds them all. The planner can count the items of an array, but not of JSON.
  among(values, columns, rows) {
    const [first] = columns;
    if (columns.length === 1 && ["integer", "text", "uuid"].includes(first!.kind)) {
      const items = rows.map(([value]) => `"${value!.slice(1).replaceAll(/["\\]/g, "\\$&")}"`);
      const array = raw`cast(${parameter(`{${items.join()}}`)} as ${raw([first!.type])}[])`;
      // A scan may go through the whole array for each row, where it would hash a subquery.
      return rows.length > FEW_ROWS
        ? raw`${values[0]!} in (select unnest(${array}))`
        : raw`${values[0]!} = any(${array})`;
    }
    return raw`(${list(values)}) in ${selectStored(columns, rows)}`;
  },

  fingerprint: (values) => raw`cast(row(${list(values)}) as text)`,

  // A parameter takes its type from the other rows of a `values`, so the first is one of nulls.
  values(names, like, rows) {
    const nulls = selectionsOf(like).map((each) => ({ ...like, selections: [selection(each)] }));
    return raw`(select * from (values (${rowList([nulls, ...rows], "), (")})) as "$$values" (${list(names.map(identifier))}) offset 1)`;
  },
  selectStored,
  updateFrom,
  besideKey,
  // It would loop over rows that it expects few of, but it has to hash or sort a full join.
  joinOnce: "FullJoin",
  many: (condition) => condition,
};

function selectStored(
  columns: readonly Column[],
  rows: readonly (readonly (string | null)[])[],
): SelectQueryNode {
  const texts = JSON.stringify(rows.map((row) => row.map((value) => value && value.slice(1))));
  const from = aliased(raw`jsonb_array_elements(${fromText(parameter(texts), "jsonb")})`, "$$row");
  const values = columns.map(({ type }, i) => fromText(raw`"$$row" ->> ${literal(i)}`, type));
  return { ...select(values, { from }), limit: { kind: "LimitNode", limit: literal(rows.length) } };
}

/** `below` is the table, with its partitions and heirs, or the tables that a view reads. */
function withBelow(table: TableName): OperationNode {
  return raw`with recursive below (id) as (select cast(to_regclass(${parameter(quoted(table))}) as oid) union select n.id from below, lateral (select inhrelid from pg_inherits where inhparent = below.id union all select d.refobjid from pg_rewrite r join pg_depend d on d.objid = r.oid and d.classid = cast('pg_rewrite' as regclass) and d.refclassid = cast('pg_class' as regclass) where r.ev_class = below.id and r.ev_type = '1') n (id))`;
}

/** The inner cast keeps a driver from converting the text to what it thinks the column needs. */
function fromText(text: OperationNode, type: string): OperationNode {
  return raw`cast(cast(${text} as text) as ${raw([type])})`;
}
