import type { OperationNode } from "kysely";
import { column, raw } from "../../kysely/nodes.ts";
import { InvalidArgumentError } from "../../shared/errors.ts";
import { choose } from "../choose/choose.ts";
import { fixedColumns, matchKeyOf, type Branch } from "../plan/branch.ts";
import { isField, matchByOf, readOnlyKeys } from "../plan/input.ts";
import { hidesRows } from "../plan/shortcuts.ts";
import {
  agree,
  agreeIn,
  merge,
  notFound,
  type Cell,
  type Copied,
  type PendingRow,
} from "../rows.ts";
import type { Run } from "../run.ts";
import { visibility } from "../sql/filter.ts";
import { idText, type Stored } from "../sql/identity.ts";
import { checkComparable } from "../values.ts";
import { sendingOrder } from "./batch.ts";
import { comparedValues, linkedTo, lookUp, type Hits, type LookUp } from "./look-up.ts";

// The steps that learn which rows a save is about.

/** Locks the roots that pass the set's filters, so that two saves of one entity take turns. */
export async function claimRoots({ session, plan, rows }: Run, branch: Branch): Promise<void> {
  const { wanted, input } = branch;
  const chosen = await choose(session, {
    filter: plan.filter!,
    added: [],
    isDelete: false,
    wanted,
  });
  const entry = input.entries[0]!;
  rows.set(
    branch,
    (chosen?.rows ?? []).map((stored) => ({
      branch,
      parent: undefined,
      entry,
      state: "found",
      stored,
    })),
  );
  for (const name of readOnlyKeys(input)) {
    const isOwn = (row: PendingRow): boolean =>
      agreeIn(branch.site, name, entry.values.get(name)!, rows.valueIn(row, name)!);
    if (rows.of(branch).every(isOwn)) continue;
    throw new InvalidArgumentError(
      `Expected ${entry.place}.${name} to be that of the row being updated, since it is no ` +
        "writable field, but it is another. Leave it out, or add it to the fields of writable().",
    );
  }
}

/**
 * Locks the rows that an upsert matched. It takes them in the order, and by the index, that an insert
 * would meet them, so that no two calls wait for each other. One that has gone or become hidden since
 * is an error.
 */
export async function lockFound(run: Run, branch: Branch): Promise<void> {
  const { site, filter } = branch;
  if (!site.table.isLockable) return;
  const open = run.rows.of(branch).filter(({ state, isLocked }) => state === "found" && !isLocked);
  const found = sendingOrder(run, open).map((place) => open[place]!);
  const options = { where: visibility(filter!), locks: true };
  for (const names of new Set(found.map(({ foundBy }) => foundBy!))) {
    const rows = found.filter(({ foundBy }) => foundBy === names);
    const values = rows.map((row) => {
      const cells = run.rows.cellsOf(row);
      return names.map((name) => cells.get(name) ?? (row.joined!.get(name) as Cell));
    });
    const hits = await lookUpBy(run, branch, names, values, options);
    for (const [i, row] of rows.entries()) {
      row.stored = lowestOf(hits[i]!);
      if (!row.stored) throw notFound(row);
    }
  }
}

/** Matches objects with rows that any parent may have. Keys under a junction wait for its links. */
export async function findShared(run: Run, branch: Branch): Promise<void> {
  const { link, site } = branch;
  const all = run.rows.of(branch);
  const objects = all.filter(({ entry }) => entry.role === "either");
  const { keys } = site.target;
  const matchBy = matchByOf(site.target);
  await followLinks(run, branch, objects);
  // An upsert may bring a fresh key for the case that it inserts.
  const missed = await findEach(run, objects, link ? [keys, matchBy] : [matchBy, keys], !link);
  if (link?.holder === "parent") {
    await findKeys(run, all, keys);
    await findHiddenLinks(run, branch);
  }

  for (const row of all) {
    if (!row.stored) continue;
    const isLinkedNow = (): boolean =>
      link!.holder === "parent" &&
      row.parent!.state === "found" &&
      link!.links.every(({ parent, child }) =>
        agree(run.rows.valueIn(row.parent!, parent)!, run.rows.valueIn(row, child)!),
      );
    row.state = !link || isLinkedNow() ? "found" : "linked";
  }
  mergeTwins(all, (row) => (row.state === "found" ? idOf(branch, row.stored!) : undefined));
  mergeTwins(missed, rankOf);
}

