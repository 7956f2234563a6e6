import { sql } from "kysely";
import { InvalidArgumentError, querySet } from "kysely-queryset";
import { expect, onTestFinished, test, vi } from "vitest";
import { ids } from "../support/blog.ts";
import { database, dialect, isPostgres, openDatabase } from "../support/database.ts";

type Coded = { id: number; code: string | number | null };
const { db, bare, createTable } = await openDatabase<{ parents: Coded; children: Coded }>();
const parents = querySet(db).selectAs("parent", db.selectFrom("parents").select(["id", "code"]));
const children = querySet(db).selectAs("child", db.selectFrom("children").select(["id", "code"]));

type Side = [type: string | Record<string, string>, codes: Coded["code"][]];

/** The ids of each parent's children, as a join, an attached set and a fetch find them. */
async function matches(parent: Side, child: Side, normalize?: (code: string | number) => unknown) {
  for (const [table, [code, codes]] of Object.entries({ parents: parent, children: child })) {
    const rows = codes.map((each, i) => ({ id: i + 1, code: each }));
    await createTable(table, { id: "integer primary key", code }, rows);
  }
  const match = { matchChild: "code", toParent: "code", normalize } as const;
  const found = await parents
    .leftJoinMany("joined", children, "joined.code", "parent.code")
    .attachMany("attached", children, match)
    .attachMany("fetched", () => children, match)
    .execute();
  return (["joined", "attached", "fetched"] as const).map((key) =>
    found.map((each) => ids(each[key])),
  );
}

// PGlite is started without the citext extension.
test.skipIf(database === "pglite")("text that the database compares without case", async () => {
  if (isPostgres) await sql`create extension if not exists citext`.execute(bare);
  const type = {
    postgres: "citext",
    sqlite: "text collate nocase",
    mysql: "varchar(9) character set utf8mb4 collate utf8mb4_general_ci",
  };
  const found = await matches(
    [type, ["Ada", "ADA", null]],
    [type, ["ada", "aDa", "bo", null]],
    (code) => String(code).toLowerCase(),
  );
  expect(found).toEqual(Array(3).fill([[1, 2], [1, 2], []]));
});

test("text that is padded on one side", async () => {
  const padded = { postgres: "char(5)", sqlite: "text collate rtrim", mysql: "char(5)" };
  const plain = { postgres: "varchar(5)", sqlite: "text collate rtrim", mysql: "varchar(5)" };
  const trim = (code: string | number) => String(code).trimEnd();
  const expected = Array(3).fill([[2], [1]]);
  expect(await matches([plain, ["a", "b"]], [padded, ["b    ", "a    "]], trim)).toEqual(expected);
  expect(await matches([padded, ["a    ", "b    "]], [plain, ["b", "a"]], trim)).toEqual(expected);
});

test("a decimal against an integer", async () => {
  const expected = Array(3).fill([[2], []]);
  expect(await matches(["integer", [7, 8]], ["decimal(5, 2)", [7.5, 7]], Number)).toEqual(expected);
  expect(await matches(["decimal(5, 2)", [7, 9]], ["integer", [8, 7]], Number)).toEqual(expected);
});

// PostgreSQL refuses to compare an integer column with the parameter "7.50".
test.skipIf(isPostgres)("a decimal with a fraction matches no integer", async () => {
  const found = await matches(["decimal(5, 2)", [7, 7.5]], ["integer", [8, 7]], Number);
  expect(found).toEqual(Array(3).fill([[2], []]));
});

test.runIf(dialect === "mysql")("values that a driver cannot send back as they are", async () => {
  const expected = Array(3).fill([[3], [2], [1]]);
  const sides = (type: string, codes: Coded["code"][]): [Side, Side] => [
    [type, codes],
    [type, codes.toReversed()],
  ];
  expect(await matches(...sides("float", [0.1, -1.234_567_8, 3]))).toEqual(expected);
  expect(await matches(...sides("bit(16)", [1, 49, 258]))).toEqual(expected);
  expect(await matches(...sides("json", ['{"a": 1}', "[1, 2]", "{}"]))).toEqual(expected);
});

test.runIf(isPostgres)("a timestamp, in a process that is not in UTC", async () => {
  const times: Side = ["timestamp", ["2024-01-15 10:00:00.0005", "2024-06-15 12:00"]];
  onTestFinished(() => void vi.unstubAllEnvs());
  for (const zone of ["America/New_York", "Asia/Tokyo"]) {
    vi.stubEnv("TZ", zone);
    expect(await matches(times, times)).toEqual(Array(3).fill([[1], [2]]));
  }
});

test("anything but a function is refused", () => {
  const attach = () =>
    // @ts-expect-error Not a function.
    parents.attachMany("c", children, { matchChild: "code", normalize: "lower" });
  expect(attach).toThrow(InvalidArgumentError);
});
