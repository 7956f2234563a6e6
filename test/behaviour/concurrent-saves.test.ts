import { sql } from "kysely";
import { querySet, RowNotFoundError } from "kysely-queryset";
import { beforeEach, describe, expect, test } from "vitest";
import { dialect, isServer, needs, openDatabase, plugin, SERIAL } from "../support/database.ts";

// Saves that race on connections of their own. An embedded database has one, so there they take turns.

const { db: home, bare, tenant, createTable, openPool, sent } = await openDatabase();
const WRITERS = 8;
const ROUNDS = Number(process.env["ROUNDS"] ?? (isServer ? 6 : 1));
const db = openPool(WRITERS);

const text = "varchar(20) not null";
await createTable("posts", {
  id: SERIAL,
  slug: `${text} unique`,
  title: text,
  seriesId: "integer",
});
await createTable("parts", { id: SERIAL, postId: "integer not null", body: text });
await createTable("tags", { id: SERIAL, name: `${text} unique` });
await createTable("series", { id: SERIAL, name: `${text} unique` });
await createTable("taggings", { postId: "integer not null", tagId: "integer not null" });
for (const table of ["parts", "taggings"])
  if (plugin === "none")
    await home.schema.createIndex(`${table}_by_post`).on(table).column("postId").execute();

const from = (table: string, columns: string[]): any =>
  (querySet(db) as any).selectAs("self", db.selectFrom(table).select(["id", ...columns]));
const named = (table: string) =>
  from(table, ["name"]).orderBy("name").writable({ matchBy: "name" });
const tags = named("tags");
const posts = from("posts", ["slug", "title", "seriesId"])
  .leftJoinMany(
    "parts",
    from("parts", ["postId", "body"]).writable({ onRemove: "delete" }),
    "parts.postId",
    "self.id",
  )
  .leftJoinOne("series", named("series"), "series.id", "self.seriesId")
  .leftJoinMany("tags", tags, {
    from: "self.id",
    through: ["taggings.postId", "taggings.tagId"],
    to: "tags.id",
  })
  .writable({ matchBy: "slug" });

/** Plain inserts, too, can deadlock on the entries that deleted rows leave in MySQL's indexes. */
async function clear() {
  for (const table of ["taggings", "parts", "posts", "tags", "series"]) {
    const name = sql.id(...(plugin === "schema" ? [tenant] : []), table);
    if (dialect === "mysql") await sql`truncate ${name}`.execute(bare);
    else await home.deleteFrom(table).execute();
  }
}

const rowsOf = (table: string) => home.selectFrom(table).selectAll().execute();
const column = (rows: any[], name: string) => rows.map((row) => row[name]);

/** Runs every writer at about the same time. All have ended before any error is thrown. */
async function race<T>(write: (writer: number) => Promise<T>): Promise<T[]> {
  const pending = Array.from({ length: WRITERS }, async (_, writer) => {
    // Some then begin while others are half done, or have committed.
    await new Promise((resolve) => setTimeout(resolve, Math.random() ** 2 * 25));
    return write(writer);
  });
  await Promise.allSettled(pending);
  return Promise.all(pending);
}

/** The same names for each writer, from another start and in either direction. */
function inOwnOrder(names: string[], writer: number) {
  const rotated = names.map((_, i) => ({ name: names[(i + writer) % names.length]! }));
  return writer % 2 ? rotated.toReversed() : rotated;
}

