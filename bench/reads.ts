import assert from "node:assert/strict";
import { drizzle } from "./contenders/drizzle.ts";
import { jsonQueries } from "./contenders/json-array-from.ts";
import { querySets } from "./contenders/query-sets.ts";
import { WORKLOADS, type Contender } from "./contenders/workloads.ts";
import { openSeeded, type DatabaseName } from "./data.ts";
import { medians, printTable, ratio } from "./measure.ts";

export async function reads(database: DatabaseName): Promise<void> {
  const { db, scratch } = await openSeeded(database, 5000);
  const theirs = drizzle(scratch.client, database);
  const [plain, compact] = [querySets(db, false), querySets(db, true)];
  const json = jsonQueries(db, database);
  const rows = [];

  try {
    for (const workload of Object.keys(WORKLOADS) as (keyof Contender)[]) {
      for (const users of [1, 50, 2000]) {
        const runs = {
          drizzle: () => theirs[workload](users),
          plain: () => plain[workload](users),
          compact: () => compact[workload](users),
          json: () => json[workload](users).execute(),
        };
        const expected = await runs.drizzle();
        assert.equal(expected.length, users);
        assert.deepEqual(await runs.plain(), expected);
        assert.deepEqual(await runs.compact(), expected);
        assert.deepEqual(withDates(await runs.json()), withDates(expected));

        const ms = await medians(runs);
        rows.push({
          Workload: WORKLOADS[workload],
          Users: users,
          Plain: ratio(ms.plain, ms.drizzle),
          Compact: ratio(ms.compact, ms.drizzle),
          jsonArrayFrom: ratio(ms.json, ms.drizzle),
          "Drizzle, ms": ms.drizzle.toPrecision(3),
        });
      }
    }
  } finally {
    await scratch.drop();
  }
  printTable(`Reads on ${database}, as a share of Drizzle's time`, rows);
}

function withDates(data: unknown): unknown {
  return JSON.parse(JSON.stringify(data), (key, value) =>
    key === "createdAt" ? new Date(value) : value,
  );
}
