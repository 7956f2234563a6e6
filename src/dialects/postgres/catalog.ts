import { leadingColumns, type TableFacts, type TableName } from "../../catalog/facts.ts";
import { parseAnswer, type Questions } from "../../catalog/questions.ts";
import { list, literal, parameter, raw } from "../../kysely/nodes.ts";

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
  methodId: string,
];
type Table = [place: number, hasHeirs: boolean | null, Column[] | null, Index[] | null];

// These ids are the same in every version of PostgreSQL.
const BTREE = "403";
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
    const rows = tables.map(
      (each, i) => raw`(${literal(i)}, to_regclass(${parameter(quoted(each))}))`,
    );
    return raw`(select 'v' || cast(json_agg(json_build_array(t.place, (select relhassubclass and relkind <> 'p' from pg_class where oid = t.id), (select json_agg(json_build_array(attnum, attname, format_type(atttypid, atttypmod), atttypid, attcollation, attnotnull)) from pg_attribute where attrelid = t.id and attnum > 0 and not attisdropped), (select json_agg(json_build_array(indkey, indnkeyatts, indcollation, indisunique and indimmediate, indisprimary, (select relam from pg_class where oid = indexrelid))) from pg_index where indrelid = t.id and indisvalid and indpred is null))) as text) from (values ${list(rows)}) as t (place, id))`;
  },

  read: (answer) =>
    parseAnswer<Table>(answer)
      .toSorted(([a], [b]) => a - b)
      .map(toFacts),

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
    ([numbers, keyCount, collations, isUnique, isPrimary, method]) => {
      // An index under another collation sorts and compares otherwise than its column does.
      const parts = numbers
        .slice(0, keyCount)
        .map(
          (number, i) =>
            columns.find((each) => each[0] === number && each[4] === collations[i])?.[1],
        );
      const leading = leadingColumns(parts);
      return { leading, isPrimary, method, isUnique: isUnique && leading.length === keyCount };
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
      .filter(({ method }) => String(method) === BTREE && !hasHeirs)
      .map(({ leading }) => leading),
  };
}