/** A link to a row that the filters hide reads as `null`, so saving that `null` has to leave it. */
async function findHiddenLinks(run: Run, branch: Branch): Promise<void> {
  const { link, filter, input } = branch;
  if (!hidesRows(filter!)) return;
  const linkOf = (row: PendingRow): Cell[] =>
    link!.links.map(({ parent }) => run.rows.valueIn(row, parent)!);
  const clearing = run.rows
    .parentsOf(branch)
    .flatMap(([row, { entries }]) => (row.state === "found" && entries.length === 0 ? [row] : []))
    .filter((row) => !linkOf(row).some((cell) => agree(cell, NULL)));
  const names = link!.links.map(({ child }) => child);
  const where = visibility(filter!);
  const hits = await lookUpBy(run, branch, names, clearing.map(linkOf), { where });
  for (const [i, row] of clearing.entries())
    if (hits[i]!.rows.length === 0) (row.hiddenLinks ??= new Set()).add(input);
}

/** Finds the rows that bare keys name. One to link has to be there. */
export async function findKeys(
  run: Run,
  all: readonly PendingRow[],
  names: readonly string[],
): Promise<void> {
  const rows = all.filter(({ entry }) => entry.role === "key" || entry.role === "gone");
  const absent = (await findEach(run, rows, [names])).find(({ entry }) => entry.role === "key");
  if (absent) throw notFound(absent);
}

/** Looks for a branch's rows by some of its columns, in the user's names. */
export function lookUpBy(
  { session }: Run,
  branch: Branch,
  names: readonly string[],
  cells: readonly (readonly Cell[])[],
  options: Partial<LookUp>,
  sought: readonly PendingRow[] = [],
): Promise<Hits[]> {
  const { site, wanted, filter } = branch;
  const columns = names.map((name) => site.columns.get(name)!);
  const values = comparedValues(session, site, names, cells);
  for (const [row, { entry }] of sought.entries()) {
    for (const [i, name] of names.entries()) {
      const isKey = site.target.keys.includes(name);
      checkComparable(values[row]![i]!, columns[i]!, isKey, `${entry.place}.${name}`);
    }
  }
  const isMatch = filter && matchByOf(site.target).every((name) => names.includes(name));
  const key = isMatch ? matchKeyOf(branch) : undefined;
  return lookUp(session, { site, columns, values, wanted, key, ...options });
}

export function idOf({ site }: Branch, stored: Stored): string {
  return idText(site.identity.of(stored));
}

/** Learns the columns that rows are matched by, where the values give them through a to-one join. */
export async function followLinks(
  run: Run,
  branch: Branch,
  rows: readonly PendingRow[],
): Promise<void> {
  const names = [...branch.site.target.keys, ...matchByOf(branch.site.target)];
  for (const below of branch.below) {
    const { holder, links, inherited } = below.link!;
    const own = links.filter((each) => names.includes(each.parent) && !inherited.includes(each));
    if (holder !== "parent" || !below.filter || own.length === 0) continue;
    // The real rows are made later, once it is known what became of their parents.
    const probes = rows.flatMap((parent) =>
      (parent.entry.related?.get(below.input)?.entries ?? []).map((entry): PendingRow => ({
        branch: below,
        parent,
        entry,
        state: "linked",
      })),
    );
    await followLinks(run, below, probes);
    await findEach(run, probes, [below.site.target.keys, matchByOf(below.site.target)]);
    for (const probe of probes) {
      for (const { parent, child } of own) {
        const known = run.rows.valueIn(probe, child) ?? rankOf(probe);
        if (known) (probe.parent!.joined ??= new Map()).set(parent, known);
      }
    }
  }
}

/** A text that rows share if they were looked for by equal values. */
function rankOf({ foundBy, rank }: PendingRow): string | undefined {
  return foundBy && `${foundBy.join()} ${rank}`;
}

/** Holds for all the children of some rows, hidden or not. */
export function childrenOf(
  { session, rows }: Run,
  { site, link }: Branch,
  parents: readonly PendingRow[],
): OperationNode {
  const { links } = link!;
  const cells = Array.from(new Set(parents), (row) =>
    links.map(({ parent }) => rows.valueIn(row, parent) as Copied),
  );
  const names = links.map(({ child }) => child);
  return linkedTo(session, site, names, cells);
}

