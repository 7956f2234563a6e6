import Database from "better-sqlite3";
import {
  CamelCasePlugin,
  expressionBuilder,
  Kysely,
  SqliteDialect,
  WithSchemaPlugin,
  type KyselyPlugin,
} from "kysely";
import { expect, test, vi } from "vitest";

// What `src` assumes of Kysely. If one of these fails on a new version, start there.

const db = new Kysely<any>({ dialect: new SqliteDialect({ database: new Database(":memory:") }) });

function spy() {
  const transformQuery = vi.fn<KyselyPlugin["transformQuery"]>(({ node }) => node);
  return { transformQuery, transformResult: async ({ result }) => result } satisfies KyselyPlugin;
}

test("toOperationNode runs plugins on every call, unless the query was made from eb", () => {
  const plugin = spy();
  const query = db.withPlugin(plugin).selectFrom("t").select("a");
  query.toOperationNode();
  query.toOperationNode();
  expect(plugin.transformQuery).toHaveBeenCalledTimes(2);
  const bare = expressionBuilder<any, any>().selectFrom("t").select("aB");
  expect(bare.toOperationNode()).toBe(bare.toOperationNode());
});

test("every builder gets its node from one inherited transformQuery, whose this has its plugins", () => {
  const plugin = spy();
  const handle = db.withPlugin(plugin);
  const base = Object.getPrototypeOf(Object.getPrototypeOf(handle.getExecutor()));
  const transformQuery = vi.spyOn(base, "transformQuery");
  const builders = [
    handle.selectFrom("t"),
    handle.insertInto("t"),
    handle.updateTable("t"),
    handle.deleteFrom("t"),
  ];
  for (const builder of builders) builder.toOperationNode();
  const executors = [...transformQuery.mock.contexts] as { plugins: unknown }[];
  transformQuery.mockRestore();
  expect(executors.map(({ plugins }) => plugins)).toEqual(builders.map(() => [plugin]));
});

test("withSchema puts its plugin first, and CamelCasePlugin has a camelCase method", () => {
  const camel = new CamelCasePlugin();
  const [first, second] = db.withPlugin(camel).withSchema("s").getExecutor().plugins;
  expect([first instanceof WithSchemaPlugin, second]).toEqual([true, camel]);
  expect((camel as any).camelCase("a_b$$c_d")).toBe("aB$$cD");
});

test("CamelCasePlugin keeps $$, and a second pass with upperCase corrupts names", () => {
  const camel = db.withPlugin(new CamelCasePlugin());
  expect(camel.selectFrom("t").select("aB$$cD").compile().sql).toContain('"a_b$$c_d"');
  const upper = db.withPlugin(new CamelCasePlugin({ upperCase: true }));
  const once = upper.selectFrom("t").select("aB");
  expect(once.compile().sql).toContain('"A_B"');
  expect(upper.selectFrom(once.as("s")).selectAll().compile().sql).not.toContain('"A_B"');
});

test("handles and transactions share an adapter, and compileQuery runs no plugin", async () => {
  const plugin = spy();
  const executor = db.withPlugin(plugin).getExecutor();
  const { query, queryId } = db.selectFrom("t").select("a").compile();
  expect(executor.compileQuery(query, queryId).sql).toBe('select "a" from "t"');
  expect([executor.plugins, plugin.transformQuery.mock.calls]).toEqual([[plugin], []]);
  expect(await db.transaction().execute(async (trx) => trx.getExecutor().adapter)).toBe(
    executor.adapter,
  );
});

test("each kind of builder has a member that the others lack", () => {
  const builders = [
    db.selectFrom("t"),
    db.insertInto("t"),
    db.updateTable("t"),
    db.deleteFrom("t"),
  ];
  const marks = ["isSelectQueryBuilder", "onConflict", "set", "using"];
  expect(builders.map((builder) => marks.filter((mark) => mark in builder))).toEqual(
    marks.map((mark) => [mark]),
  );
});

test("a query reaches one inherited executeQuery before its first await", async () => {
  const base = Object.getPrototypeOf(Object.getPrototypeOf(db.getExecutor()));
  const executeQuery = vi.spyOn(base, "executeQuery");
  const running = db.selectNoFrom((eb) => eb.lit(1).as("a")).execute();
  const calls = executeQuery.mock.calls.length;
  executeQuery.mockRestore();
  expect(calls).toBe(1);
  expect(await running).toEqual([{ a: 1 }]);
});
