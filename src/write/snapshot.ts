import type { OperationNode, SelectQueryNode } from "kysely";
import { is, sourcesOf, tableName, unaliased } from "../kysely/inspect.ts";
import { aliased, select } from "../kysely/nodes.ts";
import { ownRange } from "../plan/request.ts";
import { loadedJoins } from "../resolve/level.ts";
import type { ResolvedSet } from "../resolve/resolve.ts";
import { Read, type Finish } from "../run/read.ts";
import { isObject } from "../shared/arguments.ts";
import { RowNotFoundError } from "../shared/errors.ts";
import type { Branch } from "./plan/branch.ts";
import type { Plan } from "./plan/plan.ts";
import type { Site } from "./plan/site.ts";
import type { Run } from "./run.ts";
import type { Session } from "./session.ts";
import { valuesOf } from "./sql/identity.ts";
import { joiningByKeys } from "./sql/keyed-joins.ts";

// In the caller's transaction, MySQL's snapshot may be older than the last save of an entity. Only
// a select that locks sees past it, but that locks the gaps between rows too, and two saves that
// then insert there would deadlock. So a save trusts the snapshot, and checks it once it has
// written. If it was wrong, the save is undone, and made again with selects that lock.

/** Rows that a save has read from the snapshot. */
export interface Trusted {
  readonly site: Site;
  readonly where: OperationNode;
}

/** Has a call undone, and made again. */
export class OutdatedSnapshot extends Error {}

/** Sends a run's steps, and throws `OutdatedSnapshot` if old rows may have misled them. */
export async function checkingSnapshot(run: Run, steps: () => Promise<void>): Promise<void> {
  const { session, plan } = run;
  if (!session.mayReadOldRows) return steps();
  // The caller has to hear that the transaction is gone, whatever else went wrong.
  const unlessLost = (error: unknown): true => {
    if (isObject(error) && session.writes.lostRace(error)) throw error;
    return true;
  };
  try {
    await steps();
    if (await isCurrent(run)) return;
  } catch (error) {
    unlessLost(error);
    // The row may be newer than the snapshot.
    const isMissing =
      error instanceof RowNotFoundError &&
      !sitesOf(plan.root).every(({ node }) => session.outdated.has(tableName(node)));
    if (!isMissing && (await isCurrent(run).catch(unlessLost))) throw error;
  }
  distrust(session, plan.root);
  throw new OutdatedSnapshot();
}

/** Has the rest of a call read the latest rows of a branch, and of those below it. */
export function distrust(session: Session, branch: Branch): void {
  if (!session.mayReadOldRows) return;
  for (const site of sitesOf(branch)) session.outdated.set(tableName(site.node), site);
}

/** Notes rows that are about to be read, if they will come from a snapshot that may be old. */
export function trust({ session, trusted }: Run, site: Site, where: () => OperationNode): void {
  if (!session.mayReadOldRows || session.outdated.has(tableName(site.node))) return;
  trusted.push({ site, where: where() });
}

/** Has a select lock the outdated tables, and as few others as can be. */
export function pastSnapshot(session: Session, query: SelectQueryNode): SelectQueryNode {
  const { outdated } = session;
  if (outdated.size === 0) return query;
  const nameOf = (source: OperationNode): string => {
    const node = unaliased(source);
    return is(node, "TableNode") ? tableName(node) : "";
  };
  const isOutdated = (source: OperationNode): boolean => outdated.has(nameOf(source));
  const locking = session.latest(query, (each) => sourcesOf(each).some(isOutdated));
  return joiningByKeys(session.writes.snapshots!, locking, (source) =>
    outdated.get(nameOf(source)),
  );
}

/**
 * A write's filters see the latest rows. So a to-one child that they asked for, and that the snapshot
 * lacks, may be newer. It says whether there is one, and has the next read see past the snapshot.
 */
export function distrustsAbsent(
  { outdated }: Session,
  { set, filter }: Plan,
  read: ResolvedSet,
  isEverNull: (flat: string) => boolean,
): boolean {
  const { joins, filters } = set.root;
  const asked = [
    ...joins.filter(({ recorded }) => recorded.required),
    ...filters.flatMap(({ matches }) => matches),
  ];
  const { size } = outdated;
  for (const { recorded, child } of filter ? loadedJoins(read.root) : []) {
    if (recorded.mode === "many" || !asked.some((each) => each.recorded.key === recorded.key))
      continue;
    const key = child.outputs.find(({ column }) => column === child.keys[0]);
    if (!key || !isEverNull(key.flat)) continue;
    for (const node of sourcesOf(child.base.select).map(unaliased)) {
      if (is(node, "TableNode") && !outdated.has(tableName(node)))
        outdated.set(tableName(node), undefined);
    }
  }
  return outdated.size > size;
}

export function latestRead(session: Session, set: ResolvedSet): Read {
  const finish: Finish = (node) => pastSnapshot(session, node as SelectQueryNode);
  return new Read(set, ownRange(set, "flat"), finish);
}

/** The junction above a branch is its parent's, and is no older for a shared row being new. */
function sitesOf({ site, below }: Branch): Site[] {
  const junctions = below
    .map(({ link }) => link!.holder)
    .filter((each) => typeof each === "object");
  return [site, ...junctions, ...below.flatMap(sitesOf)];
}

async function isCurrent({ session, trusted }: Run): Promise<boolean> {
  const tests = trusted.map(({ site: { table, source, qualifier }, where }, i) => {
    const columns = table.columns.filter(({ readable }) => readable);
    const row = session.writes.fingerprint(valuesOf(columns, qualifier), columns);
    return aliased(
      session.writes.snapshots!.isCurrent(row, { from: source, where: [where] }),
      `$$${i}`,
    );
  });
  if (tests.length === 0) return true;
  const [answers] = await session.rows(select(tests));
  return Object.values(answers!).every((each) => Number(each) === 1);
}
