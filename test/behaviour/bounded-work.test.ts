import { CamelCasePlugin, sql, type KyselyPlugin } from "kysely";
import { InvalidArgumentError, MissingColumnError, querySet } from "kysely-queryset";
import { afterEach, expect, test, vi } from "vitest";
import { ids, openBlog } from "../support/blog.ts";
import { dialect, walkCursors } from "../support/database.ts";

// Small input, of the kind that a request can bring, must not make large work.

const blog = await openBlog();
const { bare, sent, createTable, users, withPosts } = blog;
afterEach(() => void vi.unstubAllEnvs());

test("an overlong name is refused at once, wherever it is given", () => {
  const name = "a$$".repeat(2600);
  const set: any = withPosts;
  for (const attempt of [
    () => set.orderBy(name),
    () => set.filter(name, "=", 1),
    () => set.filter((eb: any) => eb.or([eb(name, "=", 1)])),
    () => set.withAggregate("posts", "n", (eb: any) => eb.fn.max(name)),
    () => set.withCount("posts", name),
    () => set.omit([name]),
    () => set.extend(() => ({})).pick({ [name]: true }),
  ]) {
    expect(attempt).toThrow(InvalidArgumentError);
    expect(attempt).toThrow(/^.{1,200}$/);
  }
});

test("a plugin is not shown every ending of a name that leads through no join", () => {
  const seen = new Set<string>();
  class Watching extends CamelCasePlugin {
    protected override snakeCase(name: string) {
      return (seen.add(name), super.snakeCase(name));
    }
  }
  const set = users.withDb(bare.withPlugin(new Watching())).orderBy("a$$".repeat(300) as never);
  expect(() => set.compile()).toThrow(MissingColumnError);
  expect([...seen].filter((name) => name.startsWith("a$$"))).toHaveLength(1);
});

test("an order that is given again is as if it were given once", async () => {
  const once = users.orderBy("score", "desc");
  let often = once;
  for (let i = 0; i < 30; i++) often = often.orderBy("score", i % 2 ? "asc" : "desc");
  expect(often.compile().sql).toBe(once.compile().sql);
  const { nextCursor: after } = await once.executeCursorPage({ limit: 1 });
  const page = await once.executeCursorPage({ limit: 2, after });
  expect(await often.executeCursorPage({ limit: 2, after })).toEqual(page);
  expect(sent.at(-1)!.length).toBeLessThanOrEqual(sent.at(-2)!.length);
  expect(await walkCursors(often, 1)).toEqual(await walkCursors(once, 1));
});

/** Made by version 0.2: the `nextCursor` of the first page of two, in the order below. */
const REPEATED = {
  postgres: "1WyJlOTA4OTkyOSIsIjcyMjUyNGIwIiwwLCJzQm8iLCJzQm8iLCJzMiJd",
  mysql: "1WyI4MTI4MzliZSIsIjcyMjUyNGIwIiwwLCJzQm8iLCJzQm8iLCJzMiJd",
  sqlite: "1WyI4MTI4MzliZSIsIjAwMDNiNzA2IiwwLCJzQm8iLCJzQm8iLCJpMiJd",
};

test("a stored cursor of a repeated order still opens", async () => {
  const set = users.orderBy("name").orderBy("name", "desc").orderBy("id");
  const after = REPEATED[dialect as keyof typeof REPEATED];
  expect(ids((await set.executeCursorPage({ limit: 9, after })).items)).toEqual([3, 4]);
});

let fetched = 0;
const counting: KyselyPlugin = {
  transformQuery: ({ node }) => node,
  transformResult: async ({ result }) => ((fetched += result.rows.length), result),
};
const db = blog.db.withTables<Record<string, any>>();
const counted = db.withPlugin(counting);
const readings = (keyBy: any = "id"): any =>
  querySet(counted).selectAs(
    "reading",
    counted.selectFrom("readings").select(["id", "at", "n"]),
    keyBy,
  );
const range = (length: number) => Array.from({ length }, (_, id) => id);

/** Attaches to some rows the rows that match them, which are the rows themselves. */
async function expectOnlyMatches(matchChild: string | string[], chosen: number[]) {
  fetched = 0;
  const found = await readings()
    .where(sql`id in (${sql.join(chosen.map((id) => sql.lit(id)))})`)
    .attachMany("same", readings(), { matchChild, toParent: matchChild })
    .execute();
  expect(found.map(({ same }: any) => ids(same))).toEqual(chosen.map((id) => [id]));
  expect(fetched).toBe(2 * chosen.length);
}

test.each(["UTC", "Asia/Kolkata"])(
  "a set attached by a timestamp fetches its matches, in %s",
  async (zone) => {
    vi.stubEnv("TZ", zone);
    const text = (id: number) =>
      new Date(id * 3_600_000 + 1e12).toISOString().replace("T", " ").replace("Z", "456");
    const at = { postgres: "timestamp", mysql: "datetime(6)", sqlite: "text" };
    const rows = range(600).map((id) => ({ id, at: sql.lit(text(id)), n: id }));
    await createTable("readings", { id: "integer", at, n: "integer" }, rows);
    await expectOnlyMatches("at", [1, 598]);
    await expectOnlyMatches(
      "at",
      range(300).map((id) => id * 2),
    );
  },
);

test("so does one attached by a float, or by two columns", async () => {
  const rows = range(600).map((id) => ({ id, at: Math.floor(id / 20) + 0.1, n: id % 20 }));
  await createTable("readings", { id: "integer", at: "float", n: "integer" }, rows);
  const diagonal = range(20).map((id) => id * 21);
  await expectOnlyMatches(["at", "n"], diagonal);
  await expectOnlyMatches(["at", "n"], [0, 599]);
  await db
    .updateTable("readings")
    .set({ at: sql`id + 0.1` })
    .execute();
  await expectOnlyMatches("at", [1, 598]);
});
