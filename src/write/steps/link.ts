import type { Branch } from "../plan/branch.ts";
import { conjuncts } from "../plan/relation.ts";
import type { Site } from "../plan/site.ts";
import { CHOSEN_ROWS, show } from "../plugins.ts";
import { Copied, fill, linkValue, type Cell, type PendingRow } from "../rows.ts";
import type { Run } from "../run.ts";
import { trust } from "../snapshot.ts";
import { showChange, statementOf } from "../sql/change.ts";
import { isSame } from "../sql/clauses.ts";
import { guarded, visibility } from "../sql/filter.ts";
import { valuesOf, type Stored } from "../sql/identity.ts";
import { batchOf } from "./batch.ts";
import { findKeys, idOf } from "./find.ts";
import { insertOnly } from "./insert.ts";
import { comparedValues, linkedTo, lookUp } from "./look-up.ts";
import { lockLinked } from "./upsert.ts";

/** Makes a junction's rows agree with the values. A pair that stays is not written. */
export async function linkRows(run: Run, branch: Branch): Promise<void> {
  const { session, rows } = run;
  const { links, junction, holder } = branch.link!;
  const all = rows.of(branch);
  let added = all;
  // Only a writable set has its rows looked for. Otherwise each value is one more pair.
  if (branch.filter) {
    await findKeys(
      run,
      all,
      links.map(({ child }) => child),
    );
    added = await removeOthers(run, branch, all);
  }
  if (added.length === 0) return;
  const { foreignKeys } = (holder as Site).table;
  if (foreignKeys.length > 0 && branch.site.target.level.writable?.matchBy)
    await lockLinked(run, added);

  const pairs = added.map((row) => {
    const cells = new Map<string, Cell>();
    const put = (name: string, from: PendingRow, own: string): void =>
      fill(holder as Site, cells, row.entry.place, name, linkValue(rows.valueIn(from, own), from));
    links.forEach(({ parent }, i) => put(junction!.near[i]!, row.parent!, parent));
    links.forEach(({ child }, i) => put(junction!.far[i]!, row, child));
    return cells;
  });
  await insertOnly(session, batchOf(session, holder as Site, pairs));
}

/** Deletes the pairs that the values remove, and gives the rows that are yet to be linked. */
async function removeOthers(
  run: Run,
  branch: Branch,
  all: readonly PendingRow[],
): Promise<PendingRow[]> {
  const { session, rows } = run;
  const { writes, dialect } = session;
  const { site, wanted, filter } = branch;
  const { links, junction, holder } = branch.link!;
  const through = holder as Site;
  const { near, far, target } = junction!;

  const listed = new Map<PendingRow, Map<string, PendingRow>>();
  // A row that is both removed and added stays linked.
  for (const row of all.toSorted((a, b) => Number(isKept(a)) - Number(isKept(b)))) {
    const { stored } = row.twin ?? row;
    if (!listed.has(row.parent!)) listed.set(row.parent!, new Map());
    if (stored) listed.get(row.parent!)!.set(idOf(branch, stored), row);
  }
  const parents = rows.parentsOf(branch).filter(([{ state }]) => state === "found");
  const cells = parents.map(([row]) =>
    links.map(({ parent }) => rows.valueIn(row, parent) as Copied),
  );
  const to = links.map(({ child }) => site.columns.get(child)!);
  const select = parents.length > 0 ? show(target, target.base).node : target.base;
  if (parents.length > 0) trust(run, through, () => linkedTo(session, through, near, cells));
  const hits = await lookUp(session, {
    site,
    columns: near.map((name) => through.columns.get(name)!),
    values: comparedValues(session, through, near, cells),
    wanted,
    where: visibility(filter!),
    through: { site: through, select, to },
  });

  const removed: Stored[] = [];
  const linked = new Set<PendingRow>();
  for (const [i, [parent, { replaces }]] of parents.entries()) {
    for (const { stored } of hits[i]!.rows) {
      const row = listed.get(parent)?.get(idOf(branch, stored));
      if (row && isKept(row)) linked.add(row);
      else if (row ?? replaces) {
        removed.push([
          ...cells[i]!.map(({ text }) => text),
          ...to.map((own) => stored[wanted.indexOf(own)]!),
        ]);
      }
    }
  }
  if (removed.length > 0) {
    const sides = valuesOf(
      [...near, ...far].map((name) => through.columns.get(name)!),
      through.qualifier,
    );
    const sources = [...cells[0]!.map(({ column }) => column), ...to];
    // A plugin may hide some pairs from selects, and those stay.
    const visible = isSame(select.from?.froms[0], through.source)
      ? conjuncts(select.where?.where)
      : [];
    const where = [writes.among(sides, sources, removed as string[][]), ...visible.map(guarded)];
    const change = showChange(dialect, through, undefined, CHOSEN_ROWS);
    await change.report(await session.send(statementOf(dialect, change, where)));
  }
  return [...listed.values()]
    .flatMap((each) => [...each.values()])
    .filter((row) => isKept(row) && !linked.has(row));
}

function isKept({ entry }: PendingRow): boolean {
  return entry.role !== "gone";
}
