import { median } from "../measure.ts";

/** Sets the tables up, which is not timed, and gives the write that is. */
export type Prepared = () => Promise<() => Promise<unknown>>;

/** The median milliseconds of writes that each need their tables reset. They take turns. */
export async function mediansAfresh<Name extends string>(
  contenders: Record<Name, Prepared>,
  rounds: number = Number(process.env["BENCH_ROUNDS"] ?? 16),
): Promise<Record<Name, number>> {
  const entries = Object.entries<Prepared>(contenders).map(([name, prepare]) => ({
    name,
    prepare,
    times: [] as number[],
  }));
  for (let round = 0; round < rounds; round++) {
    for (const { prepare, times } of round % 2 ? entries.toReversed() : entries) {
      const write = await prepare();
      // A full collection would also throw away optimised code, so that no round ran warm.
      globalThis.gc!({ type: "minor" });
      const before = performance.now();
      await write();
      times.push(performance.now() - before);
    }
  }
  // The first quarter warms up the JIT and the caches.
  return Object.fromEntries(
    entries.map(({ name, times }) => [name, median(times.slice(rounds >> 2))]),
  ) as Record<Name, number>;
}
