import { expressionBuilder } from "kysely";
import type { RecordedLevel } from "../record/level.ts";
import { resolveNow, runContext, type RunContext } from "../run/context.ts";
import { Read } from "../run/read.ts";
import { checkNames, checkOptions, invalidArgument } from "../shared/arguments.ts";
import { CommittedWriteError, quoteAll } from "../shared/errors.ts";
import { foldInTwo, foldNow, waits } from "./fold.ts";
import { isField, readInput, type Input } from "./plan/input.ts";
import { planWrite, readsAhead, type Plan, type Request } from "./plan/plan.ts";
import { rootTarget } from "./plan/target.ts";
import { runPlan } from "./run.ts";
import { Session } from "./session.ts";
import { unfiltered } from "./sql/read-back.ts";
import { readDoomed } from "./steps/change.ts";
import { Tables } from "./tables.ts";
import { atomically, inTurn } from "./transaction.ts";

export async function executeInsert(
  level: RecordedLevel,
  values: unknown,
  options: unknown,
): Promise<unknown> {
  const context = runContext(level, options);
  const input = readInput(rootTarget(level), "insert", values);
  const set = resolveNow(unfiltered(level));
  const entities = await write(context, { call: "insert", input, set });
  return Array.isArray(values) ? entities : entities[0];
}

export async function executeUpsert(
  level: RecordedLevel,
  values: unknown,
  options: unknown = {},
): Promise<unknown> {
  const { update } = checkOptions("executeUpsert()", options, ["update", "signal"]);
  const context = runContext(level, options);
  const input = readInput(rootTarget(level), "upsert", values);
  const only = update === undefined ? undefined : checkUpdated(input, update);
  const set = resolveNow(unfiltered(level));
  const entities = await write(context, { call: "upsert", input, set, only });
  return Array.isArray(values) ? entities : entities[0];
}

export async function executeUpdate(
  level: RecordedLevel,
  changes: unknown,
  options: unknown,
): Promise<unknown[]> {
  const context = runContext(level, options);
  const target = rootTarget(level);
  const given: unknown = typeof changes === "function" ? changes(expressionBuilder()) : changes;
  const input = readInput(target, "update", given);
  const set = resolveNow(level);
  if (input.columns.size + input.below.size === 0) return Read.all(set).execute(context);
  return write(context, { call: "update", input, set });
}

export async function executeDelete(level: RecordedLevel, options: unknown): Promise<unknown[]> {
  const context = runContext(level, options);
  const input = readInput(rootTarget(level), "update", {});
  return write(context, { call: "delete", input, set: resolveNow(level) });
}

async function write(given: RunContext, request: Request): Promise<unknown[]> {
  given.signal?.throwIfAborted();
  if (request.input.entries.length === 0) return [];
  const { set } = request;
  if (!given.db.isTransaction) return planAndRun(new Session(given, set, "none"), request);
  return inTurn(given, (context) => planAndRun(new Session(context, set, "callers"), request));
}

async function planAndRun(outside: Session, request: Request): Promise<unknown[]> {
  const tables = new Tables(outside);
  const sessions: Session[] = [];
  const attempt = async (): Promise<() => Promise<unknown[]>> =>
    runAtomically(outside, await planWrite(tables, request), sessions);
  const finish = await attempt().catch(async (error: unknown) => {
    if (outside.hasLostTransaction) throw error;
    // What the catalog said may be older than a migration, and all that it led to has been undone.
    const isUndone = !sessions.some(({ scope, hasWritten }) => scope === "none" && hasWritten);
    if ((await tables.haveChanged().catch(() => false)) && isUndone) return attempt();
    throw error;
  });
  return finish();
}

/** Gives what is left to do after the commit. It adds each session that it uses to `sessions`. */
async function runAtomically(
  outside: Session,
  plan: Plan,
  sessions: Session[],
): Promise<() => Promise<unknown[]>> {
  const isAhead = outside.scope === "none" && readsAhead(plan);
  const doomed = isAhead ? await readDoomed(outside, plan) : undefined;
  if (doomed?.ids.length === 0) return async () => [];

  return atomically(outside, plan, async (session) => {
    sessions.push(session);
    const { parts, arrange } = await runPlan(session, plan, doomed);
    // An abort can no longer undo a write that no transaction holds.
    const inside =
      session.scope === "none" ? { ...session.context, signal: undefined } : session.context;
    const rests: ((outside: RunContext) => Promise<unknown[]> | unknown[])[] = [];
    for (const part of parts) {
      if (session.scope !== "callers" && waits(part.shape)) {
        rests.push(await foldInTwo(inside, part));
      } else {
        const entities = await foldNow(inside, part);
        rests.push(() => entities);
      }
    }
    inside.signal?.throwIfAborted();

    return async () => {
      try {
        return arrange(await Promise.all(rests.map((rest) => rest(outside.context))));
      } catch (cause) {
        throw new CommittedWriteError(
          `The write to ${plan.root.site.target.path} was committed, but an attach, or a callback ` +
            "that waits for one, then threw. Do not write again. To have such an error undo the " +
            "write, make the call inside db.transaction().",
          { cause },
        );
      }
    };
  });
}

function checkUpdated({ target }: Input, update: unknown): string[] {
  const names = checkNames("the update option", update);
  const stray = names.find((name) => !isField(target, name));
  if (stray === undefined) return names;
  const expected = `among the writable fields, ${quoteAll(target.level.writable!.fields!)}`;
  throw invalidArgument("each name in the update option", expected, stray);
}
