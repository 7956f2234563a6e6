import { raw } from "../../kysely/nodes.ts";
import type { Db } from "../../record/level.ts";
import { UnsupportedOperationError } from "../../shared/errors.ts";
import { connectionOf, dialectIdentity, isPinned, pluginsOf } from "../../kysely/internals.ts";
import { withPlugins } from "../../plugins/choose.ts";
import { lend } from "./loans.ts";
import { Writer } from "./writer.ts";

/** How the drivers that have no transactions say so. Any other failure to begin passes through. */
const NO_TRANSACTIONS =
  /transactions? (are|is) not supported|(not|n't) support (\w+ )?transactions/i;

/** How SQLite refuses a second `begin`. */
const ALREADY_BEGUN = /transaction within a transaction/i;

/** The last call that was made on each connection or SQLite database, or inside another call. */
const queues: WeakMap<object, Promise<unknown>> = new WeakMap();

/** The handles that calls give to their attaches. A write made on one is part of that call. */
const inner: WeakSet<Db> = new WeakSet();

let savepoints = 0;

/**
 * Runs `work` so that all of it is kept or none: in a transaction of its own, or under a savepoint
 * of the caller's. Where the driver has neither, `whyNeeded` says why the call cannot do without.
 */
export async function atomically<T>(
  writer: Writer,
  path: string,
  whyNeeded: () => string | undefined,
  work: (writer: Writer) => Promise<T>,
): Promise<T> {
  const { db, signal } = writer.context;
  signal?.throwIfAborted();
  const { lent } = writer;
  if (lent) return inCallers(writer, lent, work);
  if (db.isTransaction) return inCallers(writer, db, work);
  const run = (): Promise<T> => inOwn(writer, path, whyNeeded, work);
  // Where there is one writer at a time, a driver with several connections would fail the second.
  return writer.engine.oneWriter ? inTurn(dialectIdentity(db), run) : run();
}

async function inOwn<T>(
  writer: Writer,
  path: string,
  whyNeeded: () => string | undefined,
  work: (writer: Writer) => Promise<T>,
): Promise<T> {
  const { db } = writer.context;
  // A second `begin` would end in a commit of the caller's work. SQLite refuses it, but the first
  // releases of Kysely 0.28 then roll that work back.
  if (await isPinned(db)) {
    if (await inTurn(await connectionOf(db), () => hasBegun(writer))) throw begunByHand(path);
  }
  let begun = false;
  let failure: { error: unknown } | undefined;
  try {
    return await db.transaction().execute(async (trx) => {
      begun = true;
      try {
        return await asOneCall(writer, trx, work);
      } catch (error) {
        failure = { error };
        throw error;
      }
    });
  } catch (error) {
    // On a dropped connection the rollback fails too, and its error would hide the first.
    if (failure) throw failure.error;
    if (begun || !(error instanceof Error)) throw error;
    if (ALREADY_BEGUN.test(error.message)) throw begunByHand(path);
    if (!NO_TRANSACTIONS.test(error.message)) throw error;
    const reason = whyNeeded();
    if (reason === undefined) return work(writer);
    throw new UnsupportedOperationError(
      `Expected a driver with transactions to write ${path}, since ${reason}, but this one has ` +
        "none. Write one table at a time, through a set with no callbacks or attaches.",
      { cause: error },
    );
  }
}

/**
 * Outside a transaction, PostgreSQL refuses a savepoint, and MySQL forgets it at once. Inside one,
 * SQLite refuses a `begin`.
 */
async function hasBegun({ context, dialect }: Writer): Promise<boolean> {
  const steady = new Writer({ db: context.db, signal: undefined }, dialect);
  const { oneWriter } = steady.engine;
  const name = `queryset_${++savepoints}`;
  const pair = oneWriter ? ["begin", "commit"] : [`savepoint ${name}`, `release savepoint ${name}`];
  try {
    for (const statement of pair) await steady.send(raw([statement]));
    return !oneWriter;
  } catch (error) {
    return error instanceof Error && ALREADY_BEGUN.test(error.message);
  }
}

function begunByHand(path: string): UnsupportedOperationError {
  return new UnsupportedOperationError(
    `Expected to write ${path} in a transaction that Kysely knows of, but its connection is in ` +
      "one that was begun by hand. Use db.transaction() or db.startTransaction(), and pass that " +
      "to withDb().",
  );
}

/** Undoes what `work` wrote if it throws, or if `keep` rejects its result. */
export async function underSavepoint<T>(
  { context, dialect }: Writer,
  work: () => Promise<T>,
  keep: (result: T) => boolean = () => true,
): Promise<T> {
  // It has no signal, since an abort must not stop the clean-up.
  const steady = new Writer({ db: context.db, signal: undefined }, dialect);
  const name = `queryset_${++savepoints}`;
  const release = (): Promise<unknown> => steady.send(raw([`release savepoint ${name}`]));
  const undo = (): Promise<unknown> =>
    steady.send(raw([`rollback to savepoint ${name}`])).then(release);

  await steady.send(raw([`savepoint ${name}`]));
  let result: T;
  try {
    result = await work();
  } catch (error) {
    // This fails only if the whole transaction is gone, and the first error says why.
    await undo().catch(() => {});
    throw error;
  }
  await (keep(result) ? release() : undo());
  return result;
}

/** Savepoints nest, so calls that overlapped in one transaction would undo each other's writes. */
async function inCallers<T>(
  writer: Writer,
  trx: Db,
  work: (writer: Writer) => Promise<T>,
): Promise<T> {
  const owner = inner.has(trx) ? trx : await connectionOf(trx);
  const onTrx = new Writer({ db: trx, signal: undefined }, writer.dialect);
  return inTurn(owner, () => underSavepoint(onTrx, () => asOneCall(writer, trx, work)));
}

/** Runs `work` on the connection of `trx`, and lends that to its attaches. */
async function asOneCall<T>(
  { context, dialect }: Writer,
  trx: Db,
  work: (writer: Writer) => Promise<T>,
): Promise<T> {
  const db = withPlugins(trx, pluginsOf(context.db));
  inner.add(db);
  const loads: Promise<unknown>[] = [];
  const around = <R>(start: () => Promise<R>): Promise<R> => {
    const load = lend(db, start);
    loads.push(load);
    return load;
  };
  try {
    return await work(new Writer({ db, signal: context.signal, around }, dialect));
  } finally {
    // When one attach fails the others go on, and what they write must be undone with the rest.
    for (const load of loads) await load.catch(() => {});
    await queues.get(db);
  }
}

function inTurn<T>(owner: object, run: () => Promise<T>): Promise<T> {
  const result = (queues.get(owner) ?? Promise.resolve()).then(run);
  const ignore = (): void => {};
  queues.set(owner, result.then(ignore, ignore));
  return result;
}
