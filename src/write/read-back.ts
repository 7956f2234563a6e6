import type { OperationNode, SelectQueryNode } from "kysely";
import type { Column } from "../dialects/writes.ts";
import type { Groups } from "../hydrator/groups.ts";
import type { Row } from "../hydrator/recorded-shape.ts";
import type { ResolvedShape } from "../hydrator/resolved-shape.ts";
import { aliased, and, flag, raw, select } from "../kysely/nodes.ts";
import { hasOwnLimit, hasWindow } from "../kysely/raw-sql.ts";
import { handlePlugins } from "../plugins/known.ts";
import { isLimited } from "../record/amount.ts";
import { loadedJoins, type ResolvedLevel } from "../resolve/level.ts";
import type { ResolvedSet } from "../resolve/resolve.ts";
import { Read } from "../run/read.ts";
import { rootsOf } from "../run/rows/hydration.ts";
import { UnconfirmedWriteError } from "../shared/errors.ts";
import { among, idsWhere, reachesOthers } from "./choose/selects.ts";
import type { Plan, ReadBack } from "./plan/plan.ts";
import type { Site } from "./plan/site.ts";
import { transformResult } from "./plugins.ts";
import type { Session } from "./session.ts";
import { distrustsAbsent, latestRead } from "./snapshot.ts";
import { isCut } from "./sql/change.ts";
import { filterOf, readsTableAlone } from "./sql/filter.ts";
import { idText, selectExact, valuesOf, type RowId } from "./sql/identity.ts";
import { chosenRows, withSource, type Picker } from "./sql/narrow.ts";
import { readingBack, SURPLUS } from "./sql/read-back.ts";

/** Root entities that are ready to be folded. */
export interface Part {
  readonly read: Read;
  readonly shape: ResolvedShape;
  readonly roots: Groups;
}

export interface Fetched extends Part {
  /** Where among the roots the entity of a row is, by the `keyText` of its identity. */
  readonly places: ReadonlyMap<string, number>;
}

/** What a call returns, once its parts have been folded. */
export interface Outcome {
  readonly parts: readonly Part[];
  arrange(entities: readonly unknown[][]): unknown[];
}

const FEW_ROOTS = 8;
const FEW_CHILDREN = 50;

export function entitiesOf(part: Part | undefined): Outcome {
  return { parts: part ? [part] : [], arrange: ([entities = []]) => entities };
}

/** Takes what a write returned as the rows of a read. With `apart`, each row is an entity. */
export async function receiveRows(
  { set }: Plan,
  returned: Row[],
  apart: boolean,
): Promise<Outcome> {
  const plugins = handlePlugins(set.root.recorded.db);
  set.conversions?.expect(set);
  const { rows } = await transformResult(plugins, set.queryId, { rows: returned });
  const read = Read.all(set, "flat");
  const fetched = await read.receive(rows);
  if (!fetched) return entitiesOf(undefined);
  const merged = rootsOf(fetched);
  const isApart = merged.rows === rows && merged.bounds.length === rows.length * 2;
  const bounds = (): number[] => rows.flatMap((_, i) => [i, i + 1]);
  const roots = apart && !isApart ? { rows, bounds: bounds() } : merged;
  return entitiesOf({ read, shape: fetched.shape, roots });
}

/** Gives each row's own entity, in order. Rows that share the set's key would merge, so are read apart. */
export async function readEach(
  session: Session,
  plan: Plan,
  written: readonly RowId[],
): Promise<Outcome> {
  const { site } = plan.root;
  const { identity } = site;
  const isInsert = plan.call === "insert";
  const isAsWritten = !identity.hasFingerprint || (site.table.isPlain && isInsert);
  const ids = isAsWritten
    ? written
    : await findAgain(session, site, written, filterOf(plan.set, site).own);
  const all = (await readRows(session, plan, ids, !isInsert, isInsert ? { still: [] } : {}))!;

  const rounds: RowId[][] = [];
  const roundOf = new Map<string, number>();
  const counts: number[] = [];
  for (const id of ids!) {
    if (roundOf.has(idText(id))) continue;
    const place = all.places.get(identity.keyText(id))!;
    const round = (counts[place] = (counts[place] ?? -1) + 1);
    roundOf.set(idText(id), round);
    (rounds[round] ??= []).push(id);
  }
  const parts = rounds.length === 1 ? [all] : [];
  for (const round of parts.length === 0 ? rounds : []) {
    parts.push((await readRows(session, plan, round, false))!);
  }
  const arrange: Outcome["arrange"] = (entities) =>
    ids!.map((id) => {
      const round = roundOf.get(idText(id))!;
      return entities[round]![parts[round]!.places.get(identity.keyText(id))!];
    });
  return { parts, arrange };
}

interface ReadOptions {
  readonly mayMiss?: boolean;
  /** Conditions that the rows meet, which may stand in for a fingerprint that no longer finds them. */
  readonly still?: readonly OperationNode[] | undefined;
}

