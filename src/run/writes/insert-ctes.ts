import type { CommonTableExpressionNode, OperationNode } from "kysely";
import {
  aliased,
  column,
  cte,
  list,
  literal,
  parameter,
  raw,
  select,
  table,
  withCtes,
  withNode,
} from "../../kysely/nodes.ts";
import { returning } from "../../sql/writes/changes.ts";
import type { Link, NewRow } from "../../sql/writes/graph.ts";
import type { Grid, Stored } from "../../sql/writes/grid.ts";
import { valueOf } from "../../sql/writes/table.ts";
import { notInserted, type Grids } from "./grids.ts";
import type { Writer } from "./writer.ts";

/** Up to this many rows, a CTE for each costs less than asking for their keys first. */
const FEW_ROWS = 8;

/** The rows of one CTE. A row that has to report its values is alone in it. */
interface Part {
  readonly grid: Grid;
  readonly rows: number[];
  readonly reports: boolean;
}

/**
 * Inserts every row in one PostgreSQL statement, or in as few as the parameters allow.
 * `returning` has no promised order, so a row whose key is not known ahead gets a CTE to itself:
 *
 *     with "$$insert0" as (insert into "posts" ... returning "id" as "$$value0"),
 *          "$$insert1" as (insert into "comments" values ((select "$$value0" from "$$insert0"), $2), ...)
 */
export async function insertAsCtes(writer: Writer, grids: Grids): Promise<void> {
  for (const grid of grids.all) await generateAhead(writer, grid);

  let parts: Part[] = [];
  let parameters = 0;
  for (const grid of grids.all) {
    const { overhead } = grid;
    for (let row = 0; row < grid.cells.length; row++) {
      const cost = grid.costOf(row).parameters;
      if (parts.length > 0 && parameters + cost + overhead > grid.table.maxParameters) {
        await sendParts(writer, grids, parts);
        parts = [];
        parameters = 0;
      }
      const reports = (grid.stored[row] = grid.foresee(row, grids.linked)) === undefined;
      const last = parts.at(-1);
      const joinsLast = !reports && last?.grid === grid && !last.reports;
      if (joinsLast) last.rows.push(row);
      else parts.push({ grid, rows: [row], reports });
      parameters += joinsLast ? cost : cost + overhead;
    }
  }
  await sendParts(writer, grids, parts);
}

/** Draws serial numbers and UUIDs before the insert, so that many rows can share a CTE. */
async function generateAhead(writer: Writer, grid: Grid): Promise<void> {
  const { length } = grid.cells;
  if (length <= FEW_ROWS || !grid.isPlain) return;
  for (const wanted of grid.wanted) {
    if (!wanted.generator || grid.cells.some((_, row) => grid.cell(row, wanted))) continue;
    const values = await writer.rows(
      raw`select cast(${raw([wanted.generator])} as text) as "value" from generate_series(1, ${literal(length)})`,
    );
    for (const [row, { value }] of values.entries()) grid.set(row, wanted, parameter(value));
    grid.overrides = true;
  }
}

async function sendParts(writer: Writer, grids: Grids, parts: readonly Part[]): Promise<void> {
  const sources = new Map<NewRow, string>();
  const pending: Link[] = [];
  const linked = (link: Link): OperationNode => {
    const known = grids.linked(link);
    if (known) return known;
    pending.push(link);
    const value = column(undefined, valueName(grids.of(link.row.batch).placeOf(link)));
    return select([value], { from: table(sources.get(link.row)!) });
  };

  const ctes: CommonTableExpressionNode[] = [];
  const outcomes = parts.map(({ grid, rows, reports }, i) => {
    const name = `$$insert${i}`;
    const wanted = reports ? grid.wanted : [];
    const values = wanted.map((each, j) => aliased(valueOf(each, undefined), valueName(j)));
    ctes.push(cte(name, returning(grid.statement(rows, linked), reports ? values : [literal(1)])));
    if (reports) sources.set(grid.insert.batch.rows[rows[0]!]!, name);
    const exact = wanted.map((each, j) =>
      writer.engine.select(column(undefined, valueName(j)), each),
    );
    const outcome = reports ? raw`json_build_array(${list(exact)})` : raw`count(*)`;
    return raw`(${literal(i)}, ${select([raw`cast(${outcome} as text)`], { from: table(name) })})`;
  });

  // Reading the CTEs in order also runs them in order, which PostgreSQL would not do by itself.
  const from = raw`(values ${list(outcomes)}) as "$$outcomes" ("part", "outcome")`;
  for (const { part, outcome } of await writer.rows(
    withCtes(withNode(ctes), select([raw`*`], { from })),
  )) {
    const { grid, rows, reports } = parts[Number(part)]!;
    if (reports && outcome !== null) grid.stored[rows[0]!] = JSON.parse(String(outcome)) as Stored;
    else if (reports || Number(outcome) !== rows.length) throw notInserted(grid);
  }
  // This throws where a link turned out to be null.
  for (const link of pending) grids.linked(link);
}

function valueName(index: number): string {
  return `$$value${index}`;
}
