import type { OperationNode, RawNode, SelectQueryNode } from "kysely";
import type { Column } from "../../dialects/writes.ts";
import type { Row } from "../../hydrator/recorded-shape.ts";
import { is, rewrite, someNode, sourcesOf } from "../../kysely/inspect.ts";
import {
  aliased,
  and,
  assignment,
  column,
  enclosed,
  modified,
  ordered,
  raw,
  select,
} from "../../kysely/nodes.ts";
import { isVolatile, unknownFunctions } from "../../kysely/raw-sql.ts";
import { whatIsKnown } from "../../plan/planner.ts";
import { isLimited } from "../../record/amount.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import { UnconfirmedWriteError } from "../../shared/errors.ts";
import { limited, orderItem } from "../../sql/compose/order.ts";
import { equated } from "../plan/relation.ts";
import type { Site } from "../plan/site.ts";
import { cannotWrite } from "../plan/target.ts";
import type { Session } from "../session.ts";
import { isCut } from "../sql/change.ts";
import { filtered, isSame, throughIndex } from "../sql/clauses.ts";
import { ownOrder, pinnedKey, readsTableAlone, type Filter } from "../sql/filter.ts";
import {
  idText,
  readExact,
  selectExact,
  valuesOf,
  type RowId,
  type Stored,
} from "../sql/identity.ts";
import { chosenRows, withColumns, withSource } from "../sql/narrow.ts";
import { startsFromRelated } from "../plan/related.ts";

// The selects that find and lock rows ahead of a write.

/**
 * The identity of each row that the set's entities are made of. Where selects see a snapshot, it can
 * read the `latest` rows, or be `locking` the set's own as a write would.
 */
