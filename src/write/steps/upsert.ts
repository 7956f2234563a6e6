import { unaliased } from "../../kysely/inspect.ts";
import { matchKeyOf, mayInsert, type Branch } from "../plan/branch.ts";
import { matchByOf } from "../plan/input.ts";
import { mayHideUpserted, upsertedColumns } from "../plan/shortcuts.ts";
import { notFound, type PendingRow } from "../rows.ts";
import type { Run } from "../run.ts";
import { distrust } from "../snapshot.ts";
import { returning } from "../sql/clauses.ts";
import { visibility } from "../sql/filter.ts";
import { idText, readExact, selectExact, valuesOf } from "../sql/identity.ts";
import { batchOf, sendBatch, sendingOrder } from "./batch.ts";
import { confirmReturned, verdictOn, visibleInInsert } from "./confirm.ts";
import { notInserted } from "./find-inserted.ts";
import { idOf, lookUpBy } from "./find.ts";
import type { Hits } from "./look-up.ts";

// Inserts of rows that may be there already, or that another call may be inserting. Every call
// sends them in the same order, so that no two wait for each other.

/** Upserts the roots in one statement, with the database's own clause for that. */
export async function upsertAtOnce(run: Run, branch: Branch): Promise<void> {
  const { session, plan } = run;
  const { writes } = session;
  const { site, wanted } = branch;
  const given = run.rows.of(branch);
  const places = sendingOrder(run, given);
  const rows = places.map((place) => given[place]!);
  const refuseHidden = async (): Promise<void> => {
    const hits = await lookUpTaken(run, rows);
    const hidden = rows.find((_, i) => hits[i]!.rows.some((each) => !each.passes));
    if (hidden) throw notFound(hidden);
  };
  const isVisible = mayHideUpserted(branch) ? visibleInInsert(writes, branch) : undefined;
  if (session.scope === "none" && rows.length > 1 && isVisible) await refuseHidden();

  const batch = batchOf(
    session,
    site,
    rows.map((row) => run.rows.cellsOf(row)),
  );
  const exact = selectExact(writes, wanted, valuesOf(wanted, undefined));
  const test = verdictOn(isVisible);
  const updated = upsertedColumns(branch, plan.only).map((name) => site.columns.get(name)!.name);
  const { rows: returned } = await sendBatch(session, batch, (node) =>
    returning(writes.upserts.updating(node, keyNames(branch), updated, isVisible), [
      ...(plan.returned ?? exact),
      ...test,
    ]),
  );
  if (returned.length !== rows.length) {
    await refuseHidden();
    throw notInserted(site);
  }
  if (isVisible) confirmReturned(rows, returned);
  if (plan.returned) {
    run.returned = returned.slice();
    for (let i = 0; i < places.length; i++) run.returned[places[i]!] = returned[i]!;
    return;
  }
  // A row that was inserted has no children, so it can be saved as one that was found.
  for (const [i, row] of rows.entries()) {
    Object.assign(row, { state: "found", stored: readExact(writes, wanted, returned[i]!) });
  }
}

/** Whether a row was looked for by its `matchBy`, which another call may be inserting too. */
export function isContested({ branch, foundBy }: PendingRow): boolean {
  return matchByOf(branch.site.target).every((name) => foundBy?.includes(name));
}

