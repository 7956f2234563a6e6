import fc from "fast-check";
import { sql } from "kysely";
import { InvalidArgumentError, InvalidCursorError, querySet } from "kysely-queryset";
import { describe, expect, test, vi } from "vitest";
import { ids, openBlog, postIds } from "../support/blog.ts";
import { can, dialect, needs, plugin, walkCursors } from "../support/database.ts";

const blog = await openBlog();
const { sent, createTable, reset, users, posts, withPosts } = blog;
const db: any = blog.db;

test("a page comes with its total, past the end too", async () => {
  const { items, ...rest } = await withPosts.executePage({ page: 2, perPage: 3 });
  expect([postIds(items), rest]).toEqual([
    [[4, [4, 5, 6]]],
    { total: 4, page: 2, perPage: 3, pageCount: 2 },
  ]);
  expect(await withPosts.executePage({ page: 9, perPage: 2 })).toEqual({
    items: [],
    total: 4,
    page: 9,
    perPage: 2,
    pageCount: 2,
  });
});

test("bad arguments are refused before any SQL", async () => {
  const attempts = [
    users.executePage({ page: 0, perPage: 1 }),
    users.executePage({ page: 1, perPage: Number.NaN }),
    users.executeCursorPage({ limit: 1.5 }),
    users.executeCursorPage({ limit: 0 }),
    users.executeCursorPage({ limit: 1, after: "a", before: "b" }),
    users.stream(0).next(),
  ];
  await Promise.all(
    attempts.map((attempt) => expect(attempt).rejects.toThrow(InvalidArgumentError)),
  );
  expect(sent).toEqual([]);
});

