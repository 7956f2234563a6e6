import { deepStrictEqual, ok } from "node:assert";
import { isDeepStrictEqual } from "node:util";
import { catalogOf } from "../../../src/catalog/catalog.ts";
import { can, dialect, isPostgres, isServer } from "../../support/database.ts";
import type { Kind } from "./kinds.ts";
import {
  endedOrWaiting,
  lockedRows,
  readTables,
  run,
  sessionOf,
  type Db,
  type Row,
  type Tables,
  type Twin,
} from "./twin.ts";
import { expectedEntities, plainly, throughSet, type Write } from "./writes.ts";

// Makes one write on both twins, in some circumstance, and compares what came of it.

export interface Trial {
  write: Write;
  /** Whether nothing is known of the tables yet. */
  cold?: boolean;
  /** The write is in the caller's transaction, or on a driver that has none. */
  within?: "transaction" | "stateless";
  isolation?: Isolation;
  rival?: Rival;
  /** Whether to count the rows that are locked when the write commits. */
  countsLocks?: boolean;
}

export interface Isolation {
  level: "read committed" | "repeatable read" | "serializable";
  /** MariaDB's `innodb_snapshot_isolation`. */
  snapshots?: boolean;
}

/** A second writer, who holds a row until the write waits for it or ends. */
export interface Rival {
  does: keyof typeof RIVALS;
  /** The row, unless the write asks for one by its key. */
  tag: number;
}

export const RIVALS = {
  increment: ["update docs set n = n + 1"],
  pay: ["update docs set state = 'paid'"],
  handOver: ["update docs set owner = 2"],
  annotate: [
    "update docs set n = n",
    "insert into notes (id, doc, body) select 50, id, 'note 0' from docs",
  ],
  remove: ["delete from docs"],
};

interface Outcome {
  before: Tables;
  after: Tables;
  result?: unknown;
  error?: any;
  /** The tables without the rival's change, where the write could not or need not see that. */
  unrivalled?: Tables;
  hasWaited?: boolean;
  locked?: Record<string, number>;
}

type Make = (db: Db, kind: Kind, write: Write) => Promise<unknown>;

async function attempt(twin: Twin, kind: Kind, trial: Trial, make: Make): Promise<Outcome> {
  const { write, cold, within, isolation, rival, countsLocks } = trial;
  const first = await twin.reset();
  const seen: Omit<Outcome, "after"> = { before: first };
  twin.hooks.beforeCommit = async () => {
    if (countsLocks) seen.locked = await lockedRows(twin.admin);
  };

  const settle = (db: Db) =>
    (within === "transaction"
      ? db.transaction().execute((trx) => make(trx, kind, write))
      : make(db, kind, write)
    ).then(
      (result) => void (seen.result = result),
      (error) => void (seen.error = error),
    );

  async function settleBehindRival(db: Db) {
    const session = await sessionOf(db);
    let pending: Promise<void> | undefined;
    await twin.admin.transaction().execute(async (trx) => {
      await interfere(trx, trial);
      seen.before = await readTables(trx);
      pending = settle(db);
      seen.hasWaited = !(await endedOrWaiting(twin.admin, session, pending));
      if (!seen.hasWaited || readsBeforeWaiting(kind, trial)) seen.unrivalled = first;
    });
    await pending;
  }

  async function work(db: Db) {
    if (cold) catalogOf(db).forget();
    if (isServer) await isolate(twin, db, isolation);
    twin.sent.length = 0;
    await (rival ? settleBehindRival(db) : settle(db));
  }

  if (within === "stateless") await work(twin.statelessWriter);
  else await twin.asWriter(kind, write.verb, work);
  return { ...seen, after: await readTables(twin.admin) };
}

/**
 * A delete with related rows to read, or code that may throw, builds its entities first. Where it
 * cannot lock them, it returns what it saw then.
 */
const readsBeforeWaiting = ({ grants }: Kind, { write, within }: Trial) =>
  isPostgres &&
  write.verb === "delete" &&
  !!(write.shape || write.codecs) &&
  (within === "stateless" || !!grants);

const interfere = (db: Db, { write, rival }: Trial) =>
  run(db, ...RIVALS[rival!.does].map((text) => `${text} where tag = ${write.byKey ?? rival!.tag}`));

async function isolate(twin: Twin, db: Db, isolation: Isolation | undefined) {
  const level = isolation?.level ?? (isPostgres ? "read committed" : "repeatable read");
  const session = isPostgres ? "session characteristics as" : "session";
  await run(db, `set ${session} transaction isolation level ${level}`);
  if (twin.hasSnapshotSetting)
    await run(db, `set session innodb_snapshot_isolation = ${isolation?.snapshots ? "on" : "off"}`);
}

/**
 * Holds a write through a set to the plain one. It says whether the trial could have told them
 * apart: whether the write met the rival or, with no rival, wrote a row.
 */
