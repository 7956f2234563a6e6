import { GCProfiler, getHeapStatistics } from "node:v8";

type Run = () => unknown;

/**
 * The median milliseconds of each contender. They take turns in an order that is
 * shuffled each round, so that drift and one another's garbage fall on all alike.
 */
export async function medians<Name extends string>(
  contenders: Record<Name, Run>,
  seconds: number = Number(process.env["BENCH_SECONDS"] ?? 4),
  rounds: number = 40,
): Promise<Record<Name, number>> {
  const entries = Object.entries<Run>(contenders).map(([name, run]) => ({
    name,
    run,
    times: [] as number[],
  }));
  const random = seeded(1);
  const start = performance.now();
  for (let round = 0; round < rounds || performance.now() - start < seconds * 1000; round++) {
    for (const { run, times } of shuffled(entries, random)) {
      const before = performance.now();
      await run();
      times.push(performance.now() - before);
    }
  }
  // The first quarter warms up the JIT and the caches.
  const results = entries.map(({ name, times }) => [name, median(times.slice(times.length >> 2))]);
  return Object.fromEntries(results);
}

export function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1]!;
}

/** A Lehmer generator of numbers from 0 to 1. */
export function seeded(seed: number): () => number {
  let state = seed;
  return () => (state = (state * 48271) % 0x7fffffff) / 0x7fffffff;
}

export function shuffled<T>(items: readonly T[], random: () => number): T[] {
  const keyed = items.map((item) => ({ item, key: random() }));
  return keyed.toSorted((a, b) => a.key - b.key).map(({ item }) => item);
}

export function ratio(value: number, base: number): string {
  return (value / base).toFixed(2);
}

export function printTable(title: string, rows: readonly Record<string, string | number>[]): void {
  const names = Object.keys(rows[0]!);
  const lines = [names, names.map(() => "---"), ...rows.map((row) => Object.values(row))];
  console.log(`\n${title}\n\n${lines.map((cells) => `| ${cells.join(" | ")} |`).join("\n")}`);
}

/** The most that the heap grows by during a run. It is at its fullest just before a collection, or at the end. */
export async function peak(run: () => PromiseLike<unknown>, rounds: number = 7): Promise<number> {
  const peaks: number[] = [];
  for (let round = 0; round < rounds; round++) {
    globalThis.gc!();
    const before = getHeapStatistics().used_heap_size;
    const profiler = new GCProfiler();
    profiler.start();
    await run();
    const after = getHeapStatistics().used_heap_size;
    const collections = profiler
      .stop()
      .statistics.map(({ beforeGC }) => beforeGC.heapStatistics.usedHeapSize);
    peaks.push(Math.max(after, ...collections) - before);
  }
  return median(peaks);
}
