import { sql } from "kysely";
import {
  createHydrator,
  InvalidArgumentError,
  querySet,
  UnsupportedOperationError,
} from "kysely-queryset";
import { expect, test, vi } from "vitest";
import { openBlog } from "../support/blog.ts";
import { collect, needs, walkCursors } from "../support/database.ts";

const { db, sent, reset, users, posts, comments, tags, withPosts } = await openBlog();
const start = querySet(db);
const discussed = posts.leftJoinMany("comments", comments, "comments.postId", "post.id");
const authored = posts.innerJoinOne("author", users, "author.id", "post.userId");
const wide = users
  .leftJoinMany("posts", discussed, "posts.userId", "user.id")
  .withCount("posts", "postCount")
  .attachMany("tags", tags, { matchChild: "userId" });

/** Whether a statement of this test names a column or a table. */
const quoted = (name: string) => sent.some((each) => new RegExp(`["\`]${name}["\`]`).test(each));

test("it fetches only the picked columns and the key", async () => {
  const found = await wide.pick({ name: true, score: false }).limit(2).execute();
  expect(found).toStrictEqual([{ name: "Al" }, { name: "Bo" }]);
  expect(sent).toHaveLength(1);
  expect(["name", "score", "posts"].filter(quoted)).toEqual(["name"]);
});

test("it picks below a join, and takes a join or an attach whole", async () => {
  const cy = wide.where("id", "=", 3);
  expect(await cy.pick({ posts: { id: true } }).execute()).toStrictEqual([
    { posts: [{ id: 1 }, { id: 2 }, { id: 3 }] },
  ]);
  expect(["title", "comments", "name", "tags"].filter(quoted)).toEqual([]);
  const { posts: all, tags: own, postCount } = await cy.executeTakeFirstOrThrow();
  expect(await cy.pick({ posts: true, tags: true, postCount: true }).execute()).toStrictEqual([
    { posts: all, tags: own, postCount },
  ]);
  expect(await cy.pick({ posts: {} }).execute()).toStrictEqual([{ posts: [{}, {}, {}] }]);
});

test("what is left out still filters and orders, whichever call comes first", async () => {
  const busy = wide.orderBy("postCount", "desc").orderBy("score").filter("postCount", ">", 0);
  const names = (await busy.execute()).map(({ name }) => ({ name }));
  expect(await busy.pick({ name: true }).execute()).toStrictEqual(names);
  const late = wide.pick({ name: true }).orderBy("postCount", "desc").orderBy("score");
  expect(await late.filter("postCount", ">", 0).execute()).toStrictEqual(names);

  const byDi = authored.modify("author", (author) => author.where("name", "=", "Di"));
  expect(await byDi.pick({ id: true }).execute()).toStrictEqual([{ id: 4 }, { id: 5 }, { id: 6 }]);
  const last = authored.pick({ id: true }).orderBy("author$$name", "desc").limit(1);
  expect(await last.execute()).toStrictEqual([{ id: 4 }]);
  const titled = withPosts.whereHas("posts", (nested) => nested.filter("title", "=", "e"));
  expect(await titled.pick({ posts: { id: true } }).execute()).toStrictEqual([
    { posts: [{ id: 4 }, { id: 5 }, { id: 6 }] },
  ]);
});

test("an aggregate still sees the columns that its join does not give", async () => {
  const set = withPosts.withAggregate("posts", "last", (eb) => eb.fn.max("title"));
  const found = await set
    .where("id", "=", 4)
    .pick({ last: true, posts: { id: true } })
    .execute();
  expect(found).toStrictEqual([{ last: "e", posts: [{ id: 4 }, { id: 5 }, { id: 6 }] }]);
});

