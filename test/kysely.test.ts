import Database from "better-sqlite3";
import {
  CamelCasePlugin,
  expressionBuilder,
  Kysely,
  sql,
  SqliteDialect,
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

test("where leaves a query's other clauses the very same objects", () => {
  const query = db.selectFrom("t").select("a");
  const [before, after] = [query, query.where("a", "=", 1)].map((each) => each.toOperationNode());
  expect(after!.selections).toBe(before!.selections);
  expect(after!.from).toBe(before!.from);
});

test("a transforming plugin copies the nodes that it visits", () => {
  const marker = sql`marker`.toOperationNode();
  const ending = (handle: Kysely<any>) =>
    handle
      .selectFrom("t")
      .modifyEnd({ expressionType: undefined, toOperationNode: () => marker })
      .toOperationNode().endModifiers![0]!.rawModifier;
  expect(ending(db)).toBe(marker);
  expect(ending(db.withPlugin(new CamelCasePlugin()))).not.toBe(marker);
  expect(ending(db.withSchema("s"))).not.toBe(marker);
});

test("CamelCasePlugin keeps $$, and a second pass with upperCase corrupts names", () => {
  const camel = db.withPlugin(new CamelCasePlugin());
  expect(camel.selectFrom("t").select("aB$$cD").compile().sql).toContain('"a_b$$c_d"');
  const upper = db.withPlugin(new CamelCasePlugin({ upperCase: true }));
  const once = upper.selectFrom("t").select("aB");
  expect(once.compile().sql).toContain('"A_B"');
  expect(upper.selectFrom(once.as("s")).selectAll().compile().sql).not.toContain('"A_B"');
});

test("withSchema leaves a table that shares a CTE's name without its schema", () => {
  const query = db
    .withSchema("s")
    .with("t", (creator) => creator.deleteFrom("t").returningAll())
    .selectFrom("t")
    .selectAll();
  expect(query.compile().sql).toContain('delete from "t"');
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
