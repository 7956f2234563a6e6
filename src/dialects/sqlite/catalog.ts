import { leadingColumns, type TableFacts } from "../../catalog/facts.ts";
import { parseAnswer, type Questions } from "../../catalog/questions.ts";
import { list, parameter, raw, table } from "../../kysely/nodes.ts";

type Column = [name: string, type: string, isNotNull: number, placeInKey: number, hidden: number];
type Index = [name: string, isUnique: number, origin: string, columns: (string | null)[]];
/** The SQL that made the table or an index. It is empty unless it names a collation. */
type Definition = [name: string, type: string, sql: string];
type Table = [Column[], Index[], Definition[]];

/** A key of the table itself, not of one column, with a collation of its own. */
const COLLATED_KEY = /\b(primary\s+key|unique)\s*\([^)]*\bcollate\b/i;

export const sqliteQuestions: Questions = {
  // No pragma shows a column's collation, so that is looked for in the table's definition.
  question(tables) {
    const each = tables.map(({ schema, name }) => {
      const own = parameter(name);
      const place = schema === undefined ? raw`` : raw`, ${parameter(schema)}`;
      return raw`json_array(json((select json_group_array(json_array(name, type, "notnull", pk, hidden)) from pragma_table_xinfo(${own}${place}))), json((select json_group_array(json_array(i.name, i."unique", i.origin, json((select json_group_array(name) from pragma_index_info(i.name${place}))))) from pragma_index_list(${own}${place}) as i where not i.partial)), json((select json_group_array(json_array(name, type, iif(sql like '%collate%', sql, ''))) from ${table("sqlite_master", schema)} where tbl_name = ${own} collate nocase)))`;
    });
    return list([raw`'v['`, list(each, " || ',' || "), raw`']'`], " || ");
  },

  read: (answer) => parseAnswer<Table>(answer).map(toFacts),
};

/** What SQLite converts a column's values to, by its rules for reading a declared type. */
export function affinityOf(type: string): "integer" | "text" | "none" | "real" | "numeric" {
  if (/int/i.test(type)) return "integer";
  if (/char|clob|text/i.test(type)) return "text";
  if (/blob|^$/i.test(type)) return "none";
  return /real|floa|doub/i.test(type) ? "real" : "numeric";
}

function toFacts([columns, indexes, definitions]: Table): TableFacts {
  // A temporary table's definition is elsewhere, so it may hold anything.
  const tableSql = definitions.find(([, type]) => type === "table")?.[2];
  const isBinary = tableSql === "";
  const keepsCollations = ([name, , origin]: Index): boolean =>
    origin === "c"
      ? definitions.some(([each, , sql]) => each === name && sql === "")
      : tableSql !== undefined && !COLLATED_KEY.test(tableSql);
  const isInteger = (name: string | null): boolean =>
    columns.some(([each, type]) => each === name && affinityOf(type) === "integer");
  // Values that differ under any collation differ as bytes too.
  const isKey = (index: Index): boolean =>
    index[1] === 1 &&
    !index[3].includes(null) &&
    (isBinary || keepsCollations(index) || index[3].every(isInteger));

  // A primary key with no index of its own is the rowid, with which every index ends.
  const rowid = indexes.some(([, , origin]) => origin === "pk")
    ? []
    : columns.filter(([, , , placeInKey]) => placeInKey > 0).map(([name]) => name);
  const rowids = rowid.length > 0 ? [rowid] : [];
  return {
    columns: columns.map(([name, type, isNotNull, , hidden]) => ({
      name,
      type,
      nullable: !isNotNull && !rowid.includes(name),
      comparesAs: isBinary || isInteger(name) ? affinityOf(type) : undefined,
      isGenerated: hidden > 1,
    })),
    uniqueKeys: [
      ...rowids.map((key) => ({ columns: key, isPrimary: true })),
      ...indexes
        .filter(isKey)
        .map(([, , origin, parts]) => ({ columns: parts as string[], isPrimary: origin === "pk" })),
    ],
    indexes: [
      ...rowids,
      ...indexes.filter(keepsCollations).map((index) => leadingColumns([...index[3], ...rowid])),
    ],
  };
}
