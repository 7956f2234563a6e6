import { CamelCasePlugin, sql } from "kysely";
import {
  InvalidArgumentError,
  MissingColumnError,
  querySet,
  UnconfirmedWriteError,
  UnsupportedOperationError,
} from "kysely-queryset";
import { beforeEach, describe, expect, test } from "vitest";
import { can, database, dialect, isPostgres, needs, SERIAL } from "../support/database.ts";
import { openPress, writesIn } from "../support/press.ts";

const { db, sent, openPool, createTable, clear, total, articles, authors, remarks, labels, full } =
  await openPress();
const loose: any = db;
const from = (table: string, columns: string[], keyBy: string | string[] = "id"): any =>
  querySet(loose).selectAs(table, loose.selectFrom(table).select(columns), keyBy as never);
const range = (length: number) => Array.from({ length }, (_, i) => i);
beforeEach(clear);

test("a whole graph is inserted, and comes back as the set reads it", async () => {
  const old = await labels.executeInsert({ name: "old" });
  sent.length = 0;
  const set = full.withCount("remarks", "remarkCount");
  const article = await set.executeInsert({
    title: "Joins",
    author: { name: "Ada" },
    labels: [old.id, { name: "new" }],
    remarks: [{ body: "First", likes: [{ stars: 4 }, { stars: 5 }] }, { body: "Second" }],
  });
  expect(writesIn(sent)).toHaveLength(6);
  expect(sent.join()).not.toMatch(/Joins|Ada|First/);
  expect(article).toMatchObject({
    title: "Joins",
    version: 1,
    author: { name: "Ada" },
    labels: [old, { name: "new" }],
    remarks: [
      { body: "First", likes: [4, 5] },
      { body: "Second", likes: [] },
    ],
    remarkCount: 2,
  });
  expect([article]).toEqual(await set.execute());
});

test("an array comes back in its own order, whatever the set's order, filters and limit", async () => {
  const set = full
    .where("title", "=", "none")
    .whereHas("labels")
    .orderBy("title")
    .limit(1)
    .offset(1);
  const titles = set.map(({ title }) => title);
  expect(await titles.executeInsert([{ title: "b" }, { title: "c" }, { title: "a" }])).toEqual([
    "b",
    "c",
    "a",
  ]);
  const inner = articles.innerJoinMany("remarks", remarks, "remarks.articleId", "article.id");
  expect(await inner.executeInsert({ title: "d" })).toMatchObject({ remarks: [] });
  sent.length = 0;
  expect(await set.executeInsert([])).toEqual([]);
  expect(sent).toEqual([]);
});

test.each([3, 40])("%i identical parents each get their own children", async (count) => {
  const inserted = await full.executeInsert(
    range(count).map((i) => ({
      title: "same",
      remarks: [{ body: "same", likes: [{ stars: i + 1 }] }],
    })),
  );
  expect(inserted.map((each) => each.remarks.map(({ likes }) => likes))).toEqual(
    range(count).map((i) => [[i + 1]]),
  );
  expect(inserted).toEqual(await full.execute());
});

test("rows may leave out different columns, and use expressions", async () => {
  const inserted = await articles.executeInsert([
    { title: "a" },
    { title: sql<string>`upper(${"b"})`, version: 7 },
    { id: 900_000, title: (eb) => eb.val("c"), version: undefined },
    { title: "d", version: db.selectFrom("authors").select(sql<number>`count(*) + 2`.as("n")) },
  ]);
  expect(inserted.map(({ title, version }) => `${title}${version}`)).toEqual([
    "a1",
    "B7",
    "c1",
    "d2",
  ]);
  await createTable("blanks", { id: SERIAL, n: "integer default 5" });
  expect(await from("blanks", ["id", "n"]).executeInsert([{}, {}])).toEqual([
    { id: 1, n: 5 },
    { id: 2, n: 5 },
  ]);
});

