import { sql } from "kysely";
import { ExpectedOneItemError, querySet, UnsupportedOperationError } from "kysely-queryset";
import { beforeEach, describe, expect, test } from "vitest";
import { dialect, needs } from "../support/database.ts";
import { openPress } from "../support/press.ts";

const { db, createTable, clear, articles, authors, full } = await openPress();
const loose: any = db;
const ids = (entities: { id: number }[]) => entities.map(({ id }) => id);

beforeEach(async () => {
  await clear();
  await db
    .insertInto("authors")
    .values([
      { id: 1, name: "Ada" },
      { id: 2, name: "Bo" },
    ])
    .execute();
  const rows = [1, 1, 2, null].map((authorId, i) => ({ id: i + 1, authorId, title: "dcba"[i]! }));
  await db.insertInto("articles").values(rows).execute();
  await db
    .insertInto("remarks")
    .values([2, 2, 3].map((articleId) => ({ articleId, body: "b" })))
    .execute();
});

const over = (query: any, keyBy: any = "id"): any => querySet(loose).selectAs("a", query, keyBy);
const joined = db.selectFrom("articles as x").innerJoin("authors as y", "y.id", "x.authorId");
const choices: Record<string, [set: any, chosen: number[]]> = {
  everything: [full, [1, 2, 3, 4]],
  nothing: [full.limit(0), []],
  where: [full.where(sql<boolean>`title = 'a' or title = 'd'`), [1, 4]],
  whereHas: [full.whereHas("author", (author) => author.where("name", "=", "Bo")), [3]],
  "a filter on a count": [full.withCount("remarks", "n").filter("n", ">", 1), [2]],
  "an inner join": [
    articles.innerJoinOne("author", authors, "author.id", "article.authorId"),
    [1, 2, 3],
  ],
  "order, limit and offset": [full.orderBy("title").limit(2).offset(1), [3, 2]],
  "a to-one order": [full.whereHas("author").orderBy("author$$name", "desc").limit(2), [3, 1]],
  "the base's own limit": [articles.modify((qb) => qb.orderBy("title").limit(2).offset(1)), [2, 3]],
  "the base's own order": [
    articles
      .modify((qb) => qb.orderBy("title"))
      .orderByKeys(false)
      .limit(2),
    [4, 3],
  ],
  "the base's join": [over(joined.select(["x.id", "y.name"]).where("y.name", "=", "Ada")), [1, 2]],
  "a join that repeats rows": [
    over(
      db
        .selectFrom("articles")
        .innerJoin("remarks", "articleId", "articles.id")
        .select("articles.id"),
    ).limit(2),
    [2, 3],
  ],
  "a window": [
    over(
      db.selectFrom("articles").select(["id", sql`row_number() over (order by title)`.as("n")]),
    ).filter("n", "=", 2),
    [3],
  ],
  "a CTE": [
    over(
      db
        .with("w", (q) => q.selectFrom("remarks").select("articleId"))
        .selectFrom("articles")
        .select("id")
        .where("id", "in", (eb) => eb.selectFrom("w").select("articleId")),
    ),
    [2, 3],
  ],
  selectAll: [
    over(db.selectFrom("articles").selectAll()).omit(["secret"]).orderBy("title").limit(1),
    [4],
  ],
  compact: [full.compact().where("id", "<", 3), [1, 2]],
};
if (dialect !== "sqlite")
  choices["a lock"] = [
    articles
      .modify((qb) => qb.forUpdate().skipLocked())
      .orderBy("title")
      .limit(1),
    [4],
  ];

describe.each(Object.keys(choices))("%s", (name) => {
  const [set, chosen] = choices[name]!;

  test("chooses what is updated", async () => {
    const updated = await set.executeUpdate({ version: 2 });
    expect(ids(updated)).toEqual(chosen);
    expect(updated).toEqual(await set.execute());
    expect(ids(await articles.where("version", "=", 2).execute())).toEqual(chosen.toSorted());
  });

  test("chooses what is deleted", async () => {
    const before = await set.execute();
    expect(await set.executeDelete()).toEqual(before);
    expect(ids(await articles.execute())).toEqual(
      [1, 2, 3, 4].filter((id) => !chosen.includes(id)),
    );
  });
});

