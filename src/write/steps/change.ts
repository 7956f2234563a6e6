import type { OperationNode, QueryResult, UpdateQueryNode } from "kysely";
import type { Column } from "../../dialects/writes.ts";
import type { Row } from "../../hydrator/recorded-shape.ts";
import { aliased, and, column, raw, select, selectAllFrom, union } from "../../kysely/nodes.ts";
import { hasOwnLimit, hasWindow, isKeyword, mayHaveSubquery } from "../../kysely/raw-sql.ts";
import { askedOrder } from "../../resolve/orders.ts";
import { isObject } from "../../shared/arguments.ts";
import { UnsupportedOperationError } from "../../shared/errors.ts";
import { choose, type Chosen } from "../choose/choose.ts";
import { among, chooseIds, idsWhere, reachesOthers } from "../choose/selects.ts";
import { foldNow } from "../fold.ts";
import type { Plan } from "../plan/plan.ts";
import type { Site } from "../plan/site.ts";
import {
  entitiesOf,
  fetchPicked,
  findAgain,
  notReadBack,
  readRows,
  type Fetched,
  type Surroundings,
} from "../read-back.ts";
import type { Run } from "../run.ts";
import type { Session } from "../session.ts";
import { isCut, statementOf, type ChangeNode } from "../sql/change.ts";
import { returning } from "../sql/clauses.ts";
import { filterOf, inOneWhere, ownOrder, pinnedKey, stillTrue } from "../sql/filter.ts";
import {
  idText,
  readExact,
  selectExact,
  valuesOf,
  type RowId,
  type Stored,
} from "../sql/identity.ts";
import { withoutCuts } from "../sql/narrow.ts";

// An update or a delete of the roots alone, with the set's filters in its own `where`.

/** The entities that a delete is to return, and the rows that they were built from. */
export interface Doomed {
  readonly ids: readonly RowId[];
  readonly entities: readonly unknown[];
  readonly places: Fetched["places"];
}

const NOTHING: QueryResult<Row> = { rows: [], numAffectedRows: 0n };

export async function changeRoots(run: Run): Promise<void> {
  const { session, plan } = run;
  const { filter, change } = plan as Required<Plan>;
  const { site } = plan.root;
  const { identity, table } = site;
  if (plan.returned) return writeAndReturn(run);
  const returns = table.returns.includes("update");
  if (!returns && (await updatePinned(run))) return;

  // A view may hide a row once it is updated, as after a soft delete. Then the row is read from what
  // the update returned, or else from a prediction, for which it has to be locked.
  const keepsRows = table.isView && returns && session.writes.selectStored !== undefined;
  const predicts = table.isView && !keepsRows;
  const wanted = returns && !(predicts && table.isLockable) ? undefined : identity.columns;
  const { added, columns } = change!;
  const chosen = await choose(session, { filter: filter!, added, isDelete: false, wanted });
  if (!chosen) return void (await change!.report(NOTHING));

  let ids = chosen.rows as readonly RowId[];
  const still = stillTrue(filter!, columns);
  const before = !returns && identity.hasFingerprint ? await lookAround(run, ids, still) : {};
  const predicted = predicts ? await predict(run, chosen, before.latest) : undefined;

  let mayBeOld = false;
  const moved = columns.find((each) => identity.keys.includes(each));
  const isMoved = moved && !returns && session.writes.snapshots;
  const kept = keepsRows ? table.columns.filter(({ readable }) => readable) : [];
  const returned = returns ? await sendForRows(run, chosen, kept) : [];
  if (returns) ids = returned.map((row) => identity.of(row));
  else if (isMoved) ids = await moveRows(run, ids, moved);
  else mayBeOld = (await send(run, chosen, [])).numChangedRows !== BigInt(ids.length);

  const now = await findAgain(session, site, ids, still, isMoved ? {} : before);
  if (now || !table.isView) {
    run.outcome = entitiesOf(await readRows(session, plan, now, mayBeOld, { still }));
  } else if (predicted) run.outcome = entitiesOf(only(predicted, site, ids));
  else if (keepsRows) run.outcome = entitiesOf(await readReturned(run, kept, returned));
  else throw notReadBack(site);
}

export async function deleteRoots(run: Run): Promise<void> {
  const { session, plan, doomed: ahead } = run;
  const { site } = plan.root;
  const { identity, table } = site;
  if (plan.returned) return writeAndReturn(run);

  // Rows that were read ahead have been through the limits already.
  const filter = ahead ? filterOf(withoutCuts(plan.set), site) : plan.filter!;
  const within = ahead ? [among(site, ahead.ids, !hasOwnLimit(plan.set.root.base.select))] : [];
  const added = [...plan.change!.added, ...within];
  const found = await choose(session, { filter, added, isDelete: true, wanted: identity.columns });
  if (!found) return void (await plan.change!.report(NOTHING));
  const claimed = found.rows as readonly RowId[];
  const chosen = { ...found, where: [...found.where, ...within] };
  const { entities, places } = ahead ?? (await readDoomed(session, plan, claimed));

  let deleted = claimed;
  if (table.returns.includes("delete") && session.writes.concurrency !== "snapshot") {
    const returned = (await sendForRows(run, chosen)).map((row) => identity.of(row));
    deleted = await withCascaded(session, site, claimed, returned);
  } else await send(run, chosen, []);
  // A plugin's condition, a policy or a trigger may have spared some rows.
  const gone = new Set(deleted.map((id) => places.get(identity.keyText(id))));
  if (gone.has(undefined)) throw notReadBack(site);
  run.outcome = { parts: [], arrange: () => entities.filter((_, i) => gone.has(i)) };
}

