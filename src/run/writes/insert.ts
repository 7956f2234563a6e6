import type { RecordedLevel } from "../../record/level.ts";
import { graphOf } from "../../sql/writes/graph.ts";
import { Grid } from "../../sql/writes/grid.ts";
import { Identity, idText, type RowId } from "../../sql/writes/identity.ts";
import { insertOf } from "../../sql/writes/insert.ts";
import { rootTarget } from "../../sql/writes/target.ts";
import { runContext } from "../context.ts";
import { Grids } from "./grids.ts";
import { insertAsCtes } from "./insert-ctes.ts";
import { insertInTurn, runsOf } from "./insert-in-turn.ts";
import {
  readBack,
  rehearseReadBack,
  resolveReadBack,
  whyHydrationMayFail,
  type ReadBackSet,
} from "./read-back.ts";
import { atomically } from "./transaction.ts";
import { report, Writer } from "./writer.ts";

export async function executeInsert(
  level: RecordedLevel,
  values: unknown,
  options: unknown,
): Promise<unknown> {
  const context = runContext(level, options);
  const target = rootTarget(level);
  const back = resolveReadBack(target);
  const { roots, batches } = graphOf(target, Array.isArray(values) ? values : [values]);
  const inserts = batches.map(insertOf);
  context.signal?.throwIfAborted();
  if (inserts.length === 0) return [];

  const asking = new Writer(context, back.dialect);
  const { engine, dialect } = asking;
  const all: Grid[] = [];
  let identity!: Identity;
  for (const insert of inserts) {
    const table = await asking.describe(insert.node.into, insert.destination.path);
    if (insert.batch === roots) identity = new Identity(engine, table, insert);
    all.push(new Grid(engine, insert, table, insert.batch === roots ? identity.columns : []));
  }
  const grids = new Grids(engine, all);

  const whyNeeded = (): string | undefined =>
    all.length > 1 || runsOf(engine, grids, all[0]!).length > 1
      ? "the rows take several statements"
      : whyHydrationMayFail(back);
  return atomically(asking, target.path, whyNeeded, async (writer) => {
    await rehearseReadBack(writer, back, identity);
    await (dialect.returning === "cte" ? insertAsCtes : insertInTurn)(writer, grids);
    for (const insert of inserts) await report(insert, insert.cells.length);

    const { length } = identity.columns;
    const ids = grids.of(roots).stored.map((stored) => identity.check(stored!.slice(0, length)));
    const entities = await readEach(writer, back, identity, ids);
    return Array.isArray(values) ? entities : entities[0];
  });
}

/** Gives each row's own entity. Rows that share the set's key would merge, so are read apart. */
async function readEach(
  writer: Writer,
  set: ReadBackSet,
  identity: Identity,
  ids: readonly RowId[],
): Promise<unknown[]> {
  const { entities, placeOf } = await readBack(writer, set, identity, ids, false);
  if (entities.length === ids.length) return ids.map((id) => entities[placeOf(id)]);

  const rounds: RowId[][] = [];
  const counts = entities.map(() => 0);
  for (const id of new Map(ids.map((each) => [idText(each), each])).values()) {
    (rounds[counts[placeOf(id)]!++] ??= []).push(id);
  }
  const apart = new Map<string, unknown>();
  for (const round of rounds) {
    const merged = round.filter((id) => counts[placeOf(id)]! > 1);
    const read = await readBack(writer, set, identity, merged, false);
    for (const id of merged) apart.set(idText(id), read.entities[read.placeOf(id)]);
  }
  return ids.map((id) => (apart.has(idText(id)) ? apart.get(idText(id)) : entities[placeOf(id)]));
}