test("an update may change the filtered column, and the key", async () => {
  const set = full.where("authorId", "=", 1).map(({ id, author }) => [id, author?.name]);
  expect(await set.executeUpdate((eb) => ({ id: eb("id", "+", 10), authorId: 2 }))).toEqual([
    [11, "Bo"],
    [12, "Bo"],
  ]);
});

test("a subquery never sees the rows that its own update has moved", async () => {
  const greatest = loose.selectFrom("articles").select(sql`max(id)`.as("m"));
  const changes = {
    id: sql<number>`id + 10`,
    version: sql<number>`(select m from ${greatest} as q)`,
  };
  const set = articles.map(({ version }) => version);
  if (dialect === "mysql") {
    await expect(set.executeUpdate(changes)).rejects.toThrow(UnsupportedOperationError);
    expect(await set.execute()).toEqual([1, 1, 1, 1]);
    expect(await set.limit(1).executeUpdate(changes)).toEqual([4]);
  } else expect(await set.executeUpdate(changes)).toEqual([4, 4, 4, 4]);
});

test("a delete returns the chosen rows that its own cascade reached first", async () => {
  const bare = loose.withoutPlugins();
  await sql`create table tree (id integer primary key, up integer,
    foreign key (up) references tree (id) on delete cascade)`.execute(bare);
  await sql`insert into tree values (1, null), (2, 1), (3, 2), (4, 3), (5, null)`.execute(bare);
  const tree: any = querySet(bare).selectAs(
    "a",
    bare.selectFrom("tree").select("id"),
    "id" as never,
  );
  expect(ids(await tree.where("id", "<", 4).executeDelete())).toEqual([1, 2, 3]);
  expect(ids(await tree.execute())).toEqual([5]);
});

test("an expression may use the table's alias, and a base's join hides no written row", async () => {
  const set = over(
    joined.select(["x.id as key", "x.version", "y.name"]).where("x.id", "=", 3),
    "key",
  );
  const changes = (eb: any) => ({ version: eb("x.version", "+", 4), authorId: null });
  expect(await set.executeUpdate(changes)).toEqual([{ key: 3, version: 5, name: null }]);
});

test("a condition that picks the row of a joined table still holds in what comes back", async () => {
  const query = db
    .selectFrom(["articles", "authors"])
    .select(["articles.id", "name"])
    .where("authors.id", "=", 2)
    .where("title", "=", "d");
  expect(await over(query).executeUpdate({ title: "e" })).toEqual([{ id: 1, name: "Bo" }]);
});

test("filters that pick one of several joined rows hold in what comes back", async () => {
  const pairs = db
    .selectFrom(["articles", "authors"])
    .select(["articles.id", "version", "authors.id as reader"])
    .where("articles.id", "=", 1);
  const bo = authors.where("id", "=", 2);
  const sets = [
    over(pairs).filter("reader", "=", 2),
    over(pairs.orderBy("authors.id", "desc").limit(1)),
    over(pairs).innerJoinOne("bo", bo, "bo.id", "a.reader"),
    over(pairs).leftJoinOne("bo", bo, "bo.id", "a.reader").whereHas("bo"),
  ];
  for (const [version, set] of sets.entries()) {
    const updated = await set.executeUpdate({ version });
    expect(updated).toMatchObject([{ id: 1, version, reader: 2 }]);
    expect(updated).toEqual(await set.execute());
  }
  expect(await sets[0].executeDelete()).toEqual([{ id: 1, version: 3, reader: 2 }]);
});

test("a volatile order is followed once", async () => {
  const random = dialect === "mysql" ? sql`rand()` : sql`random()`;
  const set = over(db.selectFrom("articles").select("id").orderBy(random).limit(2));
  const updated = await set.executeUpdate({ version: 2 });
  expect(updated).toHaveLength(2);
  expect(ids(updated)).toEqual(ids(await articles.where("version", "=", 2).execute()));
});

