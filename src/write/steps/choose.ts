import type { OperationNode, RawNode, SelectQueryNode } from "kysely";
import { nameOfTable } from "../../catalog/facts.ts";
import type { Column } from "../../dialects/writes.ts";
import { aliased, column, modified, ordered, raw, select } from "../../kysely/nodes.ts";
import { hasOwnLimit } from "../../kysely/raw-sql.ts";
import { isLimited } from "../../record/amount.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import { UnconfirmedWriteError } from "../../shared/errors.ts";
import { limited, orderItem } from "../../sql/compose/order.ts";
import type { Site } from "../plan/site.ts";
import { cannotWrite } from "../plan/target.ts";
import type { Session } from "../session.ts";
import { isCut } from "../sql/change.ts";
import { assignment, filtered, readingLatest } from "../sql/clauses.ts";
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
import {
  idText,
  readExact,
  selectExact,
  valuesOf,
  type RowId,
  type Stored,
} from "../sql/identity.ts";
import { chosenRows, onlyRows, withoutCuts } from "../sql/narrow.ts";

// Works out the `where` of an update or a delete. Mostly that is the set's own, and nothing is sent.

export interface Choice {
  readonly filter: Filter;
  /** Further conditions that the write will have. */
  readonly added: readonly OperationNode[];
  readonly isDelete: boolean;
  /** If given, the rows are locked and these columns of them are read. The identity is first. */
  readonly wanted: readonly Column[] | undefined;
}

export interface Chosen {
  /** The write's conditions, besides those that were added. */
  readonly where: readonly OperationNode[];
  /** The most rows that it may reach, with the wanted columns if some were. */
  readonly rows: readonly Stored[] | undefined;
}

/** It gives nothing where it has found that no row passes. */
export async function choose(session: Session, choice: Choice): Promise<Chosen | undefined> {
  const { filter, added, wanted } = choice;
  const { set, site, own, isWhole } = filter;
  const { identity } = site;
  const { base } = set.root;
  const { concurrency } = session.writes;
  const needsSet = !isWhole || isCut(set);
  if (!needsSet && !wanted) return { where: own, rows: undefined };

  let where = own;
  let rows: readonly Stored[] | undefined;
  // A fingerprint changes under a concurrent writer, so it is left out where the filters suffice.
  const byKey = !hasOwnLimit(base.select) && (isWhole || isRetested(session, filter));
  const picked = (): OperationNode[] => (rows ? [among(site, rows, byKey), ...where] : [...where]);
  const lock = await lockOf(session, choice, wanted !== undefined || !isWhole);
  const claim = async (limit?: number): Promise<Stored[]> => {
    const columns = wanted ?? identity.columns;
    const locked = await lockRows(session, filter, columns, [...added, ...picked()], lock, limit);
    if (rows && locked.length > rows.length) throw reachesOthers(site);
    return locked;
  };
  let limit: number | undefined;

  if (!needsSet) {
    await reserve(session, site);
  } else if (concurrency === "one") {
    // One statement can choose and write, since no other writer can come between.
    if (!wanted && limitToCheck(filter) === undefined) {
      return { where: [isChosen(set, site)], rows: undefined };
    }
    rows = await chooseIds(session, filter);
    if (!isWhole) where = session.scope === "none" ? [isChosen(withoutCuts(set), site)] : [];
  } else if (concurrency === "retests") {
    if (isCut(set)) rows = await chooseIds(session, filter);
    if (!isWhole) {
      where = [...own, ...otherFilters(session, filter, rows)];
      // After a wait, a statement still sees other tables as they were. The next sees them anew.
      if (lock && rows?.length !== 0) rows = await claim();
    }
  } else if (isWhole && hasPlainLimit(filter)) {
    limit = set.root.recorded.limit as number;
  } else if (base.locked) {
    rows = await chooseIds(session, filter);
  } else if (pinnedKey(filter)) {
    // Our own snapshot is taken after this lock, so other tables can be read with no lock of theirs.
    rows = await claim();
    const finish = session.mayReadOldRows ? readingLatest : undefined;
    if (rows.length > 0) rows = await chooseIds(session, filter, finish);
  } else {
    rows = await chooseIds(session, { ...filter, set: forUpdate(filter) }, readingLatest);
  }

  if (rows?.length !== 0 && (wanted || limit !== undefined)) rows = await claim(limit);
  if (rows?.length === 0) return undefined;
  // A filter that calls `random()` has had its say.
  const isSettled = wanted && base.unstable && session.scope !== "none";
  if (isSettled) return { where: [among(site, rows!, false)], rows };
  // Hidden from MySQL's planner, the list cannot lead it to read and lock more than the claim did.
  if (concurrency === "snapshot" && !needsSet) {
    return { where: [...own, raw`if(${among(site, rows!, byKey)}, 1, 0)`], rows };
  }
  return { where: picked(), rows };
}

