import type { OperationNode } from "kysely";
import { parseAnswer } from "../../catalog/questions.ts";
import type { Row } from "../../hydrator/recorded-shape.ts";
import { is, selectionsOf } from "../../kysely/inspect.ts";
import {
  aliased,
  and,
  column,
  identifier,
  list,
  or,
  parameter,
  raw,
  rowList,
  selection,
} from "../../kysely/nodes.ts";
import { keepsSavepoint } from "../common-writes.ts";
import {
  foreignKeysOf,
  safeInteger,
  uniqueKeysOf,
  type Column,
  type ForeignKeyPart,
  type Writes,
} from "../writes.ts";
import { askAsWrite, mysqlSnapshots } from "./snapshots.ts";
import { onDuplicateKey } from "./upserts.ts";

type Answer = [
  hasReturning: number,
  joinsInWrites: number,
  views: number,
  triggerEvents: string[] | null,
  ForeignKeyPart[] | null,
  uniqueIndexes: [index: string, column: string][] | null,
];

const KINDS: readonly (readonly [RegExp, Column["kind"]])[] = [
  [/^((tiny|small|medium|big)?int|bit)\b/, "integer"],
  [/^decimal\b/, "decimal"],
  [/^((var)?char|(tiny|medium|long)?text)\b/, "text"],
  [/^uuid$/, "uuid"],
];

const BYTES = /^((var)?binary|(tiny|medium|long)?blob)\b/;
const BITS = /^bit\b/;
const FLOATS = /^(float|double)\b/;

/** MariaDB turns a longer `in` into a join, for which it may scan and lock the whole table. */
const MAX_LIST = 999;

