import type { SelectQueryNode, UpdateQueryNode } from "kysely";
import type { RecordedLevel } from "../../record/level.ts";
import { UnsupportedOperationError } from "../../shared/errors.ts";
import { exposedName } from "../../kysely/inspect.ts";
import { raw, select } from "../../kysely/nodes.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import {
  deleteOf,
  fitUpdate,
  hasSubquery,
  locking,
  notingIdentity,
  returning,
  updateOf,
  writing,
  writtenTable,
  type ChangeNode,
} from "../../sql/writes/changes.ts";
import { chosenRows, readingLatest, stillChosen } from "../../sql/writes/chosen.ts";
import { filtered } from "../../sql/writes/identified.ts";
import { Identity, idText, type RowId } from "../../sql/writes/identity.ts";
import type { Column } from "../../sql/writes/table.ts";
import { cannotWrite, rootTarget, type Target, type Translated } from "../../sql/writes/target.ts";
import { resolveNow, runContext } from "../context.ts";
import {
  readBack,
  rehearseReadBack,
  resolveReadBack,
  whyHydrationMayFail,
  type ReadBackSet,
} from "./read-back.ts";
import { atomically } from "./transaction.ts";
import { report, Writer } from "./writer.ts";

/** What an update and a delete work from. */
interface PendingChange {
  readonly writer: Writer;
  /** The set as it chooses rows, and as it reads them back. */
  readonly set: ResolvedSet;
  readonly back: ReadBackSet;
  readonly identity: Identity;
}

export async function executeUpdate(
  level: RecordedLevel,
  changes: unknown,
  options: unknown,
): Promise<unknown[]> {
  const target = rootTarget(level);
  const write = updateOf(target, changes);
  const change = await prepareChange(target, write, options);
  const { back, identity } = change;
  const { node, columns } = fitUpdate(change.writer.engine, identity.table, write);

  const whyNeeded = (): string | undefined => whyHydrationMayFail(back);
  return atomically(change.writer, target.path, whyNeeded, async (writer) => {
    await rehearseReadBack(writer, back, identity);
    const ids = await update({ ...change, writer }, node, columns);
    await report(write, ids.length);
    return (await readBack(writer, back, identity, ids, writer.engine.readsSnapshot)).entities;
  });
}

export async function executeDelete(level: RecordedLevel, options: unknown): Promise<unknown[]> {
  const target = rootTarget(level);
  const write = deleteOf(target);
  const change = await prepareChange(target, write, options);
  const { back, identity } = change;

  // The entities are built first, so the delete is the last step and leaves nothing to undo.
  const whyNeeded = (): undefined => undefined;
  return atomically(change.writer, target.path, whyNeeded, async (writer) => {
    const { engine, context } = writer;
    const ids = await claim({ ...change, writer }, write.node);
    const { entities, placeOf } = await readBack(writer, back, identity, ids, engine.readsSnapshot);
    const deleted = await remove({ ...change, writer }, write.node, ids);
    await report(write, deleted.length);
    if (context.db.isTransaction) context.signal?.throwIfAborted();
    // A plugin's condition, a policy or a trigger may have spared some rows.
    const places = new Set(deleted.map(placeOf));
    return entities.filter((_, i) => places.has(i));
  });
}

async function prepareChange(
  target: Target,
  write: Translated<ChangeNode>,
  options: unknown,
): Promise<PendingChange> {
  const context = runContext(target.level, options);
  const set = resolveNow(target.level);
  const back = resolveReadBack(target);
  const writer = new Writer(context, set.dialect);
  const table = await writer.describe(writtenTable(write.node), target.path);
  return { writer, set, back, identity: new Identity(writer.engine, table, write) };
}

/** Gives the identities that the updated rows have afterwards. */
async function update(
  change: PendingChange,
  node: UpdateQueryNode,
  columns: readonly Column[],
): Promise<RowId[]> {
  const { writer, set, identity } = change;
  if (writer.engine.oneWriter && limitToCheck(change) === undefined) {
    return sendReturning(
      change,
      writing(
        node,
        identity,
        chosenRows(set, identity, (values) => values),
      ),
    );
  }
  const ids = await claim(change, node);
  if (ids.length === 0) return [];
  if (writer.engine.changesReturn) return sendClaimed(change, node, ids);

  const { primary } = identity.table;
  const changed = columns.find((each) => primary.length === 0 || primary.includes(each));
  if (!changed) {
    await writer.send(writing(node, identity, ids));
    return ids;
  }
  if (ids.length > 1 && hasSubquery(node)) throw seesOwnWrites(set.root.path);
  const { update: noting, read } = notingIdentity(node, identity, changed);
  const moved: RowId[] = [];
  for (const id of ids) {
    await writer.send(writing(noting, identity, [id]));
    moved.push(...(await fetchIds(change, read)));
  }
  return moved;
}