/** Builds a delete's entities while their rows are still there. */
export async function readDoomed(
  session: Session,
  plan: Plan,
  claimed?: readonly RowId[],
): Promise<Doomed> {
  const ids = claimed ?? (await chooseIds(session, plan.filter!));
  const fetched = await readRows(session, plan, ids, claimed !== undefined, {
    mayMiss: true,
    still: stillTrue(plan.filter!, []),
  });
  const entities = fetched ? await foldNow(session.context, fetched) : [];
  return { ids, entities, places: fetched?.places ?? new Map() };
}

/** The write returns the set's own columns, so nothing has to be read. */
async function writeAndReturn(run: Run): Promise<void> {
  const { session, plan } = run;
  const { added } = plan.change!;
  const isDelete = plan.call === "delete";
  const chosen = await choose(session, {
    filter: plan.filter!,
    added,
    isDelete,
    wanted: undefined,
  });
  if (!chosen) return void (await plan.change!.report(NOTHING));
  const { rows } = await send(run, chosen, plan.returned!);
  if (rows.length > 1) {
    const { root } = plan.set;
    const orders = askedOrder(root, false).map(({ column: name, descending }) => ({
      flat: root.outputs.find((each) => each.column === name)?.flat ?? name,
      sign: descending ? -1 : 1,
    }));
    rows.sort((a, b) => {
      for (const { flat, sign } of orders) {
        const [x, y] = [asInteger(a[flat]), asInteger(b[flat])];
        if (x !== y) return x < y ? -sign : sign;
      }
      return 0;
    });
  }
  run.returned = rows;
}

/** A driver may give a long integer as text. */
function asInteger(value: unknown): number | bigint {
  return typeof value === "string" && /^-?\d+$/.test(value) ? BigInt(value) : (value as number);
}

/** Where the filter gives a unique key, that finds the row again, and no select has to come first. */
async function updatePinned(run: Run): Promise<boolean> {
  const { session, plan } = run;
  const [filter, change] = [plan.filter!, plan.change!];
  const { set, site } = filter;
  const key = pinnedKey(filter);
  const { writes, dialect } = session;
  if (!key || !writes.snapshots || isCut(set) || hasWindow(set.root.base.select)) return false;
  if (key.some((each) => change.columns.includes(each))) return false;
  if (key !== site.identity.keys && site.table.changesAfter.includes("update")) return false;
  const where = inOneWhere(filter);
  if (!where) return false;

  const result = await session.send(statementOf(dialect, change, where)).catch((error: unknown) => {
    if (!filter.isWhole && isObject(error) && writes.readsWhatItWrites?.(error)) return NOTHING;
    throw error;
  });
  // Some drivers do not count a row that already had the values, so 0 proves nothing.
  if (!result.numAffectedRows) return false;
  await change.report(result);
  const pick = (): OperationNode => and(key.map((each) => filter.pins.get(each)))!;
  const fetched = await fetchPicked(session, plan, pick, {
    mayBeOld: result.numChangedRows !== 1n,
    by: key,
    most: 1,
  });
  if (result.numAffectedRows !== 1n || fetched?.places.size !== 1) throw reachesOthers(site);
  run.outcome = entitiesOf(fetched);
  return true;
}

async function send(
  { session, plan }: Run,
  { where, rows, limit }: Chosen,
  returned: readonly OperationNode[],
): Promise<QueryResult<Row>> {
  const [filter, change] = [plan.filter!, plan.change!];
  // MySQL checks each row's constraints as it writes that row, so there the order matters.
  const isAsked = session.writes.scansInOrder && filter.set.root.orders.length > 0;
  // MySQL takes neither clause for a view that joins.
  const most = isAsked || !change.site.table.isView ? limit : undefined;
  const order = isAsked || (most && isCut(filter.set)) ? ownOrder(filter) : undefined;
  const node: ChangeNode = statementOf(session.dialect, change, where, order, most);
  const result = await session.send(returning(node, returned));
  const count = returned.length > 0 ? result.rows.length : Number(result.numAffectedRows ?? 0);
  if (rows && count > rows.length && session.scope !== "none") throw reachesOthers(change.site);
  await change.report(result);
  return result;
}

/** Gives the identity of each row that was written, and after it the values of some columns. */
async function sendForRows(
  run: Run,
  chosen: Chosen,
  more: readonly Column[] = [],
): Promise<Stored[]> {
  const { writes } = run.session;
  const { identity, qualifier } = run.plan.root.site;
  const columns = [...identity.columns, ...more];
  const values = valuesOf(columns, writes.returnsByAlias ? qualifier : undefined);
  const { rows } = await send(run, chosen, selectExact(writes, columns, values));
  return rows.map((row) => readExact(writes, columns, row));
}

