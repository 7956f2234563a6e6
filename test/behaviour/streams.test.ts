import { expect, test, vi } from "vitest";
import { ids, openBlog } from "../support/blog.ts";
import { collect, database, needs, plugin } from "../support/database.ts";
import { runScript } from "../support/process.ts";

const { db, sent, busy, openPool, users, posts, tags, withPosts } = await openBlog();
const siblings = withPosts.leftJoinMany("tags", tags, "tags.userId", "user.id");

test.each([1, 2, 3, undefined])(
  "chunks of %s give whole parents, once each, from one statement",
  async (size) => {
    const set = siblings.orderBy("score").orderByKeys(false);
    const streamed = await collect(set.stream(size));
    expect(sent).toHaveLength(1);
    expect(streamed).toEqual(await set.orderByKeys().execute());
  },
);

test("a break or a throw frees the connection", async () => {
  const single = openPool(1);
  for await (const user of siblings.withDb(single).stream(1)) if (user.id === 1) break;
  const failing = siblings.withDb(single).map(() => {
    throw new RangeError("mine");
  });
  await expect(collect(failing.stream({ chunkSize: 1 }))).rejects.toThrow(RangeError);
  expect(await users.withDb(single).executeCount(Number)).toBe(4);
  await expect.poll(busy).toBe(0);
});

test("an attach runs once a chunk, and finishes on a single connection", async () => {
  const fetch = vi.fn((_parents: { id: number }[]) => posts);
  const set = users.attachMany("posts", fetch, { matchChild: "userId" }).offset(1).limit(3);
  const expected = await set.execute();
  fetch.mockClear();

  expect(await collect(set.withDb(openPool(1)).stream(2))).toEqual(expected);
  expect(fetch.mock.calls.map(([parents]) => ids(parents))).toEqual([[2, 3], [4]]);
  expect(await db.transaction().execute((trx) => collect(set.withDb(trx).stream(1)))).toEqual(
    expected,
  );
});

// Embedded PostgreSQL would live in that same small process.
if (plugin === "none" && database !== "pglite") {
  test("1,000,000 flat rows pass through a heap of 128 MB", async () => {
    needs("streams");
    const printed = await runScript(
      "test/scripts/stream-million.ts",
      ["--max-old-space-size=128"],
      [database],
    );
    expect(printed.trim()).toBe("50000 1000000");
  });
}
