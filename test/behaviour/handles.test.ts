import {
  BinaryOperationNode,
  CamelCasePlugin,
  ColumnNode,
  OperatorNode,
  QueryNode,
  ReferenceNode,
  ValueNode,
  type Kysely,
  type KyselyPlugin,
} from "kysely";
import { querySet } from "kysely-queryset";
import { describe, expect, test } from "vitest";
import { ids } from "../support/blog.ts";
import {
  can,
  collect,
  dialect,
  isPostgres,
  needs,
  openDatabase,
  walkCursors,
} from "../support/database.ts";

// What a plugin does to a plain Kysely query, it does to each level of a set.

const { bare, tenant, createTable, openPool, db: configured } = await openDatabase();

async function seed(on: Kysely<any>, body = "plain") {
  const common = { id: "integer primary key", owner: "integer", body: "varchar(20)" };
  const folders = [1, 2].map((id) => ({ id, owner: id, body: id === 1 ? null : body }));
  const notes = [1, 2, 3, 4].map((id) => ({
    id,
    owner: 2 - (id % 2),
    folder: id < 3 ? 1 : 2,
    body,
  }));
  await createTable("folders", common, folders, on);
  await createTable("notes", { ...common, folder: "integer" }, notes, on);
}
await seed(configured);
await seed(bare.withoutPlugins());
if (can("secondSchema")) await seed(bare.withSchema(tenant), "tenant's");

const plugin = (parts: Partial<KyselyPlugin>): KyselyPlugin => ({
  transformQuery: ({ node }) => node,
  transformResult: async ({ result }) => result,
  ...parts,
});

/** Filters the query that it is given, and looks no deeper. */
const ownedBy = (owner: () => number) =>
  plugin({
    transformQuery({ node }) {
      if (node.kind !== "SelectQueryNode" && node.kind !== "UpdateQueryNode") return node;
      const column = ReferenceNode.create(ColumnNode.create("owner"));
      const test = BinaryOperationNode.create(
        column,
        OperatorNode.create("="),
        ValueNode.create(owner()),
      );
      return QueryNode.cloneWithWhere(node, test);
    },
  });
const owner = (id: number, db = bare) => db.withPlugin(ownedBy(() => id));

const selectFolders = (db: any) => db.selectFrom("folders").select(["id", "body"]);
const selectNotes = (db: any) => db.selectFrom("notes").select(["id", "folder", "body"]);

/** Folders with their notes twice over: from a set, and from `eb`. */
function folders(db: Kysely<any>, base = (select: (db: any) => any) => select(db)): any {
  const start: any = querySet(db);
  return start
    .selectAs("f", base(selectFolders))
    .leftJoinMany("notes", start.selectAs("n", base(selectNotes)), "notes.folder", "f.id")
    .leftJoinMany("same", ({ eb, qs }: any) => qs(selectNotes(eb)).limit(5), "same.folder", "f.id")
    .withCount("notes", "total");
}
const outline = (all: any[]) => all.map((f) => [f.id, ids(f.notes), ids(f.same), f.total]);
const OF_ONE = [[1, [1], [1], 1]];
const OF_TWO = [[2, [4], [4], 1]];

describe("a tenant plugin that looks no deeper than its query", () => {
  test.each([
    ["made on its handle", () => folders(owner(2))],
    ["moved there", () => folders(bare).withDb(owner(2))],
    ["with bases from the plain handle", () => folders(owner(2), (select) => select(bare))],
    [
      "moved from another tenant, with bases as functions",
      () => folders(owner(1), (select) => select).withDb(owner(2)),
    ],
  ])("filters each level of a set %s", async (_, build) => {
    const set = build();
    expect(outline(await set.execute())).toEqual(OF_TWO);
    expect(outline(await set.hydrate(set.toQuery().execute()))).toEqual(OF_TWO);
    expect(outline(await collect(set.stream()))).toEqual(OF_TWO);
    expect(outline((await walkCursors(set, 1)).forward)).toEqual(OF_TWO);
    expect(await set.executeCount(Number)).toBe(1);
    expect(await set.where("id", "=", 1).executeExists()).toBe(false);
  });

  test("is not lost beside a CamelCasePlugin that the base has met", async () => {
    const camel = bare.withPlugin(new CamelCasePlugin());
    const set = folders(owner(1, camel), (select) => select(camel));
    expect(outline(await set.execute())).toEqual(OF_ONE);
  });

  // MariaDB has no `update ... returning`.
  test.skipIf(dialect === "mysql")("filters a write that is moved there", async () => {
    const update = bare.updateTable("notes").set({ body: "changed" }).returning("id");
    const set = querySet(bare).updateAs("note", update).withDb(owner(1));
    expect(ids(await set.execute()).toSorted()).toEqual([1, 3]);
    const changed = bare.selectFrom("notes").select("id").where("body", "=", "changed");
    expect(ids(await changed.orderBy("id").execute())).toEqual([1, 3]);
    await seed(bare.withoutPlugins());
  });

  test("is asked again at each call of a set, prepared or not", async () => {
    let current = 1;
    const set = folders(bare.withPlugin(ownedBy(() => current)));
    const prepared = set.prepare((same: unknown) => same);
    for (current of [1, 2, 1]) {
      const expected = current === 1 ? OF_ONE : OF_TWO;
      expect(outline(await prepared.execute({}))).toEqual(expected);
      expect(outline(await set.execute())).toEqual(expected);
    }
  });
});

