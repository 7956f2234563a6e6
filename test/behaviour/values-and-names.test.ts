import { sql } from "kysely";
import {
  AmbiguousNameError,
  MissingColumnError,
  NullKeyError,
  querySet,
  UnexpectedComplexAliasError,
} from "kysely-queryset";
import { expect, test } from "vitest";
import { openBlog } from "../support/blog.ts";
import { can, dialect, needs, plugin } from "../support/database.ts";

const blog = await openBlog();
const { createTable, users, posts, withPosts } = blog;
const db: any = blog.db;
const from = (table: string, columns: any[], keyBy: any = "id"): any =>
  querySet(db).selectAs("row", db.selectFrom(table).select(columns), keyBy);
const BYTES = { postgres: "bytea", sqlite: "blob", mysql: "varbinary(8)" };
const TIME = { postgres: "timestamptz", sqlite: "text", mysql: "datetime(6)" };

test("nested values have the types and values that top-level ones do", async () => {
  const json = { postgres: "jsonb", sqlite: "text", mysql: "json" };
  const columns = {
    id: "integer",
    at: TIME,
    big: "bigint",
    price: "numeric(30, 10)",
    bytes: BYTES,
    doc: json,
  };
  const row = {
    at: "2020-01-02 03:04:05.678",
    big: can("bigIntegers") ? "9007199254740993" : "1",
    price: "0.1",
    doc: '{"a":[1]}',
  };
  await createTable("samples", columns, [{ id: 1, ...row, bytes: Buffer.from([0x80, 0]) }]);

  const plain = await db.selectFrom("samples").selectAll().executeTakeFirst();
  const samples = from("samples", Object.keys(columns));
  for (const nested of [samples, samples.limit(1), samples.crossJoinMany("users", users)]) {
    const set: any = users.crossJoinMany("samples", nested);
    for (const each of [set, set.compact()]) {
      const { users: _, ...sample } = (await each.executeTakeFirst()).samples[0];
      expect(sample).toStrictEqual(plain);
    }
  }
  if (dialect !== "sqlite")
    expect(plain).toMatchObject({ at: expect.any(Date), big: "9007199254740993" });
});

test("keys compare by value, part by part", async () => {
  const parts = [
    ["x::y", "z"],
    ["x", "y::z"],
    ["1", "23"],
    ["12", "3"],
    ["", ""],
  ];
  await createTable(
    "keyed",
    { a: "varchar(9)", b: "varchar(9)", bytes: BYTES, at: TIME, n: "integer" },
    parts.map(([a, b], n) => ({
      a,
      b,
      n,
      bytes: Buffer.from([0x80 + n]),
      at: `2020-01-01 00:00:00.00${n}`,
    })),
  );
  for (const keyBy of [["a", "b"], "bytes", "at", "n"]) {
    const keyed = from("keyed", ["a", "b", "bytes", "at", "n"], keyBy);
    const result = await keyed.crossJoinMany("others", keyed).execute();
    expect(result.map((each: any) => each.others.length)).toEqual([5, 5, 5, 5, 5]);
  }
});

test("a null root key is an error, and a null nested key is no entity", async () => {
  const byScore = from("users", ["score", "name"], "score");
  await expect(byScore.execute()).rejects.toThrow(NullKeyError);
  await expect(byScore.limit(5).execute()).rejects.toThrow(NullKeyError);
  const user: any = await users.crossJoinMany("scores", byScore.limit(1)).executeTakeFirst();
  expect(user.scores).toMatchObject([{ score: 1 }]);
});

test("a key that is not selected names itself, its path and the columns", async () => {
  const result = users.crossJoinMany("posts", from("posts", ["title"])).execute();
  await expect(result).rejects.toThrow(MissingColumnError);
  await expect(result).rejects.toThrow(
    'key column "id" at user.posts, but the columns there are: "title"',
  );
});

test.each(["twentyCharactersLong", "ключДлинойДвадцатьБк", "k".repeat(70)])(
  "five levels of %s keep their names",
  async (key) => {
    needs("deepNesting");
    const long = `aVeryLongColumnName${"Indeed".repeat(5)}`;
    const leaf = () => from("users", ["id", `name as ${long}`]).where("id", "=", 1);
    let set = leaf();
    let expected: object = { id: 1, [long]: "Al" };
    for (let level = 0; level < 5; level++) {
      set = leaf()
        .leftJoinOne(key, set.limit(1), `${key}.id`, "row.id")
        .extras({ seen: (row: any) => row[`${key}$$${long}`] });
      expected = { id: 1, [long]: "Al", seen: "Al", [key]: expected };
    }
    set = set.orderBy(`${key}$$${key}$$${key}$$${long}`).limit(1);
    expect(await set.execute()).toEqual([expected]);
    expect(await set.hydrate(JSON.parse(JSON.stringify(await set.toQuery().execute())))).toEqual([
      expected,
    ]);
  },
);

test.each(["constructor", "toString", "a.b", "a b", "a as b", "q\"`'", "a$$b", "order", "7"])(
  "%s is plain data, as a key and as a column",
  async (name) => {
    const child = from("posts", ["id", "userId", sql.ref("title").as(name)])
      .orderBy(name, "desc")
      .limit(1);
    const set = from("users", ["id"])
      .where("id", "=", 3)
      .leftJoinOne(name, child.where("id", "<>", 2), `${name}.userId`, "row.id");
    expect(await set.execute()).toEqual([{ id: 3, [name]: { id: 1, userId: 3, [name]: "b" } }]);
  },
);

test("a collection named __proto__ is an own property", async () => {
  const [user] = await users.crossJoinMany("__proto__", posts.limit(1)).execute();
  expect(Object.getPrototypeOf(user)).toBe(Object.prototype);
  expect(Object.getOwnPropertyDescriptor(user, "__proto__")?.value).toEqual([
    { id: 1, userId: 3, title: "b" },
  ]);
});

test("names that are truly ambiguous or unknowable are refused", () => {
  expect(() => withPosts.modify((qb) => qb.select("name as posts$$id")).compile()).toThrow(
    AmbiguousNameError,
  );
  expect(() => users.leftJoinOne("user", users, "user.id", "user.id").compile()).toThrow(
    AmbiguousNameError,
  );
  expect(() => withPosts.withCount("posts", "name").compile()).toThrow(AmbiguousNameError);
  expect(() => from("users", ["id", sql`1 + 1`]).compile()).toThrow(UnexpectedComplexAliasError);
});

test("a column selected twice is selected once", async () => {
  const set = withPosts.modify((qb) => qb.select(["id", "name"])).limit(1);
  expect(await set.execute()).toEqual([{ id: 1, name: "Al", score: null, posts: [] }]);
});

// Stored rows hold these names, so they may never change.
test.runIf(dialect === "postgres" && plugin === "none")(
  "flat rows cached by the first release hydrate",
  async () => {
    const key = "k".repeat(60);
    const set = from("users", ["id"]).leftJoinMany(
      key,
      from("posts", ["id", "userId"]),
      `${key}.userId`,
      "row.id",
    );
    const cached = [
      {
        id: 3,
        hb9e300ff79253c14$kkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkk$$id: 1,
        h270b372bc601c913$kkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkk$$userId: 3,
      },
    ];
    expect(await set.hydrate(cached)).toEqual([{ id: 3, [key]: [{ id: 1, userId: 3 }] }]);
  },
);
