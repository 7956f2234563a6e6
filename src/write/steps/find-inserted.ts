import type { OperationNode } from "kysely";
import type { Column } from "../../dialects/writes.ts";
import { is } from "../../kysely/inspect.ts";
import { aliased, column, literal, ordered, raw, select } from "../../kysely/nodes.ts";
import { unwrapped } from "../../kysely/raw-sql.ts";
import { UnconfirmedWriteError, UnsupportedOperationError } from "../../shared/errors.ts";
import { orderItem } from "../../sql/compose/order.ts";
import type { Site } from "../plan/site.ts";
import { needsTransaction, type Session } from "../session.ts";
import { readExact, selectExact, valuesOf, type Stored } from "../sql/identity.ts";
import { underSavepoint } from "../transaction.ts";
import { isNull } from "../values.ts";
import { sendBatch, type Cells, type InsertBatch } from "./batch.ts";
import { lookUp } from "./look-up.ts";

// MySQL has no `returning`, and nor has a virtual table or one whose inserts a rule rewrites. There
// a select has to find the rows that were just inserted.

export async function insertAndFind(
  session: Session,
  batch: InsertBatch,
  wanted: readonly Column[],
): Promise<Stored[]> {
  const { table, target } = batch.site;
  const place = table.rising ? batch.columns.indexOf(table.rising) : undefined;
  const isNumbered = (row: Cells): boolean =>
    place !== undefined && asksForNumber(session, row[place]);
  // The rows stay in order, so that generated numbers rise as the input does.
  const runs: Cells[][] = [];
  for (const row of batch.rows) {
    const last = runs.at(-1);
    if (last && isNumbered(last[0]!) === isNumbered(row)) last.push(row);
    else runs.push([row]);
  }
  if (session.scope === "none" && batch.rows.length > 1 && batch.rows.some(isNumbered)) {
    throw needsTransaction(target.path, "the rows take several statements");
  }

  let stored: Stored[] = [];
  for (const rows of runs) {
    const insert = isNumbered(rows[0]!) ? insertNumbered : insertKeyed;
    stored = stored.concat(await insert(session, { ...batch, rows }, wanted));
  }
  return stored;
}

export function notInserted({ target }: Site): UnconfirmedWriteError {
  return new UnconfirmedWriteError(
    `Expected to find each row that was inserted at ${target.path}, but one is missing or ` +
      "cannot be told from another. A trigger or a plugin may have skipped or changed it, or on " +
      "MySQL its key may have been padded or trimmed. Use Kysely's insertInto(), or give the " +
      "table a primary key.",
  );
}

/**
 * On MySQL our rows all have a number from `last_insert_id()` up. So if there are no more such
 * rows than we inserted, they are ours. Otherwise the insert is undone, and made in two halves.
 */
async function insertNumbered(
  session: Session,
  batch: InsertBatch,
  wanted: readonly Column[],
): Promise<Stored[]> {
  const { writes } = session;
  const { site, rows } = batch;
  const number = column(undefined, site.table.rising!.name);
  const { last, isOfFirstRow, forget } = writes.numbers!;
  const attempt = async (): Promise<Stored[]> => {
    if (forget && !site.table.isPlain) await session.send(forget);
    await sendBatch(session, batch, (node) => node);
    const operator = rows.length > 1 ? raw`>=` : raw`=`;
    const query = select(selectExact(writes, wanted, valuesOf(wanted, undefined)), {
      from: site.node,
      where: [raw`${number} ${operator} ${last}`],
    });
    const limit = { kind: "LimitNode", limit: literal(rows.length + 1) } as const;
    const found = await session.rows({ ...ordered(query, [orderItem(number)]), limit });
    return found.map((row) => readExact(writes, wanted, row));
  };
  const isOurs = (found: readonly Stored[]): boolean => found.length === rows.length;

  if (rows.length === 1) {
    const found = await attempt();
    if (isOurs(found)) return found;
    throw notInserted(site);
  }
  if (isOfFirstRow && site.table.isPlain) {
    const found = await underSavepoint(session, attempt, isOurs);
    if (isOurs(found)) return found;
  }
  const half = rows.length >> 1;
  const first = await insertNumbered(session, { ...batch, rows: rows.slice(0, half) }, wanted);
  return first.concat(await insertNumbered(session, { ...batch, rows: rows.slice(half) }, wanted));
}

/** Finds rows by their keys. Any part of one that is SQL is worked out first, and only then. */
async function insertKeyed(
  session: Session,
  given: InsertBatch,
  wanted: readonly Column[],
): Promise<Stored[]> {
  const { site } = given;
  const { identity, table } = site;
  const all = [...new Set([...given.columns, ...identity.keys])];
  const rows: Cells[] = [];
  for (const row of given.rows) {
    const cells = all.map((_, i) => row[i]);
    for (const key of identity.keys) {
      cells[all.indexOf(key)] = await settled(session, site, cells[all.indexOf(key)], key);
    }
    rows.push(cells);
  }
  // The set's key may repeat, so the rows' other values have to help.
  const helps = (each: Column, i: number): boolean =>
    identity.hasFingerprint &&
    table.isPlain &&
    (each.kind === "integer" || each.kind === "text") &&
    rows.every((row) => is(row[i], "ValueNode") && !isNull(row[i]));
  const columns = all.filter((each, i) => identity.keys.includes(each) || helps(each, i));
  const values = rows.map((row) => columns.map((each) => row[all.indexOf(each)]!));
  const request = { site, columns, values, wanted };

  // A trigger may give a row another key, and an older row must not then pass for it.
  const older = table.isPlain ? [] : await lookUp(session, request);
  await sendBatch(session, { ...given, columns: all, rows }, (node) => node);
  const hits = await lookUp(session, request);
  if (older.some((each) => each.rows.length > 0) || hits.some((each) => each.rows.length !== 1)) {
    throw notInserted(site);
  }
  return hits.map((each) => each.rows[0]!.stored);
}

/** A column drops the digits that it has no room for, so a value is cast to compare equal to it. */
async function settled(
  session: Session,
  { target }: Site,
  cell: OperationNode | undefined,
  own: Column,
): Promise<OperationNode> {
  const { writes } = session;
  const node = cell ?? (own.generator === undefined ? undefined : raw([own.generator]));
  if (!node) {
    throw new UnsupportedOperationError(
      `Expected a value for "${own.name}" at ${target.path}, since the insert cannot return its ` +
        "row, which has to be found by that column, but there is none. Give it one.",
    );
  }
  if (is(unwrapped(node), "ValueNode")) return writes.cast(node, own);
  const from = aliased(select([aliased(node, own.name)]), "settled");
  const exact = selectExact(writes, [own], valuesOf([own], undefined));
  const [value] = readExact(writes, [own], (await session.rows(select(exact, { from })))[0]!);
  return value ? writes.cast(writes.bind(value, own, own), own) : raw`null`;
}

function asksForNumber({ writes }: Session, cell: OperationNode | undefined): boolean {
  if (!is(cell, "ValueNode")) return !cell;
  return cell.value === null || (writes.numbers!.takesZero && Number(cell.value) === 0);
}
