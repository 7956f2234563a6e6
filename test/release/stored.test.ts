import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { ids } from "../support/blog.ts";
import { dialect, driverName, needs, openDatabase } from "../support/database.ts";
import { cursorCases, rowCases } from "./cases.ts";

// Users store cursors and flat rows, so what version 0.1.0 made must stay readable.

const { bare } = await openDatabase();
const released = JSON.parse(
  readFileSync(new URL(`fixtures/${dialect}.json`, import.meta.url), "utf8"),
);

test.each(cursorCases(dialect))("released cursors are read: %s", async (name, make) => {
  if (name === "uuid") needs("uuid");
  if (name === "bigint") needs("bigIntegers");
  if (name === "blob" && driverName === "libsql") needs("infinity");
  const set = await make(bare);
  const { ids: all, cursors, inclusive } = released.cursors[name];
  const read = async (from: object) =>
    ids((await set.executeCursorPage({ limit: 99, ...from })).items);

  for (const [i, cursor] of cursors.entries()) {
    expect(await read({ after: cursor })).toEqual(all.slice(i + 1));
    expect(await read({ before: cursor })).toEqual(all.slice(0, i));
  }
  expect(await read({ before: inclusive })).toEqual(all);
  expect(await read({ after: inclusive })).toEqual(all.slice(-1));
});

test.each(rowCases.filter(([name]) => name in released.rows))(
  "released flat rows are hydrated: %s",
  async (name, make) => {
    const set = await make(bare);
    const { rows, entities } = released.rows[name];
    expect(await set.hydrate(rows)).toEqual(entities);
    expect(await set.execute()).toEqual(entities);
  },
);