/**
 * Looks for each row by the first of `finders` that it has values for, and unless `once`, by the
 * next if that finds nothing. What its parent fills in has to match too. It gives those not found.
 */
export async function findEach(
  run: Run,
  rows: readonly PendingRow[],
  finders: readonly (readonly string[])[],
  once: boolean = false,
): Promise<PendingRow[]> {
  if (rows.length === 0) return [];
  const { branch } = rows[0]!;
  const { link, site, filter } = branch;
  const isChild = link?.holder === "child";
  const fixed = fixedColumns(branch);
  // A value that may not be written has to be the row's own.
  const compared = link ? matchByOf(site.target).filter((name) => !isField(site.target, name)) : [];
  const open = rows.filter(({ stored }) => !stored);
  const cells = new Map(open.map((row) => [row, run.rows.cellsOf(row)]));
  const cellOf = (row: PendingRow, name: string): Cell | undefined => {
    const cell = cells.get(row)!.get(name) ?? row.joined?.get(name);
    return typeof cell === "string" ? undefined : cell;
  };
  const where = visibility(filter!);

  for (const finder of new Map(finders.map((names) => [names.join("\0"), names])).values()) {
    const groups = new Map<string, { names: string[]; nulls: string[]; members: PendingRow[] }>();
    for (const [row, own] of cells) {
      if (row.stored || (once && row.foundBy)) continue;
      if (!finder.every((name) => cellOf(row, name))) continue;
      const others = [...fixed, ...(isChild ? compared : [])].filter((name) => own.has(name));
      const all = [...new Set([...finder, ...others])];
      // Among one parent's children, a part may be null, as the size of an item that has none.
      const isEmpty = (name: string): boolean =>
        !fixed.includes(name) && agree(cellOf(row, name)!, NULL);
      const hasValue = isChild && finder.some((name) => !fixed.includes(name) && !isEmpty(name));
      const nulls = hasValue ? all.filter(isEmpty) : [];
      const names = all.filter((name) => !nulls.includes(name));
      const text = `${names.join("\0")}\0\0${nulls.join("\0")}`;
      if (!groups.has(text)) groups.set(text, { names, nulls, members: [] });
      groups.get(text)!.members.push(row);
    }
    for (const { names, nulls, members } of groups.values()) {
      const values = members.map((row) => names.map((name) => cellOf(row, name)!));
      const columns = names.map((name) => site.columns.get(name));
      const isUnique = site.table.uniqueKeys.some((key) => key.every((c) => columns.includes(c)));
      // With an index on the link alone, each value would be compared with all its siblings.
      const isMany = isChild && !isUnique && members.length > FEW_VALUES;
      const parents = members.map(({ parent }) => parent!);
      const within = isMany ? childrenOf(run, branch, parents) : undefined;
      const areNull = nulls.map(
        (name) => raw`${column(site.qualifier, site.columns.get(name)!.name)} is null`,
      );
      const options = { where: [...where, ...areNull], ranks: !isChild, within };
      const hits = await lookUpBy(run, branch, names, values, options, members);
      for (const [i, row] of members.entries()) {
        // Otherwise a null matches nothing, as in a unique index.
        if (values[i]!.some((cell) => agree(cell, NULL))) continue;
        Object.assign(row, { stored: lowestOf(hits[i]!), foundBy: names, rank: hits[i]!.rank });
      }
    }
  }
  return open.filter(({ stored }) => !stored);
}

const FEW_VALUES = 16;

export const NULL: Cell = { kind: "ValueNode", value: null } as Cell;

/** Of several rows that match, the one with the lowest number is taken each time. */
function lowestOf({ rows }: Hits): Stored | undefined {
  const lowestFirst = (a: Stored, b: Stored): number =>
    String(a[0]).length - String(b[0]).length || (idText(a) < idText(b) ? -1 : 1);
  return rows.map(({ stored }) => stored).sort(lowestFirst)[0];
}

/** Gives the row that stands for each text. */
export function mergeTwins(
  rows: readonly PendingRow[],
  sameness: (row: PendingRow) => string | undefined,
): ReadonlyMap<string, PendingRow> {
  const firsts = new Map<string, PendingRow>();
  for (const row of rows) {
    const id = sameness(row);
    if (id === undefined) continue;
    if (firsts.has(id)) merge(firsts.get(id)!, row);
    else firsts.set(id, row);
  }
  return firsts;
}
