import type { OperationNode } from "kysely";
import type { Column } from "../../dialects/writes.ts";
import type { Row } from "../../hydrator/recorded-shape.ts";
import { is } from "../../kysely/inspect.ts";
import { mayHaveSubquery } from "../../kysely/raw-sql.ts";
import { matchKeyOf, mayInsert, type Branch } from "../plan/branch.ts";
import { hidesRows } from "../plan/shortcuts.ts";
import { linkValue, notFound, type PendingRow } from "../rows.ts";
import type { Run } from "../run.ts";
import type { Session } from "../session.ts";
import { returning } from "../sql/clauses.ts";
import { exactName, readExact, selectExact, valuesOf } from "../sql/identity.ts";
import { batchOf, sendBatch, type InsertBatch } from "./batch.ts";
import { confirmReturned, verdictOn, visibleInInsert } from "./confirm.ts";
import { insertAndFind, notInserted } from "./find-inserted.ts";
import { insertUnlessTaken, isContested } from "./upsert.ts";

/** Inserts a branch's new rows, and learns what related rows have to copy from them. */
export async function insertNew(run: Run, branch: Branch): Promise<void> {
  const { link, filter } = branch;
  const rows = run.rows
    .of(branch)
    .filter(({ state, entry }) => state === "new" && entry.role !== "gone");
  for (const row of rows) {
    if (!mayInsert(branch, row.entry)) throw notFound(row);
    if (link?.holder !== "child") continue;
    for (const { parent } of link.links)
      linkValue(run.rows.valueIn(row.parent!, parent), row.parent!);
  }
  const isShared = filter && link?.holder !== "child" && matchKeyOf(branch);
  const contested = isShared ? rows.filter((row) => isContested(row)) : [];
  const others = isShared ? rows.filter((row) => !isContested(row)) : rows;
  const left = contested.length > 0 ? await insertUnlessTaken(run, contested) : [];
  await insertRows(run, branch, [...left, ...others]);
}

async function insertRows(run: Run, branch: Branch, rows: readonly PendingRow[]): Promise<void> {
  if (rows.length === 0) return;
  const { session, plan } = run;
  const { site, wanted, link, below, filter } = branch;
  const batch = batchOf(
    session,
    site,
    rows.map((row) => run.rows.cellsOf(row)),
  );
  const isNeeded = below.length > 0 || (filter && hidesRows(filter));
  if (link?.holder === "child" && !isNeeded) return insertOnly(session, batch);

  if (!link && plan.returned) {
    run.returned = await insertReturning(session, batch, plan.returned, (own) => own.name);
    return;
  }
  const { writes } = session;
  const exact = selectExact(writes, wanted, valuesOf(wanted, undefined));
  const nameOf = (own: Column): string => exactName(wanted.indexOf(own));
  if (!site.table.returns.includes("insert")) {
    const stored = await insertAndFind(session, batch, wanted);
    for (const [i, row] of rows.entries()) row.stored = stored[i]!;
    return;
  }
  // What is written later could change the answer of a filter that reads other rows.
  const isFinal =
    filter?.isWhole &&
    !filter.own.some(mayHaveSubquery) &&
    !site.table.changesAfter.includes("insert");
  const isVisible = isFinal && hidesRows(filter) ? visibleInInsert(writes, branch) : undefined;
  const returned = await insertReturning(
    session,
    batch,
    [...exact, ...verdictOn(isVisible)],
    nameOf,
  );
  if (isVisible) confirmReturned(rows, returned);
  for (const [i, row] of rows.entries()) row.stored = readExact(writes, wanted, returned[i]!);
}

/** Inserts rows that nothing is needed of. That takes no right to select. */
export async function insertOnly(session: Session, batch: InsertBatch): Promise<void> {
  const { count } = await sendBatch(session, batch, (node) => node);
  // A view's trigger or a rule does the inserting in its place, which is not counted.
  const { isView, returns } = batch.site.table;
  const isCounted = count !== undefined && !isView && returns.includes("insert");
  if (isCounted && count < batch.rows.length) throw notInserted(batch.site);
}

/**
 * Gives what each row returned. The databases return rows in the order that they were given, but
 * do not promise to, so a whole-number key has the last word where it can tell.
 */
async function insertReturning(
  session: Session,
  batch: InsertBatch,
  values: readonly OperationNode[],
  nameOf: (column: Column) => string,
): Promise<Row[]> {
  const { identity, table } = batch.site;
  const { rows } = await sendBatch(session, batch, (node) => returning(node, values));
  if (rows.length !== batch.rows.length) throw notInserted(batch.site);
  const [key, ...rest] = identity.columns;
  if (rows.length === 1 || rest.length > 0 || key!.kind !== "integer" || !table.isPlain)
    return rows;

  const name = nameOf(key!);
  const byKey = new Map(rows.map((row) => [Number(String(row[name]).replace(/^[is]/, "")), row]));
  const place = batch.columns.indexOf(key!);
  const least = [...byKey.keys()].reduce((a, b) => Math.min(a, b));
  const sorted = batch.rows.map((cells, i) => {
    const given = cells[place];
    if (place < 0 && key === table.rising) return byKey.get(least + i);
    return is(given, "ValueNode") ? byKey.get(Number(given.value)) : undefined;
  });
  return byKey.size < rows.length || sorted.includes(undefined) ? rows : (sorted as Row[]);
}
