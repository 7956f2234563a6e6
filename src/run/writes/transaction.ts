import { raw } from "../../sql/kysely/nodes.ts";
import type { Db } from "../../record/level.ts";
import { UnsupportedOperationError } from "../../shared/errors.ts";
import { connectionOf, dialectIdentity, redirectQueries } from "../../sql/kysely/internals.ts";
import { Writer } from "./writer.ts";

/** How the drivers that have no transactions say so. Any other failure to begin passes through. */
const NO_TRANSACTIONS =
  /transactions? (are|is) not supported|(not|n't) support (\w+ )?transactions/i;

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
  if (db.isTransaction) return inCallers(writer, work);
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
  const { db, signal } = writer.context;
  let begun = false;
  let failure: { error: unknown } | undefined;
  try {
    return await db.transaction().execute(async (trx) => {
      begun = true;
      const around = <R>(start: () => R): R => redirectQueries(db, trx, start);
      try {
        return await work(new Writer({ db: trx, signal, around }, writer.dialect));
      } catch (error) {
        failure = { error };
        throw error;
      }
    });
  } catch (error) {
    // On a dropped connection the rollback fails too, and its error would hide the first.
    if (failure) throw failure.error;
    if (begun || !(error instanceof Error) || !NO_TRANSACTIONS.test(error.message)) throw error;
    const reason = whyNeeded();
    if (reason === undefined) return work(writer);
    throw new UnsupportedOperationError(
      `Expected a driver with transactions to write ${path}, since ${reason}, but this one has ` +
        "none. Write one table at a time, through a set with no callbacks or attaches.",
      { cause: error },
    );
  }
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
async function inCallers<T>(writer: Writer, work: (writer: Writer) => Promise<T>): Promise<T> {
  const { db, signal } = writer.context;
  const owner = inner.has(db) ? db : await connectionOf(db);
  const own = db.withTables() as unknown as Db;
  inner.add(own);
  const run = (): Promise<T> =>
    underSavepoint(writer, () => work(new Writer({ db: own, signal }, writer.dialect)));
  return inTurn(owner, run);
}

function inTurn<T>(owner: object, run: () => Promise<T>): Promise<T> {
  const result = (queues.get(owner) ?? Promise.resolve()).then(run);
  const ignore = (): void => {};
  queues.set(owner, result.then(ignore, ignore));
  return result;
}
