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
import { idText, valuesOf, type Stored } from "../sql/identity.ts";
import { givenColumn, givenTable } from "./look-up.ts";

/** Deletes or unlinks the children that the values leave out. */
export async function removeChildren({ session, rows }: Run, branch: Branch): Promise<void> {
  const stored = rows.leftOver.get(branch)!;
  if (stored.length === 0) return;
  const { site } = branch;
  const cleared =
    site.target.level.writable!.onRemove === "unlink"
      ? clearedColumns(branch).map((name) => [name, parameter(null)] as const)
      : undefined;
  const change = showChange(session.dialect, site, cleared, CHOSEN_ROWS);
  await checkFingerprints(session, site, stored);
  const where = [among(site, stored, false), ...stillOurs(session, branch, stored)];
  const result = await session.send(statementOf(session.dialect, change, where));
  if ((result.numAffectedRows ?? 0) > stored.length) throw reachesOthers(site);
  await change.report(result);
}

/** Updates the rows that were found, each with its own values, in one statement. */
export async function updateFound(run: Run, branch: Branch): Promise<void> {
  const { session } = run;
  const { dialect, writes } = session;
  const { site } = branch;
  const fixed = fixedColumns(branch);
  const rows: { row: PendingRow; stored: Stored; cells: Map<string, Cell> }[] = [];
  const changed = new Set<string>();
  for (const row of run.rows.of(branch)) {
    const cells = row.state === "found" ? changesOf(run, row, fixed) : undefined;
    if (!cells?.size) continue;
    rows.push({ row, stored: row.stored!, cells });
    for (const name of cells.keys()) changed.add(name);
  }
  if (rows.length === 0) return;

  // Plugins see every value as an assignment to its column. One that all rows share is shown once.
  const names = [...changed];
  const given = names.map((name) => rows.map(({ cells }) => cells.get(name)));
  const shown = given.map((all) => (all.every((cell) => cell === all[0]) ? all.slice(0, 1) : all));
  const assignments = names.flatMap((name, i) =>
    shown[i]!.flatMap((cell) =>
      cell ? [[name, toNode(writes, cell, site.columns.get(name)!)] as const] : [],
    ),
  );
  const change = showChange(dialect, site, assignments, CHOSEN_ROWS);
  const cellsOf = new Map(names.map((name, i) => [site.columns.get(name)!, shown[i]!]));
  const stored = rows.map((each) => each.stored);
  const guards = stillOurs(session, branch, stored);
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
  for (const name of names) {
    const at = branch.wanted.indexOf(site.columns.get(name)!);
    for (const { row, cells } of at < 0 ? [] : rows) {
      const cell = cells.get(name);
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

/** What to write to a row that exists. It keeps the values that it was found by. */
function changesOf(
  { rows, plan }: Run,
  row: PendingRow,
  fixed: readonly string[],
): Map<string, Cell> {
  const { branch, entry, foundBy } = row;
  const { site, link, below, wanted } = branch;
  const { target } = site;
  const keepsKey = link !== undefined || plan.call !== "update";
  const changes = new Map<string, Cell>();

  for (const [name, cell] of rows.cellsOf(row)) {
    if (fixed.includes(name) || foundBy?.includes(name)) continue;
    const own = site.columns.get(name)!;
    const isGiven = cell === entry.values.get(name);
    if (isGiven && ((keepsKey && target.keys.includes(name)) || !isField(target, name))) continue;
    if (isGiven && !rows.mayWrite(row, name)) continue;
    if (wanted.includes(own) && agreeIn(site, name, cell, rows.valueIn(row, name)!)) continue;
    const isCopied = below.some(
      (child) =>
        child.link!.holder !== "parent" &&
        entry.related?.has(child.input) &&
        child.link!.links.some(({ parent }) => parent === name),
    );
    if (isGiven && (isCopied || (!link && site.identity.keys.includes(own)))) {
      throw new UnsupportedOperationError(
        `Expected ${entry.place}.${name} to keep its value, since the save finds or links rows ` +
          "by it, but it is given another. Change it by a call of its own.",
      );
    }
    changes.set(name, cell);
  }
  return changes;
}

/** Children are not locked, so a write makes sure that another has not moved or hidden them. */
function stillOurs(
  session: Session,
  branch: Branch,
  rows: readonly Stored[],
): readonly OperationNode[] {
  const { link, site, wanted, filter } = branch;
  if (!link) return [];
  const columns = link.links.map(({ child }) => site.columns.get(child)!);
  const links = rows.map((stored) => columns.map((each) => stored[wanted.indexOf(each)]!));
  const distinct = [...new Map(links.map((each) => [idText(each), each])).values()];
  const isLinked = session.writes.among(valuesOf(columns, site.qualifier), columns, distinct);
  const guards = [isLinked, ...filter!.own];
  return site.identity.hasFingerprint ? guards : session.writes.besideKey(guards);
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
  cellsOf: ReadonlyMap<Column, readonly (Cell | undefined)[]>,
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
    const cases = [raw`when 0 then ${column(qualifier, own.name)}`];
    let next = 0;
    const choices = cells.map((cell, row) => {
      const value = cell && values[next++]!;
      const isData = cell instanceof Copied || is(cell, "ValueNode");
      table[row]!.push(isData ? value! : raw`null`);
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
