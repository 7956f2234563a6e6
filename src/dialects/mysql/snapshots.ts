import type { OperationNode, RawNode, SelectQueryNode } from "kysely";
import { exposedName, is, rewriteChildren, unaliased } from "../../kysely/inspect.ts";
import {
  aliased,
  assignment,
  column,
  list,
  literal,
  modified,
  raw,
  select,
} from "../../kysely/nodes.ts";
import type { Snapshots } from "../writes.ts";

const shareLock: RawNode = raw`lock in share mode`;

export const mysqlSnapshots: Snapshots = {
  shareLock,
  latest,

  // A row that another writer holds is skipped, and so counts as changed.
  isCurrent(fingerprint, rows) {
    const sum = select([raw`sum(crc32(${fingerprint}) + 1)`], rows);
    return raw`${sum} <=> ${modified(sum, [], [raw`for update skip locked`])}`;
  },

  inOrder: (first, second) => raw`${first} straight_join ${second}`,
  hidden: (condition) => raw`if(${condition}, 1, 0)`,

  // Each assignment sees the work of those before it:
  //   update t set id = id + 10, id = if(length(@queryset0 := id), id, id) where id = 1 limit 1
  noting(update, changed, selections) {
    const names = selections.map((_, i) => raw([`@queryset${i}`]));
    const notes = selections.map((each, i) => raw`length(${names[i]!} := ${unaliased(each)})`);
    const same = column(undefined, changed);
    const last = assignment(changed, raw`if(${list(notes, " + ")}, ${same}, ${same})`);
    const limit = { kind: "LimitNode", limit: literal(1) } as const;
    return {
      update: { ...update, updates: [...update.updates!, last], limit },
      noted: select(selections.map((each, i) => aliased(names[i]!, exposedName(each)!))),
    };
  },
};

/** A lock does not reach into subqueries, so each gets its own. The arms of a union cannot have one. */
function latest(
  query: SelectQueryNode,
  needsLock: (query: SelectQueryNode) => boolean = () => true,
): SelectQueryNode {
  const visit = (node: OperationNode): OperationNode | undefined => {
    if (is(node, "SelectQueryNode")) return latest(node, needsLock);
    if (node.kind !== "SetOperationNode") return undefined;
    return rewriteChildren(node, (arm) => rewriteChildren(arm, visit));
  };
  const inner = rewriteChildren(query, visit);
  const canLock = inner.from && !inner.setOperations && !inner.endModifiers?.length;
  return canLock && needsLock(inner) ? modified(inner, [], [shareLock]) : inner;
}