export async function checkWrite(
  [ours, theirs]: Twin[],
  kind: Kind,
  trial: Trial,
): Promise<boolean> {
  // A plain write's locks can be seen only in a transaction.
  const plainTrial: Trial = trial.countsLocks ? { ...trial, within: "transaction" } : trial;
  const [actual, plain] = await Promise.all([
    attempt(ours!, kind, trial, async (...args) => throughSet(...args)),
    attempt(theirs!, kind, plainTrial, plainly),
  ]);
  try {
    // A write that came wholly after the rival's is right too.
    const isLater =
      actual.hasWaited &&
      !actual.error &&
      (plain.error || !isDeepStrictEqual(actual.after, plain.after));
    const model = isLater ? await afterRival(theirs!, kind, trial) : plain;
    const hasWritten = compare(kind, trial, actual, model);
    return trial.rival ? actual.hasWaited! : hasWritten;
  } catch (error: any) {
    const sent = [ours!, theirs!].map((twin) => twin.sent.join("\n"));
    throw new Error(`${error.message}\n\nThrough the set:\n${sent[0]}\n\nPlainly:\n${sent[1]}`);
  }
}

function afterRival(twin: Twin, kind: Kind, trial: Trial): Promise<Outcome> {
  async function reset() {
    await twin.reset();
    await interfere(twin.admin, trial);
    return readTables(twin.admin);
  }
  return attempt({ ...twin, reset }, kind, { ...trial, rival: undefined }, plainly);
}

function compare(kind: Kind, trial: Trial, actual: Outcome, plain: Outcome): boolean {
  const { write, within, rival } = trial;
  const isStateless = within === "stateless" || !can("transactions");
  if (isStateless && actual.error?.name === "UnsupportedOperationError") {
    ok(mayNeedTransaction(kind, write), `One statement would do, but: ${actual.error.message}`);
    deepStrictEqual(actual.after, actual.before);
    return false;
  }
  if (actual.error && !plain.error)
    throw new Error(`${actual.error.name}: ${actual.error.message}`);
  // A write that both breaks a check and meets a rival may fail for either.
  if (!(rival && actual.error && write.change === "overflow"))
    deepStrictEqual(
      codeOf(actual.error),
      codeOf(plain.error),
      `Expected ${plain.error}, but got ${actual.error}`,
    );
  deepStrictEqual(actual.after, plain.after);
  if (plain.error) return false;

  const expected = expectedEntities(kind, write, plain.before, plain.after);
  const { unrivalled, result } = actual;
  const earlier =
    unrivalled &&
    expectedEntities(
      kind,
      write,
      {
        ...unrivalled,
        docs: unrivalled.docs.filter(({ tag }) =>
          plain.before.docs.some((doc) => doc["tag"] === tag),
        ),
      },
      { ...plain.after, notes: unrivalled.notes },
    );
  if (!earlier || !isDeepStrictEqual(result, earlier)) deepStrictEqual(result, expected);
  for (const [what, count] of Object.entries(actual.locked ?? {})) {
    if (dialect === "mysql" && locksMoreOnMysql(kind, trial, what, expected.length)) continue;
    const most = plain.locked![what] ?? 0;
    ok(count <= most, `${count} rows of ${what} are locked, not ${most}`);
  }
  return expected.length > 0;
}

/** Where the selects that stand in for `returning` lock more than the write. The manual lists these. */
function locksMoreOnMysql(kind: Kind, { write, isolation }: Trial, what: string, written: number) {
  const { verb, across, byKey } = write;
  // A select looks up the parent of a row that it has by its key, before it tests that row.
  const isRejectedInView = !!kind.isView && !!byKey && verb === "update" && written === 0;
  if (isRejectedInView && across === "ownedBy" && what.startsWith("owners")) return true;
  // Every select locks there, and one by a composite key may scan a table as small as this.
  if (isolation?.level === "serializable") return what.startsWith("docs") && kind.key.length > 1;
  if (isolation?.level !== "read committed") return false;
  // A select keeps a row that it found by its key and then rejected, unless we know that key's index.
  if (what.startsWith("docs"))
    return !!byKey && written === 0 && !!(kind.isView || (across && verb === "update"));
  // It cannot ask the transaction's level, and at any other it would miss rows if it did not lock
  // what a filter reads.
  return (
    verb === "update" && !!across && what.startsWith(across === "hasNote" ? "notes" : "owners")
  );
}

/**
 * A callback may throw, nested values take a second statement, and where keys may be rewritten or
 * may repeat, so does each new row.
 */
function mayNeedTransaction({ isKeyless, setup }: Kind, { shape, verb, added }: Write): boolean {
  const isOdd = isKeyless || setup[dialect]!.length > 0;
  return shape !== undefined || (verb === "insert" && added.length > 1 && isOdd);
}

const codeOf = (error: Row | undefined) => error && (error["code"] ?? error["message"]);
