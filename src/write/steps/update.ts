import type { OperationNode, UpdateQueryNode } from "kysely";
import type { Column } from "../../dialects/writes.ts";
import { is } from "../../kysely/inspect.ts";
import { assignment, column, equals, list, literal, parameter, raw } from "../../kysely/nodes.ts";
import { RowNotFoundError, UnsupportedOperationError } from "../../shared/errors.ts";
import { among, idsWhere, lockRows, reachesOthers } from "../choose/selects.ts";
import { clearedColumns, fixedColumns, type Branch } from "../plan/branch.ts";
import { isField } from "../plan/input.ts";
import type { Site } from "../plan/site.ts";
import { CHOSEN_ROWS } from "../plugins.ts";
import { agreeIn, Copied, toNode, type Cell, type PendingRow } from "../rows.ts";
import type { Run } from "../run.ts";
import type { Session } from "../session.ts";
import { trust } from "../snapshot.ts";
import { showChange, statementOf, type Change } from "../sql/change.ts";
import { inStatements, isSame, throughIndex } from "../sql/clauses.ts";
import { valuesOf, type Stored } from "../sql/identity.ts";
import { childrenOf } from "./find.ts";
import { givenColumn, givenTable } from "./look-up.ts";

/** What each row has for one column. One that leaves it alone has nothing. */
type Cells = readonly (Cell | undefined)[];

/** Deletes or unlinks the children that the values leave out. */
export async function removeChildren(run: Run, branch: Branch): Promise<void> {
  const { session, rows } = run;
  const stored = rows.leftOver.get(branch)!;
  if (stored.length === 0) return;
  const { site } = branch;
  const cleared =
    site.target.level.writable!.onRemove === "unlink"
      ? clearedColumns(branch).map((name) => [name, parameter(null)] as const)
      : undefined;
  const change = showChange(session.dialect, site, cleared, CHOSEN_ROWS);
  await checkFingerprints(session, site, stored);
  const where = [among(site, stored, false), ...stillOurs(run, branch)];
  const result = await session.send(statementOf(session.dialect, change, where));
  if ((result.numAffectedRows ?? 0) > stored.length) throw reachesOthers(site);
  await change.report(result);
}

/** Updates the rows that were found, each with its own values, in one statement. */
export async function updateFound(run: Run, branch: Branch): Promise<void> {
  const { session } = run;
  const { dialect, writes } = session;
  const { site } = branch;
  const { rows, changes } = changesOf(run, branch);
  if (rows.length === 0) return;

  // Plugins see every value as an assignment to its column. One that all rows share is shown once.
  const assignments: [string, OperationNode][] = [];
  const cellsOf = new Map<Column, Cells>();
  for (const [name, all] of changes) {
    const own = site.columns.get(name)!;
    const shown = all.every((cell) => cell === all[0]) ? all.slice(0, 1) : all;
    for (const cell of shown) if (cell) assignments.push([name, toNode(writes, cell, own)]);
    cellsOf.set(own, shown);
  }
  const change = showChange(dialect, site, assignments, CHOSEN_ROWS);
  const stored = rows.map((row) => row.stored!);
  const guards = stillOurs(run, branch);
  if (branch.link?.holder === "parent") trust(run, site, () => among(site, stored, true));
  await checkFingerprints(session, site, stored);

  let count = 0;
  for (const node of batchUpdates(session, change, cellsOf, stored, guards)) {
    const result = await session.send(node);
    await change.report(result);
    count += Number(result.numAffectedRows ?? NaN);
  }
  if (count > rows.length && session.scope !== "none") throw reachesOthers(site);
  // A view's trigger counts nothing.
  let isCounted = site.table.returns.includes("update") && !site.table.isView;
  if (!writes.countsUnchanged && branch.link && count < rows.length) {
    const where = [among(site, stored, false), ...guards];
    const locking = { lock: writes.updateLock, isListed: true };
    const left = await lockRows(session, branch.filter!, branch.wanted, where, locking);
    // A row that was changed no longer has its fingerprint.
    isCounted = left.length + (site.identity.hasFingerprint ? count : 0) < rows.length;
  }
  if (isCounted && count < rows.length) {
    throw new RowNotFoundError(
      `Expected to update ${rows.length} rows at ${site.target.path}, but only ${count} could be. ` +
        "Another writer may have taken one, or a policy or a plugin keeps it from being written.",
    );
  }
  // A link that is part of the row's identity has moved it.
  for (const [name, cells] of changes) {
    const at = branch.wanted.indexOf(site.columns.get(name)!);
    for (const [i, row] of at < 0 ? [] : rows.entries()) {
      const cell = cells[i];
      if (cell instanceof Copied) row.stored = row.stored!.with(at, cell.text);
    }
  }
}

/** A write would pass over a row whose fingerprint has changed, and a view may not count its rows. */
async function checkFingerprints(
  session: Session,
  site: Site,
  rows: readonly Stored[],
): Promise<void> {
  if (!site.identity.hasFingerprint) return;
  const there = await idsWhere(session, site, [among(site, rows, false)], true);
  if (there.length >= rows.length) return;
  throw new RowNotFoundError(
    `Expected the rows at ${site.target.path} to stay as they were read, since they have no ` +
      "unique key to be found by, but one changed. Another writer may have done so, or a view's " +
      "column may differ at each read or follow other rows. Save through a table with a primary key.",
  );
}

