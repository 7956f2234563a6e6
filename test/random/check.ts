import type { Kysely } from "kysely";
import { ExpectedOneItemError } from "kysely-queryset";
import { expect } from "vitest";
import { collect, isPostgres, walkCursors, type openDatabase } from "../support/database.ts";
import { buildSet } from "./build.ts";
import { createModel, NoMatch } from "./model.ts";
import type { Data, Tree } from "./trees.ts";

export async function createTables({ createTable }: Awaited<ReturnType<typeof openDatabase>>) {
  const values = { a: "integer", b: "integer", s: "varchar(5)" };
  await createTable("items", { id: "integer primary key", n: "integer not null", ...values });
  await createTable("pairs", { x: "integer not null", y: "integer not null", ...values });
  await createTable("twice", { copy: "integer" }, [{ copy: 1 }, { copy: 2 }]);
}

/** Checks every way of running a tree against the model, and says how many roots it has. */
export async function checkTree(db: Kysely<any>, data: Data, tree: Tree, size: number) {
  await db.transaction().execute(async (trx) => {
    await trx.deleteFrom("items").execute();
    await trx.deleteFrom("pairs").execute();
    const pairs = data.pairs.map(({ id, n, ...rest }) => ({ x: id, y: n, ...rest }));
    if (data.items.length > 0) await trx.insertInto("items").values(data.items).execute();
    if (pairs.length > 0) await trx.insertInto("pairs").values(pairs).execute();
  });

  const model = createModel(data, isPostgres)(tree);
  const set = buildSet(db, tree, { lateral: isPostgres, value: (value) => value });
  expect(await set.executeCount(Number), "count").toBe(model.count);
  expect(await set.executeExists(), "exists").toBe(model.count > 0);

  const page = attempt(model.page);
  if (!page) {
    await expect(set.execute()).rejects.toThrow(ExpectedOneItemError);
    return 0;
  }
  expect(await set.execute(), "execute").toEqual(page);
  expect(await set.compact().execute(), "compact").toEqual(page);
  expect(await set.executeTakeFirst(), "take first").toEqual(page[0]);
  expect(await set.hydrate(set.toQuery().execute()), "hydrate").toEqual(page);
  expect(await collect((size % 2 ? set : set.compact()).stream(size)), "stream").toEqual(page);

  const values: Record<string, number> = {};
  const prepared = set.prepare((_: unknown, params: any) =>
    buildSet(db, tree, {
      lateral: isPostgres,
      value(value) {
        values[`is${value}`] = value;
        return params[`is${value}`];
      },
    }),
  );
  expect(await prepared.execute(values), "prepared").toEqual(page);
  expect(await prepared.executeTakeFirst(values), "prepared take first").toEqual(page[0]);

  const all = attempt(model.all);
  if (!all) return page.length;
  if (model.joinedRows < 2000) {
    expect(await set.hydrate(set.toJoinedQuery().execute()), "joined").toEqual(all);
  }
  const paged = [];
  for (let n = 1; n <= Math.ceil(all.length / size) + 1; n++) {
    const { items, total } = await set.executePage({ page: n, perPage: size });
    expect(total, "page total").toBe(all.length);
    paged.push(...items);
  }
  expect(paged, "pages").toEqual(all);
  const walked = await walkCursors(size % 2 ? set.compact() : set, size);
  expect(walked, "cursors").toEqual({ forward: all, backward: all });
  return page.length;
}

function attempt<T>(compute: () => T) {
  try {
    return compute();
  } catch (error) {
    if (error instanceof NoMatch) return undefined;
    throw error;
  }
}
