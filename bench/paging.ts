import assert from "node:assert/strict";
import { querySet } from "../dist/index.js";
import { defineSets } from "./contenders/query-sets.ts";
import { WORKLOADS } from "./contenders/workloads.ts";
import { createTable, openEmpty, openSeeded, type DatabaseName, type Untyped } from "./data.ts";
import { medians, printTable, ratio } from "./measure.ts";

const PAGES = {
  ...WORKLOADS,
  nestedLimits: "first 3 posts > first 2 comments",
  inner: "users > posts > comments, inner joins",
  counted: "whereHas and withCount",
} as const;

export async function paging(database: DatabaseName): Promise<void> {
  const [small, large] = [await openSeeded(database, 2000), await openSeeded(database, 20_000)];
  const rows = [];
  try {
    for (const name of Object.keys(PAGES) as (keyof typeof PAGES)[]) {
      const ms = await medians(
        {
          small: () => defineSets(small.db)[name].limit(50).execute(),
          large: () => defineSets(large.db)[name].limit(50).execute(),
        },
        1,
      );
      rows.push({
        "Page of 50": PAGES[name],
        Time: ratio(ms.large, ms.small),
        "Of 2,000, ms": ms.small.toPrecision(3),
      });
    }
  } finally {
    await Promise.all([small.scratch.drop(), large.scratch.drop()]);
  }
  printTable(`On ${database}, 20,000 users as a multiple of 2,000`, rows);
}

export async function cursors(database: DatabaseName): Promise<void> {
  const { db, scratch } = await openEmpty<{ parents: { id: number; score: number } }>(database);
  const rows = [];
  try {
    await createTable(db as unknown as Untyped, database, "parents", 1_000_000, {
      score: ["integer", (id) => (id * 7919) % 1000],
    });
    await db.schema.createIndex("by_score").on("parents").columns(["score", "id"]).execute();
    const parents = querySet(db).selectAs(
      "parent",
      db.selectFrom("parents").select(["id", "score"]),
    );
    const joined = parents.leftJoinMany("children", parents, "children.id", "parent.id");
    const orders = {
      id: joined,
      "score, id": joined.orderBy("score"),
      "score desc, id desc": joined.orderBy("score", "desc").orderBy("id", "desc"),
    };

    for (const [order, set] of Object.entries(orders)) {
      const { id } = await set.offset(900_500).executeTakeFirstOrThrow();
      const { id: following } = await set.offset(900_501).executeTakeFirstOrThrow();
      const { nextCursor: cursor } = await set
        .where("id", "in", [id, following])
        .executeCursorPage({ limit: 1 });
      const after = () => set.executeCursorPage({ limit: 50, after: cursor });
      assert.equal((await after()).items[0]?.id, following);
      const ms = await medians(
        {
          first: () => set.executeCursorPage({ limit: 50 }),
          after,
          before: () => set.executeCursorPage({ limit: 50, before: cursor }),
        },
        1,
      );
      rows.push({
        Order: order,
        Forward: ratio(ms.after, ms.first),
        Backward: ratio(ms.before, ms.first),
        "First page, ms": ms.first.toPrecision(3),
      });
    }
  } finally {
    await scratch.drop();
  }
  printTable(`On ${database}, a cursor page 900,000 deep as a multiple of the first`, rows);
}