test.each(["before", "after"])(
  "a plugin %s CamelCasePlugin knows a result by its queryId",
  async (place) => {
    const noted = new WeakSet<object>();
    const mask = plugin({
      transformQuery: ({ node, queryId }) => (noted.add(queryId), node),
      transformResult: async ({ result, queryId }) =>
        noted.has(queryId)
          ? { ...result, rows: result.rows.map((row) => ({ ...row, body: "***" })) }
          : result,
    });
    const plugins = [mask, new CamelCasePlugin()];
    if (place === "after") plugins.reverse();
    const set = folders(plugins.reduce((db, each) => db.withPlugin(each), bare));
    const prepared = set.prepare((same: unknown) => same);
    for (const all of [
      await set.execute(),
      await prepared.execute({}),
      await collect(set.stream()),
    ]) {
      expect(all).toMatchObject([{ body: "***" }, { body: "***" }]);
    }
  },
);

test("a plugin meets only real queries and real rows", async () => {
  const tables = new Set<string>();
  const seen: Record<string, unknown>[] = [];
  const watcher = plugin({
    transformQuery({ node }) {
      tables.add((node as any).from.froms[0].table?.identifier.name);
      return node;
    },
    transformResult: async ({ result }) => (seen.push(...result.rows), result),
  });
  const set = folders(bare.withPlugin(watcher).withPlugin(new CamelCasePlugin()));
  expect(await set.execute()).toHaveLength(2);
  expect([...tables]).toEqual(expect.arrayContaining(["folders", "notes"]));
  expect(new Set(seen.map((row) => row["id"]))).toEqual(new Set([1, 2]));

  seen.length = 0;
  expect(await set.where("id", "=", 0).execute()).toEqual([]);
  expect(seen).toEqual([]);
  expect([await set.executeCount(Number), await set.executeExists()]).toEqual([2, true]);
});

test("a column that a plugin strips from the first row is kept in the others", async () => {
  const strip = (row: object) =>
    Object.fromEntries(Object.entries(row).filter(([, v]) => v !== null));
  const db = bare.withPlugin(
    plugin({
      transformResult: async ({ result }) => ({ ...result, rows: result.rows.map(strip) }),
    }),
  );
  const set = (querySet(db) as any).selectAs("f", db.selectFrom("folders").selectAll());
  const joined = set.leftJoinMany(
    "notes",
    ({ eb, qs }: any) => qs(selectNotes(eb)),
    "notes.folder",
    "f.id",
  );
  for (const all of [
    await set.execute(),
    await joined.execute(),
    await collect<any>(set.stream(1)),
  ]) {
    expect(all.map(({ body }: any) => body)).toEqual([undefined, "plain"]);
  }
});

test.runIf(isPostgres)("CamelCasePlugin leaves a collation's name alone", async () => {
  const set = folders(bare.withPlugin(new CamelCasePlugin())).orderBy("body", (by: any) =>
    by.collate("C"),
  );
  expect(set.compile().sql).toContain('collate "C"');
  expect(ids(await set.execute())).toEqual([2, 1]);
});

test("a transaction with no schema leaves a set and its fetches where they were", async () => {
  needs("secondSchema");
  const inSchema = bare.withSchema(tenant);
  const notes = (home: Kysely<any>) =>
    (querySet(home) as any)
      .selectAs("n", selectNotes)
      .attachOne("copy", (_: unknown, { db: on }: any) => selectNotes(on), { matchChild: "id" });
  const moved = notes(bare).withDb(inSchema);
  for (const set of [notes(inSchema), moved, moved.prepare((each: unknown) => each)]) {
    const note: any = await bare.transaction().execute((trx) => set.withDb(trx).executeTakeFirst());
    expect([note.body, note.copy.body]).toEqual(["tenant's", "tenant's"]);
  }
});

describe("a set that a nested set attaches", () => {
  const withAttach = (root: Kysely<any>, nested: Kysely<any>) => {
    const notes = (querySet(nested) as any).selectAs("n", selectNotes(nested));
    const attaching = notes.attachOne("copy", () => notes, { matchChild: "id" });
    return (querySet(root) as any)
      .selectAs("f", selectFolders(root))
      .leftJoinMany("notes", attaching, "notes.folder", "f.id");
  };

  test("follows the root to its schema", async () => {
    needs("secondSchema");
    const inSchema = bare.withSchema(tenant);
    for (const set of [withAttach(inSchema, bare), withAttach(bare, bare).withDb(inSchema)]) {
      const [note] = (await set.executeTakeFirst()).notes;
      expect([note.body, note.copy.body]).toEqual(["tenant's", "tenant's"]);
    }
  });

  test("follows the root into its transaction, on a pool of one", async () => {
    const pool = openPool(1);
    const first = await pool
      .transaction()
      .execute((trx) => withAttach(trx, pool).executeTakeFirst());
    expect(first).toMatchObject({ notes: [{ copy: { id: 1 } }, { copy: { id: 2 } }] });
  });
});
