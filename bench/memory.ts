import { drizzle } from "./contenders/drizzle.ts";
import { querySets } from "./contenders/query-sets.ts";
import { WORKLOADS, type Contender } from "./contenders/workloads.ts";
import { openSeeded, type DatabaseName } from "./data.ts";
import { peak, printTable, ratio } from "./measure.ts";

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
