import type { OperationNode, RawNode, SelectQueryNode } from "kysely";
import { nameOfTable } from "../../catalog/facts.ts";
import type { Column } from "../../dialects/writes.ts";
import { aliased, column, modified, ordered, raw, select } from "../../kysely/nodes.ts";
import { hasOwnLimit, isVolatile } from "../../kysely/raw-sql.ts";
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
  /** Under a limit MySQL keeps to an index. With none, it may scan and lock the whole table. */
  readonly limit?: number | undefined;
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

  let rows: readonly Stored[] | undefined;
  // A fingerprint changes under a concurrent writer, and a view's may differ at each read. So it is
  // used only once the key and the filters have been seen to reach other rows too.
  let byKey = true;
  let conditions = (): readonly OperationNode[] => own;
  const picked = (): OperationNode[] => [
    ...(rows ? [among(site, rows, byKey)] : []),
    ...conditions(),
  ];
  // With one row to spare, it still shows whether others are reached.
  const bound = (): number | undefined =>
    rows && concurrency === "snapshot" ? rows.length + 1 : undefined;
  const lock = await lockOf(session, choice, wanted !== undefined || !isWhole);
  const claim = async (limit: number | undefined = bound()): Promise<Stored[]> => {
    const columns = wanted ?? identity.columns;
    const locked = await lockRows(session, filter, columns, [...added, ...picked()], lock, limit);
    if (!rows) return locked;
    // An added condition may have left out one of ours, and so made room for another.
    const textOf = (row: Stored): string =>
      added.length > 0 ? idText(identity.of(row)) : identity.keyText(identity.of(row));
    if (isWithin(locked.map(textOf), rows.map(textOf))) return locked;
    if (!byKey || !identity.hasFingerprint) throw reachesOthers(site);
    byKey = false;
    const there = await idsWhere(session, site, [among(site, rows, false), ...own], true);
    if (there.length < rows.length) throw reachesOthers(site);
    return claim();
  };

  if (!needsSet) {
    await reserve(session, site);
  } else if (concurrency === "one") {
    // One statement can choose and write, since no other writer can come between.
    if (!wanted && !identity.hasFingerprint && limitToCheck(filter) === undefined) {
      return { where: [isChosen(set, site)], rows: undefined };
    }
    rows = await chooseIds(session, filter);
    if (!isWhole && session.scope === "none") {
      conditions = () => [...own, isChosen(withoutCuts(set), site, byKey)];
    } else if (!isWhole && !identity.hasFingerprint) conditions = () => [];
  } else if (concurrency === "retests") {
    const isByList = identity.hasFingerprint && !isRetested(session, filter);
    if (isCut(set) || isByList) rows = await chooseIds(session, filter);
    if (!isWhole) {
      const first = rows;
      conditions = () => [...own, ...otherFilters(session, filter, first, byKey)];
      // After a wait, a statement still sees other tables as they were. The next sees them anew.
      if (lock && rows?.length !== 0) rows = await claim();
    }
  } else {
    if (isWhole && hasPlainLimit(filter)) {
      const first = await claim(set.root.recorded.limit as number);
      if (first.length === 0) return undefined;
      if (await areEntities(session, filter, first)) {
        return { where: [among(site, first, true), ...own], rows: first, limit: first.length };
      }
    }
    if (base.locked) {
      rows = await chooseIds(session, filter);
    } else if (pinnedKey(filter)) {
      // Our own snapshot is taken after this lock, so other tables can be read with no lock of theirs.
      rows = await claim();
      const finish = session.mayReadOldRows ? readingLatest : undefined;
      if (rows.length > 0) rows = await chooseIds(session, filter, finish);
    } else {
      rows = await chooseIds(session, filter, readingLatest, true);
    }
  }

  const isKeyEnough = !hasOwnLimit(base.select) && (isWhole || isRetested(session, filter));
  if (rows?.length !== 0 && (wanted || (identity.hasFingerprint && !isKeyEnough))) {
    rows = await claim();
  }
  if (rows?.length === 0) return undefined;
  if (wanted && base.unstable && session.scope !== "none") {
    // A filter that calls `random()` has had its say.
    conditions = () => own.filter((each) => !isVolatile(each));
    if (identity.hasFingerprint) await claim();
  } else if (concurrency === "snapshot" && !needsSet) {
    // Hidden from MySQL's planner, the list cannot lead it to read and lock more than the claim did.
    return { where: [...own, raw`if(${among(site, rows!, true)}, 1, 0)`], rows };
  }
  return { where: picked(), rows, limit: bound() };
}

