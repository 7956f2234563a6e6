import type { ColumnUpdateNode, InsertQueryNode, OperationNode } from "kysely";
import { parseAnswer } from "../../catalog/questions.ts";
import { and, assignment, column, list, raw } from "../../kysely/nodes.ts";
import type { Upserts } from "../writes.ts";

export const onDuplicateKey: Upserts = {
  namesKey: false,

  updating(insert, key, columns, where) {
    const isMatch = and(key.map((name) => raw`${stored(name)} = ${proposed(name)}`))!;
    const updates = columns.map((name, i) => {
      // If another unique index has been added since we asked, a subquery of two rows fails the write.
      const checked = raw`if(${isMatch} or (select 1 union all select ${stored(name)} is null), ${proposed(name)}, ${proposed(name)})`;
      const value = i === 0 ? checked : proposed(name);
      return assignment(name, where ? raw`if(${where}, ${value}, ${stored(name)})` : value);
    });
    return withUpdates(insert, updates);
  },

  // There is no `do nothing`, so the row is given a value that it has, and is noted on the way.
  skipping(insert, [name], id) {
    const note = raw`@queryset := concat(@queryset, ',', cast(json_array(${list(id)}) as binary))`;
    const same = raw`if(length(${note}), ${stored(name!)}, ${stored(name!)})`;
    return withUpdates(insert, [assignment(name!, same)]);
  },

  async noteSkipped(ask, insert) {
    await ask(raw`set @queryset = 'v[0'`);
    const result = await insert();
    const [row] = await ask(raw`select concat(@queryset, ']') as skipped`);
    return [result, parseAnswer<string[]>(row!["skipped"]).slice(1)];
  },
};

function stored(name: string): OperationNode {
  return column(undefined, name);
}

function proposed(name: string): OperationNode {
  return raw`values(${stored(name)})`;
}

function withUpdates(
  insert: InsertQueryNode,
  updates: readonly ColumnUpdateNode[],
): InsertQueryNode {
  return { ...insert, onDuplicateKey: { kind: "OnDuplicateKeyNode", updates } };
}