/** Reads the entities of some rows in the set's order. Unless `mayMiss`, every row must be there. */
export async function readRows(
  session: Session,
  plan: Plan,
  ids: readonly RowId[] | undefined,
  mayBeOld: boolean,
  { mayMiss, still }: ReadOptions = {},
): Promise<Fetched | undefined> {
  const { site } = plan.root;
  const { identity } = site;
  if (!ids) throw notReadBack(site);
  if (ids.length === 0) return undefined;
  const read = (pick: Picker, isOld: boolean): Promise<Fetched | undefined> =>
    fetchPicked(session, plan, pick, { mayBeOld: isOld, most: ids.length });
  const lacksSome = (): boolean => ids.some((id) => !fetched?.places.has(identity.keyText(id)));

  // A lock by fingerprint could take every row. None is needed, since an old row does not match.
  let fetched = await read((all) => identity.among(all, ids), mayBeOld && !identity.hasFingerprint);
  if (still && identity.hasFingerprint && lacksSome() && takesConditions(plan.readBack!)) {
    // The snapshot is too old, or a column such as `now()` differs at each read.
    const alike = await idsWhere(session, site, [among(site, ids, true), ...still], mayBeOld);
    const { length } = alike.length <= ids.length ? identity.keys : identity.columns;
    fetched = await read(
      (all) => and([identity.among(all.slice(0, length), ids), ...still])!,
      mayBeOld,
    );
  }
  if (!mayMiss && lacksSome()) throw notReadBack(site);
  return fetched;
}

/** Whether rows are picked inside the base query, where all of the table's columns can be named. */
function takesConditions({ set, filtered }: ReadBack): boolean {
  const base = set.root.base.select;
  return !hasWindow(base) && !(filtered && hasOwnLimit(base));
}

export function notReadBack({ target }: Site): UnconfirmedWriteError {
  return new UnconfirmedWriteError(
    `Expected to read back every written row of ${target.path}, but one was not found. A ` +
      "trigger may have changed it. A policy may hide it, and so may a raw condition or one on " +
      "another table, in a base query that joins. " +
      "Write through a set that selects from that table alone, and give the table a primary key.",
  );
}

interface FetchOptions {
  /** Whether we may have locked some of the rows without changing them. */
  readonly mayBeOld?: boolean;
  /** Stands in for the set's table. With no `pick`, all of it is read. */
  readonly source?: SelectQueryNode;
  /** The unique key that they are picked by, if not that of their identity. */
  readonly by?: readonly Column[];
  /** How many rows are meant. */
  readonly most?: number;
}

export async function fetchPicked(
  session: Session,
  plan: Plan,
  pick: Picker = () => raw`true`,
  options: FetchOptions,
): Promise<Fetched | undefined> {
  const { mayBeOld, source, by, most = 0 } = options;
  const { site } = plan.root;
  const { identity } = site;
  const { set, filtered } = plan.readBack!;
  // A row that we have locked and not changed is as old as the snapshot has it.
  // So are the rows that a base query joins to it, which were locked when it was chosen.
  const isOld = readsTableAlone(set, site) ? mayBeOld : plan.filter !== undefined && !source;
  const latest = isOld && session.mayReadOldRows ? most : undefined;
  // A migration may have widened the key since the catalog told of it.
  const isChecked =
    !source && !identity.hasFingerprint && !site.table.isReadOnce && !asksForKeyAlone(plan);
  const narrowed = (given: ResolvedSet, keepsLimit: boolean): ResolvedSet =>
    readingBack(source ? withSource(given, source) : given, site, pick, {
      by: by ?? identity.keys,
      latest,
      keepsLimit,
      most: isChecked ? most : undefined,
    });
  const open = narrowed(set, false);
  // Without its filters, the set could show a joined row that they exclude, such as another tenant's.
  const needsFilters = filtered && (await joinsSeveralRows(session, open, site));
  const picked = needsFilters ? narrowed(filtered, true) : open;
  const read =
    session.outdated.size > 0
      ? latestRead(session, picked)
      : readOf(picked, site, most <= FEW_ROOTS && hasFewBelow(plan));
  const fetched = await read.fetch(session.context);
  if (!fetched) return undefined;

  const roots = rootsOf(fetched);
  if (
    session.mayReadOldRows &&
    distrustsAbsent(session, plan, picked, (flat) =>
      roots.rows.some((row) => row[fetched.rename(flat)] === null),
    )
  ) {
    return fetchPicked(session, plan, pick, options);
  }
  if (roots.rows[roots.bounds[0]!]?.[fetched.rename(SURPLUS)]) throw reachesOthers(site);
  const places = new Map<string, number>();
  for (let i = 0; i < roots.bounds.length; i += 2) {
    const start = roots.bounds[i]!;
    const end = identity.isSetKeyUnique ? start + 1 : roots.bounds[i + 1]!;
    for (let j = start; j < end; j++) {
      places.set(identity.keyText(identity.read(roots.rows[j]!, fetched.rename)), i / 2);
    }
  }
  return { read, shape: fetched.shape, roots, places };
}