test("a callback runs only if it is picked, and then sees its whole row", async () => {
  const [label, fetch] = [vi.fn((row) => `${row.title} by ${row.author$$name}`), vi.fn(() => [])];
  const set = authored
    .where("id", "=", 1)
    .extras({ label })
    .extend(({ userId }) => ({ twice: userId * 2, thrice: userId * 3 }))
    .mapFields({ title: (title) => title?.toUpperCase() })
    .attachMany("more", fetch, { matchChild: "id" as never });
  expect(await set.pick({ title: true }).execute()).toStrictEqual([{ title: "B" }]);
  expect([label.mock.calls, fetch.mock.calls]).toEqual([[], []]);
  expect(await set.pick({ label: true, twice: true }).execute()).toStrictEqual([
    { label: "b by Cy", twice: 6 },
  ]);
  await expect(set.pick({ once: true } as {}).execute()).rejects.toThrow(InvalidArgumentError);
});

test("a callback above a picked set sees that set's columns", async () => {
  const set = posts.innerJoinOne("author", users.pick({ id: true }), "author.id", "post.userId");
  const first = { id: 1, userId: 3, title: "b", author: { id: 3 } };
  expect(await set.executeTakeFirst()).toStrictEqual(first);
  const named = set.extras({ by: (row) => row.author$$name });
  expect(await named.executeTakeFirst()).toStrictEqual({ ...first, by: "Cy" });
});

test("a callback that reads a to-many join which was left out is refused", async () => {
  const set = withPosts.extras({ first: (row) => row.posts$$title }).pick({ first: true });
  await expect(set.execute()).rejects.toThrow(UnsupportedOperationError);
});

test("a merged hydrator's fields can be picked", async () => {
  const ids = createHydrator<{ id: number; posts$$id: number | null }>().hasMany(
    "ids",
    "posts$$",
    (h) => h().fields(["id"]),
  );
  expect(await withPosts.where("id", "=", 4).with(ids).pick({ ids: true }).execute()).toStrictEqual(
    [{ ids: [{ id: 4 }, { id: 5 }, { id: 6 }] }],
  );
});

test("a base keeps its rows where they depend on a column that is left out", async () => {
  const pairs = db.selectFrom("posts").select(["userId as id", "title"]);
  const distinct = start.selectAs("pair", pairs.distinct().orderBy("id").limit(3));
  expect(await distinct.pick({ id: true }).execute()).toStrictEqual([{ id: 3 }]);
  const total = db
    .selectFrom("posts")
    .select((eb) => [eb.lit(1).as("id"), eb.fn.countAll().as("n")]);
  expect(await start.selectAs("total", total).pick({}).execute()).toStrictEqual([{}]);
  const top = db.selectFrom("users").select(["id", "name as label"]).orderBy("label", "desc");
  expect(await start.selectAs("top", top.limit(1)).pick({ id: true }).execute()).toEqual([
    { id: 4 },
  ]);
  const spelled = users.filter(sql<boolean>`score = 1`).pick({ id: true });
  expect(await spelled.execute()).toStrictEqual([{ id: 2 }, { id: 4 }]);
});

test("it picks from a selectAll()", async () => {
  const all = start.selectAs("post", db.selectFrom("posts").selectAll());
  expect(await all.pick({ userId: true }).executeTakeFirst()).toStrictEqual({ userId: 3 });
  await expect(async () => all.pick({ nope: true } as {}).execute()).rejects.toThrow(
    InvalidArgumentError,
  );
  expect(() => all.omit(["title"]).pick({ title: true } as {})).toThrow(/but got "title"\.$/);
});

test("with the tables given, it fetches only part of a selectAll()", async () => {
  const tables = [{ name: "users", columns: ["id", "name", "score"].map((name) => ({ name })) }];
  const all = querySet(db, { tables } as never).selectAs(
    "user",
    db.selectFrom("users").selectAll(),
  );
  const rows = await all.pick({ name: true }).limit(1).toQuery().execute();
  expect(rows).toEqual([{ id: 1, name: "Al" }]);
});

test("one pick holds at every depth of a tree", async () => {
  const up = comments
    .where("id", "=", 2)
    .leftJoinOneRecursive("up", comments, "id", "postId", { maxDepth: 2 });
  expect(await up.pick({ up: { id: true } }).execute()).toStrictEqual([
    { up: { id: 1, up: { id: 1, up: null } } },
  ]);
  expect(await up.pick({ id: true }).execute()).toStrictEqual([{ id: 2 }]);
});

