import * as library from "kysely-queryset";
import { describe, expect, test } from "vitest";
import { openDatabase } from "../support/database.ts";
import { declaredExports } from "./exports.ts";
import { methods } from "./methods.ts";
import { readFixture, RELEASES } from "./releases.ts";

const { db } = await openDatabase();
const declared = declaredExports();

/** What the release had and today's code lacks. More is allowed. */
function lost(before: Record<string, string[]>, now: Record<string, string[]>): string[] {
  return Object.entries(before).flatMap(([name, members]) =>
    now[name]
      ? members.filter((each) => !now[name]!.includes(each)).map((each) => `${name}.${each}`)
      : [name],
  );
}

describe.each(RELEASES)("of version $version", ({ version }) => {
  const released = readFixture(version, "api");

  test("every released value is still exported", () => {
    expect(Object.keys(library)).toEqual(expect.arrayContaining(released.values));
  });

  test("every released type is still exported, with its members", () => {
    expect(lost(released.declared, declared)).toEqual([]);
  });

  test("every released method is still there", () => {
    expect(lost(released.methods, methods(db))).toEqual([]);
  });
});
