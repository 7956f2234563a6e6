import { deepStrictEqual } from "node:assert";
import { inspect } from "node:util";
import { can, driver, type openDatabase } from "../support/database.ts";
import { fetchAnswers, type Cache } from "./answers.ts";
import { buildSet } from "./build.ts";
import { SHIFT } from "./converted.ts";
import type { Trial } from "./generate.ts";
import { ambient, handlesFor } from "./handles.ts";
import { createModel } from "./model.ts";
import { ANY_DICE, expectedOutput, type Range } from "./output.ts";
import { WAYS, type Run } from "./ways.ts";

type Scratch = Awaited<ReturnType<typeof openDatabase>>;

/** Holds a set to the model, and says whether it gave any entity. */
export async function checkTrial(scratch: Scratch, cache: Cache, trial: Trial): Promise<boolean> {
  const { tree, setting, ways, form, size, catalog } = trial;
  const { home, running } = handlesFor(scratch.bare, scratch.tenant, setting);
  const stored = handlesFor(scratch.bare, scratch.tenant, {
    ...setting,
    codecs: undefined,
  }).running;
  const answers = await fetchAnswers(stored, tree, cache, `${setting.camel} ${setting.converts}`);
  const model = createModel(answers);
  const shift = setting.codecs ? SHIFT : 0;
  const expected = (range: Range, actual: unknown) =>
    expectedOutput(model, tree, range, actual, shift);
  const build = (bind: (value: number) => unknown) => {
    const deferred = setting.movedFrom === "otherTenant";
    const set = buildSet(tree, { home, deferred, catalog: catalog !== "off", shift, bind });
    return setting.movedFrom ? set.withDb(running) : set;
  };
  const formed = (set: any) => (form ? set[form]() : set);
  const everything = expected({}, ANY_DICE);

  const agrees: Run["agrees"] = async (pending, range = tree) => {
    let actual;
    try {
      actual = await pending;
    } catch (error: any) {
      if (expected(range, ANY_DICE).errors.has(error.name)) return;
      throw error;
    }
    const { items, errors } = expected(range, actual);
    deepStrictEqual([], [...errors], `Expected ${[...errors].join(" or ")}`);
    deepStrictEqual(comparable(actual), comparable(items));
  };

  async function warm(run: () => Promise<unknown>) {
    if (setting.tenant !== "ambient") return;
    ambient.owner = 2;
    // The other tenant's rows may well lack a required child.
    await run().catch(() => {});
    ambient.owner = 1;
  }

  function prepare() {
    const values: Record<string, number> = {};
    const define = (_: unknown, params: any) =>
      formed(build((value) => ((values[`is${value}`] = value), params[`is${value}`])));
    return { prepared: set.prepare(define), values };
  }

  const set = build((value) => value);
  scratch.forgetTables();
  await warm(() => set.execute());
  await named(scratch, "execute", () => agrees(set.execute()));
  if (!catalog) await named(scratch, "execute again", () => agrees(set.execute()));
  const count = everything.items.length;
  const isSound = everything.errors.size === 0;
  const run = { set: formed(set), tree, size, count, isSound, prepare, warm, agrees };
  for (const way of ways) {
    if (catalog === "cold") scratch.forgetTables();
    await named(scratch, way, () => WAYS[way](run));
  }
  return isSound && count > (tree.offset ?? 0) && tree.limit !== 0;
}

/** postgres.js reads an infinite time as an invalid `Date`, which Node finds equal to no other. */
function comparable(value: unknown): unknown {
  if (value instanceof Date && Number.isNaN(value.getTime())) return "Invalid Date";
  if (Array.isArray(value)) return value.map(comparable);
  if (value?.constructor !== Object) return value;
  return Object.fromEntries(Object.entries(value).map(([name, each]) => [name, comparable(each)]));
}

/** Adds the way that failed, and its last statement, to an error. */
async function named({ compiled, sent }: Scratch, way: string, run: () => Promise<void>) {
  sent.length = compiled.length = 0;
  try {
    await run();
  } catch (error: any) {
    // D1, libsql and MariaDB have no room for the largest trees.
    const isFull =
      driver.maxParameters <= 100 && /too many (columns|SQL variables)/.test(error.message);
    const isTooDeep = !can("deepNesting") && /parser stack overflow/.test(error.message);
    const hasTooManyCopies = /counting each use of a CTE/.test(error.message);
    if (isFull || isTooDeep || hasTooManyCopies) return;
    const last = compiled
      .slice(-2)
      .map(({ sql, parameters }) => `${sql}\n-- ${inspect(parameters)}`);
    throw new Error(`${way}: ${error.name}: ${error.message}\n\n${last.join("\n\n")}`, {
      cause: error,
    });
  }
}

/** A trial without the fields that are not set. */
export function describeTrial(trial: Trial) {
  const terse = JSON.stringify(trial, (_, value) => (value?.length === 0 ? undefined : value));
  return inspect(JSON.parse(terse), { depth: null, breakLength: 120, compact: 6 });
}
