import type { Database } from "better-sqlite3";
import { Kysely, sql, SqliteDialect, type CompiledQuery, type KyselyPlugin } from "kysely";
import { querySet } from "kysely-queryset";
import { describe, expect, test } from "vitest";
import { ids, openBlog, postIds } from "../support/blog.ts";
import { database, dialect, walkCursors } from "../support/database.ts";

// The execute calls may send a leaner statement than `toQuery()`, and must give the same.

const { db, bare, client, sent, createTable, users, posts, tags, withPosts } = await openBlog();
const siblings = withPosts.leftJoinMany("tags", tags, "tags.userId", "user.id");
const textOf = (query: { compile(): CompiledQuery }) => query.compile().sql;
const from = (handle: Kysely<any>, table: string, columns: any[]): any =>
  querySet(handle).selectAs("row", handle.selectFrom(table).select(columns), "id");

test("the lean form is one statement with fewer rows, and flat() turns it off", async () => {
  await siblings.execute();
  sent.length = 0;
  const expected = await siblings.flat().execute();
  expect(await siblings.execute()).toStrictEqual(expected);
  expect(sent).toEqual([textOf(siblings.toQuery()), textOf(siblings.toExecutedQuery())]);
  const rows = async (query: { execute(): Promise<unknown[]> }) => (await query.execute()).length;
  const saved = (await rows(siblings.toQuery())) - (await rows(siblings.toExecutedQuery()));
  expect(saved > 0).toBe(dialect !== "mysql");
});

test("a callback sees each join's first child in every form", async () => {
  const set = siblings.extend((row) => ({ seen: { ...row } })).where("id", "in", [2, 3]);
  const [bo, cy] = await set.execute();
  expect(bo!.seen).toMatchObject({ name: "Bo", posts$$id: null, tags$$id: null });
  expect(cy!.seen).toMatchObject({ name: "Cy", posts$$title: "b", tags$$id: 2 });
  for (const form of [set.flat(), set.compact()])
    expect(await form.execute()).toStrictEqual([bo, cy]);
});

test("a plugin that converts results sees every value under its flat name", async () => {
  const shout: KyselyPlugin = {
    transformQuery: ({ node }) => node,
    transformResult: async ({ result }) => ({
      ...result,
      rows: result.rows.map((row: any) => ({
        ...row,
        name: row.name.toUpperCase(),
        posts$$title: row.posts$$title?.toUpperCase(),
      })),
    }),
  };
  const cy = await siblings
    .withDb(db.withPlugin(shout))
    .where("id", "=", 3)
    .executeTakeFirstOrThrow();
  expect([cy.name, cy.posts.map(({ title }) => title)]).toEqual(["CY", ["B", "C", "A"]]);
});

test("a test double that answers with flat rows works", async () => {
  const rows = await withPosts.toQuery().execute();
  const statement = { reader: true, all: () => rows };
  const fake = { prepare: () => statement, close() {} } as any;
  const double = new Kysely<any>({ dialect: new SqliteDialect({ database: fake }) });
  const set = from(double, "users", ["id", "name", "score"]).leftJoinMany(
    "posts",
    from(double, "posts", ["id", "userId", "title"]),
    "posts.userId",
    "row.id",
  );
  expect(await set.execute()).toStrictEqual(await withPosts.execute());
});

test("a statement that is recalled takes each call's own values", async () => {
  const some = (low: number, list: number[]) =>
    withPosts.where("id", ">", low).where("id", "in", list).limit(2).execute();
  for (let round = 0; round < 3; round++) {
    expect(postIds(await some(3, [3, 4]))).toEqual([[4, [4, 5, 6]]]);
    expect(ids(await some(0, [2, 1]))).toEqual([1, 2]);
    expect(ids(await some(1, [1, 2, 3]))).toEqual([2, 3]);
    expect(JSON.stringify(users.where("name", "=", `n${round}`).compile().query)).toContain(
      `n${round}`,
    );
  }
});

test("a collection may have more columns than a function has arguments", async () => {
  const columns = Array.from({ length: 70 }, (_, i) => sql.lit(i).as(`c${i}`));
  const wide = from(db, "posts", ["id", "userId", ...columns]).leftJoinOne(
    "user",
    users,
    "user.id",
    "row.userId",
  );
  const set: any = users.leftJoinMany("posts", wide, "posts.userId" as any, "user.id");
  const expected = await set.flat().execute();
  expect(expected[2].posts[0]).toMatchObject({ c69: 69, user: { name: "Cy" } });
  expect(await set.execute()).toStrictEqual(expected);
});

test.runIf(dialect === "postgres")(
  "keys that only SQL finds equal keep their own fields",
  async () => {
    const rows = ["1.0", "1.00"].map((id) => ({ id, label: `is ${id}` }));
    await createTable("amounts", { id: "numeric", label: "text" }, rows);
    const set = from(db, "amounts", ["id", "label"]).crossJoinMany("users", users.limit(1));
    expect((await set.execute()).map(({ label }: any) => label).toSorted()).toEqual([
      "is 1.0",
      "is 1.00",
    ]);
  },
);

