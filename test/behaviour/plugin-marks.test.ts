import { CamelCasePlugin, type KyselyPlugin } from "kysely";
import { HydratePlugin, querySet } from "kysely-queryset";
import { expect, test } from "vitest";
import { collect, dialect, openDatabase, SERIAL } from "../support/database.ts";

const { db, compiled, createTable } = await openDatabase();
await createTable("users", { id: SERIAL, name: "varchar(20)" }, [{ name: "a" }]);
await createTable("posts", { id: SERIAL, userId: "integer" }, [{ userId: 1 }]);

const ROUTE = Symbol("route");
const route: Record<string, unknown> = { server: "primary" };
route["self"] = route;

/** Marks the node for a driver, as `withPrimary()` of kysely-replication does. */
const marking: KyselyPlugin = {
  transformQuery: ({ node }) => ({ ...node, __dialect__: "primary", route, [ROUTE]: 1 }),
  transformResult: async ({ result }) => result,
};
const primary = db.withPlugin(marking);

const start = querySet(db);
const posts = start.selectAs("post", db.selectFrom("posts").select(["id", "userId"]));
const users = start.selectAs("user", db.selectFrom("users").select(["id", "name"]));
const withPosts = users.leftJoinMany("posts", posts, "posts.userId", "user.id").limit(5);
const marked = withPosts.withDb(primary);

const marksSent = () =>
  compiled.map(({ query }: any) => [query.__dialect__, query.route === route, query[ROUTE]]);

test.each<[string, () => Promise<unknown>]>([
  ["execute", () => marked.execute()],
  ["executeCount", () => marked.executeCount()],
  ["executeExists", () => marked.executeExists()],
  ["executePage", () => marked.executePage({ page: 1, perPage: 1 })],
  ["executeCursorPage", () => marked.executeCursorPage({ limit: 1 })],
  ["executeByKeys", () => marked.clearLimit().executeByKeys([1])],
  ["stream", () => collect(marked.stream())],
  ["a prepared set", () => marked.prepare((set) => set).execute({})],
  ["toQuery", () => marked.toQuery().limit(3).execute()],
  [
    "an attached set",
    () => users.attachMany("posts", posts, { matchChild: "userId" }).withDb(primary).execute(),
  ],
  [
    "a base made from the marking handle",
    () => start.selectAs("user", primary.selectFrom("users").select("id")).limit(1).execute(),
  ],
  ["HydratePlugin", () => withPosts.withDb(primary.withPlugin(new HydratePlugin({}))).execute()],
])("a plugin's marks are on what is sent: %s", async (_, run) => {
  await run();
  expect(compiled.length).toBeGreaterThan(0);
  expect(marksSent()).toEqual(compiled.map(() => ["primary", true, 1]));
});

test.runIf(dialect !== "mysql")("they are on a write that is the base", async () => {
  const write = db.updateTable("users").set({ name: "b" }).returning("id");
  await start.updateAs("user", write).withDb(primary).execute();
  expect(marksSent()).toEqual([["primary", true, 1]]);
});

test("a later plugin drops them, as it does in plain Kysely", async () => {
  const handle = primary.withPlugin(new CamelCasePlugin());
  await handle.selectFrom("users").select("id").execute();
  await users.withDb(handle).execute();
  expect(marksSent()).toEqual([0, 1].map(() => [undefined, false, undefined]));
});
