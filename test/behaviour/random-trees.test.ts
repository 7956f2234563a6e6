import fc from "fast-check";
import { expect, test } from "vitest";
import { checkTree, createTables } from "../random/check.ts";
import { data, tree } from "../random/trees.ts";
import { openDatabase } from "../support/database.ts";

const scratch = await openDatabase();
await createTables(scratch);

const numRuns = Number(process.env["TREES"] ?? 60);
const seed = Number(process.env["SEED"] ?? 1);

test(`${numRuns} random trees agree with the model`, { timeout: 0 }, async () => {
  let nonEmpty = 0;
  const trees = fc.oneof(tree(2), tree(3), tree(4));
  await fc.assert(
    fc.asyncProperty(data, trees, fc.integer({ min: 1, max: 4 }), async (rows, each, size) => {
      scratch.sent.length = scratch.compiled.length = 0;
      if ((await checkTree(scratch.db, rows, each, size)) > 0) nonEmpty++;
    }),
    { numRuns, seed, includeErrorInReport: true },
  );
  // Trees that select nothing would agree with any compiler.
  expect(nonEmpty).toBeGreaterThan(numRuns / 4);
});