describe.each(Array.from({ length: ROUNDS }, (_, round) => round + 1))("round %i", () => {
  const NAMES = ["a", "b", "c", "d", "e"];
  beforeEach(async () => {
    needs("transactions");
    await clear();
  });

  /** All that one writer saves is marked as that writer's. */
  const versionOf = (writer: number) => ({
    title: `${writer}`,
    parts: Array.from({ length: (writer % 3) + 1 }, () => ({ body: `${writer}` })),
    tags: [{ name: `${writer}` }, { name: "shared" }],
  });
  async function expectOneVersion(saved: any[]) {
    for (const [writer, post] of saved.entries()) expect(post).toMatchObject(versionOf(writer));
    const stored = await posts.execute();
    expect(stored).toMatchObject([versionOf(Number(stored[0].title))]);
    expect(await rowsOf("parts")).toHaveLength(stored[0].parts.length);
    expect(await rowsOf("taggings")).toHaveLength(2);
  }

  test("saves of one entity leave one of them, never a mix", async () => {
    const { id } = await posts.executeInsert({ slug: "one", ...versionOf(WRITERS) });
    const saved = await race((writer) =>
      posts.where("id", "=", id).executeUpdate(versionOf(writer)),
    );
    await expectOneVersion(saved.flat());
  });

  test("so do saves that set no column of the entity itself", async () => {
    const { id } = await posts.executeInsert({ slug: "one", title: "" });
    await race((writer) =>
      posts.where("id", "=", id).executeUpdate({ ...versionOf(writer), title: undefined }),
    );
    const [{ parts, tags: linked }] = await posts.execute();
    expect({ title: parts[0].body, parts, tags: linked }).toMatchObject(
      versionOf(Number(parts[0].body)),
    );
  });

  test("so do upserts of one new entity", async () => {
    await expectOneVersion(
      await race((writer) => posts.executeUpsert({ slug: "one", ...versionOf(writer) })),
    );
  });

  /** Saves in a transaction that has read something already, as a permission check would. */
  const afterRead = (save: (set: any) => Promise<any>) =>
    db.transaction().execute(async (trx) => {
      await trx.selectFrom("posts").select("id").execute();
      return save(posts.withDb(trx));
    });

  test("so do saves and upserts in the callers' transactions", async () => {
    needs("parallelTransactions");
    await expectOneVersion(
      await race((writer) =>
        afterRead((set) => set.executeUpsert({ slug: "one", ...versionOf(writer) })),
      ),
    );
    const [{ id }] = await posts.execute();
    const saved = await race((writer) =>
      afterRead((set) => set.where("id", "=", id).executeUpdate(versionOf(writer))),
    );
    await expectOneVersion(saved.flat());
  });

  test("saves of different entities in the callers' transactions do not deadlock", async () => {
    needs("parallelTransactions");
    const all = await race((writer) => posts.executeInsert({ slug: `${writer}`, title: "" }));
    const tag = await tags.executeInsert({ name: "shared" });
    const saved = await race((writer) =>
      afterRead((set) =>
        set
          .where("id", "=", (all[writer] as any).id)
          .executeUpdate({ parts: [{ body: `${writer}` }], tags: [tag.id] }),
      ),
    );
    expect(saved.flat()).toMatchObject(
      all.map((_, writer) => ({ parts: [{ body: `${writer}` }], tags: [tag] })),
    );
  });

  test("of saves from one version, one wins and the others write nothing", async () => {
    await posts.executeInsert({ slug: "one", title: "seen" });
    const saved = await race((writer) =>
      posts.where("title", "=", "seen").executeUpdate(versionOf(writer)),
    );
    expect(saved.flat()).toHaveLength(1);
    expect(await posts.execute()).toEqual(saved.flat());
    expect(await rowsOf("tags")).toHaveLength(2);
  });

  test.each([undefined, []])(
    "upserts in any order make each row once, with update: %j",
    async (update) => {
      const results = await race((writer) =>
        tags.executeUpsert(inOwnOrder(NAMES, writer), { update }),
      );
      const stored = await tags.execute();
      expect(column(stored, "name")).toEqual(NAMES);
      for (const [writer, result] of results.entries())
        expect(result).toEqual(
          inOwnOrder(NAMES, writer).map(({ name }) => stored[NAMES.indexOf(name)]),
        );
    },
  );

  test("so do upserts whose rows give different columns", async () => {
    const slugs = Array.from({ length: 20 }, (_, i) => `${i}`);
    await race((writer) => {
      const rows = inOwnOrder(slugs, writer).map(({ name }, i) => ({
        slug: name,
        title: `${writer}`,
        ...(i % 2 && { seriesId: writer }),
      }));
      return posts.executeUpsert(rows);
    });
    // An insert for each set of columns would take its locks in an order of its own.
    expect(sent.filter((text) => text.startsWith("insert")).length).toBeLessThanOrEqual(WRITERS);
    expect(sent).not.toContain("rollback");
    const stored = await rowsOf("posts");
    expect(stored).toMatchObject(slugs.map(() => ({ title: stored[0]!["title"] })));
  });

  async function expectShared(saved: any[]) {
    const [stored, [series, ...others]] = [await tags.execute(), await rowsOf("series")];
    expect([column(stored, "name"), others]).toEqual([NAMES, []]);
    expect(saved).toMatchObject(saved.map(() => ({ tags: stored, series })));
    expect(await rowsOf("taggings")).toHaveLength(WRITERS * NAMES.length);
  }
  const sharedBy = (writer: number) => ({
    tags: inOwnOrder(NAMES, writer),
    series: { name: "new" },
  });

  test("inserts that bring the same new tags, in any order, all succeed", async () => {
    await expectShared(
      await race((writer) =>
        posts.executeInsert({ slug: `${writer}`, title: "", ...sharedBy(writer) }),
      ),
    );
  });

  test("so do they in transactions of their callers", async () => {
    needs("parallelTransactions");
    const insert = (writer: number, trx: any) =>
      posts.withDb(trx).executeInsert({ slug: `${writer}`, title: "", ...sharedBy(writer) });
    await expectShared(
      await race((writer) => db.transaction().execute((trx) => insert(writer, trx))),
    );
  });

  test("also where each brings a tag of its own as well", async () => {
    needs("parallelTransactions");
    const insert = (writer: number, trx: any) =>
      posts.withDb(trx).executeInsert({ slug: `${writer}`, ...versionOf(writer) });
    const saved = await race((writer) => db.transaction().execute((trx) => insert(writer, trx)));
    expect(saved).toMatchObject(saved.map((_, writer) => versionOf(writer)));
    expect(await rowsOf("tags")).toHaveLength(WRITERS + 1);
  });

  test.each([0, 1])(
    "and upserts of the same new rows there, with %i more columns",
    async (more) => {
      needs("parallelTransactions");
      const slugs = Array.from({ length: 20 }, (_, i) => `${i}`);
      const rowsBy = (writer: number) =>
        inOwnOrder(slugs, writer).map(({ name }, i) => ({
          slug: name,
          title: `${writer}`,
          ...(more && i % 2 && { seriesId: writer }),
        }));
      await race((writer) =>
        db.transaction().execute((trx) => posts.withDb(trx).executeUpsert(rowsBy(writer))),
      );
      const stored = await rowsOf("posts");
      expect(stored).toMatchObject(slugs.map(() => ({ title: stored[0]!["title"] })));
    },
  );

  test("and upserts there of some old and some new rows, whatever columns each gives", async () => {
    needs("parallelTransactions");
    const slugs = Array.from({ length: 24 }, (_, i) => `${i}`);
    await posts.executeInsert(slugs.filter((_, i) => i % 2).map((slug) => ({ slug, title: "" })));
    const rowsBy = (writer: number) =>
      slugs
        .filter((_, i) => (i + writer) % 3)
        .map((slug, i) => ({ slug, title: "new", ...(writer % 2 && i % 2 && { seriesId: 1 }) }));
    await race((writer) =>
      db.transaction().execute((trx) => posts.withDb(trx).executeUpsert(rowsBy(writer))),
    );
    expect(await rowsOf("posts")).toMatchObject(slugs.map(() => ({ title: "new" })));
  });

  test("and saves there that each bring some of the new tags", async () => {
    needs("parallelTransactions");
    await race((writer) => posts.executeInsert({ slug: `${writer}`, title: "" }));
    const some = (writer: number) => inOwnOrder(NAMES, writer).slice(0, 3);
    const saved = await race((writer) =>
      afterRead((set) => set.where("slug", "=", `${writer}`).executeUpdate({ tags: some(writer) })),
    );
    for (const [writer, [post]] of saved.entries())
      expect(column(post.tags, "name")).toEqual(column(some(writer), "name").toSorted());
  });

  test("so do saves of different entities", async () => {
    await race((writer) =>
      posts.executeInsert({ slug: `${writer}`, title: "", parts: [{ body: "old" }] }),
    );
    const saved = await race((writer) =>
      posts
        .where("slug", "=", `${writer}`)
        .executeUpdate({ ...sharedBy(writer), parts: [{ body: "new" }] }),
    );
    await expectShared(saved.flat());
    expect(column(await rowsOf("parts"), "body")).toEqual(saved.map(() => "new"));
  });
});

