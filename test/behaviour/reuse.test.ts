import { sql, type KyselyPlugin, type SelectQueryNode } from "kysely";
import { querySet } from "kysely-queryset";
import { expect, test } from "vitest";
import { ids, openBlog, postIds } from "../support/blog.ts";

// Work is remembered between executions, and must never leak from one into another.

const { db, users, withPosts } = await openBlog();

test("variations of one set give their own results, in any order and again", async () => {
  const variations: [() => Promise<unknown>, unknown][] = [
    [async () => ids(await withPosts.where("id", "=", 3).execute()), [3]],
    [async () => ids(await withPosts.where("id", "=", 4).execute()), [4]],
    [async () => ids(await withPosts.limit(1).execute()), [1]],
    [async () => ids(await withPosts.offset(3).execute()), [4]],
    [async () => ids(await withPosts.orderBy("name", "desc").execute()), [4, 3, 2, 1]],
    [async () => ids(await withPosts.orderBy("name").execute()), [1, 2, 3, 4]],
    [async () => ids(await withPosts.whereHas("posts").execute()), [3, 4]],
    [async () => ids(await withPosts.modify((qb) => qb.orderBy("id").limit(2)).execute()), [1, 2]],
    [async () => ids((await withPosts.executeCursorPage({ limit: 1 })).items), [1]],
    [async () => (await withPosts.withCount("posts", "n").execute())[3]!.n, 3],
    [async () => (await withPosts.modify((qb) => qb.select("id as n")).execute())[1]!.n, 2],
    [() => withPosts.map(({ name }) => name).executeTakeFirst(), "Al"],
    [() => withPosts.map(({ id }) => id).executeTakeFirst(), 1],
    [async () => (await withPosts.toQuery().execute())[3]!.name, "Cy"],
  ];
  for (const [run, expected] of [...variations, ...variations.toReversed()]) {
    await withPosts.compact().execute();
    expect(await run()).toEqual(expected);
  }
});

test("a plugin that reads ambient state is asked on every execution", async () => {
  let visible: number | undefined;
  const tenancy: KyselyPlugin = {
    transformQuery({ node }) {
      if (visible === undefined) return node;
      const where = { kind: "WhereNode", where: sql`id = ${visible}`.toOperationNode() } as const;
      return { ...node, where } as SelectQueryNode;
    },
    transformResult: async ({ result }) => result,
  };
  const guarded = db.withPlugin(tenancy).selectFrom("posts").select(["id", "userId"]);
  const set = users
    .where("id", "=", 3)
    .leftJoinMany("posts", querySet(db).selectAs("post", guarded), "posts.userId", "user.id");

  expect(postIds(await set.execute())).toEqual([[3, [1, 2, 3]]]);
  for (visible of [1, 2]) expect(postIds(await set.execute())).toEqual([[3, [visible]]]);
});