describe("keys", () => {
  const uuid = {
    postgres: "uuid primary key default gen_random_uuid()",
    sqlite: "text primary key default (hex(randomblob(16)))",
    mysql: "varchar(40) primary key default (concat('k', uuid()))",
  };
  const text = "varchar(40)";
  const big = { postgres: "bigint", sqlite: "integer", mysql: "bigint" };
  const stamp = { postgres: "timestamp", sqlite: "text", mysql: "datetime(6)" };
  const bytes = { postgres: "bytea", sqlite: "blob", mysql: "varbinary(4)" };
  const primary = (type: Record<string, string>) =>
    Object.fromEntries(Object.entries(type).map(([name, each]) => [name, `${each} primary key`]));
  const cases: Record<string, [key: any, link: any, value: (i: number) => unknown]> = {
    "a UUID default": [uuid, { postgres: "uuid", sqlite: text, mysql: text }, () => undefined],
    identity: [
      { ...SERIAL, postgres: "integer generated always as identity primary key" },
      "integer",
      () => undefined,
    ],
    "supplied text": [`${text} primary key`, text, (i) => `k${99 - i}`],
    "an expression": [`${text} primary key`, text, (i) => sql`lower(${`K${i}`})`],
    "supplied, with no primary key": ["integer", "integer", (i) => 99 - i],
    bytes: [primary(bytes), bytes, (i) => Buffer.from([0x80, i])],
    "big integers": [primary(big), big, (i) => String(2n ** 60n + BigInt(i * 1024 + 1))],
    microseconds: [primary(stamp), stamp, (i) => `2020-01-01 00:00:${10 + i}.500123`],
  };
  describe.each([2, 12])("of %i parents", (count) =>
    test.each(Object.keys(cases))("%s", async (name) => {
      if (name === "big integers") needs("bigIntegers");
      const [key, link, value] = cases[name]!;
      await createTable("owners", { id: key, n: "integer" });
      await createTable("pets", { id: SERIAL, ownerId: link, n: "integer" });
      const pets = from("pets", ["id", "ownerId", "n"]).map((pet: any) => pet.n);
      const set = from("owners", ["id", "n"])
        .leftJoinMany("pets", pets, "pets.ownerId", "owners.id")
        .omit(["id"]);
      const values = range(count).map((n) => ({ id: value(n), n, pets: [{ n }, { n: -1 }] }));
      const expected = range(count).map((n) => ({ n, pets: [n, -1] }));
      expect(await set.executeInsert(values)).toEqual(expected);
      expect(await set.orderBy("n").limit(1).executeUpdate({ n: 50 })).toEqual([
        { n: 50, pets: [0, -1] },
      ]);
      expect(await set.where("n", "<", 50).orderBy("n").executeDelete()).toEqual(expected.slice(1));
      expect(await set.executeCount(Number)).toBe(1);
    }),
  );

  test("composite, under aliases", async () => {
    await createTable("shelves", {
      room: "integer not null",
      code: "varchar(9) not null, primary key (room, code)",
    });
    await createTable("books", { id: SERIAL, room: "integer", shelf: "varchar(9)" });
    const set = from("shelves", ["room as r", "code as c"], ["r", "c"]).leftJoinMany(
      "books",
      from("books", ["id", "room", "shelf as s"]),
      (join: any) => join.onRef("books.room", "=", "shelves.r").onRef("shelves.c", "=", "books.s"),
    );
    expect(
      await set.executeInsert([
        { room: 2, code: "a", books: [{}] },
        { room: 1, code: "a", books: [{}] },
      ]),
    ).toEqual([
      { r: 2, c: "a", books: [{ id: 1, room: 2, s: "a" }] },
      { r: 1, c: "a", books: [{ id: 2, room: 1, s: "a" }] },
    ]);
    expect(await set.where("room", "=", 1).executeUpdate({ code: "b" })).toEqual([
      { r: 1, c: "b", books: [] },
    ]);
  });

  test("where both sides of a to-one join are keys, the child holds the link", async () => {
    await createTable("bios", { owner: "integer primary key", bio: "text" });
    const set = (authors as any).leftJoinOne(
      "bio",
      from("bios", ["owner", "bio"], "owner"),
      "bio.owner",
      "author.id",
    );
    const author = await set.executeInsert({ name: "Ada", bio: { bio: "Counts" } });
    expect(author.bio).toEqual({ owner: author.id, bio: "Counts" });
  });

  test("rows that share the set's key each come back as themselves", async () => {
    await createTable("docs", { org: "integer", id: "integer, primary key (org, id)" });
    await createTable("pages", { id: SERIAL, org: "integer", doc: "integer", n: "integer" });
    const set = from("docs", ["org", "id"]).leftJoinMany(
      "pages",
      from("pages", ["id", "org", "doc", "n"]).omit(["id", "org", "doc"]),
      (join: any) => join.onRef("pages.org", "=", "docs.org").onRef("pages.doc", "=", "docs.id"),
    );
    const values = [1, 2, 1, 3, 1, 2].map((id, n) => ({ org: 9 - n, id, pages: [{ n }] }));
    expect(await set.executeInsert(values)).toEqual(values);
  });

  test.each([
    ["date", "2020-01-01 10:00:00"],
    ["timestamp(0)", "2020-01-01 10:00:00.123"],
    ["decimal(4, 1)", "1.26"],
  ])("a key that a %s column rounds", async (type, id) => {
    await createTable("rounded", { id: `${type} primary key`, n: "integer" });
    const set = from("rounded", ["id", "n"]);
    expect([await set.executeInsert({ id, n: 1 })]).toEqual(await set.execute());
  });

  test("a key that is given as the keyword default", async () => {
    const author = await authors.executeInsert({ id: sql<number>`default`, name: "Ada" });
    expect([author]).toEqual(await authors.execute());
  });

  test.runIf(dialect === "mysql").each([
    ["supplied", 1],
    ["left out", undefined],
  ])("on MySQL, an older row never passes for one whose %s key a trigger sets", async (_, id) => {
    await createTable("moved", { id: SERIAL, n: "integer" });
    const { query } = loose.selectFrom("moved").compile();
    const moved = { toOperationNode: () => query.from.froms[0] };
    const { schema } = query.from.froms[0].table;
    const name = schema ? sql.id(schema.name, "move") : sql.id("move");
    await sql`create trigger ${name} before insert on ${moved} for each row
      set new.id = if(new.n = 2, 500, new.id)`.execute(loose.withoutPlugins());
    const one: any = openPool(1);
    const set = from("moved", ["id", "n"])
      .leftJoinMany("remarks", remarks, "remarks.articleId", "moved.id")
      .withDb(one);
    expect(await set.executeInsert({ n: 1 })).toEqual({ id: 1, n: 1, remarks: [] });
    await expect(set.executeInsert({ id: 1, n: 1 })).rejects.toThrow(/duplicate/i);
    await one
      .updateTable("moved")
      .set({ id: sql`last_insert_id(id)` })
      .execute();

    const call = set.executeInsert({ id, n: 2, remarks: [{ body: "b" }] });
    if (can("returning")) expect(await call).toMatchObject({ remarks: [{ articleId: 500 }] });
    else await expect(call).rejects.toThrow(UnconfirmedWriteError);
    expect(await remarks.where("articleId", "=", 1).execute()).toEqual([]);
    expect(await set.executeCount(Number)).toBe(can("returning") ? 2 : 1);
  });

  test("a link that turns out null is an error, and not an orphan", async () => {
    const set = articles.leftJoinMany("others", articles, "others.authorId", "article.authorId");
    await expect(set.executeInsert({ title: "a", others: [{ title: "b" }] })).rejects.toThrow(
      UnconfirmedWriteError,
    );
    expect(await total()).toBe(0);
  });

  test("generated numbers may skip, come at random, or be replaced by a trigger", async () => {
    await createTable("odd", { id: SERIAL, n: "integer" });
    const { query } = loose.selectFrom("odd").compile();
    const odd = { toOperationNode: () => query.from.froms[0] };
    await loose.transaction().execute(async (trx: any) => {
      const run = (statement: any) => statement.execute(trx.withoutPlugins());
      if (dialect === "sqlite") await run(sql`insert into ${odd} values (9223372036854775807, -1)`);
      if (dialect === "mysql") await run(sql`set auto_increment_increment = 7`);
      if (isPostgres) {
        await run(
          sql`create function flip() returns trigger language plpgsql as 'begin new.id = -new.id; return new; end'`,
        );
        await run(
          sql`create trigger flip before insert on ${odd} for each row execute function flip()`,
        );
      }
      const values = range(20).map((n) => ({ n }));
      expect(await from("odd", ["n"], "n").withDb(trx).executeInsert(values)).toEqual(values);
      if (dialect === "mysql") await run(sql`set auto_increment_increment = 1`);
    });
    expect(await from("odd", ["n"], "n").where("n", ">=", 0).toBaseQuery().execute()).toHaveLength(
      20,
    );
  });
});

