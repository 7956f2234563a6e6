import { safeInteger, type Column } from "../../dialects/writes.ts";
import { is } from "../../kysely/inspect.ts";
import { arePure } from "../../plugins/known.ts";
import { InvalidArgumentError } from "../../shared/errors.ts";
import { fixedColumns, type Branch } from "../plan/branch.ts";
import { isField, matchByOf, type Entry } from "../plan/input.ts";
import { storedForm } from "../plugins.ts";
import { agree, agreeIn, notFound, type Cell, type PendingRow } from "../rows.ts";
import type { Run } from "../run.ts";
import { trust } from "../snapshot.ts";
import { visibility } from "../sql/filter.ts";
import type { Stored } from "../sql/identity.ts";
import { childrenOf, findEach, followLinks, idOf, lookUpBy, mergeTwins, NULL } from "./find.ts";
import { rankValues, type Hits } from "./look-up.ts";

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
  const read = (): PendingRow[] => [
    ...parents.map(([row]) => row),
    ...sought.map(({ parent }) => parent!),
  ];
  if (parents.length + sought.length > 0) trust(run, site, () => childrenOf(run, branch, read()));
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

/**
 * An object with the key of another parent's child would be a new row in that one's place, if the
 * same call removed it or its parent. All that the values leave out of it would be lost.
 */
export async function refuseMoved(run: Run, branch: Branch): Promise<void> {
  const { site, link, filter } = branch;
  if (![...run.rows.leftOver.values()].some(({ length }) => length > 0)) return;
  const isIn = (key: readonly Column[], name: string): boolean =>
    key.includes(site.columns.get(name)!);
  const known = [...new Set([...site.target.keys, ...fixedColumns(branch)])];
  const names = site.table.uniqueKeys
    .map((key) => ({ key, own: known.filter((name) => isIn(key, name)) }))
    .find(
      ({ key, own }) =>
        own.length === key.length && !link!.links.every(({ child }) => isIn(key, child)),
    )?.own;
  if (!names) return;

  const isKeyed = ({ values }: Entry): boolean => site.target.keys.some((name) => values.has(name));
  const sought = run.rows
    .of(branch)
    .filter(({ state, entry }) => state === "new" && entry.role === "either" && isKeyed(entry))
    .map((row) => ({ row, cells: run.rows.cellsOf(row) }))
    .filter(({ cells }) => names.every((name) => cells.has(name)));
  const values = sought.map(({ cells }) => names.map((name) => cells.get(name)!));
  const hits = await lookUpBy(run, branch, names, values, { where: visibility(filter!) });
  const moved = sought.find((_, i) => hits[i]!.rows.length > 0);
  if (moved) throw notFound(moved.row);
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
  const byNumber = new Map<PendingRow, Map<unknown, Stored>>();
  for (const [parent, hits] of children) {
    const own = new Map<unknown, Stored>();
    for (const { stored } of hits.rows) own.set(safeInteger(stored[at] ?? ""), stored);
    byNumber.set(parent, own);
  }
  for (const row of rows) {
    const { values } = row.entry;
    const written = values.get(name!);
    const given = written && storedForm(target, name!, written);
    if (!is(given, "ValueNode") || !Number.isSafeInteger(given.value)) continue;
    const stored = byNumber.get(row.parent!)?.get(given.value);
    if (!stored || compared.some((each) => values.has(each))) continue;
    row.stored = stored;
    row.foundBy = foundBy;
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
    const own = names.map((name) => cells.get(name) ?? row.joined?.get(name));
    const isValue = (cell: Cell | string): boolean =>
      typeof cell === "string" || !agree(cell, NULL);
    if (own.every((cell) => cell !== undefined) && own.some(isValue)) given.set(row, own);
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