test("an update that leaves an inner to-one join empty is undone", async () => {
  const set = articles.innerJoinOne("author", authors, "author.id", "article.authorId");
  await expect(set.executeUpdate({ authorId: null })).rejects.toThrow(ExpectedOneItemError);
  expect(await set.executeCount(Number)).toBe(3);
});

describe.each([
  ["a composite primary key", "integer not null, primary key (org, id)"],
  ["no primary key", "integer"],
])("a key that repeats, in a table with %s", (_, last) => {
  const all = async () =>
    (await loose.selectFrom("docs").selectAll().orderBy("org").orderBy("id").execute()).map(
      (row: object) => Object.values(row).join(),
    );
  const docs = () => over(loose.selectFrom("docs").select(["id", "org", "n"]));
  beforeEach(() =>
    createTable("docs", { org: "integer not null", id: "integer not null", n: last }, [
      { org: 1, id: 1, n: 0 },
      { org: 2, id: 1, n: 0 },
      { org: 1, id: 2, n: 0 },
    ]),
  );

  test("another tenant's row is neither written nor returned", async () => {
    const mine = docs().where("org", "=", 2);
    expect(await mine.executeInsert({ org: 2, id: 2, n: 1 })).toEqual({ org: 2, id: 2, n: 1 });
    expect(await mine.limit(1).executeUpdate({ n: 5 })).toEqual([{ org: 2, id: 1, n: 5 }]);
    expect(await mine.offset(1).executeDelete()).toEqual([{ org: 2, id: 2, n: 1 }]);
    expect(await all()).toEqual(["1,1,0", "1,2,0", "2,1,5"]);
  });

  test("every row of a chosen entity is written", async () => {
    expect(await docs().where("id", "=", 1).executeUpdate({ n: 5 })).toMatchObject([
      { id: 1, n: 5 },
    ]);
    expect(await all()).toEqual(["1,1,5", "1,2,0", "2,1,5"]);
  });

  test("a limit never writes more rows than it says", async () => {
    const first = docs().orderBy("org", "desc").limit(1);
    await expect(first.executeUpdate({ n: 5 })).rejects.toThrow(UnsupportedOperationError);
    await expect(first.executeDelete()).rejects.toThrow(UnsupportedOperationError);
    expect(await all()).toEqual(["1,1,0", "1,2,0", "2,1,0"]);
  });
});

test("keys that a driver rounds to the same value are still two rows", async () => {
  needs("bigIntegers");
  const stamp = { postgres: "timestamp", sqlite: "text", mysql: "datetime(6)" }[dialect];
  for (const [type, a, b] of [
    [stamp, "2020-01-01 00:00:00.500100", "2020-01-01 00:00:00.500200"],
    ["bigint", "9007199254740992", "9007199254740993"],
  ]) {
    await createTable("twins", { id: `${type} primary key`, n: "integer" }, [
      { id: sql.lit(a), n: 1 },
      { id: sql.lit(b), n: 2 },
    ]);
    const twins = over(loose.selectFrom("twins").select(["id", "n"])).map(({ n }: any) => n);
    expect(await twins.where("n", "=", 2).executeUpdate({ n: 3 })).toEqual([3]);
    expect(await twins.where("n", "=", 3).executeDelete()).toEqual([3]);
    expect(await twins.execute()).toEqual([1]);
  }
});

test.runIf(dialect === "sqlite")("on SQLite alone, a table without a rowid", async () => {
  const bare = loose.withoutPlugins();
  await sql`create table bare (a text, b real, c blob, n integer, primary key (a, b, c)) without rowid`.execute(
    bare,
  );
  const set: any = querySet(bare).selectAs(
    "bare",
    bare.selectFrom("bare").select(["a", "n"]),
    "a" as never,
  );
  expect(await set.executeInsert({ a: "é'", b: 0.1, c: sql`x'80'`, n: 1 })).toEqual({
    a: "é'",
    n: 1,
  });
  expect(await set.executeUpdate({ a: "z" })).toEqual([{ a: "z", n: 1 }]);
  expect(await set.executeDelete()).toEqual([{ a: "z", n: 1 }]);
});
