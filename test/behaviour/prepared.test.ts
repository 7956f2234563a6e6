import { NoResultError } from "kysely";
import { InvalidArgumentError, MissingParameterError, type Params } from "kysely-queryset";
import { expect, test } from "vitest";
import { ids, openBlog, postIds } from "../support/blog.ts";

const { db, sent, compiled, users, withPosts } = await openBlog();
const prepared = withPosts.prepare(
  (set, params: Params<{ from: number; below: number; each: number | null }>) =>
    set
      .where("id", ">=", params.from)
      .modify("posts", (nested) => nested.where("id", "<", params.below).limit(params.each)),
);

test("placeholders work in nested sets and in limits, concurrently", async () => {
  const results = await Promise.all([
    prepared.execute({ from: 3, below: 6, each: 1 }),
    prepared.execute({ from: 4, below: 6, each: null }),
  ]);
  expect(results.map(postIds)).toEqual([
    [
      [3, [1]],
      [4, [4]],
    ],
    [[4, [4, 5]]],
  ]);
  expect(new Set(sent).size).toBe(1);
});

test("both take-first forms work", async () => {
  expect((await prepared.executeTakeFirst({ from: 2, below: 9, each: 9 }))?.id).toBe(2);
  await expect(prepared.executeTakeFirstOrThrow({ from: 9, below: 9, each: 9 })).rejects.toThrow(
    NoResultError,
  );
});

test("a missing or bad value is refused before any SQL", async () => {
  await expect(prepared.execute({ from: 1, each: 1 } as any)).rejects.toThrow(
    MissingParameterError,
  );
  await expect(prepared.execute({ from: 1, below: 1, each: -1 })).rejects.toThrow(
    InvalidArgumentError,
  );
  const spliced = () =>
    users.prepare((set, params: Params<{ q: string }>) =>
      set.where("name", "like", `${params.q}%`),
    );
  expect(spliced).toThrow("was used as a value");
  expect(sent).toEqual([]);
});

test("nothing is compiled for a call, in a transaction either", async () => {
  const all = users.prepare((set) => set);
  expect(ids(await all.execute())).toEqual([1, 2, 3, 4]);
  await db.transaction().execute((trx) => all.withDb(trx).execute());
  const [first, second] = compiled.filter(({ sql }) => sql.startsWith("select"));
  expect(second!.query).toBe(first!.query);
});