/** Changes the key of one row after another, and gives their new identities. */
async function moveRows(run: Run, ids: readonly RowId[], moved: Column): Promise<RowId[]> {
  const { session, plan } = run;
  const change = plan.change!;
  const { site } = change;
  const { updates } = change.node as UpdateQueryNode;
  if (ids.length > 1 && updates!.some(({ value }) => mayHaveSubquery(value))) {
    throw new UnsupportedOperationError(
      `Expected no subquery in the changes to ${site.target.path}, but there is one. MariaDB and ` +
        "MySQL take a statement for each row where the key changes, so it would see the rows " +
        "before it as updated. Select its value first, or use Kysely's updateTable().",
    );
  }
  const now: RowId[] = [];
  for (const id of ids) {
    const { own } = plan.filter!;
    let where = [among(site, [id], false), ...own];
    if (site.identity.hasFingerprint && (await idsWhere(session, site, where, true)).length === 0) {
      // Some column differs at each read, so the key has to do.
      where = [among(site, [id], true), ...own];
      if ((await idsWhere(session, site, where, true)).length !== 1) throw reachesOthers(site);
    }
    const node = statementOf(session.dialect, change, where);
    const exact = site.identity.select(undefined);
    const { update, noted } = session.writes.snapshots!.noting(
      node as UpdateQueryNode,
      moved.name,
      exact,
    );
    await change.report(await session.send(update));
    now.push(site.identity.read((await session.rows(noted))[0]!));
  }
  return now;
}

/** Notes the other rows that have the keys of these, so that a changed row can be told from them. */
async function lookAround(
  { session, plan }: Run,
  ids: readonly RowId[],
  still: readonly OperationNode[],
): Promise<Surroundings> {
  const { site } = plan.root;
  const keyed = among(site, ids, true);
  let rows = await idsWhere(session, site, [keyed]);
  const seen = new Set(rows.map(idText));
  // Reading past the snapshot takes locks, so it is done only if that lacks one of our rows.
  const latest = session.mayReadOldRows && ids.some((id) => !seen.has(idText(id)));
  if (latest) rows = await idsWhere(session, site, [keyed, ...still], true);
  const ours = new Set(ids.map(idText));
  return { latest, bystanders: rows.filter((id) => !ours.has(idText(id))) };
}

/**
 * SQLite does not return a row that a cascade from an earlier one reached first. Outside a
 * transaction, another writer may have deleted it instead, unless the table has a foreign key.
 */
async function withCascaded(
  session: Session,
  site: Site,
  claimed: readonly RowId[],
  returned: readonly RowId[],
): Promise<readonly RowId[]> {
  if (session.writes.concurrency !== "one" || returned.length === claimed.length) return returned;
  const mayHaveCascaded = site.table.foreignKeys.length > 0 && returned.length > 0;
  if (session.scope === "none" && !mayHaveCascaded) return returned;
  const spared = new Set(
    (await idsWhere(session, site, [among(site, claimed, false)])).map(idText),
  );
  return [...returned, ...claimed.filter((id) => !spared.has(idText(id)))];
}

/** Reads the set over the rows that an update returned. The view lends its names and collations. */
function readReturned(
  { session, plan }: Run,
  columns: readonly Column[],
  returned: readonly Stored[],
): Promise<Fetched | undefined> {
  const { source, qualifier, identity } = plan.root.site;
  const none = select(valuesOf(columns, qualifier), { from: source, where: [raw`false`] });
  const rows = returned.map((row) => row.slice(identity.columns.length));
  const stored = selectAllFrom(session.writes.selectStored!(columns, rows), "$$returned");
  return fetchPicked(session, plan, undefined, { source: union([none, stored], true) });
}

/** Reads the set ahead of an update, with the new values laid over the old. */
function predict(
  { session, plan }: Run,
  { where }: Chosen,
  latest: boolean = false,
): Promise<Fetched | undefined> {
  const { site, node, columns, added } = plan.change!;
  const values = site.table.columns
    .filter(({ readable }) => readable)
    .map((each) => {
      const given = (node as UpdateQueryNode).updates![columns.indexOf(each)]?.value;
      const isKnown = given && !isKeyword(given, "default");
      const value = isKnown ? session.writes.cast(given, each) : column(site.qualifier, each.name);
      return aliased(value, each.name);
    });
  const source = select(values, { from: site.source, where: [...added, ...where] });
  return fetchPicked(session, plan, undefined, {
    source: latest ? session.latest(source) : source,
  });
}

function only(fetched: Fetched, { identity }: Site, ids: readonly RowId[]): Fetched {
  const written = new Set(ids.map((id) => fetched.places.get(identity.keyText(id))));
  const bounds = fetched.roots.bounds.filter((_, i) => written.has(i >> 1));
  return { ...fetched, roots: { ...fetched.roots, bounds } };
}
