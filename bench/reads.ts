import assert from "node:assert/strict";
import { drizzle } from "./contenders/drizzle.ts";
import { jsonQueries } from "./contenders/json-array-from.ts";
import { defineSets, querySets } from "./contenders/query-sets.ts";
import { WORKLOADS, type Contender } from "./contenders/workloads.ts";
import { openSeeded, type DatabaseName } from "./data.ts";
import { medians, printTable, ratio } from "./measure.ts";

export async function reads(database: DatabaseName): Promise<void> {
  const { db, scratch } = await openSeeded(database, 5000);
  const theirs = drizzle(scratch.client, database);
  const [plain, compact, flat] = [
    querySets(db, "plain"),
    querySets(db, "compact"),
    querySets(db, "flat"),
  ];
  const { attached } = defineSets(db);
  const json = jsonQueries(db, database);
  const rows = [];

  try {
    for (const workload of Object.keys(WORKLOADS) as (keyof Contender)[]) {
      for (const users of [1, 50, 2000]) {
        // An attach cannot have a limit for each parent.
        const byAttach = workload === "firstThree" ? undefined : attached[workload].limit(users);
        const runs = {
          drizzle: () => theirs[workload](users),
          plain: () => plain[workload](users),
          compact: () => compact[workload](users),
          flat: () => flat[workload](users),
          attach: () => byAttach?.execute(),
          json: () => json[workload](users).execute(),
        };
        const expected = await runs.drizzle();
        assert.equal(expected.length, users);
        assert.deepEqual(await runs.plain(), expected);
        assert.deepEqual(await runs.compact(), expected);
        assert.deepEqual(await runs.flat(), expected);
        if (byAttach) assert.deepEqual(await runs.attach(), expected);
        assert.deepEqual(withDates(await runs.json()), withDates(expected));

        const ms = await medians(runs, undefined, 20);
        rows.push({
          Workload: WORKLOADS[workload],
          Users: users,
          Plain: ratio(ms.plain, ms.drizzle),
          Compact: ratio(ms.compact, ms.drizzle),
          Flat: ratio(ms.flat, ms.drizzle),
          Attached: byAttach ? ratio(ms.attach, ms.drizzle) : "",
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
