import type { InsertQueryNode } from "kysely";
import type { Row } from "../../hydrator/recorded-shape.ts";
import { literal } from "../../kysely/nodes.ts";
import { returning } from "../../sql/writes/changes.ts";
import type { Engine } from "../../sql/writes/engine.ts";
import type { Grid, Stored } from "../../sql/writes/grid.ts";
import { readExact, selectExact } from "../../sql/writes/identity.ts";
import { findInserted, findRisen, settleLocator } from "./find-inserted.ts";
import { notInserted, type Grids } from "./grids.ts";
import { underSavepoint } from "./transaction.ts";
import type { Writer } from "./writer.ts";

/** Rows that go into one statement, and how we learn what each of them holds. */
interface Run {
  readonly rows: number[];
  readonly how: "foreseen" | "rising" | "alone";
}

/** Inserts table after table, on a database that has no data-modifying CTEs. */
export async function insertInTurn(writer: Writer, grids: Grids): Promise<void> {
  for (const grid of grids.all) {
    const statement = (rows: readonly number[]): InsertQueryNode =>
      grid.statement(rows, (link) => grids.linked(link)!);

    for (const { rows, how } of runsOf(writer.engine, grids, grid)) {
      if (how === "foreseen") {
        const count = await insertCounting(writer, grid, statement(rows));
        // A view's trigger does the inserting in its place, which is not counted.
        if (grid.isPlain && (count ?? rows.length) !== rows.length) throw notInserted(grid);
        continue;
      }
      if (rows.length > 1 && (await insertRising(writer, grid, rows, statement(rows)))) continue;
      for (const row of rows) {
        const locator = grid.table.returns
          ? undefined
          : await settleLocator(writer, grids, grid, row);
        const node = statement([row]);
        const found = locator
          ? await findInserted(writer, grid, node, locator)
          : await writer.rows(returning(node, selectExact(writer.engine, grid.wanted)));
        if (found.length !== 1) throw notInserted(grid);
        grid.stored[row] = readExact(writer.engine, grid.wanted, found[0]!);
      }
    }
  }
}

/**
 * Gives the number of rows inserted, if the driver tells. D1, which has no transactions, would add
 * the rows that triggers write, so there the returned rows are counted.
 */
async function insertCounting(
  writer: Writer,
  { table }: Grid,
  node: InsertQueryNode,
): Promise<number | undefined> {
  if (table.returns && !writer.context.db.isTransaction)
    return (await writer.rows(returning(node, [literal(1)]))).length;
  const { numAffectedRows } = await writer.send(node);
  return numAffectedRows === undefined ? undefined : Number(numAffectedRows);
}

/** Cuts a grid into statements. The rows stay in order, so generated keys rise as the input does. */
export function runsOf(engine: Engine, grids: Grids, grid: Grid): Run[] {
  const { rising } = grid.table;
  const { overhead, isPlain } = grid;
  const runs: Run[] = [];
  let parameters = 0;
  let size = 0;
  for (let row = 0; row < grid.cells.length; row++) {
    grid.stored[row] = grid.foresee(row, grids.linked);
    const rises = isPlain && rising && !grid.cell(row, rising);
    const how = grid.stored[row] ? "foreseen" : rises ? "rising" : "alone";
    const cost = grid.costOf(row);
    parameters += cost.parameters;
    size += cost.size;

    const last = runs.at(-1);
    const fits = parameters + overhead <= grid.table.maxParameters && size <= engine.maxSize;
    // Without `default`, rows must name the same columns, and `default values` makes just one.
    const canShare =
      engine.defaultKeyword ||
      (row > 0 && grid.areAlike(row - 1, row) && grid.cells[row]!.some(Boolean));
    if (last?.how === how && how !== "alone" && fits && canShare) last.rows.push(row);
    else {
      runs.push({ rows: [row], how });
      ({ parameters, size } = cost);
    }
  }
  return runs;
}

/**
 * Inserts rows together, and tells them apart by their generated numbers, which rise from
 * row to row though they may skip. Where that cannot be proved, it undoes the insert and gives false.
 */
async function insertRising(
  writer: Writer,
  grid: Grid,
  rows: readonly number[],
  node: InsertQueryNode,
): Promise<boolean> {
  const { engine, context } = writer;
  const columns = [...grid.wanted, grid.table.rising!];
  const attempt = async (): Promise<boolean> => {
    const found: Row[] = grid.table.returns
      ? await writer.rows(returning(node, selectExact(engine, columns)))
      : await findRisen(writer, grid, node, columns, rows.length);
    if (found.length !== rows.length) return false;
    const sorted = found
      .map((row): Stored => readExact(engine, columns, row))
      .map((stored) => ({ stored, number: BigInt(stored.at(-1)!.slice(1)) }))
      .toSorted((a, b) => (a.number < b.number ? -1 : 1));
    const span = sorted.at(-1)!.number - sorted[0]!.number;
    if (engine.risesByOne && span !== BigInt(rows.length - 1)) return false;
    for (const [i, { stored }] of sorted.entries()) grid.stored[rows[i]!] = stored;
    return true;
  };
  if (context.db.isTransaction) return underSavepoint(writer, attempt, (proved) => proved);
  if (await attempt()) return true;
  throw notInserted(grid);
}