test.runIf(isPostgres)("on PostgreSQL alone, a partitioned table and a view of it", async () => {
  const bare = loose.withoutPlugins();
  await sql`create table parted (id serial primary key, n integer) partition by range (id)`.execute(
    bare,
  );
  await sql`create table part partition of parted default`.execute(bare);
  await sql`create view seen as select * from parted`.execute(bare);
  const values = range(12).map((n) => ({ n }));
  for (const name of ["parted", "seen"]) {
    const set: any = querySet(bare).selectAs(
      name,
      bare.selectFrom(name).select(["id", "n"]),
      "id" as never,
    );
    expect(await set.executeInsert(values)).toMatchObject(values);
    expect(await set.where("n", "=", 3).executeUpdate({ n: -3 })).toMatchObject([{ n: -3 }]);
    expect(await set.executeDelete()).toHaveLength(12);
  }
});

test("an object or an array for a JSON column stays a value", async () => {
  await createTable("notes", {
    id: SERIAL,
    data: { postgres: "jsonb", sqlite: "text", mysql: "json" },
  });
  const set = from("notes", ["id", "data"]).map(({ data }: any) =>
    typeof data === "string" ? JSON.parse(data) : data,
  );
  const values = [{ kind: "RawNode", id: 9 }, [1, { a: [2] }], []];
  expect(await set.executeInsert(values.map((data) => ({ data })))).toEqual(values);
  expect(await set.where("id", "=", 1).executeUpdate({ data: ["x", "y"] })).toEqual([["x", "y"]]);
  class Point {
    x: number = 1;
  }
  expect(await set.executeInsert({ data: new Point() })).toEqual({ x: 1 });
});

