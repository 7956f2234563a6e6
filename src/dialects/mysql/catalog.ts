import { leadingColumns, type TableFacts } from "../../catalog/facts.ts";
import { parseAnswer, type Questions } from "../../catalog/questions.ts";
import { list, parameter, raw } from "../../kysely/nodes.ts";

type Column = [
  place: number,
  name: string,
  type: string,
  isNullable: string,
  collation: string | null,
];
type IndexPart = [
  index: string,
  place: number,
  column: string | null,
  mayRepeat: number,
  prefixLength: number | null,
  method: string,
];
type Table = [Column[] | null, IndexPart[] | null];

export const mysqlQuestions: Questions = {
  // Each table is asked about by name. With any other condition, MariaDB lists a whole schema.
  question(tables) {
    const each = tables.map(({ schema, name }) => {
      const where = raw`table_schema = ${schema === undefined ? raw`database()` : parameter(schema)} and table_name = ${parameter(name)}`;
      return raw`json_array((select json_arrayagg(json_array(ordinal_position, column_name, data_type, is_nullable, collation_name)) from information_schema.columns where ${where}), (select json_arrayagg(json_array(index_name, seq_in_index, column_name, non_unique, sub_part, index_type)) from information_schema.statistics where ${where}))`;
    });
    return raw`concat('v', json_array(${list(each)}))`;
  },

  read: (answer) => parseAnswer<Table>(answer).map(toFacts),
};

function toFacts([columns, given]: Table): TableFacts {
  const parts = (given ?? []).toSorted((a, b) => a[1] - b[1]);
  const indexes = Array.from(new Set(parts.map(([name]) => name)), (name) =>
    parts.filter(([index]) => index === name),
  );
  return {
    columns: (columns ?? [])
      .toSorted(([a], [b]) => a - b)
      .map(([, name, type, isNullable, collation]) => ({
        name,
        type,
        nullable: isNullable === "YES",
        comparesAs: /^(tiny|small|medium|big)?int$/.test(type) ? "integer" : (collation ?? type),
      })),
    // Values whose starts all differ are all different, so a unique prefix counts.
    uniqueKeys: indexes
      .filter((index) =>
        index.every(([, , column, mayRepeat]) => column !== null && !Number(mayRepeat)),
      )
      .map((index) => ({
        columns: index.map((part) => part[2]!),
        isPrimary: index[0]![0] === "PRIMARY",
      })),
    indexes: indexes
      .filter((index) => index[0]![5] === "BTREE")
      .map((index) =>
        leadingColumns(index.map(([, , column, , prefix]) => (prefix ? null : column))),
      ),
  };
}
