import { sql, type KyselyPlugin } from "kysely";
import { MissingColumnError, querySet } from "kysely-queryset";
import { beforeEach, describe, expect, test } from "vitest";
import { can, dialect, needs, plugin, SERIAL } from "../support/database.ts";
import { openPress, pressSets } from "../support/press.ts";

// What a write sends, what plugins see of it, and what it does with an old answer of the catalog.

const { db, bare, sent, clear, createTable, articles, remarks } = await openPress();
const loose: any = db;
const withRemarks = articles.leftJoinMany("remarks", remarks, "remarks.articleId", "article.id");
beforeEach(async () => {
  await clear();
  await withRemarks.executeInsert({ id: 1000, title: "a", remarks: [{ body: "b" }] });
  sent.length = 0;
});

describe.runIf(can("returning") && can("transactions"))("once the table is known", () => {
  const one = articles.where("id", "=", 1000);
  const update = dialect === "mysql" ? 4 : 1;
  test.each<[string, number, () => Promise<unknown>]>([
    ["an insert", 1, () => articles.executeInsert({ title: "b" })],
    ["a delete", 1, () => one.executeDelete()],
    ["a delete by any column", 1, () => articles.where("title", "=", "a").executeDelete()],
    ["an update", update, () => one.where("version", "=", 1).executeUpdate({ version: 2 })],
    [
      "an update by filter()",
      update,
      () => articles.filter("id", "=", 1000).executeUpdate({ version: 2 }),
    ],
    [
      "an update with children",
      4,
      () => withRemarks.where("id", "=", 1000).executeUpdate({ title: "b" }),
    ],
    [
      "an insert with children",
      5,
      () => withRemarks.executeInsert({ title: "b", remarks: [{ body: "c" }, { body: "d" }] }),
    ],
    ["an update with no changes", 1, () => one.executeUpdate({ title: undefined })],
  ])("%s takes %i", async (_, count, call) => {
    expect([await call()].flat()).toHaveLength(1);
    // Some drivers begin and commit by calls of their own, which Kysely does not log.
    const unlogged = count > 1 && !sent.includes("commit") ? 2 : 0;
    expect(sent).toHaveLength(count - unlogged);
  });
});

test("the filters are in the write itself", async () => {
  await articles.where("id", "=", 1000).filter("version", "=", 1).executeUpdate({ title: "b" });
  expect(sent.find((text) => text.startsWith("update"))).toMatch(
    / where .id. = \S+ and \S*.version. = /i,
  );
});

test("rows that a write returns itself are in the set's order", async () => {
  await articles.executeInsert([9, 10, 200, 3].map((id) => ({ id, title: "b", version: id % 2 })));
  const set = articles.where("title", "=", "b").orderBy("version", "desc");
  const expected = await set.execute();
  expect(expected.map(({ id }) => id)).toEqual([3, 9, 10, 200]);
  expect(await set.executeUpdate({ title: "b" })).toEqual(expected);
  expect(await set.executeDelete()).toEqual(expected);
});

describe("a plugin", () => {
  const under = (each: Partial<KyselyPlugin>) =>
    pressSets(
      db.withPlugin({
        transformQuery: ({ node }) => node,
        transformResult: async ({ result }) => result,
        ...each,
      }),
    );
  const isChange = ({ kind }: { kind: string }) => /^(Update|Delete)/.test(kind);

  test("that forbids a write with no where lets through all but that", async () => {
    const sets = under({
      transformQuery({ node }) {
        if (isChange(node) && !(node as any).where) throw new RangeError("no where");
        return node;
      },
    });
    for (const set of [
      sets.full.where("id", ">", 0),
      sets.full.whereHas("remarks"),
      sets.full.limit(1),
      sets.articles.filter("id", ">", 0),
    ]) {
      expect(await set.executeUpdate({ title: "b" })).toHaveLength(1);
    }
    await expect(sets.articles.executeDelete()).rejects.toThrow("no where");
    expect(await sets.full.whereHas("remarks").executeDelete()).toHaveLength(1);
  });

  test("that adds a returning gets those rows, and the caller does not", async () => {
    needs("returning");
    const audited = new Set<unknown>();
    const log: unknown[] = [];
    const { returning } = loose
      .withoutPlugins()
      .deleteFrom("t")
      .returning("secret")
      .toOperationNode();
    const sets = under({
      transformQuery({ node, queryId }) {
        if (
          node.kind === "SelectQueryNode" ||
          (dialect === "mysql" && node.kind === "UpdateQueryNode")
        )
          return node;
        audited.add(queryId);
        return { ...node, returning };
      },
      async transformResult({ result, queryId }) {
        if (audited.has(queryId)) log.push(...result.rows.map((row) => row["secret"]));
        return result;
      },
    });
    const entity = { id: 7, authorId: null, title: "b", version: 1 };
    const set = sets.articles.where("id", "=", 7);
    expect(await set.executeInsert(entity)).toEqual(entity);
    expect(await set.executeUpdate({ title: "b" })).toEqual([entity]);
    expect(await set.executeDelete()).toEqual([entity]);
    expect(log).toEqual(dialect === "mysql" ? ["hush", "hush"] : ["hush", "hush", "hush"]);
  });

  test("that hides rows from selects alone keeps them from a write too", async () => {
    const where = loose
      .withoutPlugins()
      .selectFrom("t")
      .where("version", "=", 2)
      .toOperationNode().where;
    const sets = under({
      transformQuery: ({ node }) => (node.kind === "SelectQueryNode" ? { ...node, where } : node),
    });
    expect(await sets.articles.executeUpdate({ title: "b" })).toEqual([]);
    expect(await sets.articles.executeDelete()).toEqual([]);
    expect(await articles.execute()).toMatchObject([{ title: "a" }]);
  });
});

