import type { OperationNode, RawNode } from "kysely";
import { nameOfTable } from "../../catalog/facts.ts";
import type { Writes } from "../../dialects/writes.ts";
import { aliased, raw, select } from "../../kysely/nodes.ts";
import { hasOwnLimit, isVolatile } from "../../kysely/raw-sql.ts";
import type { Session } from "../session.ts";
import { isCut } from "../sql/change.ts";
import {
  beyondOwn,
  canCorrelate,
  isChosen,
  ownOrder,
  passes,
  pinnedKey,
  readsTableAlone,
  type Filter,
} from "../sql/filter.ts";
import type { RowId, Stored } from "../sql/identity.ts";
import { onlyRows, withoutCuts } from "../sql/narrow.ts";
import { Draft, type Choice } from "./draft.ts";
import { among, areEntities, chooseIds, limitToCheck, mayBeEntities, reserve } from "./selects.ts";

// Works out the `where` of an update or a delete. Mostly that is the set's own, and nothing is sent.

export interface Chosen {
  /** The write's conditions, besides those that were added. */
  readonly where: readonly OperationNode[];
  /** The most rows that it may reach, with the wanted columns if some were. */
  readonly rows: readonly Stored[] | undefined;
  /** Under a limit MySQL keeps to an index. With none, it may scan and lock the whole table. */
  readonly limit?: number | undefined;
}

/** Narrows a draft to what a limit or another table chooses. It may have the whole answer at once. */
type Strategy = (draft: Draft) => Promise<Chosen | undefined>;

const STRATEGIES: Readonly<Record<Writes["concurrency"], Strategy>> = {
  one: chooseAlone,
  retests: chooseAndRetest,
  snapshot: chooseUnderLocks,
};

/** It gives nothing where it has found that no row passes. */
export async function choose(session: Session, choice: Choice): Promise<Chosen | undefined> {
  const { filter, wanted } = choice;
  const { set, site, own, isWhole } = filter;
  const { identity } = site;
  const { base } = set.root;
  const { concurrency, snapshots } = session.writes;
  const needsSet = !isWhole || isCut(set);
  if (!needsSet && !wanted) return { where: own, rows: undefined };

  const draft = new Draft(session, choice, await lockOf(session, choice));
  if (!needsSet) await reserve(session, site);
  const chosen = needsSet && (await STRATEGIES[concurrency](draft));
  if (chosen) return chosen;

  const isKeyEnough = !hasOwnLimit(base.select) && (isWhole || isRetested(session, filter));
  if (draft.rows?.length !== 0 && (wanted || (identity.hasFingerprint && !isKeyEnough))) {
    draft.rows = await draft.claim();
  }
  const { rows } = draft;
  if (rows?.length === 0) return undefined;
  if (wanted && base.unstable && session.scope !== "none") {
    // A filter that calls `random()` has had its say.
    draft.conditions = () => own.filter((each) => !isVolatile(each));
    if (identity.hasFingerprint) await draft.claim();
  } else if (snapshots && !needsSet) {
    // Hidden from the planner, the list cannot lead it to read and lock more than the claim did.
    return { where: [...own, snapshots.hidden(among(site, rows!, true))], rows };
  }
  return { where: draft.where, rows, limit: draft.limit };
}

/** No other writer can come between two statements of a transaction. */
async function chooseAlone(draft: Draft): Promise<Chosen | undefined> {
  const { session, choice } = draft;
  const { filter, wanted } = choice;
  const { set, site, own, isWhole } = filter;
  const { hasFingerprint } = site.identity;
  if (!wanted && !hasFingerprint && limitToCheck(filter) === undefined) {
    return { where: [isChosen(set, site)], rows: undefined };
  }
  draft.rows = await chooseIds(session, filter);
  if (!isWhole && session.scope === "none") {
    draft.conditions = () => [...own, isChosen(withoutCuts(set), site, draft.byKey)];
  } else if (!isWhole && !hasFingerprint) draft.conditions = () => [];
  return undefined;
}