test("every way to run a set gives the picked fields", async () => {
  const set = wide.orderBy("score").pick({ name: true, posts: { title: true } });
  const all = (await wide.orderBy("score").execute()).map(({ name, posts: own }) => ({
    name,
    posts: own.map(({ title }) => ({ title })),
  }));
  expect(await set.execute()).toStrictEqual(all);
  expect(await set.flat().execute()).toStrictEqual(all);
  expect(await set.hydrate(set.toQuery().execute())).toStrictEqual(all);
  expect(await set.prepare((same) => same).execute({})).toStrictEqual(all);
  expect((await set.executePage({ page: 2, perPage: 2 })).items).toStrictEqual(all.slice(2));
  expect(await walkCursors(set, 1)).toStrictEqual({ forward: all, backward: all });
  const { nextCursor: after } = await wide.orderBy("score").executeCursorPage({ limit: 1 });
  expect((await set.executeCursorPage({ limit: 9, after })).items).toStrictEqual(all.slice(1));
  expect(await collect(set.stream(2))).toStrictEqual(all);
});

test("a request cannot name what the set does not give", () => {
  const set = withPosts.omit(["score"]).attachMany("tags", tags, { matchChild: "userId" });
  const refused = [
    '{"nam":true}',
    '{"score":true}',
    '{"__proto__":true}',
    '{"constructor":true}',
    '{"posts$$title":true}',
    '{"posts":{"titel":true}}',
    '{"name":{"length":true}}',
    '{"tags":{"id":true}}',
    '{"name":"false"}',
    '["name"]',
  ];
  for (const text of refused)
    expect(() => set.pick(JSON.parse(text)), text).toThrow(InvalidArgumentError);
  expect(() => set.pick({ score: true } as {})).toThrow(/include: (?!.*score)/);
  expect(() => set.without("posts").pick({ posts: true } as {})).toThrow(InvalidArgumentError);
  const mapped = set.modify("posts", (nested) => nested.map(({ id }) => ({ id })));
  expect(() => mapped.pick({ posts: { id: true } } as {})).toThrow("whole");
});

test("a write returns the picked fields, and may set the others", async () => {
  needs("transactions");
  try {
    const set = withPosts.pick({ score: true, posts: { title: true } });
    const created = await set.executeInsert({ name: "Ed", posts: [{ title: "x" }] });
    expect(created).toStrictEqual({ score: null, posts: [{ title: "x" }] });
    const ed = users.where("name", "=", "Ed").pick({ score: true });
    expect(await ed.executeUpdate({ score: 2 })).toStrictEqual([{ score: 2 }]);
    const saving = withPosts.where("name", "=", "Ed").modify("posts", (own) => own.writable());
    const added = { posts: { add: [{ title: "y" }] } };
    expect(await saving.pick({ name: true }).executeUpdate(added)).toStrictEqual([{ name: "Ed" }]);
    expect((await saving.execute())[0]!.posts.map(({ title }) => title)).toEqual(["x", "y"]);
    const without = saving.without("posts").pick({ name: true });
    await expect(without.executeUpdate(added)).rejects.toThrow("without()");
    expect(await ed.executeDelete()).toStrictEqual([{ score: 2 }]);
  } finally {
    await reset();
  }
});

test("a picked set can be attached by a column that it leaves out", async () => {
  const titles = posts.pick({ title: true });
  const set = users.where("id", "=", 3).attachMany("posts", titles, { matchChild: "userId" });
  expect(await set.pick({ posts: true }).execute()).toStrictEqual([
    { posts: [{ title: "b" }, { title: "C" }, { title: "a" }] },
  ]);
});

test("a write that takes the place of the base does not widen a pick", async () => {
  try {
    const all = db.deleteFrom("users").where("id", "=", 1).returningAll();
    expect(await users.pick({ name: true }).delete(all).execute()).toStrictEqual([{ name: "Al" }]);
  } finally {
    await reset();
  }
});
