import type { Db } from "../../record/level.ts";
import { UnsupportedOperationError } from "../../shared/errors.ts";
import { dialectIdentity, interceptQueries } from "../../kysely/internals.ts";

// A write lends its transaction to its attaches. One that used the outer handle would otherwise
// miss the new rows, outlive a rollback, or wait for ever for the connection that the write holds.

export interface Loan {
  /** It is taken away when the attach has its children, since the transaction ends soon after. */
  trx: Db | undefined;
  /** The loan under which this one's write was started. */
  readonly outer: Loan | undefined;
}

/** The part of `AsyncLocalStorage` that we use. */
interface Storage {
  getStore(): Loan | undefined;
  run<T>(loan: Loan, start: () => T): T;
  disable(): void;
}

interface Runtime {
  process?: { getBuiltinModule?(id: string): { AsyncLocalStorage: new () => Storage } | undefined };
}

let storage: Storage | undefined;
let open = 0;

/** An import would break a bundle for the browser. There a loan is lost at the first `await`. */
function createStorage(): Storage {
  const hooks = (globalThis as Runtime).process?.getBuiltinModule?.("node:async_hooks");
  if (hooks) return new hooks.AsyncLocalStorage();
  let current: Loan | undefined;
  return {
    getStore: () => current,
    run(loan, start) {
      const before = current;
      current = loan;
      try {
        return start();
      } finally {
        current = before;
      }
    },
    disable() {},
  };
}

export function currentLoan(): Loan | undefined {
  return storage?.getStore();
}

/** The innermost transaction that is still lent on a database, named by its `dialectIdentity`. */
export function lentOn(database: object, loan: Loan | undefined): Db | undefined {
  if (!loan) return undefined;
  const { trx, outer } = loan;
  return trx && dialectIdentity(trx) === database ? trx : lentOn(database, outer);
}

/** Sends through `trx` whatever `start` asks of that database, until its promise settles. */
export async function lend<T>(trx: Db, start: () => Promise<T>): Promise<T> {
  storage ??= createStorage();
  interceptQueries(trx, lentNow, cannotLeave);
  const loan: Loan = { trx, outer: currentLoan() };
  open++;
  try {
    return await storage.run(loan, start);
  } finally {
    loan.trx = undefined;
    if (--open === 0) rest(storage);
  }
}

/** On Node 20 and 22, a storage slows every promise in the process until it is disabled. */
function rest(idle: Storage): void {
  try {
    idle.disable();
  } catch {
    // Cloudflare Workers refuse, and have no such cost.
  }
}

function lentNow(database: object): Db | undefined {
  return lentOn(database, currentLoan());
}

function cannotLeave(method: string): Error {
  return new UnsupportedOperationError(
    `Expected an attach to stay in the transaction of its write, but its fetch called ${method}(). ` +
      "Send the queries without it, or after the write.",
  );
}
