import type { Row } from "../hydrator/recorded-shape.ts";
import type { Branch } from "./plan/branch.ts";
import type { Plan, Step } from "./plan/plan.ts";
import {
  entitiesOf,
  findAgain,
  readEach,
  readRows,
  receiveRows,
  rehearseReadBack,
  type Outcome,
} from "./read-back.ts";
import { Rows } from "./rows.ts";
import { needsTransaction, type Session } from "./session.ts";
import { checkingSnapshot, type Trusted } from "./snapshot.ts";
import { changeRoots, deleteRoots, type Doomed } from "./steps/change.ts";
import { confirmVisible } from "./steps/confirm.ts";
import { claimRoots, findShared, lockFound } from "./steps/find.ts";
import { insertNew } from "./steps/insert.ts";
import { linkRows } from "./steps/link.ts";
import { matchChildren, refuseMoved } from "./steps/match.ts";
import { removeChildren, updateFound } from "./steps/update.ts";
import { upsertAtOnce } from "./steps/upsert.ts";

/** One attempt at a plan. Each step finds here what those before it learned. */
export interface Run {
  readonly session: Session;
  readonly plan: Plan;
  readonly rows: Rows;
  readonly trusted: Trusted[];
  /** The entities of a delete, if they had to be built before its transaction. */
  readonly doomed: Doomed | undefined;
  /** The rows that the write returned, if it had the set's own columns to return. */
  returned?: Row[];
  /** Set by a step that has read the entities itself. */
  outcome?: Outcome;
}

const STEPS: Readonly<Record<Step["kind"], (run: Run, branch: Branch) => Promise<void>>> = {
  change: changeRoots,
  delete: deleteRoots,
  claim: claimRoots,
  find: findShared,
  lock: lockFound,
  match: matchChildren,
  guard: refuseMoved,
  remove: removeChildren,
  update: updateFound,
  insert: insertNew,
  upsert: upsertAtOnce,
  link: linkRows,
  confirm: confirmVisible,
};

/** Sends a plan's steps, and reads the entities that the call returns. */
export async function runPlan(session: Session, plan: Plan, doomed?: Doomed): Promise<Outcome> {
  const { call, root } = plan;
  const steps = session.scope === "none" ? plan.stepsAlone : plan.steps;
  if (typeof steps === "string") throw needsTransaction(root.site.target.path, steps);
  if (session.scope === "none" && plan.readBack && call !== "delete") {
    await rehearseReadBack(session, plan);
  }

  const run: Run = { session, plan, rows: new Rows(plan), trusted: [], doomed };
  await checkingSnapshot(run, async () => {
    for (const { kind, branch } of steps) await STEPS[kind](run, branch);
  });

  if (run.returned) return receiveRows(plan, run.returned, !plan.filter);
  if (plan.change) return run.outcome ?? entitiesOf(undefined);
  const ids = run.rows.of(root).map((row) => root.site.identity.of((row.twin ?? row).stored!));
  if (call !== "update") return readEach(session, plan, ids);
  const now = await findAgain(session, root.site, ids, plan.filter!.own);
  return entitiesOf(await readRows(session, plan, now, true));
}
