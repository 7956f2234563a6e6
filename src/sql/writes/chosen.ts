import type { OperationNode, SelectQueryNode } from "kysely";
import { is, rewriteChildren } from "../../kysely/inspect.ts";
import { modified, raw } from "../../kysely/nodes.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import { selectRoots } from "../statements/roots.ts";
import { identityAt, onlyRows, uncut, withIdentity } from "./identified.ts";
import type { Identity, RowId } from "./identity.ts";

// Which rows of its table an update or a delete is to write.

type Wrap = (values: OperationNode[]) => OperationNode[];

/** Selects the identity of each row that the set's entities are made of. `pick` may wrap its values. */
export function chosenRows(given: ResolvedSet, identity: Identity, pick: Wrap): SelectQueryNode {
  const set = withIdentity(given, identity);
  return selectRoots(set, pick(identityAt(set.root, identity)), !identity.isKey);
}

/** Selects those of some rows that still pass the set's filters. The limits have done their work. */
export function stillChosen(
  set: ResolvedSet,
  identity: Identity,
  ids: readonly RowId[],
  pick: Wrap,
): SelectQueryNode {
  const { root } = set;
  const recorded = { ...root.recorded, limit: undefined, offset: undefined };
  const base = { ...root.base, select: uncut(root.base.select), locked: false };
  const narrowed = onlyRows({ ...set, root: { ...root, recorded, base } }, identity, ids);
  return chosenRows(narrowed, identity, pick);
}

/**
 * Under REPEATABLE READ, a MySQL select sees the transaction's snapshot unless it locks.
 * A lock does not reach into subqueries, so each gets its own. The arms of a union cannot have one.
 */
export function readingLatest(query: SelectQueryNode): SelectQueryNode {
  const visit = (node: OperationNode): OperationNode | undefined => {
    if (is(node, "SelectQueryNode")) return readingLatest(node);
    if (node.kind !== "SetOperationNode") return undefined;
    return rewriteChildren(node, (arm) => rewriteChildren(arm, visit));
  };
  const inner = rewriteChildren(query, visit);
  const canLock = inner.from && !inner.setOperations && !inner.endModifiers?.length;
  return canLock ? modified(inner, [], [raw`lock in share mode`]) : inner;
}