test("the getters of a class are values", async () => {
  class Named {
    readonly #name: string;
    constructor(name: string) {
      this.#name = name;
    }
    get name(): string {
      return this.#name;
    }
  }
  expect(await authors.executeInsert(new Named("Ada"))).toMatchObject({ name: "Ada" });
  expect(await authors.executeUpdate(new Named("Bo"))).toMatchObject([{ name: "Bo" }]);
});

test("more rows than one statement can take", async () => {
  needs("manyParameters");
  const set = articles.leftJoinMany(
    "remarks",
    remarks.without("likes"),
    "remarks.articleId",
    "article.id",
  );
  const count = database === "postgres" || dialect === "mysql" ? 3200 : 1700;
  const inserted = await set.executeInsert(
    range(count).map((i) => ({
      title: `t${i}`,
      remarks: range(10).map(() => ({ body: `t${i}` })),
    })),
  );
  expect(writesIn(sent).length).toBeLessThanOrEqual(3);
  expect(
    inserted.map((each) => each.remarks.filter(({ body }) => body === each.title).length),
  ).toEqual(range(count).map(() => 10));
  expect(await articles.executeUpdate({ version: 2 })).toHaveLength(count);
});

describe("refusals", () => {
  const select = db.selectFrom("articles").select(["articles.id", "title"]);
  const over = (query: any, keyBy = "id") =>
    querySet(loose).selectAs("a", query, keyBy as never) as any;

  test.each([
    ["grouped", () => over(select.groupBy(["id", "title"]))],
    ["distinct", () => over(select.distinct())],
    ["a set operation", () => over(select.union(select))],
    ["not a selected column", () => over(select.select(sql`1`.as("one")), "one")],
    [
      "not a selected column",
      () =>
        over(select.innerJoin("authors", "authors.id", "authorId").select("authors.name"), "name"),
    ],
    ["does not select from a table", () => over(db.selectFrom(select.as("s")).selectAll())],
    [
      "is a CTE",
      () =>
        over(
          db
            .with("s", () => select)
            .selectFrom("s")
            .selectAll(),
        ),
    ],
    ["a write already", () => articles.delete(db.deleteFrom("articles").returningAll())],
  ])("a base: %s", async (reason, make) => {
    const set = make();
    for (const call of [
      () => set.executeInsert({ title: "a" }),
      () => set.executeUpdate({ title: "a" }),
      () => set.executeDelete(),
    ]) {
      await expect(call()).rejects.toThrow(reason);
    }
    expect(sent).toEqual([]);
  });

  test.each([
    ["an attach", articles.attachMany("x", remarks, { matchChild: "articleId" }), []],
    ["no condition", articles.crossJoinMany("x", remarks), []],
    [
      "something else",
      articles.leftJoinMany("x", remarks, (j) => j.onRef("x.articleId", ">", "article.id")),
      [],
    ],
  ])("values under a join: %s", async (reason, set: any, x) => {
    const error = await set.executeInsert({ title: "a", x }).catch((thrown: unknown) => thrown);
    expect(error).toBeInstanceOf(UnsupportedOperationError);
    expect(error.message).toContain(reason);
    expect(sent).toEqual([]);
  });

  test.each(
    [null, [[]], { remarks: {} }, { remarks: [1] }, { author: [] }, { labels: [null] }].map(
      (values) => [values],
    ),
  )("values of the wrong shape: %j", async (values) => {
    await expect(full.executeInsert(values as never)).rejects.toThrow(InvalidArgumentError);
    expect(sent).toEqual([]);
  });

  test("a link that neither side is known to hold, or that is given a value too", async () => {
    const byName: any = articles.leftJoinOne("x", authors, "x.name", "article.title");
    await expect(byName.executeInsert({ title: "a", x: {} })).rejects.toThrow("neither side");
    const set: any = full;
    await expect(set.executeInsert({ remarks: [{ body: "b", articleId: 5 }] })).rejects.toThrow(
      "one value for article.remarks[0].articleId",
    );
    await expect(set.executeInsert([{ authorId: 1, author: { name: "Ada" } }])).rejects.toThrow(
      "one value for article[0].authorId",
    );
    expect(writesIn(sent)).toEqual([]);
  });

  test("a column that is given under a second spelling", async () => {
    await createTable("kids", { id: SERIAL, parent_id: "integer" });
    const camel = loose.withPlugin(new CamelCasePlugin());
    const kids = from("kids", ["id", "parentId"]).withDb(camel);
    const set = kids.leftJoinMany("below", kids, "below.parentId", "kids.id");
    await expect(set.executeInsert({ below: [{ parent_id: 9 }] })).rejects.toThrow("named twice");
    await expect(set.executeUpdate({ parentId: 1, parent_id: 9 })).rejects.toThrow("named twice");
    const values = { title: "a", remarks: [{ body: "b", ArticleId: 9 }] };
    await expect(full.executeInsert(values)).rejects.toThrow(/named twice|to be a column/);
    expect(writesIn(sent)).toEqual([]);
  });

  test("an expression inside a value", async () => {
    const set: any = articles;
    for (const title of [{ a: [{ b: sql`1` }] }, [sql`1`], { a: (eb: any) => eb.val(1) }]) {
      await expect(set.executeInsert({ title })).rejects.toThrow(InvalidArgumentError);
      await expect(set.executeUpdate({ title })).rejects.toThrow(InvalidArgumentError);
    }
    expect(writesIn(sent)).toEqual([]);
  });

  test("values under a join that is not loaded", async () => {
    const values = { title: "a", remarks: [{ body: "b" }] };
    await expect(full.without("remarks").executeInsert(values as never)).rejects.toThrow(
      InvalidArgumentError,
    );
    expect(sent).toEqual([]);
  });

  test("an unknown property, even where no row would be written", async () => {
    await expect(
      full.executeInsert({ title: "a", remarks: [{ body: "b", bdy: 1 }] } as never),
    ).rejects.toThrow(/"bdy" at article.remarks/);
    await expect(full.executeUpdate({ remarks: [] } as never)).rejects.toThrow(MissingColumnError);
    await expect(full.executeUpdate({ titel: "a" } as never)).rejects.not.toThrow("secret");
    expect(writesIn(sent)).toEqual([]);
  });

  test.skipIf(can("returning"))("on MySQL alone, a row that nothing could find again", async () => {
    await createTable("keyless", { id: "integer default 1", n: "integer" });
    await expect(from("keyless", ["id"]).executeInsert({ n: 1 })).rejects.toThrow(
      UnsupportedOperationError,
    );
  });
});