/** The identity of each row that the set's entities are made of. `locks` is for MySQL. */
export async function chooseIds(
  session: Session,
  filter: Filter,
  finish: (query: SelectQueryNode) => SelectQueryNode = (query) => query,
  locks: boolean = false,
): Promise<RowId[]> {
  const { set, site } = filter;
  const { identity } = site;
  await reserve(session, site);
  const idsOf = async (given: ResolvedSet, isKeyUnique: boolean): Promise<RowId[]> => {
    const query = chosenRows(
      locks ? forUpdate(given, site, isKeyUnique) : given,
      identity,
      (values) => selectExact(session.writes, identity.columns, values),
      isKeyUnique,
    );
    return (await session.rows(finish(query))).map((row) => identity.read(row));
  };

  // To rank entities is to read every row. Mostly each has one row, and then the first rows will do.
  const { root } = set;
  const isRepeatable = !root.base.unstable && !root.base.locked;
  if (limitToCheck(filter) !== undefined && isRepeatable && mayBeEntities(filter)) {
    const recorded = { ...root.recorded, assumesUniqueKey: true };
    const first = await idsOf({ ...set, root: { ...root, recorded } }, true);
    if (await areEntities(session, filter, first)) return first;
  }
  const ids = await idsOf(set, identity.isSetKeyUnique);
  const limit = limitToCheck(filter);
  const count = readsTableAlone(set, site) ? ids.length : new Set(ids.map(idText)).size;
  if (limit === undefined || count <= limit) return ids;
  const reason = `several rows share a key, so a limit of ${limit} would write more than that`;
  throw cannotWrite(set.root.path, reason);
}

/** The identities of the rows that meet some conditions. On MySQL, `latest` may take a lock. */
export async function idsWhere(
  session: Session,
  { identity, qualifier, source }: Site,
  where: readonly OperationNode[],
  latest: boolean = false,
): Promise<RowId[]> {
  const query = select(identity.select(qualifier), { from: source, where });
  const rows = await session.rows(latest && session.mayReadOldRows ? readingLatest(query) : query);
  return rows.map((row) => identity.read(row));
}

/** Whether `areEntities` can tell. It does not see the rows that an offset skips. */
function mayBeEntities({ set, site }: Filter): boolean {
  const { setKeys, keys, isSetKeyUnique } = site.identity;
  if (set.root.recorded.offset) return false;
  return isSetKeyUnique || setKeys.every((each) => keys.includes(each));
}

/** Whether each of some rows is a whole entity: no other that may pass the filters has its key. */
async function areEntities(
  session: Session,
  { site, own }: Filter,
  rows: readonly Stored[],
): Promise<boolean> {
  const { setKeys, keys, isSetKeyUnique } = site.identity;
  if (isSetKeyUnique || rows.length === 0) return true;
  const theirs = rows.map((row) => setKeys.map((each) => row[keys.indexOf(each)]!));
  if (new Set(theirs.map(idText)).size < rows.length) return false;
  const alike = session.writes.among(valuesOf(setKeys, site.qualifier), setKeys, theirs);
  return (await idsWhere(session, site, [alike, ...own])).length <= rows.length;
}

/** Whether no text is in one list more often than in the other. */
function isWithin(some: readonly string[], all: readonly string[]): boolean {
  const left = new Map<string, number>();
  for (const text of all) left.set(text, (left.get(text) ?? 0) + 1);
  for (const text of some) left.set(text, (left.get(text) ?? 0) - 1);
  return [...left.values()].every((count) => count >= 0);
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
      : isCut(filter.set) || filter.set.root.orders.length > 0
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
  return [...(rows || pinnedKey(filter) ? [] : [isChosen(rest, site, true)]), passes(rest, site)];
}

/** Has a set lock its roots. It then looks up each one's children, and does not scan and lock them all. */
function forUpdate(set: ResolvedSet, site: Site, isKeyUnique: boolean): ResolvedSet {
  if (!readsTableAlone(set, site)) return set;
  const { root } = set;
  const query = modified(root.base.select, [], [raw`for update`]);
  // A locked page would take only one of the rows that share a key.
  const locked = isKeyUnique || !isLimited(root.recorded);
  return { ...set, root: { ...root, base: { ...root.base, select: query, locked } } };
}

/** Whether `order by ... limit` on the table itself chooses what the set does, if no key repeats. */
function hasPlainLimit(filter: Filter): boolean {
  const { base, recorded } = filter.set.root;
  if (typeof recorded.limit !== "number" || hasOwnLimit(base.select) || base.locked) return false;
  return mayBeEntities(filter) && ownOrder(filter) !== undefined;
}

/** A limit counts entities. Where the set's key may repeat, those can be made of more rows. */
function limitToCheck({ set, site }: Filter): number | undefined {
  const { limit } = set.root.recorded;
  return !site.identity.isSetKeyUnique && typeof limit === "number" ? limit : undefined;
}