describe("cursor pages", () => {
  const places = ["asc", "desc"].flatMap((direction) => [
    [direction],
    [direction, "nullsFirst"],
    [direction, "nullsLast"],
  ]);

  test.each(places.map((calls) => [calls]))(
    "walk scores NULL, NULL, 1, 1 ordered %j",
    async (calls) => {
      const byScore = withPosts.orderBy("score", (by) =>
        calls.reduce((each: any, call) => each[call](), by),
      );
      for (const set of [byScore.omit(["score"]), byScore.orderBy("name", "desc")]) {
        const all = await set.execute();
        expect(await walkCursors<unknown>(set, 1)).toEqual({ forward: all, backward: all });
      }
    },
  );

  test("have null cursors at the ends, and never build the entity that looks ahead", async () => {
    const map = vi.fn(({ id }: { id: number }) => id);
    const first = await users.map(map).executeCursorPage({ limit: 2 });
    expect(first).toEqual({
      items: [1, 2],
      previousCursor: null,
      nextCursor: expect.stringMatching(/^[\w-]+$/),
    });
    expect(map).toHaveBeenCalledTimes(2);
    const last = await users.map(map).executeCursorPage({ limit: 2, after: first.nextCursor });
    expect([last.items, last.nextCursor]).toEqual([[3, 4], null]);
    expect(
      await users.map(map).executeCursorPage({ limit: 2, before: last.previousCursor }),
    ).toEqual(first);
  });

  const stamps = ["300", "100", "200"].map((micros) => `2020-01-01 00:00:00.500${micros}`);
  const bytes = [[0x81], [0x80, 0], [0x80], []].map((each) => Buffer.from(each));
  const uuids = ["2", "f", "1"].map((digit) => `${digit.repeat(8)}-1111-4111-8111-111111111111`);
  const shared = [
    ["bigint", ["9007199254740994", "9007199254740993", "9007199254740992", "-5"]],
    ["float", [0.3, 0.1, 1.2345679, 1.2345678, 1e-7, 3, 7.7, 123456.7]],
    ["double precision", [0.1 + 0.2, 0.3, 1e-300, 2e-300, 1e300, -1 / 3]],
    ["decimal(30, 20)", ["1.00000000000000000002", "1.00000000000000000001", "1"]],
    ["varchar(20)", ["é|😀", "", "10", "9", '{"a":1}', "null", "a'b", "1e999", "A", "a "]],
    ["boolean", dialect === "sqlite" ? [1, 0] : [true, false]],
  ];
  const own = {
    postgres: [
      ["timestamptz", stamps],
      ["timestamp", stamps],
      ["bytea", bytes],
      ["uuid", uuids],
      ["real", [0.3, 0.1, "NaN"]],
      ["mood", ["ok", "sad", "glad"]],
      ["char(3)", ["b", "a"]],
      ["interval", ["1 day", "3 hours"]],
      ["text", ["{", "{}", '{"a": 1}', '{"a"}', "[1:2]", "NULL", 'a"b\\', " a,b "]],
      ["jsonb", ['{"a": 1}', '{"a\\"": [1]}', "{}", "[]", "[1]", '"a"', "2", "true", "null"]],
      ["text[]", ["{b}", "{a,b}", "{}", '{"a b"}', '{"a:"}', "{NULL}", "[0:0]={a}"]],
      ["timestamptz[]", stamps.map((each) => `{"${each}"}`)],
      ["int4range", ["[1,3)", "empty", "(,2)"]],
      ["pair", ["(1,b)", '(1,"a b")', "(1,)", "(,)", "(,a)", "(0,z)"]],
      ["positive", ["2", "1"]],
    ],
    sqlite: [
      ["text", stamps],
      ["blob", [...bytes, "text", "10", 1.5, 2, ...(can("infinity") ? [Infinity] : [])]],
      ["text collate nocase", ["b", "A", "a", "C"]],
    ],
    mysql: [
      ["datetime(6)", stamps],
      ["timestamp(6) null", stamps],
      ["varbinary(4)", bytes],
      ["uuid", uuids],
      ["enum('sad', 'ok', 'glad')", ["ok", "sad", "glad"]],
      ["bit(8)", [53, 0, 200, 1]],
      ["set('a', 'b', 'c')", ["a,b", "c", "", "a,b,c"]],
      ["bigint unsigned", ["18446744073709551614", "18446744073709551613", "3"]],
      ["year", [2020, 1999]],
      ["time(3)", ["10:00:00.5", "-01:00", "09:00"]],
      ["date", ["2020-01-02", "2019-12-31"]],
    ],
  }[dialect]!;

  test.each([...shared, ...own] as [string, unknown[]][])(
    "lose nothing of %s",
    async (type, values) => {
      if (type === "mood") await sql`create type mood as enum ('sad', 'ok', 'glad')`.execute(db);
      if (type === "pair") await sql`create type pair as (a integer, b text)`.execute(db);
      if (type === "positive")
        await sql`create domain positive as integer check (value > 0)`.execute(db);
      if (type === "uuid" && dialect === "mysql") needs("uuid");
      if (type === "bigint") needs("bigIntegers");
      // postgres.js would convert these strings on their way in.
      const stored = (value: unknown) =>
        dialect === "postgres" && typeof value === "string" ? sql.lit(value) : value;
      const rows = [...values, null, ...values].map((value, i) => ({
        id: i + 1,
        value: stored(value),
      }));
      await createTable("sorted", { id: "integer primary key", value: type }, rows);
      const start: any = querySet(db).selectAs(
        "row",
        db.selectFrom("sorted").select(["id", "value"]),
        "id",
      );
      for (const direction of ["asc", "desc"]) {
        const plain = ids(
          await db
            .selectFrom("sorted")
            .select("id")
            .orderBy("value", direction)
            .orderBy("id")
            .execute(),
        );
        const set = start
          .orderBy("value", direction)
          .crossJoinMany("users", users.limit(1))
          .map(({ id }: any) => id);
        expect(await walkCursors(set, 1)).toEqual({ forward: plain, backward: plain });
      }
    },
  );

  test("skip and repeat nothing when rows come and go", async ({ onTestFinished }) => {
    onTestFinished(reset);
    const set = users.orderBy("name").map(({ name }) => name);
    const { nextCursor } = await set.executeCursorPage({ limit: 2 });
    await db.deleteFrom("users").where("name", "=", "Bo").execute();
    await db
      .insertInto("users")
      .values([{ name: "Ab" }, { name: "Bz" }])
      .execute();
    const second = await set.executeCursorPage({ limit: 2, after: nextCursor });
    expect(second.items).toEqual(["Bz", "Cy"]);

    await db.deleteFrom("users").where("name", "=", "Di").execute();
    const empty = await set.executeCursorPage({ limit: 2, after: second.nextCursor });
    expect([empty.items, empty.nextCursor]).toEqual([[], null]);
    expect((await set.executeCursorPage({ limit: 2, before: empty.previousCursor })).items).toEqual(
      ["Bz", "Cy"],
    );
  });

  test("refuse garbage, a cursor over 8 KiB and one for another order", async () => {
    const { nextCursor } = await users.orderBy("name").executeCursorPage({ limit: 1 });
    sent.length = 0;
    const after = (cursor: unknown) =>
      users.orderBy("name", "desc").executeCursorPage({ limit: 1, after: cursor as string });
    await expect(after(nextCursor)).rejects.toThrow("was made for another order");
    await expect(after("1".repeat(8193))).rejects.toThrow("is longer than 8192");
    await expect(after(`2${nextCursor!.slice(1)}`)).rejects.toThrow(
      "not in a format that this release knows",
    );
    for (const bad of ["", "1", "1!!", 7, {}])
      await expect(after(bad)).rejects.toThrow(InvalidCursorError);
    expect(sent).toEqual([]);
  });

  test("refuse to make a cursor too long to be read back", async () => {
    const tail = sql.lit("x".repeat(7000));
    const text = dialect === "mysql" ? sql`concat(id, ${tail})` : sql`id || ${tail}`;
    const long = posts.modify((qb) => qb.select(text.as("long"))).orderBy("long");
    await expect(long.executeCursorPage({ limit: 1 })).rejects.toThrow("Order by a shorter column");
  });

  test("decode or refuse every string, which never reaches the SQL text", async () => {
    const set = users.orderBy("name");
    const valid = (await set.executeCursorPage({ limit: 1 })).nextCursor!;
    await set.executeCursorPage({ limit: 1, after: valid });
    const expected = sent.at(-1);

    const wrap = (json: string) => `1${Buffer.from(json).toString("base64url")}`;
    const [order, checksum] = JSON.parse(Buffer.from(valid.slice(1), "base64url").toString());
    const cursors = fc.oneof(
      fc.string({ unit: "binary", maxLength: 200 }),
      fc.json().map(wrap),
      fc.nat(3000).map((depth) => wrap("[".repeat(depth) + "]".repeat(depth))),
      fc
        .array(
          fc.oneof(
            fc.jsonValue(),
            fc.string().map((text) => `s${text}`),
          ),
        )
        .map((rest) => wrap(JSON.stringify([order, checksum, 0, ...rest]))),
      fc
        .tuple(fc.nat(valid.length), fc.nat(2), fc.string({ maxLength: 2 }))
        .map(([at, cut, added]) => valid.slice(0, at) + added + valid.slice(at + cut)),
    );
    await fc.assert(
      fc.asyncProperty(cursors, async (after) => {
        sent.length = 0;
        const outcome = await set
          .executeCursorPage({ limit: 1, after })
          .catch((error: unknown) => error);
        expect(outcome instanceof InvalidCursorError).toBe(after !== valid);
        expect(sent).toEqual(after === valid ? [expected] : []);
      }),
      { numRuns: 3000, seed: 1 },
    );
  });

  test("send a well-formed cursor's values only as parameters", async () => {
    const named = (name: string) =>
      users.modify((qb) => qb.select(sql.lit(name).as("label"))).orderBy("label");
    const { nextCursor } = await named("' or 1 = 1; drop table users --").executeCursorPage({
      limit: 1,
    });
    expect(
      ids((await named("z").executeCursorPage({ limit: 9, after: nextCursor })).items),
    ).toEqual([1, 2, 3, 4]);
    expect(sent.at(-1)).not.toContain("drop table");
  });

  // Users bookmark cursors, so these must stay readable.
  test.runIf(plugin === "none")("read version 1", async () => {
    const after = {
      postgres: "1WyI3ZDNiMjE0YiIsIjRhNTE2MWU4IiwwLCJzQ3kiLCJzMyJd",
      sqlite: "1WyJmZWU4MzQ0NyIsIjA4YzAyOGJhIiwwLCJzQ3kiLCJpMyJd",
      mysql: "1WyJmZWU4MzQ0NyIsIjRmMzU1YjQxIiwwLCJzQ3kiLCJuMyJd",
    }[dialect]!;
    expect(
      ids((await users.orderBy("name", "desc").executeCursorPage({ limit: 9, after })).items),
    ).toEqual([2, 1]);
  });
});
