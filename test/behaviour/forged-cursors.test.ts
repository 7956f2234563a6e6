import fc from "fast-check";
import { sql } from "kysely";
import { InvalidCursorError, querySet } from "kysely-queryset";
import { expect, test } from "vitest";
import { hash } from "../../src/shared/names.ts";
import { dialect, openDatabase } from "../support/database.ts";

// Anyone can work out a cursor's checksum, so these get past the parser and reach the database.

const { db, sent, createTable } = await openDatabase();
const MARK = "zq9";

function forge(real: string, body: unknown[]): string {
  const [order] = JSON.parse(Buffer.from(real.slice(1), "base64url").toString());
  const json = JSON.stringify([order, hash(JSON.stringify(body)).slice(-8), ...body]);
  return `1${Buffer.from(json).toString("base64url")}`;
}

const odd = fc.constantFrom(
  "",
  " ",
  "\0",
  "\\",
  "{",
  "{}",
  "{1",
  "[1:",
  "?",
  "$1",
  "NULL",
  "😀",
  "\ud800",
  "0x10",
  "-0",
  "1e999",
  "-Infinity",
  "NaN",
  "9223372036854775807",
  "9223372036854775808",
  "1.5",
  "2020-13-45",
  "0000-00-00",
  "FF",
  "F",
  "9".repeat(2000),
  `{"${"\\".repeat(999)}`,
  `'; select '${MARK}`,
  `"} ${MARK} --`,
  `\\' ${MARK}`,
);
const text = fc.oneof(
  odd,
  fc.string({ unit: "binary" }).map((each) => each + MARK),
);
const value = fc.oneof(
  {
    weight: 6,
    arbitrary: fc.tuple(fc.constantFrom(..."sssnibx"), text).map((parts) => parts.join("")),
  },
  { weight: 2, arbitrary: fc.constantFrom(null, "s1", "i1", "n1") },
  { weight: 1, arbitrary: fc.jsonValue({ maxDepth: 1 }) },
);

test.each([
  ["integer", "1"],
  ["varchar(20)", "'a'"],
  ["double precision", "1.5"],
  ["date", "'2020-01-01'"],
  ["boolean", "true"],
  dialect === "postgres" ? ["integer[]", "'{1}'"] : ["blob", "x'80'"],
])("a forged cursor on %s gives a page or our error", async (type, literal) => {
  const rows = [1, 2, 3].map((id) => ({ id, value: sql.raw(literal) }));
  await createTable("sorted", { id: "integer primary key", value: type }, rows);
  const set = querySet(db)
    .selectAs("row", db.selectFrom("sorted").select(["id", "value"]), "id")
    .orderBy("value");
  const real = (await set.executeCursorPage({ limit: 1 })).nextCursor!;
  const bodies = fc.tuple(fc.constantFrom(0, 0, 1, 1, 2), value, value);
  let pages = 0;

  await fc.assert(
    fc.asyncProperty(bodies, fc.constantFrom("after", "before"), async (body, side) => {
      sent.length = 0;
      await set.executeCursorPage({ limit: 2, [side]: forge(real, body) }).then(
        () => pages++,
        (error) => {
          if (!(error instanceof InvalidCursorError)) throw error;
        },
      );
      expect(sent.join()).not.toContain(MARK);
    }),
    { numRuns: 150, seed: 1, includeErrorInReport: true },
  );
  // A wrong checksum would have every cursor refused.
  expect(pages).toBeGreaterThan(0);
});
