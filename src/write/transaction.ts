import { connectionOf, dialectIdentity, isPinned } from "../kysely/internals.ts";
import { raw } from "../kysely/nodes.ts";
import type { RunContext } from "../run/context.ts";
import { isObject } from "../shared/arguments.ts";
import { UnsupportedOperationError } from "../shared/errors.ts";
import type { Plan } from "./plan/plan.ts";
import { Session } from "./session.ts";
import { OutdatedSnapshot } from "./snapshot.ts";

type Work<T> = (session: Session) => Promise<T>;

/** How the drivers that have no transactions say so. Any other failure to begin passes through. */
const NO_TRANSACTIONS =
  /transactions? (are|is) not supported|(not|n't) support (\w+ )?transactions/i;

/** How often a save is tried that the database keeps giving up for another's sake. */
const MAX_ATTEMPTS = 10;

/** Calls that take turns. */
class Queue {
  last: Promise<unknown> = Promise.resolve();
  /** Given while the running call waits for attaches. A write that one makes is part of that call. */
  inner: Queue | undefined;

  add<T>(run: () => Promise<T>): Promise<T> {
    const result = this.last.then(run);
    this.last = result.then(ignore, ignore);
    return result;
  }
}

/** By connection, or by SQLite database. */
const queues: WeakMap<object, Queue> = new WeakMap();

let savepoints = 0;

/**
 * Runs a call in the caller's transaction. Savepoints nest, so calls that overlapped there would
 * undo each other's writes. They take turns instead.
 */
export async function inTurn<T>(
  context: RunContext,
  call: (context: RunContext) => Promise<T>,
): Promise<T> {
  let queue = queueOf(await connectionOf(context.db));
  while (queue.inner) queue = queue.inner;
  const whileFolding = async <R>(fold: () => Promise<R>): Promise<R> => {
    const inner = (queue.inner = new Queue());
    try {
      return await fold();
    } finally {
      for (let last; last !== inner.last;) await (last = inner.last);
      queue.inner = undefined;
    }
  };
  return queue.add(() => call({ ...context, whileFolding }));
}

/** Runs `work` so that all of it is kept or none, as far as the driver allows. */
export async function atomically<T>(outside: Session, plan: Plan, work: Work<T>): Promise<T> {
  const { context, writes, scope } = outside;
  if (scope === "callers") {
    const attempt = (): Promise<T> => underSavepoint(outside, () => work(outside));
    return attempt().catch((error: unknown) => {
      if (error instanceof OutdatedSnapshot && !outside.hasLostTransaction) return attempt();
      throw error;
    });
  }
  // A signal may abort a statement that the database goes on to commit.
  const isAlone = plan.isOneStatement && !context.signal;
  const pinned = !isAlone && (await isPinned(context.db));
  const run = async (session: Session): Promise<T> => {
    if (isAlone) return work(session);
    // A second `begin` would end in a commit of the caller's work. SQLite refuses it, but the first
    // releases of Kysely 0.28 then roll that work back.
    const hasBegun = pinned && (await writes.hasBegun((texts) => control(session, texts)));
    if (hasBegun) throw begunByHand(plan);
    return inOwn(session, plan, work);
  };
  if (writes.concurrency !== "one" && !pinned) return run(outside);
  // A SQLite driver with several connections fails a second writer, and does not make it wait. The
  // connection is taken first, or a call could hold the turn while the next held the connection.
  return context.db.connection().execute((db) => {
    const held = outside.on(db, "none");
    return writes.concurrency === "one"
      ? queueOf(dialectIdentity(db)).add(() => run(held))
      : run(held);
  });
}

/** Undoes what `work` wrote if it throws, or if `keep` rejects its result. */
export async function underSavepoint<T>(
  session: Session,
  work: () => Promise<T>,
  keep: (result: T) => boolean = () => true,
): Promise<T> {
  const name = `queryset_${++savepoints}`;
  const release = `release savepoint ${name}`;
  const undo = [`rollback to savepoint ${name}`, release];
  await control(session, [`savepoint ${name}`]);
  let result: T;
  try {
    result = await work();
  } catch (error) {
    // This fails only if the whole transaction is gone, and the first error says why.
    await control(session, undo).catch(() => (session.hasLostTransaction = true));
    throw error;
  }
  await control(session, keep(result) ? [release] : undo);
  return result;
}

async function inOwn<T>(outside: Session, plan: Plan, work: Work<T>): Promise<T> {
  const { writes } = outside;
  const { db } = outside.context;
  const seesLatest = plan.readsAfterWait && writes.concurrency === "snapshot";

  for (let attempt = 1; ; attempt++) {
    let begun = false;
    let failure: { error: unknown } | undefined;
    try {
      const builder = db.transaction();
      return await (seesLatest ? builder.setIsolationLevel("read committed") : builder).execute(
        (trx) => {
          begun = true;
          return work(outside.on(trx, "own")).catch((error) => {
            failure = { error };
            throw error;
          });
        },
      );
    } catch (thrown) {
      // On a dropped connection the rollback fails too, and its error would hide the first.
      const error = failure ? failure.error : thrown;
      const mayRetry = plan.retries && attempt < MAX_ATTEMPTS;
      if (mayRetry && isObject(error) && writes.lostRace(error)) continue;
      if (begun || !(error instanceof Error)) throw error;
      if (writes.isAlreadyBegun?.(error)) throw begunByHand(plan);
      if (!NO_TRANSACTIONS.test(error.message)) throw error;
      return work(outside);
    }
  }
}

/** These have no signal, since an abort must not stop the clean-up. */
async function control(session: Session, statements: readonly string[]): Promise<void> {
  const steady = new Session({ db: session.context.db, signal: undefined }, session, "none");
  for (const statement of statements) await steady.send(raw([statement]));
}

function begunByHand({ input }: Plan): UnsupportedOperationError {
  return new UnsupportedOperationError(
    `Expected to write ${input.target.path} in a transaction that Kysely knows of, but its connection is in ` +
      "one that was begun by hand. Use db.transaction() or db.startTransaction(), and pass that " +
      "to withDb().",
  );
}

function queueOf(owner: object): Queue {
  if (!queues.has(owner)) queues.set(owner, new Queue());
  return queues.get(owner)!;
}

function ignore(): void {}
