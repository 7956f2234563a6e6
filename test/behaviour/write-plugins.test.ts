import { CamelCasePlugin, expressionBuilder, type KyselyPlugin } from "kysely";
import { querySet } from "kysely-queryset";
import { expect, test } from "vitest";
import { needs, openDatabase, SERIAL } from "../support/database.ts";

const { bare, tenant, createTable } = await openDatabase();

async function setsOn(db: any, extra: Record<string, string> = {}) {
  await createTable("blogPosts", { id: SERIAL, postTitle: "varchar(9)", ...extra }, [], db);
  await createTable("blogTags", { id: SERIAL, tagName: "varchar(9)", ...extra }, [], db);
  await createTable("postTags", { postId: "integer", tagId: "integer", ...extra }, [], db);
  const from = (table: string, column: string): any =>
    querySet(db).selectAs("row", db.selectFrom(table).select(["id", column]));
  return from("blogPosts", "postTitle").leftJoinMany("allTags", from("blogTags", "tagName"), {
    from: "row.id",
    through: ["postTags.postId", "postTags.tagId"],
    to: "allTags.id",
  });
}

const values = { postTitle: "a", allTags: [{ tagName: "t" }] };
const entity = (postTitle: string, id = 1) => ({ id, postTitle, allTags: [{ id, tagName: "t" }] });

/** Adds `org` to each inserted row, and a condition on it to every other query. */
function tenantPlugin(org: number, seen: string[] = []): KyselyPlugin {
  const own = expressionBuilder<any, any>()("org", "=", org).toOperationNode();
  const pending = new Set<unknown>();
  return {
    transformQuery({ node, queryId }: any) {
      if (node.kind !== "SelectQueryNode") seen.push(node.kind);
      pending.add(queryId);
      if (node.kind !== "InsertQueryNode") {
        const where = node.where ? { kind: "AndNode", left: node.where.where, right: own } : own;
        return { ...node, where: { kind: "WhereNode", where } };
      }
      const rows = node.values.values.map((row: any) => ({
        ...row,
        values: [
          ...row.values,
          row.kind === "ValueListNode" ? { kind: "ValueNode", value: org } : org,
        ],
      }));
      const column = { kind: "ColumnNode", column: { kind: "IdentifierNode", name: "org" } };
      return {
        ...node,
        columns: [...node.columns, column],
        values: { ...node.values, values: rows },
      };
    },
    async transformResult({ result, queryId }) {
      if (!pending.has(queryId)) throw new Error("A result came for a query that was not seen.");
      return result;
    },
  };
}

test("a tenant plugin sees each write once, the junction's too", async () => {
  const set = await setsOn(bare, { org: "integer not null" });
  const seen: string[] = [];
  const mine = set.withDb(bare.withPlugin(tenantPlugin(2, seen)));
  await set.withDb(bare.withPlugin(tenantPlugin(1))).executeInsert(values);

  expect(await mine.executeInsert(values)).toEqual(entity("a", 2));
  expect(await mine.executeUpdate({ postTitle: "b" })).toEqual([entity("b", 2)]);
  expect(await mine.executeDelete()).toEqual([entity("b", 2)]);
  expect(seen.map((kind) => kind[0]).join("")).toBe("IIIUD");
  expect(await set.execute()).toEqual([entity("a")]);
  expect(await bare.selectFrom("postTags").select("org").orderBy("org").execute()).toEqual([
    { org: 1 },
    { org: 2 },
  ]);
});

test("rows that a plugin keeps from a write are not returned as written", async () => {
  const set = await setsOn(bare, { org: "integer not null default 1" });
  await set.executeInsert(values);
  const guard = tenantPlugin(2);
  const guarded = set.withDb(
    bare.withPlugin({
      transformQuery: (args) =>
        args.node.kind === "SelectQueryNode" ? args.node : guard.transformQuery(args),
      transformResult: async ({ result }) => result,
    }),
  );
  expect(await guarded.executeUpdate({ postTitle: "b" })).toEqual([]);
  expect(await guarded.executeDelete()).toEqual([]);
  expect(await set.execute()).toEqual([entity("a")]);
});

test.each([{}, { upperCase: true }, { underscoreBeforeDigits: true }])(
  "camel case: %j",
  async (options) => {
    const set = await setsOn(bare.withPlugin(new CamelCasePlugin(options)));
    expect(await set.executeInsert(values)).toEqual(entity("a"));
    expect(await set.executeUpdate({ postTitle: "b" })).toEqual([entity("b")]);
    expect(await set.executeDelete()).toEqual([entity("b")]);
  },
);

test("a set that is moved to a schema writes only there", async () => {
  needs("secondSchema");
  await setsOn(bare.withSchema(tenant));
  const set = await setsOn(bare);
  await set.executeInsert({ postTitle: "home" });
  const moved = set.withDb(bare.withSchema(tenant));
  expect(await moved.executeInsert(values)).toEqual(entity("a"));
  expect(await moved.executeUpdate({ postTitle: "b" })).toEqual([entity("b")]);
  expect(await moved.executeDelete()).toEqual([entity("b")]);
  expect(await set.execute()).toEqual([{ id: 1, postTitle: "home", allTags: [] }]);
});