/** Whether every row that has the key of an updated one is the set's, however many there are. */
function asksForKeyAlone({ call, filter, change, root }: Plan): boolean {
  if (call !== "update" || !filter?.isWhole || isCut(filter.set) || change?.added.length)
    return false;
  const { keys } = root.site.identity;
  if (filter.own.length !== keys.length) return false;
  return keys.every((each) => filter.pins.has(each) && !change?.columns.includes(each));
}

/** What was seen of a table before its rows were changed. */
export interface Surroundings {
  /** The other rows that have their keys. */
  readonly bystanders?: readonly RowId[];
  /** Whether the snapshot was too old. Then only rows that meet the conditions were looked at. */
  readonly latest?: boolean;
}

/**
 * The identities that written rows have now, in the same order. A fingerprint is out of date once
 * the row has changed, so such a row is found by its key. Another tenant's row may share that: it
 * is among the `bystanders`, or fails the conditions that `still` hold. It gives nothing if some
 * row is gone.
 */
export async function findAgain(
  session: Session,
  { identity, qualifier, source, table }: Site,
  ids: readonly RowId[],
  still: readonly OperationNode[],
  { bystanders, latest }: Surroundings = {},
): Promise<readonly RowId[] | undefined> {
  if (!identity.hasFingerprint || ids.length === 0) return ids;
  const passes = aliased(flag(and(still)), "$$passes");
  const where = [identity.among(valuesOf(identity.keys, qualifier), ids)];
  const query = select([...identity.select(qualifier), passes], {
    from: source,
    where: latest ? [...where, ...still] : where,
  });
  const rows = await session.rows(latest ? session.latest(query) : query);
  const written = new Set(ids.map(idText));
  const others = new Set(bystanders?.map(idText));
  const present = new Set<string>();
  const changed = new Map<string, { id: RowId; passes: boolean }[]>();
  for (const row of rows) {
    const id = identity.read(row);
    present.add(idText(id));
    if (written.has(idText(id)) || others.has(idText(id))) continue;
    const alike = changed.get(identity.keyText(id)) ?? [];
    alike.push({ id, passes: Number(row["$$passes"]) === 1 });
    changed.set(identity.keyText(id), alike);
  }

  const missing = new Map<string, number>();
  for (const id of ids.filter((each) => !present.has(idText(each)))) {
    missing.set(identity.keyText(id), (missing.get(identity.keyText(id)) ?? 0) + 1);
  }
  const lost = bystanders?.filter((id) => !present.has(idText(id)));
  const unsure = new Set(lost?.map((id) => identity.keyText(id)));
  for (const [key, count] of missing) {
    const all = changed.get(key) ?? [];
    // A view may have hidden the row, so that the one with its key is another's.
    const isSure = all.length <= count && (!table.isView || (bystanders && !unsure.has(key)));
    const found = isSure ? all : all.filter((each) => each.passes);
    if (found.length === 0 || found.length > count) return undefined;
    changed.set(key, found);
  }
  return ids.map((id) => {
    if (present.has(idText(id))) return id;
    const found = changed.get(identity.keyText(id))!;
    return (found.length > 1 ? found.shift()! : found[0]!).id;
  });
}

/**
 * With no transaction, a write cannot be undone if the database then refuses to read it back. So
 * that statement is tried first, for no rows.
 */
export async function rehearseReadBack({ context }: Session, plan: Plan): Promise<void> {
  const { site } = plan.root;
  const set = readingBack(plan.readBack!.set, site, (values) => site.identity.among(values, []));
  await readOf(set, site, true).fetch({ ...context, db: context.db.withoutPlugins() });
}

function readOf(set: ResolvedSet, { identity }: Site, isFew: boolean): Read {
  // A lean statement may send only the first of the rows that share a key. And for a few roots
  // under plain joins, it takes longer to prepare than it saves.
  const isFlat = !identity.isSetKeyUnique || (isFew && hasPlainJoins(set.root));
  return Read.all(set, isFlat ? "flat" : "lean");
}

function hasFewBelow({ root }: Plan): boolean {
  return root.below.every(({ input }) => input.entries.length <= FEW_CHILDREN);
}

function hasPlainJoins(level: ResolvedLevel): boolean {
  const [join, ...others] = loadedJoins(level);
  if (!join) return true;
  const { child, recorded } = join;
  const isPlain = !recorded.junction && !recorded.recursion && !isLimited(child.recorded);
  return others.length === 0 && isPlain && child.joins.length + child.aggregates.length === 0;
}

/** Whether a base query gives some row of its first table more than once. */
async function joinsSeveralRows(
  session: Session,
  set: ResolvedSet,
  { identity }: Site,
): Promise<boolean> {
  const rows = await session.rows(
    chosenRows(set, identity, (values) => selectExact(session.writes, identity.columns, values)),
  );
  return new Set(rows.map((row) => idText(identity.read(row)))).size < rows.length;
}