/** The write has all the filters, and tests them again on a row that it had to wait for. */
async function chooseAndRetest(draft: Draft): Promise<undefined> {
  const { session, lock } = draft;
  const { filter } = draft.choice;
  const isByList = filter.site.identity.hasFingerprint && !isRetested(session, filter);
  const first = isCut(filter.set) || isByList ? await chooseIds(session, filter) : undefined;
  draft.rows = first;
  if (filter.isWhole) return;
  draft.conditions = () => [...filter.own, ...otherFilters(session, filter, first, draft.byKey)];
  // After a wait, a statement still sees other tables as they were. The next sees them anew.
  if (lock && first?.length !== 0) draft.rows = await draft.claim();
}

/** A select takes the locks that the write would, since only then does it see the latest rows. */
async function chooseUnderLocks(draft: Draft): Promise<Chosen | undefined> {
  const { session, choice } = draft;
  const { filter, isDelete } = choice;
  const { set, site, own, isWhole } = filter;
  if (isWhole && hasPlainLimit(filter)) {
    const first = await draft.claim(set.root.recorded.limit as number);
    if (first.length === 0) return void (draft.rows = first);
    if (await areEntities(session, filter, first)) {
      return { where: [among(site, first, true), ...own], rows: first, limit: first.length };
    }
  }
  // Our own snapshot is taken after the claim, so other tables can then be read with no lock of theirs.
  const isSnapshotEnough = !session.mayReadOldRows && !isDelete;
  if (set.root.base.locked) {
    draft.rows = await chooseIds(session, filter);
  } else if (pinnedKey(filter) && (isSnapshotEnough || !readsTableAlone(set, site))) {
    draft.rows = await draft.claim();
    const reading = session.mayReadOldRows ? "latest" : "plain";
    if (draft.rows.length > 0) draft.rows = await chooseIds(session, filter, reading);
  } else {
    draft.rows = await chooseIds(session, filter, "locking");
  }
  return undefined;
}

async function lockOf(
  session: Session,
  { filter: { site, isWhole }, isDelete, wanted }: Choice,
): Promise<RawNode | undefined> {
  const { writes, scope } = session;
  const isNeeded = wanted !== undefined || !isWhole || writes.concurrency === "snapshot";
  if (!isNeeded || scope === "none" || !site.table.isLockable) return undefined;
  if (!isDelete || !writes.mayLock) return writes.updateLock;
  // This is not kept in the catalog, since the role may differ from one transaction to the next.
  const [row] = await session.rows(
    select([aliased(writes.mayLock(nameOfTable(site.node), site.table.isView), "may")]),
  );
  return Number(row?.["may"]) ? raw`for update` : undefined;
}

function isRetested({ writes }: Session, { set }: Filter): boolean {
  return writes.concurrency === "retests" && canCorrelate(set);
}

/** What a set asks of a row besides its `own` conditions. The `in` lets a planner start from a join. */
function otherFilters(
  session: Session,
  filter: Filter,
  rows: readonly Stored[] | undefined,
  byKey: boolean,
): OperationNode[] {
  const { site } = filter;
  const set = withoutCuts(filter.set);
  if (!isRetested(session, filter)) {
    const pick = (values: OperationNode[]): OperationNode =>
      site.identity.among(values.slice(0, site.identity.keys.length), rows as RowId[]);
    return [isChosen(rows ? onlyRows(set, site.identity, pick) : set, site, byKey)];
  }
  const rest = beyondOwn(filter, set);
  // No join reaches into a view that is a security barrier, so there the `in` needs every condition.
  const chosen = site.table.isView && !filter.own.some(isVolatile) ? set : rest;
  return [...(rows || pinnedKey(filter) ? [] : [isChosen(chosen, site, true)]), passes(rest, site)];
}

/** Whether `order by ... limit` on the table itself chooses what the set does, if no key repeats. */
function hasPlainLimit(filter: Filter): boolean {
  const { base, recorded } = filter.set.root;
  if (typeof recorded.limit !== "number" || hasOwnLimit(base.select) || base.locked) return false;
  return mayBeEntities(filter) && ownOrder(filter) !== undefined;
}