export const mysqlWrites: Writes = {
  concurrency: "snapshot",
  snapshots: mysqlSnapshots,
  updateLock: raw`for update`,
  returnsByAlias: false,
  scansInOrder: true,
  takesAnyWhere: false,
  aliasesDelete: false,
  cascadesLast: false,
  // That is a setting of the driver.
  countsUnchanged: false,
  // At four bytes a character, this fits the 16 MB packet that MariaDB allows by default.
  maxSize: 2_000_000,
  numbers: {
    last: raw`last_insert_id()`,
    isOfFirstRow: true,
    takesZero: true,
    forget: raw`do last_insert_id(0)`,
  },
  upserts: onDuplicateKey,

  // Only MariaDB runs a comment that starts with `M!`, and only from 10.5, which brought `returning`.
  // A trigger that runs after a write may not change its own table.
  question({ schema, name }) {
    const place = schema === undefined ? raw`database()` : parameter(schema);
    const own = raw`table_schema = ${place} and table_name = ${parameter(name)}`;
    return raw`concat('v', json_array(0 /*M!100500 + 1 */, 0 /*M!110100 + 1 */,
  (select count(*) from information_schema.tables where ${own} and table_type = 'VIEW'),
  (select json_arrayagg(event_manipulation) from information_schema.triggers where event_object_schema = ${place} and event_object_table = ${parameter(name)} and action_timing = 'BEFORE'),
  (select json_arrayagg(json_array(constraint_name, column_name, referenced_table_name)) from information_schema.key_column_usage where ${own} and referenced_table_name is not null),
  (select json_arrayagg(json_array(index_name, column_name)) from information_schema.statistics where ${own} and non_unique = 0 and index_type = 'BTREE' /*M!100600 and ignored = 'NO' */ /*!80000 and is_visible = 'YES' */)))`;
  },

  // Unlike `information_schema`, `show` knows temporary tables.
  async describe(answer, facts, table, ask) {
    const [hasReturning, joinsInWrites, views, events, references, indexes] = parseAnswer(
      answer,
    ) as Answer;
    const rows = await ask(raw`show full columns from ${table}`);
    const columns = rows.map(toColumn);
    const having = (field: string, text: string): Column[] =>
      columns.filter((_, i) => decoded(rows[i]![field]).includes(text));
    const isTemporary = facts.columns.length === 0 && !views;
    // Column grants can hide a part of this key, so it is trusted only for a temporary table.
    const primary = isTemporary ? having("Key", "PRI") : [];
    // An insert may return only the columns that the role may insert, which a select does not ask.
    const insertable = having("Privileges", "insert");
    const mayReturn = columns.every((each) => !each.readable || insertable.includes(each));
    const uniqueKeys = primary.length > 0 ? [primary] : uniqueKeysOf(facts, columns);
    return {
      columns,
      uniqueKeys,
      indexHints: uniqueKeys.map((key) => hintFor(key, indexes ?? [])),
      foreignKeys: foreignKeysOf(references ?? []),
      rising: having("Extra", "auto_increment")[0],
      isView: views > 0,
      isReadOnce: isTemporary,
      askAsWrite: (query, send, mayJoin) => askAsWrite(query, send, !mayJoin && !joinsInWrites),
      readsWholeRow: (qualifier) => {
        const readable = columns.filter((each) => each.readable);
        const loose = readable.find(
          ({ name }) => !facts.indexes.some((each) => each.includes(name)),
        );
        const read = loose && !views ? [loose] : readable;
        return raw`coalesce(1, ${list(read.map(({ name }) => raw`length(${column(qualifier, name)})`))})`;
      },
      blocksOnClash: !hasReturning,
      isLockable: true,
      isPlain: !views && !events?.includes("INSERT"),
      returns: !hasReturning ? [] : mayReturn ? ["insert", "delete"] : ["delete"],
      changesAfter: events?.includes("UPDATE") ? ["update"] : [],
      maxParameters: 65_535,
    };
  },

  // A deadlock, or a row that is newer than the snapshot under `innodb_snapshot_isolation`.
  lostRace: ({ errno }) => errno === 1213 || errno === 1020,
  // Directly, through a trigger, or through a view.
  readsWhatItWrites: ({ errno }) => errno === 1093 || errno === 1442 || errno === 1443,
  hasBegun: keepsSavepoint,

  // Knowing the column's type spares the probing that a cursor needs, whose warnings would fail a write.
  select(value, { kind, type }) {
    if (BYTES.test(type)) return raw`concat('b', hex(${value}))`;
    // Adding 0 shows all the digits of a float, and drops the padding of `zerofill`.
    const isNumber = kind === "integer" || FLOATS.test(type);
    return isNumber ? raw`concat('s', ${value} + 0)` : raw`concat('s', ${value})`;
  },
  read: (text) => text,
  bind,
  cast(value, own) {
    const { kind, type } = own;
    if (BITS.test(type)) return listed(value, own);
    if (kind === "integer" && is(value, "ValueNode") && typeof value.value === "string") {
      return raw`cast(${value} as decimal(20))`;
    }
    if (/^float(?!\()/.test(type)) return raw`cast(${value} as float)`;
    const target = /^(date|time|datetime|timestamp|decimal)\b(\([\d,]+\))?/.exec(type)?.[0];
    if (target === undefined) return value;
    return raw`cast(${value} as ${raw([target.replace("timestamp", "datetime")])})`;
  },
  listed,
  json: (value) => parameter(JSON.stringify(value)),

  // An update or a delete uses no index for a short `(a, b) in (...)`, and would lock every row. So
  // rows are grouped by all but their most varied column: `a = 1 and b in (...) or a = 2 and ...`.
  among(values, columns, rows) {
    const oneOf = (i: number, some: typeof rows): OperationNode => {
      const distinct = Array.from(new Set(some.map((row) => row[i]!)), (v) => bind(v, columns[i]!));
      const parts = Array.from({ length: Math.ceil(distinct.length / MAX_LIST) }, (_, part) =>
        distinct.slice(part * MAX_LIST, (part + 1) * MAX_LIST),
      );
      return or(parts.map((part) => raw`${values[i]!} in (${list(part)})`));
    };
    const eachOf = (some: typeof rows): OperationNode => and(values.map((_, i) => oneOf(i, some)))!;
    if (values.length === 1) return eachOf(rows);

    const counts = values.map((_, i) => new Set(rows.map((row) => row[i])).size);
    const varied = counts.lastIndexOf(Math.max(...counts));
    const groups = new Map<string, (readonly string[])[]>();
    for (const row of rows) {
      const rest = JSON.stringify(row.with(varied, ""));
      if (!groups.get(rest)?.push(row)) groups.set(rest, [row]);
    }
    // Each row that is read is tested against every group, while a list of tuples takes time by the
    // square of each group's size to plan. This is about where the two costs meet.
    if (groups.size <= Math.max(200, 6 * Math.sqrt(rows.length))) {
      return or(Array.from(groups.values(), eachOf));
    }
    const tuples = rows.map((row) => raw`(${list(row.map((v, i) => bind(v, columns[i]!)))})`);
    return and([eachOf(rows), raw`(${list(values)}) in (${list(tuples)})`])!;
  },

  // As hex, the values compare byte by byte, whatever their collation.
  fingerprint: (values) =>
    raw`concat_ws(',', ${list(values.map((value) => raw`ifnull(hex(cast(${value} as binary)), '-')`))})`,

  values(names, like, rows) {
    const selections = selectionsOf(like).map((each, i) => selection(aliased(each, names[i]!)));
    return raw`(${{ ...like, selections } as OperationNode} union all select ${rowList(rows, " union all select ")})`;
  },
  // It would lock every row that it read if it began with the table.
  updateFrom: (update, given) => ({
    ...update,
    table: mysqlSnapshots.inOrder(given, update.table!),
  }),
  // It counts a link's rows in its index, and may need that index to lock no others.
  besideKey: (conditions) => conditions,
  joinOnce: "LeftJoin",
  many: (condition) => condition,
};

/**
 * Beside a number, bits would become its digits as text. Beside text, a float would keep only six
 * digits, and beside a number with an exponent, a decimal only sixteen.
 */
function listed(value: OperationNode, { kind, type }: Column): OperationNode {
  if (!is(value, "ValueNode")) {
    const isColumn = is(value, "ReferenceNode");
    return isColumn && (BITS.test(type) || FLOATS.test(type)) ? raw`${value} + 0` : value;
  }
  const data = value.value;
  if (kind === "decimal" && typeof data === "number") return parameter(String(data));
  const isBytes = typeof data === "string" || data instanceof Uint8Array;
  return BITS.test(type) && isBytes ? raw`cast(conv(hex(${value}), 16, 10) as unsigned)` : value;
}

/** MySQL may compare a number with text as doubles, which cannot tell long numbers apart. */
function bind(value: string, { kind, type }: Column): OperationNode {
  const text = value.slice(1);
  if (kind === "decimal") return raw`cast(${parameter(text)} as decimal(65, 30))`;
  if (BYTES.test(type)) return raw`unhex(${parameter(text)})`;
  if (FLOATS.test(type)) return parameter(Number(text));
  if (kind !== "integer") return parameter(text);
  const number = safeInteger(value);
  return number === undefined ? raw`cast(${parameter(text)} as decimal(20))` : parameter(number);
}

function hintFor(key: readonly Column[], parts: NonNullable<Answer[5]>): OperationNode | undefined {
  const found = parts.find(([index]) => {
    const own = parts.filter(([each]) => each === index).map(([, name]) => name);
    return own.length === key.length && key.every(({ name }) => own.includes(name));
  });
  return found && raw`force index (${identifier(found[0])})`;
}

function toColumn(row: Row): Column {
  const type = decoded(row["Type"]);
  const extra = decoded(row["Extra"]);
  return {
    name: decoded(row["Field"]),
    kind: KINDS.find(([pattern]) => pattern.test(type))?.[1] ?? "other",
    type,
    nullable: decoded(row["Null"]) === "YES",
    readable: decoded(row["Privileges"]).includes("select"),
    hasDefault: row["Default"] !== null || /auto_increment|generated/i.test(extra),
    // MySQL shows an expression with one more layer of escapes than it was written with.
    generator: extra.includes("DEFAULT_GENERATED")
      ? decoded(row["Default"]).replaceAll(/\\(.)/g, "$1")
      : undefined,
  };
}

/** Some servers send the columns of `show` as bytes. */
function decoded(value: unknown): string {
  return value instanceof Uint8Array ? new TextDecoder().decode(value) : String(value);
}
