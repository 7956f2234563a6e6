import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { sql } from "kysely";
import { expect, test, vi } from "vitest";
import { ids, openBlog } from "../support/blog.ts";
import { isPostgres, isServer } from "../support/database.ts";

const { busy, openPool, users } = await openBlog();
const reason = new Error("mine");
const manifest = new URL("../../node_modules/kysely/package.json", import.meta.url);
const hasSignals = !JSON.parse(readFileSync(manifest, "utf8")).version.startsWith("0.28");

// The second abort comes after the ping that a silent stream is sent.
test.for([300, 1300])("a stream aborted after %i ms ends at once", async (delay, { skip }) => {
  skip(!hasSignals, "Kysely 0.28 cannot abort a query");
  skip(!isServer, "an embedded database runs its query in this thread");
  const single = openPool(1);
  const pause = isPostgres ? sql`cast(pg_sleep(3) as text)` : sql`sleep(3)`;
  const slow = users.where("id", "=", 1).modify((qb) => qb.select(pause.as("pause")));
  const controller = new AbortController();
  const next = slow.withDb(single).stream(1, { signal: controller.signal }).next();
  await sleep(delay);
  controller.abort(reason);

  const outcome = await Promise.race([next.catch((error) => error), sleep(700, "still waiting")]);
  expect(outcome).toBe(reason);
  await sleep(50);
  expect(busy(), "the connection stays out while its query runs").toBe(1);
  expect(ids(await users.withDb(single).execute())).toEqual([1, 2, 3, 4]);
  await expect.poll(busy).toBe(0);
});

test("after an abort during the first of four attach batches, no more start", async () => {
  const controller = new AbortController();
  const fetch = vi.fn((): { userId: number }[] => (controller.abort(reason), []));
  const set = users.attachMany("posts", fetch, { matchChild: "userId", batchSize: 1 });
  await expect(set.execute({ signal: controller.signal })).rejects.toBe(reason);
  await sleep(20);
  expect(fetch).toHaveBeenCalledTimes(1);
});