test.runIf(dialect === "sqlite")("reals of every size keep their last bit", async () => {
  const reals = Array.from({ length: 630 }, (_, i) => Math.sin(i + 1) * 10 ** (i - 322));
  const sorted = [...new Set([...reals, Number.MAX_VALUE])].toSorted((a, b) => a - b);
  const rows = sorted.map((value, id) => ({ id, value }));
  await createTable("reals", { id: "integer primary key", value: "real" }, rows);
  const set = from(db, "reals", ["id", "value"]).orderBy("value");
  const nested = users.where("id", "=", 1).crossJoinMany("reals", set);
  // The first read learns the column's type, which lets the second pack it.
  for (let i = 0; i < 2; i++) expect((await nested.execute())[0]!.reals).toEqual(rows);
  expect(sent.at(-1)).toContain("$$list0");
  expect(await walkCursors(set, 7)).toEqual({ forward: rows, backward: rows });
});

// These set options of better-sqlite3 itself.
describe.runIf(database === "sqlite")("packed values", () => {
  const sqlite = client as Database;
  const integers = ["9007199254740993", "-9223372036854775808", "9007199254740991", "0", "null"];
  const reals = ["3.0", "0.1 + 0.2", "1e-320", "1e300", "9e999", "-9e999"];
  const blobs = ["x''", "x'00'", "x'1331'"];
  const texts = ["'X''00'''", `'{"i":"1"}'`, "'[1]'", "'a' || char(0) || 'b'", "''"];
  const values = [...integers, ...reals, ...blobs, ...texts];

  test.each([false, true])("are the driver's own, with safe integers: %s", async (safe) => {
    // SQLite lets a column of any declared type hold other values.
    const typed = ["integer", "bigint", "text", "real"];
    const declared = typed.map((type) => `of${type} ${type}`);
    sqlite.exec(
      `drop table if exists cells; create table cells (id integer primary key, value, ${declared})`,
    );
    sqlite.exec(
      `insert into cells values ${values.map((each) => `(null, ${Array(5).fill(each)})`)}`,
    );
    const computed = [sql`+value`.as("value"), sql`json_object('a', id)`.as("json")];
    const columns = ["id", ...computed, ...typed.map((type) => `of${type}`)];
    const set = from(bare, "cells", ["id"])
      .where("id", "=", 1)
      .crossJoinMany("cells", from(bare, "cells", columns));
    await set.execute();
    sent.length = 0;
    sqlite.defaultSafeIntegers(safe);
    try {
      const plain = await (bare as Kysely<any>)
        .selectFrom("cells")
        .select(columns as any)
        .execute();
      expect((await set.execute())[0].cells).toStrictEqual(plain);
      expect(sent).toEqual([expect.any(String), expect.stringContaining("json_group_array")]);
    } finally {
      sqlite.defaultSafeIntegers(false);
    }
  });

  test("give way to flat rows when a list is too large for one value", async () => {
    // The real limit takes half a gigabyte to reach, so a function raises SQLite's own error.
    await withPosts.execute();
    sent.length = 0;
    let calls = 0;
    sqlite.function("size", () => (calls++ === 0 ? 2 ** 31 - 1 : 1));
    const heavy = posts.modify((qb) => qb.where(sql<boolean>`length(zeroblob(size())) > 0`));
    const set = users.leftJoinMany("posts", heavy, "posts.userId", "user.id");
    expect(await set.execute()).toStrictEqual(await withPosts.flat().execute());
    expect(sent.slice(0, 2)).toEqual([textOf(set.toExecutedQuery()), textOf(set.toQuery())]);
  });
});

test.runIf(dialect === "mysql")(
  "a page keeps a column's declared width, by which drivers read booleans",
  async () => {
    await createTable("flags", { id: "integer primary key", up: "tinyint(1)" }, [{ id: 1, up: 1 }]);
    const flags = from(db, "flags", ["id", "up"]).orderBy("up");
    const set = flags
      .modify((qb: any) => qb.limit(5))
      .limit(2)
      .leftJoinMany("again", flags.limit(1), "again.id", "row.id");
    const computed = flags.modify((qb: any) =>
      qb
        .select(sql`id + 1`.as("next"))
        .orderBy("next")
        .limit(5),
    );
    for (const each of [
      set,
      computed.leftJoinMany("again", flags.limit(1), "again.id", "row.id"),
      flags.limit(2).leftJoinMany("again", flags.limit(1), "again.id", "row.id"),
    ]) {
      const { sql: text, parameters } = each.compile();
      await (client as any).query(
        `use ${(await sql<any>`select database() as name`.execute(db)).rows[0].name}`,
      );
      const [, fields] = await (client as any).query(text, parameters);
      const widths = fields
        .filter(({ name }: any) => name.endsWith("up"))
        .map((field: any) => field.columnLength);
      expect(widths).toEqual([1, 1]);
    }
  },
);