describe.runIf(plugin === "none")("after a migration", () => {
  const run = (text: string) => sql.raw(text).execute(bare);
  const over = (...columns: string[]): any =>
    querySet(loose).selectAs(
      "row",
      loose.selectFrom("moving").select(columns),
      columns[0] as never,
    );
  beforeEach(async () => {
    await createTable("moving", { id: SERIAL, n: "integer" });
    await over("n").executeInsert({ n: 1 });
  });

  test("a new column can be written at once, and a dropped one is refused", async () => {
    await run("alter table moving add column m integer");
    expect(await over("id", "m").executeInsert({ m: 2 })).toEqual({ id: 2, m: 2 });
    await run("alter table moving drop column m");
    await expect(over("id").executeUpdate({ m: 3 })).rejects.toThrow(MissingColumnError);
  });

  test("new columns of two tables can be written at once", async () => {
    needs("transactions");
    await createTable("parts", { id: SERIAL, owner: "integer" });
    const parts = querySet(loose).selectAs(
      "part",
      loose.selectFrom("parts").select(["id", "owner"]),
    );
    const set = over("id").leftJoinMany("parts", parts, "parts.owner", "row.id");
    await set.executeInsert({ n: 2, parts: [{}] });
    await run("alter table moving add column m integer");
    await run("alter table parts add column m integer");
    await set.executeInsert({ m: 3, parts: [{ m: 4 }] });
    expect(await loose.selectFrom("parts").select("m").where("owner", "=", 3).execute()).toEqual([
      { m: 4 },
    ]);
  });

  test("a write that ended the caller's transaction is not tried again outside it", async ({
    skip,
  }) => {
    const setting = sql`show variables like 'innodb_snapshot_isolation'`;
    if (dialect !== "mysql" || (await setting.execute(db)).rows.length === 0)
      skip("only MariaDB ends a transaction for a row that is newer than its snapshot");
    await run("alter table moving add spare integer");
    const overtaken = db.connection().execute(async (held) => {
      await sql`set innodb_snapshot_isolation = on`.execute(held);
      const writing = held.transaction().execute(async (trx) => {
        await sql`select * from moving`.execute(trx);
        await run("update moving set n = 2");
        await over("id", "n").withDb(trx).where("id", "=", 1).executeUpdate({ n: 3 });
      });
      await writing.finally(() => sql`set innodb_snapshot_isolation = default`.execute(held));
    });
    const error = await overtaken.catch((thrown: unknown) => thrown);
    expect(await over("n").execute()).toEqual([{ n: 2 }]);
    expect(error).toMatchObject({ errno: 1020 });
  });

  test("a key that is no longer unique widens no write", async () => {
    needs("transactions");
    await run("drop table moving");
    await run("create table moving (id integer, n integer)");
    await run("insert into moving values (1, 1), (1, 2)");
    const set = over("n", "id").map((row: any) => row.n);
    expect(await set.orderBy("n").limit(1).executeUpdate({ n: 0 })).toEqual([0]);
    expect(await set.execute()).toEqual([0, 2]);
  });
});
