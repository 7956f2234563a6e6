import type { OperationNode } from "kysely";
import { is } from "../../kysely/inspect.ts";
import { arePure } from "../../plugins/known.ts";
import { InvalidArgumentError } from "../../shared/errors.ts";
import { fixedColumns, type Branch } from "../plan/branch.ts";
import { isField, matchByOf, readOnlyKeys } from "../plan/input.ts";
import { storedForm } from "../plugins.ts";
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
import { trust } from "../snapshot.ts";
import { visibility } from "../sql/filter.ts";
import { idText, type Stored } from "../sql/identity.ts";
import { checkComparable } from "../values.ts";
import { choose } from "./choose.ts";
import { comparedValues, linkedTo, lookUp, rankValues, type Hits, type LookUp } from "./look-up.ts";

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
 * Locks the rows that an upsert matched, in the order that every upsert takes them. One that has
 * gone or become hidden since is an error.
 */
export async function lockFound({ session, rows }: Run, branch: Branch): Promise<void> {
  const { site, filter, wanted } = branch;
  if (!site.table.isLockable) return;
  const columns = site.identity.keys;
  const found = rows
    .of(branch)
    .filter(({ state, isLocked }) => state === "found" && !isLocked)
    .sort((a, b) => a.rank! - b.rank!);
  const values = found
    .map(({ stored }) => site.identity.of(stored!))
    .map((id) => columns.map((each, i) => session.writes.bind(id[i]!, each, each)));
  const where = visibility(filter!);
  const hits = await lookUp(session, { site, columns, values, wanted, where, locks: true });
  for (const [i, row] of found.entries()) {
    const alike = hits[i]!.rows.map(({ stored }) => stored);
    row.stored = alike.find((each) => idOf(branch, each) === idOf(branch, row.stored!)) ?? alike[0];
    if (!row.stored) throw notFound(row);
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

/** Matches values with the children that their parents have now, and notes those left over. */
export async function matchChildren(run: Run, branch: Branch): Promise<void> {
  const { rows } = run;
  const { link, site, filter } = branch;
  const { target } = site;
  const isOne = link!.join.mode !== "many";
  const all = rows.of(branch);
  const sought = all.filter((row) => row.parent!.state === "found" && row.entry.role !== "new");
  const finders = isOne ? [target.keys, []] : [target.keys, matchByOf(target)];
  const parents = rows
    .parentsOf(branch)
    .filter(([{ state }, { replaces }]) => state === "found" && replaces);
  const read = [...parents.map(([parent]) => parent), ...sought.map(({ parent }) => parent!)];
  if (read.length > 0) trust(run, site, () => childrenOf(run, branch, read));
  await followLinks(run, branch, all);
  const names = [...link!.links.map(({ child }) => child), ...link!.constants.child.keys()];
  const cells = parents.map(([parent]) => [
    ...link!.links.map((each) => rows.valueIn(parent, each.parent)!),
    ...link!.constants.child.values(),
  ]);
  const where = visibility(filter!);
  const hits = await lookUpBy(run, branch, names, cells, { where });
  matchNumbers(branch, sought, new Map(parents.map(([parent], i) => [parent, hits[i]!])));
  await findEach(run, sought, finders, isOne);
  dropRenamed(branch, sought);

  const leftOver = new Map<string, [Stored, string]>();
  for (const row of all) {
    const { stored, entry } = row;
    if (entry.role === "known" && !stored) throw notFound(row);
    if (entry.role === "gone" && stored) leftOver.set(idOf(branch, stored), [stored, entry.place]);
    row.state = entry.role === "gone" ? "linked" : stored ? "found" : "new";
  }
  const found = all.filter(({ state }) => state === "found");
  const kept = mergeTwins(found, ({ stored }) => idOf(branch, stored!));
  for (const id of leftOver.keys()) if (kept.has(id)) throw notFound(kept.get(id)!);
  await mergeNewChildren(run, branch, all);

  for (const [i, [parent, { entries }]] of parents.entries()) {
    for (const { stored } of hits[i]!.rows) {
      const id = idOf(branch, stored);
      if (kept.has(id)) continue;
      // An object for a to-one names another row than the child that is there.
      if (isOne && entries.length > 0) throw notFound(all.find((row) => row.parent === parent)!);
      leftOver.set(id, [stored, `${parent.entry.place}.${link!.join.key}`]);
    }
  }

  const [first] = leftOver.values();
  if (first && !target.level.writable!.onRemove) {
    throw new InvalidArgumentError(
      `Expected ${first[1]} to remove no row, since its set does not say how, but it would. List ` +
        'every row, or give writable() an onRemove of "delete" or "unlink".',
    );
  }
  rows.leftOver.set(
    branch,
    Array.from(leftOver.values(), ([stored]) => stored),
  );
}

/** An object does not match a child by a value that another object, which has its key, takes from it. */
function dropRenamed(branch: Branch, rows: readonly PendingRow[]): void {
  const { keys, level } = branch.site.target;
  const isByKey = ({ foundBy }: PendingRow): boolean => keys.every((k) => foundBy!.includes(k));
  const found = level.writable!.matchBy ? rows.filter(({ stored }) => stored) : [];
  const byKey = new Map(found.filter(isByKey).map((row) => [idOf(branch, row.stored!), row]));
  for (const row of found.filter((each) => !isByKey(each))) {
    const taken = byKey.get(idOf(branch, row.stored!));
    const valueOf = (each: PendingRow, name: string): Cell | string | undefined =>
      each.entry.values.get(name) ?? each.joined?.get(name);
    const isChanged = (name: string): boolean => {
      const [a, b] = [valueOf(taken!, name), valueOf(row, name)];
      if (a === undefined || b === undefined) return false;
      return typeof a === "string" || typeof b === "string" || !agreeIn(branch.site, name, a, b);
    };
    if (taken && level.writable!.matchBy!.some(isChanged)) row.stored = undefined;
  }
}

/** Looks for a branch's rows by some of its columns, in the user's names. */
export function lookUpBy(
  { session }: Run,
  { site, wanted }: Branch,
  names: readonly string[],
  cells: readonly (readonly Cell[])[],
  options: Partial<LookUp>,
  sought: readonly PendingRow[] = [],
): Promise<Hits[]> {
  const columns = names.map((name) => site.columns.get(name)!);
  const values = comparedValues(session, site, names, cells);
  for (const [row, { entry }] of sought.entries()) {
    for (const [i, name] of names.entries()) {
      const isKey = site.target.keys.includes(name);
      checkComparable(values[row]![i]!, columns[i]!, isKey, `${entry.place}.${name}`);
    }
  }
  return lookUp(session, { site, columns, values, wanted, ...options });
}

export function idOf({ site }: Branch, stored: Stored): string {
  return idText(site.identity.of(stored));
}

/** Spares a look-up where children are named by whole numbers, which compare here as they do in SQL. */
function matchNumbers(
  { site, link, wanted }: Branch,
  rows: readonly PendingRow[],
  children: ReadonlyMap<PendingRow, Hits>,
): void {
  const { target, columns, identity } = site;
  const [name, ...others] = target.keys;
  const key = columns.get(name!)!;
  const at = wanted.indexOf(key);
  const isPlain = key.kind === "integer" && identity.isSetKeyUnique && arePure(target.met);
  if (!isPlain || others.length > 0 || at < 0) return;
  const compared = matchByOf(target).filter((each) => each !== name && !isField(target, each));
  const foundBy = [name!, ...link!.links.map(({ child }) => child)];
  const byNumber = new Map<PendingRow, Map<string | undefined, Stored>>();
  for (const [parent, hits] of children) {
    byNumber.set(parent, new Map(hits.rows.map(({ stored }) => [stored[at]?.slice(1), stored])));
  }
  for (const row of rows) {
    const { values } = row.entry;
    const written = values.get(name!);
    const given = written && storedForm(target, name!, written);
    if (!is(given, "ValueNode") || !Number.isSafeInteger(given.value)) continue;
    const stored = byNumber.get(row.parent!)?.get(String(given.value));
    if (!stored || compared.some((each) => values.has(each))) continue;
    row.stored = stored;
    row.foundBy = foundBy;
  }
}

/** Learns the columns that rows are matched by, where the values give them through a to-one join. */
async function followLinks(run: Run, branch: Branch, rows: readonly PendingRow[]): Promise<void> {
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

/** Makes one row of a parent's new children that match each other. */
async function mergeNewChildren(
  { session, rows }: Run,
  { site, link }: Branch,
  all: readonly PendingRow[],
): Promise<void> {
  const names = (site.target.level.writable!.matchBy ?? []).filter(
    (name) => !link!.links.some(({ child }) => child === name),
  );
  if (names.length === 0) return;
  const given = new Map<PendingRow, (Cell | string)[]>();
  for (const row of all.filter(({ state }) => state === "new")) {
    const cells = rows.cellsOf(row);
    const own = names.map((name) => cells.get(name) ?? row.joined?.get(name) ?? NULL);
    if (own.every((cell) => typeof cell === "string" || !agree(cell, NULL))) given.set(row, own);
  }
  const parents = new Map(Array.from(given.keys(), ({ parent }, i) => [parent, i]));
  if (parents.size === given.size) return;

  const cells = Array.from(given.values(), (own) =>
    own.map((cell) => (typeof cell === "string" ? NULL : cell)),
  );
  const ranks = await rankValues(session, site, names, cells);
  const ids = new Map(
    Array.from(given, ([row, own], i) => {
      const unmade = own.filter((cell) => typeof cell === "string");
      return [row, [parents.get(row.parent), ranks[i], ...unmade].join("\0")];
    }),
  );
  mergeTwins([...given.keys()], (row) => ids.get(row));
}

/** A text that rows share if they were looked for by equal values. */
function rankOf({ foundBy, rank }: PendingRow): string | undefined {
  return foundBy && `${foundBy.join()} ${rank}`;
}

/** Holds for all the children of some rows, hidden or not. */
function childrenOf(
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
async function findEach(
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
    const groups = new Map<string, { names: string[]; members: PendingRow[] }>();
    for (const [row, own] of cells) {
      if (row.stored || (once && row.foundBy)) continue;
      if (!finder.every((name) => cellOf(row, name))) continue;
      const others = [...fixed, ...(isChild ? compared : [])].filter((name) => own.has(name));
      const names = [...new Set([...finder, ...others])];
      const group = groups.get(names.join("\0")) ?? { names, members: [] };
      groups.set(names.join("\0"), group);
      group.members.push(row);
    }
    for (const { names, members } of groups.values()) {
      const values = members.map((row) => names.map((name) => cellOf(row, name)!));
      const columns = names.map((name) => site.columns.get(name));
      const isUnique = site.table.uniqueKeys.some((key) => key.every((c) => columns.includes(c)));
      // With an index on the link alone, each value would be compared with all its siblings.
      const isMany = isChild && !isUnique && members.length > FEW_VALUES;
      const parents = members.map(({ parent }) => parent!);
      const within = isMany ? childrenOf(run, branch, parents) : undefined;
      const options = { where, ranks: !isChild, within };
      const hits = await lookUpBy(run, branch, names, values, options, members);
      for (const [i, row] of members.entries()) {
        const { rows: found, rank } = hits[i]!;
        // A null matches nothing, not even another null.
        if (values[i]!.some((cell) => agree(cell, NULL))) continue;
        const [first] = found.map(({ stored }) => stored).toSorted(lowestFirst);
        Object.assign(row, { stored: first, foundBy: names, rank });
      }
    }
  }
  return open.filter(({ stored }) => !stored);
}

const FEW_VALUES = 16;

const NULL: Cell = { kind: "ValueNode", value: null } as Cell;

/** Of several rows that match, the one with the lowest number is taken each time. */
function lowestFirst(a: Stored, b: Stored): number {
  const [x, y] = [idText(a), idText(b)];
  return String(a[0]).length - String(b[0]).length || (x < y ? -1 : 1);
}

/** Gives the row that stands for each text. */
function mergeTwins(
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