/** Gives the rows that were deleted. */
async function remove(change: PendingChange, node: ChangeNode, ids: RowId[]): Promise<RowId[]> {
  const { writer, identity } = change;
  if (ids.length === 0) return ids;
  if (!writer.engine.changesReturn) {
    await writer.send(writing(node, identity, ids));
    return ids;
  }
  const deleted = await sendClaimed(change, node, ids);
  if (!writer.engine.oneWriter || deleted.length === ids.length) return deleted;

  // SQLite does not return a row that a cascade from an earlier one reached first. Outside a
  // transaction, another writer may have deleted it instead, unless the table is known to cascade.
  const mayHaveCascaded = identity.table.cascadesToItself && deleted.length > 0;
  if (!writer.context.db.isTransaction && !mayHaveCascaded) return deleted;
  const from = writtenTable(node);
  const values = identity.at(exposedName(from));
  const left = select(identity.select(values), { from, where: [identity.among(values, ids)] });
  const spared = new Set((await fetchIds(change, left)).map(idText));
  const returned = new Set(deleted.map(idText));
  return ids.filter((id) => returned.has(idText(id)) || !spared.has(idText(id)));
}

function sendClaimed(change: PendingChange, node: ChangeNode, ids: RowId[]): Promise<RowId[]> {
  const { writer, set, identity } = change;
  // With no transaction nothing is locked, so the write itself has to test the filters.
  const still = writer.context.db.isTransaction
    ? undefined
    : stillChosen(set, identity, ids, (values) => values);
  return sendReturning(change, writing(node, identity, ids, still));
}

/**
 * Chooses the rows to write and locks them. Another writer may have changed one before
 * we got its lock, so the filters are then tested again, on what is now there to stay.
 */
async function claim(change: PendingChange, node: ChangeNode): Promise<RowId[]> {
  const { writer, set, identity } = change;
  const { oneWriter, updateLock, readsSnapshot } = writer.engine;
  // A SQLite transaction that reads first fails, where one that writes first waits its turn.
  if (oneWriter && writer.context.db.isTransaction) await writer.send(filtered(node, [raw`false`]));
  const exact = identity.select.bind(identity);
  const chosen = await fetchIds(change, chosenRows(set, identity, exact));
  const limit = limitToCheck(change);
  if (limit !== undefined && new Set(chosen.map(idText)).size > limit) {
    const reason = `several rows share a key, so a limit of ${limit} would write more than that`;
    throw cannotWrite(set.root.path, reason);
  }
  if (chosen.length === 0 || oneWriter) return chosen;

  const lock = node.kind === "UpdateQueryNode" ? updateLock : raw`for update`;
  const locked = await fetchIds(change, locking(node, identity, chosen, lock));
  const again = stillChosen(set, identity, chosen, exact);
  if (!readsSnapshot) return fetchIds(change, again);

  // MySQL's write will not say which rows it reached. They are the locked ones, as its `where` chose those.
  const passing = new Set((await fetchIds(change, readingLatest(again))).map(idText));
  return locked.filter((id) => passing.has(idText(id)));
}

/** A limit counts entities. Where the set's key may repeat, those can be made of more rows. */
function limitToCheck({ set, identity }: PendingChange): number | undefined {
  const { limit } = set.root.recorded;
  return !identity.isKey && typeof limit === "number" ? limit : undefined;
}

function seesOwnWrites(path: string): UnsupportedOperationError {
  return new UnsupportedOperationError(
    `Expected no subquery in the changes to ${path}, but there is one. MariaDB and MySQL take a ` +
      "statement for each row where the primary key changes or there is none, so it would see " +
      "the rows before it as updated. Select its value first, or use Kysely's updateTable().",
  );
}

function sendReturning(change: PendingChange, node: ChangeNode): Promise<RowId[]> {
  const { writer, identity } = change;
  const qualifier =
    writer.engine.changesReturn === "bare" ? undefined : exposedName(writtenTable(node));
  return fetchIds(change, returning(node, identity.select(identity.at(qualifier))));
}

async function fetchIds(
  { writer, identity }: PendingChange,
  node: ChangeNode | SelectQueryNode,
): Promise<RowId[]> {
  return (await writer.rows(node)).map((row) => identity.read(row));
}