/** The rows that have something to write, and what. Each keeps the values that it was found by. */
function changesOf(
  { rows: all, plan }: Run,
  branch: Branch,
): { rows: PendingRow[]; changes: Map<string, Cells> } {
  const { site, link, below, wanted, input } = branch;
  const { target } = site;
  const keepsKey = link !== undefined || plan.call !== "update";
  const fixed = fixedColumns(branch);
  // What a parent fills in is not written, but has to agree with a value that is given.
  const needsJoins = below.length > 0 || fixed.some((name) => input.columns.has(name));

  const isChange = (row: PendingRow, name: string, cell: Cell): boolean => {
    const { entry, foundBy } = row;
    if (fixed.includes(name) || foundBy?.includes(name)) return false;
    const own = site.columns.get(name)!;
    const isGiven = cell === entry.values.get(name);
    if (isGiven && ((keepsKey && target.keys.includes(name)) || !isField(target, name)))
      return false;
    if (isGiven && !all.mayWrite(row, name)) return false;
    if (!wanted.includes(own)) return true;
    if (agreeIn(site, name, cell, all.valueIn(row, name)!)) return false;
    const isCopied = below.some(
      (child) =>
        child.link!.holder !== "parent" &&
        entry.related?.has(child.input) &&
        child.link!.links.some(({ parent }) => parent === name),
    );
    if (!isGiven || !(isCopied || (!link && site.identity.keys.includes(own)))) return true;
    throw new UnsupportedOperationError(
      `Expected ${entry.place}.${name} to keep its value, since the save finds or links rows ` +
        "by it, but it is given another. Change it by a call of its own.",
    );
  };

  const rows: PendingRow[] = [];
  const sparse = new Map<string, Cell[]>();
  for (const row of all.of(branch)) {
    if (row.state !== "found") continue;
    const place = rows.length;
    (needsJoins ? all.cellsOf(row) : row.entry.values).forEach((cell, name) => {
      if (!isChange(row, name, cell)) return;
      rows[place] = row;
      if (!sparse.has(name)) sparse.set(name, []);
      sparse.get(name)![place] = cell;
    });
  }
  const changes = Array.from(
    sparse,
    ([name, cells]) => [name, rows.map((_, i) => cells[i])] as const,
  );
  return { rows, changes: new Map(changes) };
}

/** Children are not locked, so a write makes sure that another has not moved or hidden them. */
function stillOurs(run: Run, branch: Branch): readonly OperationNode[] {
  const { link, site, filter } = branch;
  if (!link) return [];
  const parents = run.rows.of(link.parent).filter(({ state }) => state === "found");
  const guards = [childrenOf(run, branch, parents), ...filter!.own];
  return site.identity.hasFingerprint ? guards : run.session.writes.besideKey(guards);
}

/**
 * Values that differ from row to row come from a joined table. Where some rows leave a column
 * alone, or give it an expression, another column of that table says which:
 *
 *     update "lines" set "qty" = case "$$given"."$$2" when 0 then "qty" else "$$given"."$$1" end
 *     from (values ...) as "$$given" where "lines"."id" = "$$given"."$$0"
 */
function batchUpdates(
  session: Session,
  change: Change,
  cellsOf: ReadonlyMap<Column, Cells>,
  stored: readonly Stored[],
  guards: readonly OperationNode[],
): UpdateQueryNode[] {
  const { dialect, writes } = session;
  const { site } = change;
  const { identity, qualifier } = site;
  const node = change.node as UpdateQueryNode;
  const like: (Column | undefined)[] = [...identity.columns];
  const table = stored.map((row) =>
    identity.of(row).map((text, i) => writes.bind(text, like[i]!, like[i]!)),
  );

  const updates = [...new Set(change.columns)].map((own) => {
    const values = node
      .updates!.filter((_, i) => change.columns[i] === own)
      .map(({ value }) => value);
    const cells = cellsOf.get(own) ?? [];
    // A plugin may have added the column, or put one value in place of ours.
    if (cells.length < 2 || values.length !== cells.filter(Boolean).length) {
      return assignment(own.name, values.at(-1)!);
    }
    const cases = [raw`when 0 then ${writes.listed(column(qualifier, own.name), own)}`];
    let next = 0;
    const choices = cells.map((cell, row) => {
      const value = cell && values[next++]!;
      const isData = cell instanceof Copied || is(cell, "ValueNode");
      table[row]!.push(isData ? writes.listed(value!, own) : raw`null`);
      if (!value || isData) return value ? 1 : 0;
      return cases.push(raw`when ${literal(cases.length + 1)} then ${value}`);
    });
    const data = givenColumn(like.push(own) - 1);
    if (choices.every((each) => each === 1)) return assignment(own.name, data);
    choices.forEach((each, row) => table[row]!.push(literal(each)));
    const choice = givenColumn(like.push(undefined) - 1);
    return assignment(own.name, raw`case ${choice} ${list(cases, " ")} else ${data} end`);
  });

  // A plugin may send writes to another table than reads.
  const statement = (where: readonly OperationNode[]): UpdateQueryNode => {
    const all = [...where, ...guards];
    const update = statementOf(
      dialect,
      { ...change, node: { ...node, updates } },
      all,
    ) as UpdateQueryNode;
    return isSame(update.table, site.source) ? { ...update, table: throughIndex(site) } : update;
  };
  if (like.length === identity.columns.length) return [statement([among(site, stored, false)])];
  const joined = statement(
    valuesOf(identity.columns, qualifier).map((each, i) => equals(each, givenColumn(i))),
  );
  return inStatements(session, site.table, table, joined).map((rows) =>
    writes.updateFrom(joined, givenTable(session, site, like, rows)),
  );
}