/** Inserts the rows that are still absent, and finds the others. It gives any that are neither. */
export async function insertUnlessTaken(
  run: Run,
  given: readonly PendingRow[],
): Promise<PendingRow[]> {
  const { session } = run;
  const { writes } = session;
  const { branch } = given[0]!;
  const { site, wanted, link } = branch;
  const along = lockedAlong(run, branch);
  const all = [...given, ...along];
  const sent = sendingOrder(run, all).map((place) => all[place]!);
  const rows = sent.filter(({ stored }) => !stored);
  const batch = batchOf(
    session,
    site,
    sent.map((row) => run.rows.cellsOf(row)),
  );
  const exact = site.table.returns.includes("insert")
    ? selectExact(writes, wanted, valuesOf(wanted, undefined))
    : [];

  const { skipping, noteSkipped } = writes.upserts;
  const id = site.identity.select(undefined).map(unaliased);
  const [edited] = link ? [] : upsertedColumns(branch, run.plan.only);
  const locking = edited && site.columns.get(edited)!.name;
  const insert = (): ReturnType<typeof sendBatch> =>
    sendBatch(session, batch, (node) =>
      returning(skipping(node, keyNames(branch), id, locking), exact),
    );
  const [result, skipped] = noteSkipped
    ? await noteSkipped((query) => session.rows(query), insert)
    : [await insert(), []];
  const returned = result.rows.map((row) => readExact(writes, wanted, row));
  const taken = new Set(skipped.map(idText));
  if (taken.size === 0 && returned.length === sent.length) {
    for (const [i, row] of sent.entries()) row.stored = returned[i]!;
    return [];
  }

  const inserted = new Set(returned.map((stored) => idOf(branch, stored)));
  const claimed = new Set<string>();
  const hits = await lookUpTaken(run, rows);
  return rows.filter((row, i) => {
    const [hit] = hits[i]!.rows;
    // It clashed on another unique index. A plain insert will have the database say so.
    if (!hit) return true;
    const text = idOf(branch, hit.stored);
    const isOurs = noteSkipped ? !taken.has(text) : inserted.has(text);
    if (!isOurs && !hit.passes) throw notFound(row);
    if (!isOurs) distrust(session, branch);
    row.stored = hit.stored;
    row.isLocked = noteSkipped !== undefined;
    if (!isOurs || claimed.has(text)) row.state = link ? "linked" : "found";
    claimed.add(text);
    return false;
  });
}

/**
 * On MySQL a foreign key shares a lock on each row that is linked. Taken in the order of the values,
 * those could cross the locks of a call that has not seen the rows yet, and tries to insert them.
 */
export async function lockLinked(run: Run, linked: readonly PendingRow[]): Promise<void> {
  if (!run.session.mayReadOldRows) return;
  const rows = linked.filter((row) => row.stored && row.state === "linked" && isContested(row));
  if (rows.length < 2 || !matchKeyOf(rows[0]!.branch)) return;
  await lookUpTaken(
    run,
    sendingOrder(run, rows).map((place) => rows[place]!),
  );
}

/** Finds the rows that hold some values of the unique key, and tells whether the set can see each. */
function lookUpTaken(run: Run, rows: readonly PendingRow[]): Promise<Hits[]> {
  const { branch } = rows[0]!;
  const { site, filter } = branch;
  const names = matchByOf(site.target);
  const own = names.map((name) => site.columns.get(name));
  const where = matchKeyOf(branch)!.flatMap((each) =>
    own.includes(each) ? [] : filter!.pins.get(each)!,
  );
  const cells = rows
    .map((row) => run.rows.cellsOf(row))
    .map((all) => names.map((name) => all.get(name)!));
  const latest = run.session.mayReadOldRows;
  return lookUpBy(run, branch, names, cells, { where, test: visibility(filter!), latest });
}

function keyNames(branch: Branch): string[] {
  return matchKeyOf(branch)!.map(({ name }) => name);
}

/**
 * The rows that were found, but go through the insert of the new ones all the same, so that all are
 * locked in one order. A call that locked them afterwards could deadlock with one that had not seen
 * them. That matters for roots, which are edited, and on MySQL, where linking a row waits for it.
 */
function lockedAlong({ session, plan, rows }: Run, branch: Branch): PendingRow[] {
  const { site, link } = branch;
  const isNeeded = link
    ? session.mayReadOldRows
    : session.writes.concurrency !== "one" && upsertedColumns(branch, plan.only).length > 0;
  if (!isNeeded || !site.table.isPlain || site.table.blocksOnClash) return [];
  const required = site.table.columns.filter((each) => !each.nullable && !each.hasDefault);
  return rows.of(branch).filter((row) => {
    if (!row.stored || row.twin || !isContested(row) || !mayInsert(branch, row.entry)) return false;
    const given = Array.from(rows.cellsOf(row).keys(), (name) => site.columns.get(name));
    return required.every((each) => given.includes(each));
  });
}
