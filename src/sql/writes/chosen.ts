import type { OperationNode, SelectQueryNode } from "kysely";
import { isLimited } from "../../record/amount.ts";
import { Context } from "../compose/context.ts";
import { filtersOf } from "../compose/sources.ts";
import { rewriteChildren, is } from "../kysely/inspect.ts";
import { aliased, modified, raw, select } from "../kysely/nodes.ts";
import { pageOf } from "../pages/page.ts";
import { rankedPage } from "../pages/ranked.ts";
import type { ResolvedSet } from "../resolve/resolve.ts";
import { identityAt, onlyRows, uncut, withIdentity } from "./identified.ts";
import type { Identity, RowId } from "./identity.ts";

// Which rows of its table an update or a delete is to write.

type Wrap = (values: OperationNode[]) => OperationNode[];

/** Selects the identity of each row that the set's entities are made of. `pick` may wrap its values. */
export function chosenRows(given: ResolvedSet, identity: Identity, pick: Wrap): SelectQueryNode {
  const set = withIdentity(given, identity);
  const { root } = set;
  const { limit, offset } = root.recorded;
  const context = new Context(set);
  const choice = { limit, offset, where: filtersOf(context, root) };
  // `pageOf` may keep only one row of an entity. Where a key can repeat, all of them are needed.
  const needsAll = isLimited(choice) && !identity.isKey && !root.base.locked;
  const page = (needsAll ? rankedPage : pageOf)(context, root, choice);
  const values = pick(identityAt(root, identity));
  return context.finish(select(values, { from: aliased(page, root.alias) }));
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
