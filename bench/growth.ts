import { createHydrator } from "../dist/index.js";
import { hydrator, makeRows } from "./hydration.ts";
import { medians, printTable, ratio, seeded, shuffled } from "./measure.ts";

type Row = Record<string, number>;
type Case = (rows: number) => () => Promise<unknown>;

const fold =
  (makeInput: (count: number) => ReturnType<typeof makeRows>): Case =>
  (count) => {
    const rows = makeInput(count);
    return () => hydrator.hydrate(rows);
  };

const CASES: Readonly<Record<string, Case>> = {
  Ordered: fold((count) => makeRows(count, 40, 4)),
  Shuffled: fold((count) => shuffled(makeRows(count, 40, 4), seeded(3))),
  "One huge parent": fold((count) => makeRows(count, count, count)),
  "One huge parent, shuffled": fold((count) => shuffled(makeRows(count, count, 4), seeded(3))),
  "60 columns wide": (count) => {
    const names = Array.from({ length: 60 }, (_, i) => `c${i}`);
    const rows = rowsOf(count, names, (i) => i);
    return () => createHydrator<Row>("c0").fields(names).hydrate(rows);
  },
  "10 levels deep": (count) => {
    const names = Array.from({ length: 10 }, (_, level) => `${"n$$".repeat(level)}id`);
    const rows = rowsOf(count, names, (i, level) => i >> (9 - level));
    const leaf = createHydrator<Row>().fields(["id"]);
    const deep = names
      .slice(1)
      .reduce((child) => leaf.hasMany("n", "n$$", child as never) as typeof leaf, leaf);
    return () => deep.hydrate(rows);
  },
};

function rowsOf(
  count: number,
  names: string[],
  value: (row: number, column: number) => number,
): Row[] {
  return Array.from({ length: count }, (_, i) =>
    Object.fromEntries(names.map((name, j) => [name, value(i, j)])),
  );
}

export async function growth(): Promise<void> {
  const rows = [];
  for (const [name, create] of Object.entries(CASES)) {
    const [small, large] = [create(30_000), create(300_000)];
    const ms = await medians({ small, large });
    rows.push({
      Rows: name,
      Time: ratio(ms.large, ms.small),
      Memory: ratio(await retained(large), await retained(small)),
    });
  }
  printTable("Hydrating 300,000 rows, as a multiple of 30,000", rows);
}

/** The heap that a result holds on to. */
async function retained(run: () => Promise<unknown>): Promise<number> {
  const held = [await run()];
  const before = heapAfterCollection();
  held.push(await run());
  return (heapAfterCollection() - before) / (held.length - 1);
}

function heapAfterCollection(): number {
  globalThis.gc!();
  return process.memoryUsage().heapUsed;
}
