import type { OperationNode, SelectQueryNode } from "kysely";
import { is, sourcesOf, tableName, unaliased } from "../kysely/inspect.ts";
import { aliased, select } from "../kysely/nodes.ts";
import { ownRange } from "../plan/request.ts";
import type { ResolvedSet } from "../resolve/resolve.ts";
import { Read, type Finish } from "../run/read.ts";
import { isObject } from "../shared/arguments.ts";
import { RowNotFoundError } from "../shared/errors.ts";
import type { Branch } from "./plan/branch.ts";
import type { Site } from "./plan/site.ts";
import type { Run } from "./run.ts";
import type { Session } from "./session.ts";
import { valuesOf } from "./sql/identity.ts";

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
      !tablesOf(plan.root).every((name) => session.outdated.has(name));
    if (!isMissing && (await isCurrent(run).catch(unlessLost))) throw error;
  }
  distrust(session, plan.root);
  throw new OutdatedSnapshot();
}

/** Has the rest of a call read the latest rows of a branch, and of those below it. */
export function distrust(session: Session, branch: Branch): void {
  if (session.mayReadOldRows) for (const name of tablesOf(branch)) session.outdated.add(name);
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
  const isOutdated = (node: OperationNode): boolean =>
    is(node, "TableNode") && outdated.has(tableName(node));
  return session.latest(query, (each) => sourcesOf(each).map(unaliased).some(isOutdated));
}

export function latestRead(session: Session, set: ResolvedSet): Read {
  const finish: Finish = (node) => pastSnapshot(session, node as SelectQueryNode);
  return new Read(set, ownRange(set, "flat"), finish);
}

function tablesOf({ site, link, below }: Branch): string[] {
  const sites = typeof link?.holder === "object" ? [site, link.holder] : [site];
  return [...sites.map(({ node }) => tableName(node)), ...below.flatMap(tablesOf)];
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
