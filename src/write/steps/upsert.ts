import { unaliased } from "../../kysely/inspect.ts";
import { matchKeyOf, type Branch } from "../plan/branch.ts";
import { matchByOf } from "../plan/input.ts";
import { looseKeyOf, mayHideUpserted, upsertedColumns } from "../plan/shortcuts.ts";
import { notFound, type PendingRow } from "../rows.ts";
import type { Run } from "../run.ts";
import { distrust } from "../snapshot.ts";
import { returning } from "../sql/clauses.ts";
import { visibility } from "../sql/filter.ts";
import { idText, readExact, selectExact, valuesOf } from "../sql/identity.ts";
import { batchOf, sendBatch } from "./batch.ts";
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
  const keyOf = looseKeyOf(branch);
  const places = inOrder(run, given, ({ entry }) => keyOf(entry)!);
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
  const rows = inOrder(run, given, ({ rank }) => rank!).map((place) => given[place]!);
  const batch = batchOf(
    session,
    site,
    rows.map((row) => run.rows.cellsOf(row)),
  );
  const exact = site.table.returns.includes("insert")
    ? selectExact(writes, wanted, valuesOf(wanted, undefined))
    : [];

  const { skipping, noteSkipped } = writes.upserts;
  const id = site.identity.select(undefined).map(unaliased);
  const insert = (): ReturnType<typeof sendBatch> =>
    sendBatch(session, batch, (node) => returning(skipping(node, keyNames(branch), id), exact));
  const [result, skipped] = noteSkipped
    ? await noteSkipped((query) => session.rows(query), insert)
    : [await insert(), []];
  const returned = result.rows.map((row) => readExact(writes, wanted, row));
  const taken = new Set(skipped.map(idText));
  if (taken.size === 0 && returned.length === rows.length) {
    for (const [i, row] of rows.entries()) row.stored = returned[i]!;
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

/** The places of some rows, in the order that they are to be sent. A lone writer may take any. */
function inOrder(
  { session }: Run,
  rows: readonly PendingRow[],
  keyOf: (row: PendingRow) => string | number,
): number[] {
  const places = rows.map((_, i) => i);
  if (session.writes.concurrency === "one") return places;
  const keys = rows.map(keyOf);
  return places.sort((a, b) => (keys[a]! < keys[b]! ? -1 : keys[a]! > keys[b]! ? 1 : 0));
}
