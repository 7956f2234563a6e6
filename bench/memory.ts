import { GCProfiler, getHeapStatistics } from "node:v8";
import { drizzle } from "./contenders/drizzle.ts";
import { querySets } from "./contenders/query-sets.ts";
import { WORKLOADS, type Contender } from "./contenders/workloads.ts";
import { openSeeded, type DatabaseName } from "./data.ts";
import { median, printTable, ratio } from "./measure.ts";

export async function memory(database: DatabaseName): Promise<void> {
  const { db, scratch } = await openSeeded(database, 5000);
  const [theirs, ours] = [drizzle(scratch.client, database), querySets(db, "plain")];
  const rows = [];
  try {
    for (const workload of Object.keys(WORKLOADS) as (keyof Contender)[]) {
      const base = await peak(() => theirs[workload](2000));
      const own = await peak(() => ours[workload](2000));
      rows.push({
        Workload: WORKLOADS[workload],
        Memory: ratio(own, base),
        "Drizzle, MB": (base / 2 ** 20).toPrecision(3),
      });
    }
  } finally {
    await scratch.drop();
  }
  printTable(`Peak heap for 2,000 users on ${database}, as a share of Drizzle's`, rows);
}

/** The most that the heap grows by during a read. It is at its fullest just before a collection, or at the end. */
async function peak(run: () => PromiseLike<unknown>): Promise<number> {
  const peaks: number[] = [];
  for (let round = 0; round < 7; round++) {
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
