import { leadingColumns, NO_FACTS, type TableFacts, type TableName } from "../../catalog/facts.ts";
import { parseAnswer, type Questions } from "../../catalog/questions.ts";
import { list, parameter, raw } from "../../kysely/nodes.ts";

type Column = [
  number: number,
  name: string,
  type: string,
  typeId: string,
  collation: string,
  isNotNull: boolean,
];
type Index = [
  columns: number[],
  keyCount: number,
  collations: string[],
  isUnique: boolean,
  isPrimary: boolean,
  isSorted: boolean,
];
type Table = [id: string, hasHeirs: boolean, Column[] | null, Index[] | null];

// These ids are the same in every version of PostgreSQL.
const FAMILIES: Readonly<Record<string, string>> = {
  20: "integer",
  21: "integer",
  23: "integer",
  25: "text",
  1043: "text",
};

// Only the oldest parts of the catalog are read, since other databases imitate those.
export const postgresQuestions: Questions = {
  question(tables) {
    const ids = raw`cast(array[${list(tables.map((each) => raw`to_regclass(${parameter(quoted(each))})`))}] as oid[])`;
    return raw`(select 'v' || cast(json_build_array(${ids}, json_agg(json_build_array(t.oid, relhassubclass and relkind <> 'p', (select json_agg(json_build_array(attnum, attname, format_type(atttypid, atttypmod), atttypid, attcollation, attnotnull)) from pg_attribute where attrelid = t.oid and attnum > 0 and not attisdropped), (select json_agg(json_build_array(indkey, indnkeyatts, indcollation, indisunique and indimmediate, indisprimary, pg_get_indexdef(indexrelid) like '% USING btree %')) from pg_index where indrelid = t.oid and indisvalid and indpred is null)))) as text) from pg_class as t where t.oid = any(${ids}))`;
  },

  read(answer) {
    const [ids, tables] = parseAnswer(answer) as [(string | null)[], Table[] | null];
    return ids.map((id) => {
      const table = tables?.find(([each]) => each === id);
      return table ? toFacts(table) : NO_FACTS;
    });
  },

  setReturning: (names) =>
    raw`(select 'v' || coalesce(cast(json_agg(proname) as text), '[]') from pg_proc where proretset and proname in (${list(names.map(parameter))}))`,
};

export function quoted({ schema, name }: TableName): string {
  const parts = schema === undefined ? [name] : [schema, name];
  return parts.map((part) => `"${part.replaceAll('"', '""')}"`).join(".");
}

function toFacts([, hasHeirs, given, indexes]: Table): TableFacts {
  const columns = (given ?? []).toSorted(([a], [b]) => a - b);
  const described = (indexes ?? []).map(
    ([numbers, keyCount, collations, isUnique, isPrimary, isSorted]) => {
      // An index under another collation sorts and compares otherwise than its column does.
      const parts = numbers
        .slice(0, keyCount)
        .map(
          (number, i) =>
            columns.find((each) => each[0] === number && each[4] === collations[i])?.[1],
        );
      const leading = leadingColumns(parts);
      return { leading, isPrimary, isSorted, isUnique: isUnique && leading.length === keyCount };
    },
  );
  return {
    columns: columns.map(([, name, type, typeId, collation, isNotNull]) => {
      const family = FAMILIES[typeId] ?? typeId;
      const comparesAs = family === "integer" ? family : `${family} ${collation}`;
      return { name, type, nullable: !isNotNull, comparesAs };
    }),
    // A select reads the tables that inherit from this one too, and no index spans those.
    uniqueKeys: described
      .filter(({ isUnique }) => isUnique && !hasHeirs)
      .map(({ leading, isPrimary }) => ({ columns: leading, isPrimary })),
    indexes: described
      .filter(({ isSorted }) => isSorted && !hasHeirs)
      .map(({ leading }) => leading),
  };
}