export async function chooseIds(
  session: Session,
  filter: Filter,
  reading: "plain" | "latest" | "locking" = "plain",
): Promise<RowId[]> {
  const { set, site } = filter;
  const { identity } = site;
  await reserve(session, site);
  const idsOf = async (given: ResolvedSet, isKeyUnique: boolean): Promise<RowId[]> => {
    const query = chosenRows(
      reading === "locking" ? forUpdate(given, filter, isKeyUnique) : given,
      identity,
      (values) => selectExact(session.writes, identity.columns, values),
      isKeyUnique,
    );
    const rows = await (reading === "plain"
      ? session.rows(query)
      : asWrite(session, filter, releasingRejected(filter, session.latest(query))));
    return rows.map((row) => identity.read(row));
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

/** Runs a select so that it sees what a write would. Outside a transaction it has no older snapshot. */
function asWrite(session: Session, filter: Filter, query: SelectQueryNode): Promise<Row[]> {
  const { askAsWrite } = filter.site.table;
  if (!askAsWrite || session.scope === "none") return session.rows(query);
  const mayJoin = whatIsKnown(filter.set).knows(startsFromRelated(filter));
  return askAsWrite(query, (each) => session.rows(each), mayJoin);
}

/** The identities of the rows that meet some conditions. On MySQL, `latest` may take a lock. */
export async function idsWhere(
  session: Session,
  { identity, qualifier, source }: Site,
  where: readonly OperationNode[],
  latest: boolean = false,
): Promise<RowId[]> {
  const query = select(identity.select(qualifier), { from: source, where });
  const rows = await session.rows(latest && session.mayReadOldRows ? session.latest(query) : query);
  return rows.map((row) => identity.read(row));
}

/** Whether `areEntities` can tell. It does not see the rows that an offset skips. */
export function mayBeEntities({ set, site }: Filter): boolean {
  const { setKeys, keys, isSetKeyUnique } = site.identity;
  if (set.root.recorded.offset) return false;
  return isSetKeyUnique || setKeys.every((each) => keys.includes(each));
}

/** Whether each of some rows is a whole entity: no other that may pass the filters has its key. */
export async function areEntities(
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

interface Locking {
  readonly lock: RawNode | undefined;
  readonly limit?: number | undefined;
  /** Whether the conditions list the rows by their keys. */
  readonly isListed?: boolean;
}

/** Reads and locks the rows that meet some conditions. Taking them in order avoids a deadlock. */
export async function lockRows(
  session: Session,
  filter: Filter,
  columns: readonly Column[],
  where: readonly OperationNode[],
  { lock, limit, isListed }: Locking,
): Promise<Stored[]> {
  const { writes, dialect } = session;
  const { source, qualifier, identity } = filter.site;
  const exact = selectExact(writes, columns, valuesOf(columns, qualifier));
  const byKey = valuesOf(identity.keys, qualifier).map((each) => orderItem(each));
  const from = isListed ? throughIndex(filter.site) : source;
  // MySQL locks rows as it meets them, and writes them in the order that it is told. With none, it
  // may scan the whole of an index that has every column asked for.
  const isAsked = writes.scansInOrder && (isCut(filter.set) || filter.set.root.orders.length > 0);
  const isByKey = writes.scansInOrder ? from !== source : lock !== undefined;
  const order = (isAsked ? ownOrder(filter) : undefined) ?? (isByKey ? byKey : []);
  const plain = ordered(
    select(exact, { from, where: isListed ? where : [...where, asInWrite(filter)] }),
    order,
  );
  const query = writes.scansInOrder ? releasingRejected(filter, plain) : plain;
  const locking = modified(
    limited(dialect, query, { limit, offset: undefined }),
    [],
    lock ? [lock] : [],
  );
  const rows = await (session.mayReadOldRows && mayReadOtherTables(filter)
    ? asWrite(session, filter, locking)
    : session.rows(locking));
  return rows.map((row) => readExact(writes, columns, row));
}

/** Whether a view or a stored function may bring other tables into the filter's `own` conditions. */
function mayReadOtherTables({ site, own }: Filter): boolean {
  return site.table.isView || own.some((each) => unknownFunctions(each).length > 0);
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

/** Has a set lock its roots. It then looks up each one's children, and does not scan and lock them all. */
function forUpdate(given: ResolvedSet, filter: Filter, isKeyUnique: boolean): ResolvedSet {
  const { site, own } = filter;
  if (!readsTableAlone(given, site)) {
    // `for update` would hold the joined tables too. A shared lock on this one would have to be
    // raised afterwards, and two calls that both had it would deadlock.
    const columns = site.table.columns.filter(({ readable }) => readable);
    const rows = select(valuesOf(columns, site.qualifier), {
      from: site.source,
      where: [asInWrite(filter)],
    });
    const isFirst = isSame(given.root.base.select.from!.froms[0], site.source);
    return isFirst ? withSource(given, modified(rows, [], [raw`for update`])) : given;
  }
  // MySQL tests a merged subquery's `where` last. It would lock the children of rows that fail it.
  const steady = and(own.filter((each) => !isVolatile(each)));
  const set = steady ? withColumns(given, [aliased(steady, "$$own")]) : given;
  const { root } = set;
  const first = steady ? [{ condition: column(root.alias, "$$own"), matches: [] }] : [];
  const { where } = root.base.select;
  const scan = filtered(root.base.select, [where && enclosed(where.where), asInWrite(filter)]);
  const query = modified(scan, [], [raw`for update`]);
  // A page is planned so that it locks no rows past its end, but then takes only one of the rows that
  // share a key. With no limit, the planner is free to start from a table that a filter narrows.
  const locked = isKeyUnique && isLimited(root.recorded);
  const base = { ...root.base, select: query, locked };
  return { ...set, root: { ...root, base, filters: [...first, ...root.filters] } };
}

/** Has a select that may scan go through the table's rows, as the write would. */
function asInWrite(filter: Filter): OperationNode | undefined {
  return pinnedKey(filter) ? undefined : filter.site.table.readsWholeRow?.(filter.site.qualifier);
}

/**
 * Under `read committed`, MySQL's write lets go of a row that it finds by its key and then rejects. A
 * select does so only if it asks for that key as a range, which locks no more at any level.
 */
function releasingRejected(filter: Filter, query: SelectQueryNode): SelectQueryNode {
  const { site, own, isWhole, pins } = filter;
  const key = pinnedKey(filter);
  if (!key || (isWhole && own.length === key.length)) return query;
  const hasRanges = key.every(({ kind }) => kind !== "other");
  if (!hasRanges || throughIndex(site, key) === site.source) return query;

  const equalities = key.map((each) => pins.get(each)!);
  const asRange = (node: OperationNode): OperationNode | undefined => {
    const [left, right] = equalities.includes(node) ? equated(node) : [];
    return left && raw`(${left} >= ${right!} and ${left} <= ${right!})`;
  };
  return rewrite(query, (node) => {
    if (!is(node, "SelectQueryNode") || !node.where) return undefined;
    const { where } = node;
    const isPinned = equalities.every((each) => someNode(where, (part) => part === each));
    if (!isPinned || !isSame(sourcesOf(node), [site.source])) return undefined;
    const from = { kind: "FromNode", froms: [throughIndex(site, key)] };
    return { ...node, from, where: rewrite(where, asRange) };
  });
}

/** A limit counts entities. Where the set's key may repeat, those can be made of more rows. */
export function limitToCheck({ set, site }: Filter): number | undefined {
  const { limit } = set.root.recorded;
  return !site.identity.isSetKeyUnique && typeof limit === "number" ? limit : undefined;
}
