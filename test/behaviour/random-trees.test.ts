import fc from "fast-check";
import { expect, test } from "vitest";
import { checkTrial, describeTrial } from "../random/check.ts";
import { trials } from "../random/generate.ts";
import { makeTables } from "../random/tables.ts";
import { can, database, openDatabase, plugin } from "../support/database.ts";

const TREES = Number(process.env["TREES"] ?? 300);
const SEED = Number(process.env["SEED"] ?? 1);
/** Trees that share tables and rows. Batch `n` of a run is the first batch of `SEED + n`. */
const BATCH = 100;

const scratch = await openDatabase();
/** Each gets its own layout, so what is known of a table must not be taken for its namesake. */
const schemas = can("secondSchema") ? [undefined, scratch.tenant] : [undefined];

// The trees bring their own plugins, so a run under another would only repeat them.
test.runIf(plugin === "none")(
  `${TREES} random trees agree with plain Kysely`,
  { timeout: 0 },
  async () => {
    let telling = 0;
    for (let done = 0; done < TREES; done += BATCH) {
      const seed = SEED + done / BATCH;
      const data = [];
      for (const [i, schema] of schemas.entries())
        data.push(await makeTables(scratch, schema, seed + i));
      const cache = new Map();
      const property = fc.asyncProperty(trials, async (trial) => {
        if (await checkTrial(scratch, cache, trial)) telling++;
      });
      const result = await fc.check(property, {
        seed,
        numRuns: Math.min(BATCH, TREES - done),
        unbiased: true,
      });
      if (!result.failed) continue;

      const [trial] = result.counterexample!;
      const rows = Object.entries(data[trial.setting.schema ? 1 : 0]!)
        .map(([name, list]) => `${name}: ${JSON.stringify(list).replaceAll('"', "")}`)
        .join("\n");
      const { message } = result.errorInstance as Error;
      expect.fail(
        [`SEED=${seed} on ${database}`, describeTrial(trial), message, rows].join("\n\n"),
      );
    }
    // Trees that select nothing would agree with any compiler.
    expect(telling).toBeGreaterThan(TREES / 3);
  },
);
