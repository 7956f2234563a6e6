import type { InsertQueryNode, OperationNode } from "kysely";
import { parseAnswer } from "../../catalog/questions.ts";
import { unaliased } from "../../kysely/inspect.ts";
import { aliased, and, column, list, raw, select } from "../../kysely/nodes.ts";
import { matchKeyOf, type Branch } from "../plan/branch.ts";
import { matchByOf } from "../plan/input.ts";
import { looseKey, mayHideUpserted, upsertedColumns } from "../plan/shortcuts.ts";
import { notFound, type PendingRow } from "../rows.ts";
import type { Run } from "../run.ts";
import { distrust } from "../snapshot.ts";
import { assignment, columnNode, returning } from "../sql/clauses.ts";
import { visibility } from "../sql/filter.ts";
import { idText, readExact, selectExact, valuesOf, type Stored } from "../sql/identity.ts";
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
  const keys = new Map(given.map((row) => [row, looseKey(branch, row.entry)!]));
  const rows = inOrder(run, given, (a, b) => (keys.get(a)! < keys.get(b)! ? -1 : 1));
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
  const { rows: returned } = await sendBatch(session, batch, (node) =>
    returning(updatingMatches(run, branch, node, isVisible), [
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
    const byRow = new Map(rows.map((row, i) => [row, returned[i]!]));
    run.returned = given.map((row) => byRow.get(row)!);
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
  const rows = inOrder(run, given, (a, b) => a.rank! - b.rank!);
  const batch = batchOf(
    session,
    site,
    rows.map((row) => run.rows.cellsOf(row)),
  );
  const exact = site.table.returns.includes("insert")
    ? selectExact(writes, wanted, valuesOf(wanted, undefined))
    : [];

  if (!writes.onConflict) await session.send(raw`set @queryset = 'v[0'`);
  const result = await sendBatch(session, batch, (node) =>
    returning(skippingTaken(run, branch, node), exact),
  );
  const returned = result.rows.map((row) => readExact(writes, wanted, row));
  const [noted] = writes.onConflict
    ? []
    : await session.rows(select([aliased(raw`concat(@queryset, ']')`, "taken")]));
  const taken = new Set(noted && parseAnswer<Stored>(noted["taken"]).slice(1).map(idText));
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
    const id = idOf(branch, hit.stored);
    const isOurs = writes.onConflict ? inserted.has(id) : !taken.has(id);
    if (!isOurs && !hit.passes) throw notFound(row);
    if (!isOurs) distrust(session, branch);
    row.stored = hit.stored;
    row.isLocked = !writes.onConflict;
    if (!isOurs || claimed.has(id)) row.state = link ? "linked" : "found";
    claimed.add(id);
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

function updatingMatches(
  { session, plan }: Run,
  branch: Branch,
  node: InsertQueryNode,
  where: OperationNode | undefined,
): InsertQueryNode {
  const { site } = branch;
  const key = matchKeyOf(branch)!;
  const names = upsertedColumns(branch, plan.only).map((name) => site.columns.get(name)!.name);
  if (session.writes.onConflict) {
    const updates = names.map((name) => assignment(name, column("excluded", name)));
    const columns = key.map(({ name }) => columnNode(name));
    const updateWhere = where ? ({ kind: "WhereNode", where } as const) : undefined;
    return { ...node, onConflict: { kind: "OnConflictNode", columns, updates, updateWhere } };
  }
  // If another unique index has been added since we asked, a subquery of two rows fails the write.
  const proposed = (name: string): OperationNode => raw`values(${column(undefined, name)})`;
  const isMatch = and(key.map(({ name }) => raw`${column(undefined, name)} = ${proposed(name)}`))!;
  const updates = names.map((name, i) => {
    const checked = raw`if(${isMatch} or (select 1 union all select ${column(undefined, name)} is null), ${proposed(name)}, ${proposed(name)})`;
    const value = i === 0 ? checked : proposed(name);
    return assignment(
      name,
      where ? raw`if(${where}, ${value}, ${column(undefined, name)})` : value,
    );
  });
  return { ...node, onDuplicateKey: { kind: "OnDuplicateKeyNode", updates } };
}

/** MySQL has no `do nothing`. There the row that is in the way keeps its values, and is noted. */
function skippingTaken({ session }: Run, branch: Branch, node: InsertQueryNode): InsertQueryNode {
  const key = matchKeyOf(branch)!;
  if (session.writes.onConflict) {
    const columns = key.map(({ name }) => columnNode(name));
    return { ...node, onConflict: { kind: "OnConflictNode", columns, doNothing: true } };
  }
  const id = list(branch.site.identity.select(undefined).map(unaliased));
  const same = column(undefined, key[0]!.name);
  const noted = raw`if(length(@queryset := concat(@queryset, ',', cast(json_array(${id}) as binary))), ${same}, ${same})`;
  const updates = [assignment(key[0]!.name, noted)];
  return { ...node, onDuplicateKey: { kind: "OnDuplicateKeyNode", updates } };
}

function inOrder(
  { session }: Run,
  rows: readonly PendingRow[],
  compare: (a: PendingRow, b: PendingRow) => number,
): readonly PendingRow[] {
  return session.writes.concurrency === "one" ? rows : rows.toSorted(compare);
}
