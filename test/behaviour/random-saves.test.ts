import { deepStrictEqual, ok } from "node:assert";
import { inspect } from "node:util";
import fc from "fast-check";
import { KyselyHydrateError, RowNotFoundError } from "kysely-queryset";
import { expect, test } from "vitest";
import { drawCall } from "../random/saves/edits.ts";
import { buildSet, drawLevel, type Choose, type Graph } from "../random/saves/graph.ts";
import { createModel, type Call, type Fault } from "../random/saves/model.ts";
import {
  comparable,
  createTables,
  drawRows,
  fillTables,
  handlesOf,
  readTables,
  type Tables,
} from "../random/saves/tables.ts";
import { can, needs, openDatabase, plugin } from "../support/database.ts";

// Random saves of random graphs, against the same saves made to plain objects.

const SAVES = Number(process.env["SAVES"] ?? 30);
const SEED = Number(process.env["SEED"] ?? 1);

const scratch = await openDatabase();

function send(set: any, call: Call): Promise<unknown> {
  if (call.method === "executeInsert") return set.executeInsert(call.values);
  if (call.method === "executeUpsert")
    return set.executeUpsert(call.values, { update: call.update });
  return set.where("org", "=", call.org).where("id", "in", call.ids).executeUpdate(call.values);
}

const FITS: Record<Fault, (error: unknown) => boolean> = {
  notFound: (error) => error instanceof RowNotFoundError,
  refused: (error) => error instanceof KyselyHydrateError,
  clash: (error) =>
    error instanceof KyselyHydrateError ||
    /unique|duplicate|not.null|default value/i.test(String(error)),
};

/** Says whether the save changed a table below the root. */
async function check(graph: Graph, before: Tables, call: Call): Promise<boolean> {
  const { plain, db } = handlesOf(scratch, graph);
  await fillTables(plain, before);
  scratch.compiled.length = 0;
  const given = structuredClone(call);
  const { result, error }: any = await send(buildSet(db, graph), given).then(
    (entities) => ({ result: entities }),
    (thrown) => ({ error: thrown }),
  );
  const sent = scratch.compiled.map(({ sql, parameters }) => `${sql} -- ${parameters}`).join("\n");
  const after = await readTables(plain, Object.keys(before));

  const modelled = structuredClone(before);
  const idOf = (table: string, code: string) =>
    after[table]!.find((row) => row["code"] === code)?.["id"];
  const { entities, faults } = createModel(graph, modelled, idOf).save(call);
  try {
    deepStrictEqual(given, call, "The values were changed");
    if (error && faults.size === 0) throw error;
    if (faults.size > 0)
      ok(
        error && [...faults].some((fault) => FITS[fault](error)),
        `Expected ${[...faults]}, but got ${error}`,
      );
    const [actual, expected] = [comparable(after), comparable(error ? before : modelled)];
    const only = (lines: string[], others: string[]) =>
      lines.filter((line) => !others.includes(line));
    deepStrictEqual(only(actual, expected), only(expected, actual));
    deepStrictEqual(actual, expected);
    if (!error) deepStrictEqual(result, entities);
  } catch (failure: any) {
    throw new Error(`${describeSave(graph, call)}\n${failure.name}: ${failure.message}\n${sent}`);
  }
  const below = (tables: Tables) => comparable({ ...tables, [graph.root.table]: [] }).join();
  return below(after) !== below(before);
}

const describeSave = (graph: Graph, call: Call) =>
  inspect(JSON.parse(JSON.stringify({ graph, call })), {
    depth: null,
    breakLength: 160,
    compact: 9,
  });

// The graphs bring their own plugins, so a run under another would only repeat them.
test.runIf(plugin === "none").each([
  ["serial keys", { composite: false, camel: false, schema: false }],
  ["composite keys", { composite: true, camel: false, schema: false }],
  [
    "serial keys under CamelCasePlugin and withSchema",
    { composite: false, camel: true, schema: true },
  ],
  [
    "composite keys under CamelCasePlugin and withSchema",
    { composite: true, camel: true, schema: true },
  ],
])("random saves agree with a model: %s", { timeout: 0 }, async (_, layout) => {
  needs("transactions");
  const setting = { ...layout, schema: layout.schema && can("secondSchema") };
  const dropTables = await createTables(scratch, { ...setting, tenant: false });
  let telling = 0;
  // A save is made of hundreds of choices, and trying to shrink each would take minutes.
  const property = fc.asyncProperty(fc.limitShrink(fc.gen(), 60), async (draw) => {
    const choose: Choose = (...options) => options[draw(fc.nat, options.length - 1)]!;
    const graph = { ...setting, tenant: choose(false, false, true), root: drawLevel(choose) };
    const rows = drawRows(choose, graph);
    if (choose(false, false, true)) scratch.forgetTables();
    if (await check(graph, rows, drawCall(choose, graph, rows))) telling++;
  });
  const seed = SEED * 4 + Number(layout.composite) * 2 + Number(layout.camel);
  const result = await fc.check(property, { seed, numRuns: SAVES, unbiased: true });
  await dropTables();
  if (result.failed) expect.fail(`SEED=${SEED}\n${(result.errorInstance as Error).message}`);
  // Saves that change no related row would agree whatever was sent for those.
  expect(telling).toBeGreaterThan(SAVES / 4);
});
