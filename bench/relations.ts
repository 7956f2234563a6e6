import assert from "node:assert/strict";
import { CycleError, querySet } from "../dist/index.js";
import { drizzleTags } from "./contenders/drizzle.ts";
import { createTable, inScratch, scattered, type DatabaseName, type Untyped } from "./data.ts";
import { medians, printTable, ratio } from "./measure.ts";

// Junctions, aggregates and trees. Their tables are made up as they run, so nothing is typed.

const setOf = (db: Untyped, table: string, columns: string[]): any =>
  querySet(db).selectAs("row", db.selectFrom(table).select(columns), "id");

/** Each article has 5 of 1,000 tags, and 10 likes. */
async function articles(db: Untyped, database: DatabaseName, count: number) {
  const fill = createTable.bind(null, db, database);
  await fill("articles", count, { title: ["text", (id) => `article ${id}`] });
  await fill("tags", 1000, { name: ["text", (id) => `tag ${id}`] });
  await fill("taggings", count * 5, {
    articleId: ["integer", (id) => Math.ceil(id / 5), "indexed"],
    tagId: ["integer", scattered(1000), "indexed"],
  });
  await fill("likes", count * 10, {
    articleId: ["integer", (id) => Math.ceil(id / 10), "indexed"],
    stars: ["integer", (id) => id % 5],
  });
  const all = setOf(db, "articles", ["id", "title"]);
  const likes = setOf(db, "likes", ["id", "articleId", "stars"]);
  const liked = all.leftJoinMany("likes", likes, "likes.articleId", "row.id").without("likes");
  return {
    "A junction": all.leftJoinMany("tags", setOf(db, "tags", ["id", "name"]), {
      from: "row.id",
      through: ["taggings.articleId", "taggings.tagId"],
      to: "tags.id",
    }),
    "A sum": liked.withAggregate("likes", "stars", (eb: any) => eb.fn.sum("stars")),
    "A flag": liked.withExists("likes", "loved", (each: any) => each.where("stars", "=", 4)),
  };
}

export async function relations(database: DatabaseName): Promise<void> {
  await inScratch(database, (smallDb, scratch) =>
    inScratch(database, async (largeDb) => {
      const small = await articles(smallDb, database, 5000);
      const large = await articles(largeDb, database, 50_000);
      const rows = [];
      for (const name of Object.keys(small) as (keyof typeof small)[]) {
        const ms = await medians(
          {
            small: () => small[name].limit(50).execute(),
            large: () => large[name].limit(50).execute(),
          },
          1,
        );
        rows.push({
          "Page of 50": name,
          Time: ratio(ms.large, ms.small),
          "Of 5,000, ms": ms.small.toPrecision(3),
        });
      }
      printTable(`On ${database}, 50,000 articles as a multiple of 5,000`, rows);
      if (database === "mysql") return;

      const theirs = drizzleTags(scratch.client, database);
      const tagged = [];
      for (const count of [1, 50, 2000]) {
        const runs = {
          drizzle: () => theirs(count),
          ours: () => small["A junction"].limit(count).execute(),
        };
        assert.deepEqual(await runs.ours(), await runs.drizzle());
        const ms = await medians(runs);
        tagged.push({
          Articles: count,
          Time: ratio(ms.ours, ms.drizzle),
          "Drizzle, ms": ms.drizzle.toPrecision(3),
        });
      }
      printTable(`Many-to-many on ${database}, as a share of Drizzle's time`, tagged);
    }),
  );
}

/** Gives the parent of each node of a tree, or 0 for its root. */
const SHAPES: Readonly<Record<string, (size: number) => (id: number) => number>> = {
  Wide: () => (id) => Math.ceil((id - 1) / 20),
  "400 deep": (size) => (id) => (id === 1 ? 0 : Math.max(1, id - size / 400)),
};

export async function trees(database: DatabaseName): Promise<void> {
  await inScratch(database, async (db) => {
    let tables = 0;
    const treeOf = async (size: number, parentOf: (id: number) => number): Promise<any> => {
      const name = `nodes${tables++}`;
      await createTable(db, database, name, size, { parentId: ["integer", parentOf, "indexed"] });
      const nodes = setOf(db, name, ["id", "parentId"]);
      return nodes.where("id", "=", 1).leftJoinManyRecursive("kids", nodes, "parentId", "id");
    };
    const rows = [];
    for (const [name, shape] of Object.entries(SHAPES)) {
      const [small, large] = [
        await treeOf(10_000, shape(10_000)),
        await treeOf(100_000, shape(100_000)),
      ];
      assert.equal(sizeOf(await large.executeTakeFirst()), 100_000);
      const ms = await medians(
        { small: () => small.execute(), large: () => large.execute() },
        1,
        8,
      );
      rows.push({
        Tree: `${name}, 100,000 nodes against 10,000`,
        Time: ratio(ms.large, ms.small),
        "Of 10,000, ms": ms.small.toPrecision(3),
      });
    }

    const [plain, cyclic] = [
      await treeOf(10_000, (id) => Math.min(id - 1, 1)),
      await treeOf(10_000, () => 1),
    ];
    const ms = await medians(
      { plain: () => plain.execute(), cyclic: () => assert.rejects(cyclic.execute(), CycleError) },
      1,
      8,
    );
    rows.push({
      Tree: "A cycle on a node with 10,000 children, against none",
      Time: ratio(ms.cyclic, ms.plain),
      "Of 10,000, ms": ms.plain.toPrecision(3),
    });
    printTable(`Trees on ${database}`, rows);
  });
}

function sizeOf(node: { kids: any[] }): number {
  return node.kids.reduce((sum, kid) => sum + sizeOf(kid), 1);
}