describe.skipIf(!isServer)("behind another writer", () => {
  let post: any;
  let one: any;
  const named = (...names: string[]) => ({ tags: names.map((name) => ({ name })) });
  const edit = (body: string) => ({ parts: [{ id: post.parts[0].id, body }] });
  const rename = (name: string) => ({ series: { id: post.series.id, name } });
  beforeEach(async () => {
    await clear();
    await tags.executeInsert([{ name: "b" }, { name: "c" }]);
    const related = { ...named("a"), parts: [{ body: "old" }], series: { name: "old" } };
    post = await posts.executeInsert({ slug: "one", title: "", ...related });
    one = posts.where("id", "=", post.id);
  });

  /** The first call commits after the transaction of the second has read. */
  const overtaken = (first: () => Promise<unknown>, second: (trx: any) => Promise<any>) =>
    db.transaction().execute(async (trx) => {
      await trx.selectFrom("posts").select("id").execute();
      await first();
      return second(trx);
    });

  test.each<[string, () => object[]]>([
    ["links the same tag", () => [named("b"), named("b")]],
    ["links another tag", () => [named("b"), named("c")]],
    ["removes a tag that is kept", () => [named(), named("a")]],
    ["makes the same tag", () => [named("m"), named("m", "n")]],
    ["adds a child", () => [{ parts: { add: [{ body: "x" }] } }, edit("old")]],
    ["makes the same edit", () => [edit("new"), edit("new")]],
    ["makes the same edit of a shared row", () => [rename("new"), rename("new")]],
  ])("a save is stored and returned whole, though the other %s", async (_, values) => {
    const [first, second] = values();
    const saved = await overtaken(
      () => one.executeUpdate(first),
      (trx) => one.withDb(trx).executeUpdate(second),
    );
    expect(saved).toMatchObject([second]);
    expect(saved).toEqual(await one.execute());
    expect(await rowsOf("taggings")).toHaveLength(saved[0].tags.length);
  });

  test("a row that the other made is linked by key or by match, and is found", async () => {
    const byKey = await overtaken(
      () => tags.executeInsert({ id: -1, name: "k" }),
      (trx) => one.withDb(trx).executeUpdate({ tags: [-1] }),
    );
    expect(byKey).toMatchObject([named("k")]);
    const two = { slug: "two", title: "", ...named("m") };
    const byMatch = await overtaken(
      () => tags.executeInsert({ name: "m" }),
      (trx) => posts.withDb(trx).executeInsert(two),
    );
    expect(byMatch).toMatchObject(two);
    const three = { slug: "three", title: "", parts: [{ body: "theirs" }] };
    const found = await overtaken(
      () => posts.executeInsert(three),
      (trx) => posts.withDb(trx).executeUpsert({ ...three, parts: [] }, { update: [] }),
    );
    expect(found).toMatchObject(three);
  });

  const TAKERS = {
    hides: (on: any) => on.updateTable("parts").set({ body: "hidden" }),
    moves: (on: any) => on.updateTable("parts").set({ postId: 0 }),
    deletes: (on: any) => on.deleteFrom("parts"),
  };
  test.each<[string, (on: any) => any, () => { parts: object[] }]>([
    ["removal", TAKERS.deletes, () => ({ parts: [] })],
    ["edit", (on) => on.updateTable("parts").set({ body: "new" }), () => edit("new")],
  ])("a save that waits for the same %s returns what is stored", async (_, write, values) => {
    const other = await db.startTransaction().execute();
    await write(other).where("id", "=", post.parts[0].id).execute();
    const saving = one.executeUpdate(values());
    await new Promise((resolve) => setTimeout(resolve, 200));
    await other.commit().execute();
    expect(await saving).toMatchObject([values()]);
  });

  test.each(Object.entries(TAKERS))("an edit of a child that it %s is refused", async (_, take) => {
    const set = one.modify("parts", (parts: any) => parts.where("body", "!=", "hidden"));
    const other = await db.startTransaction().execute();
    await take(other).where("id", "=", post.parts[0].id).execute();
    const saving = set.executeUpdate(edit("new")).catch((error: unknown) => error);
    // Time for the save to find the child, and wait for it. It is refused either way.
    await new Promise((resolve) => setTimeout(resolve, 200));
    await other.commit().execute();
    expect(await saving).toBeInstanceOf(RowNotFoundError);
  });
});
