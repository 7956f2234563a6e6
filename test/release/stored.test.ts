import { describe, expect, test } from "vitest";
import { ids } from "../support/blog.ts";
import { dialect, driverName, needs, openDatabase } from "../support/database.ts";
import { readFixture, RELEASES } from "./releases.ts";

// Users store cursors and flat rows, so what a release made must stay readable.

const { bare, forgetTables } = await openDatabase();

describe.each(RELEASES)("of version $version", ({ version, cursorCases, rowCases }) => {
  const released = readFixture(version, dialect);

  test.each(cursorCases(dialect))("cursors are read: %s", async (name, make) => {
    if (name === "uuid") needs("uuid");
    if (name === "bigint") needs("bigIntegers");
    if (name === "blob" && driverName === "libsql") needs("infinity");
    if (name === "text that is not Unicode") needs("nul");
    const set = await make(bare);
    const { ids: all, cursors, inclusive } = released.cursors[name];
    const read = async (from: object) =>
      ids((await set.executeCursorPage({ limit: 99, ...from })).items);

    // The first read finds the catalog cold, and the others find it warm.
    forgetTables();
    for (const [i, cursor] of cursors.entries()) {
      expect(await read({ after: cursor })).toEqual(all.slice(i + 1));
      expect(await read({ before: cursor })).toEqual(all.slice(0, i));
    }
    expect(await read({ before: inclusive })).toEqual(all);
    expect(await read({ after: inclusive })).toEqual(all.slice(-1));
  });

  test.each(rowCases.filter(([name]) => name in released.rows))(
    "flat rows are hydrated: %s",
    async (name, make) => {
      const set = await make(bare);
      const { rows, entities } = released.rows[name];
      forgetTables();
      expect(await set.hydrate(rows)).toEqual(entities);
      expect(await set.execute()).toEqual(entities);
      // What the catalog has learned since must not change how stored rows are read.
      expect(await set.hydrate(rows)).toEqual(entities);
    },
  );
});
