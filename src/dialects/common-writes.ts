import type { OperationNode, UpdateQueryNode } from "kysely";
import { and, assignment, column, columnNode, raw } from "../kysely/nodes.ts";
import type { Upserts } from "./writes.ts";

// The parts of `Writes` that two of the databases have in common.

export const onConflict: Upserts = {
  namesKey: true,
  updating: (insert, key, columns, where) => ({
    ...insert,
    onConflict: {
      kind: "OnConflictNode",
      columns: key.map(columnNode),
      updates: columns.map((name) => assignment(name, column("excluded", name))),
      updateWhere: where && { kind: "WhereNode", where },
    },
  }),
  skipping: (insert, key, _, edited) =>
    edited
      ? onConflict.updating(insert, key, [edited], raw`false`)
      : {
          ...insert,
          onConflict: { kind: "OnConflictNode", columns: key.map(columnNode), doNothing: true },
        },
};

export function updateFrom(update: UpdateQueryNode, given: OperationNode): UpdateQueryNode {
  return { ...update, from: { kind: "FromNode", froms: [given] } };
}

/**
 * No index serves a `case`. A planner that expects a parent to have few children would otherwise
 * start from the link, and try each of them against every key.
 */
export function besideKey(conditions: readonly OperationNode[]): readonly OperationNode[] {
  const all = and(conditions);
  return all ? [raw`case when ${all} then true else false end`] : [];
}

/** Outside a transaction, PostgreSQL refuses a savepoint, and MySQL forgets it at once. */
export function keepsSavepoint(
  send: (statements: readonly string[]) => Promise<void>,
): Promise<boolean> {
  return send(["savepoint queryset", "release savepoint queryset"]).then(
    () => true,
    () => false,
  );
}