/** The identity of each row that the set's entities are made of. */
export async function chooseIds(
  session: Session,
  filter: Filter,
  finish: (query: SelectQueryNode) => SelectQueryNode = (query) => query,
): Promise<RowId[]> {
  const { set, site } = filter;
  const { identity } = site;
  await reserve(session, site);
  const query = chosenRows(set, identity, (values) =>
    selectExact(session.writes, identity.columns, values),
  );
  const ids = (await session.rows(finish(query))).map((row) => identity.read(row));
  const limit = limitToCheck(filter);
  const count = readsTableAlone(set, site) ? ids.length : new Set(ids.map(idText)).size;
  if (limit === undefined || count <= limit) return ids;
  const reason = `several rows share a key, so a limit of ${limit} would write more than that`;
  throw cannotWrite(set.root.path, reason);
}

/** Reads and locks the rows that meet some conditions. Taking them in order avoids a deadlock. */
export async function lockRows(
  session: Session,
  filter: Filter,
  columns: readonly Column[],
  where: readonly OperationNode[],
  lock: RawNode | undefined,
  limit?: number,
): Promise<Stored[]> {
  const { writes, dialect } = session;
  const { source, qualifier, identity } = filter.site;
  const exact = selectExact(writes, columns, valuesOf(columns, qualifier));
  // MySQL locks rows as it meets them, and writes them in the order that it is told.
  const order =
    writes.concurrency !== "snapshot"
      ? valuesOf(lock ? identity.keys : [], qualifier).map((each) => orderItem(each))
      : limit !== undefined || filter.set.root.orders.length > 0
        ? (ownOrder(filter) ?? [])
        : [];
  const query = ordered(select(exact, { from: source, where }), order);
  const rows = await session.rows(
    modified(limited(dialect, query, { limit, offset: undefined }), [], lock ? [lock] : []),
  );
  return rows.map((row) => readExact(writes, columns, row));
}

export function among(
  { identity, qualifier }: Site,
  rows: readonly Stored[],
  byKey: boolean,
): OperationNode {
  const values = valuesOf(byKey ? identity.keys : identity.columns, qualifier);
  return identity.among(
    values,
    rows.map((row) => identity.of(row)),
  );
}

/** A key may have been dropped since the catalog told of it, or column grants may hide a part. */
export function reachesOthers({ target }: Site): UnconfirmedWriteError {
  return new UnconfirmedWriteError(
    `Expected a write to ${target.path} to reach only the rows that were chosen, but others ` +
      "cannot be told from them. Give the table a primary key, and the role the right to read it.",
  );
}

/** A SQLite transaction that reads first fails, where one that writes first waits its turn. */
export async function reserve(session: Session, { node, table, identity }: Site): Promise<void> {
  const { writes, scope, hasWritten } = session;
  if (writes.concurrency !== "one" || scope === "none" || hasWritten || table.isView) return;
  const { name } = identity.keys[0]!;
  const updates = [assignment(name, column(undefined, name))];
  const update = { kind: "UpdateQueryNode", table: node, updates, where: undefined } as const;
  await session.send(filtered(update, [raw`false`]));
}

/** The lock that the write itself would take, if it is needed and may be taken ahead. */
async function lockOf(
  session: Session,
  { filter: { site }, isDelete }: Choice,
  isNeeded: boolean,
): Promise<RawNode | undefined> {
  const { writes, scope } = session;
  const isForLimit = writes.concurrency === "snapshot";
  if (!(isNeeded || isForLimit) || scope === "none" || !site.table.isLockable) return undefined;
  if (!isDelete || !writes.mayLock) return writes.updateLock;
  // This is not kept in the catalog, since the role may differ from one transaction to the next.
  const [row] = await session.rows(
    select([aliased(writes.mayLock(nameOfTable(site.node)), "may")]),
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
): OperationNode[] {
  const { site } = filter;
  const set = withoutCuts(filter.set);
  if (!isRetested(session, filter)) {
    const pick = (values: OperationNode[]): OperationNode =>
      site.identity.among(values, rows as RowId[]);
    return [isChosen(rows ? onlyRows(set, site.identity, pick) : set, site)];
  }
  const rest = beyondOwn(filter, set);
  return [...(rows || pinnedKey(filter) ? [] : [isChosen(rest, site, true)]), passes(rest, site)];
}

/** Has a set lock its roots. It then looks up each one's children, and does not scan and lock them all. */
function forUpdate(filter: Filter): ResolvedSet {
  const { set, site } = filter;
  if (!readsTableAlone(set, site)) return set;
  const { root } = set;
  const query = modified(root.base.select, [], [raw`for update`]);
  // A locked page would take only one of the rows that share a key.
  const locked = site.identity.isSetKeyUnique || !isLimited(root.recorded);
  return { ...set, root: { ...root, base: { ...root.base, select: query, locked } } };
}

/** Whether `order by ... limit` on the table itself chooses just what the set does. */
function hasPlainLimit(filter: Filter): boolean {
  const { base, recorded } = filter.set.root;
  if (recorded.offset || hasOwnLimit(base.select) || base.locked) return false;
  return filter.site.identity.isSetKeyUnique && ownOrder(filter) !== undefined;
}

/** A limit counts entities. Where the set's key may repeat, those can be made of more rows. */
function limitToCheck({ set, site }: Filter): number | undefined {
  const { limit } = set.root.recorded;
  return !site.identity.isSetKeyUnique && typeof limit === "number" ? limit : undefined;
}
