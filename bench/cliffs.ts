import assert from "node:assert/strict";
import { ParseJSONResultsPlugin } from "kysely";
import { jsonArrayFrom as onPostgres } from "kysely/helpers/postgres";
import { jsonArrayFrom as onSqlite } from "kysely/helpers/sqlite";
import { querySet } from "../dist/index.js";
import { createTable, inScratch, scattered, type DatabaseName, type Untyped } from "./data.ts";
import { medians, printTable, ratio } from "./measure.ts";

// Shapes on which a planner can go badly wrong. Their tables are made up as they run, so nothing is typed.

type Run = () => PromiseLike<unknown>;

interface Case {
  readonly against: string;
  readonly theirs: Run;
  readonly ours: Run;
}

const range = (length: number): number[] => Array.from({ length }, (_, i) => i);
const NAME: [string, (id: number) => string] = ["text", (id) => `name ${id}`];

function tools(db: Untyped, database: DatabaseName) {
  const json: any = database === "sqlite" ? db.withPlugin(new ParseJSONResultsPlugin()) : db;
  const array: any = database === "sqlite" ? onSqlite : onPostgres;
  const set = (table: string, columns: string[]): any =>
    querySet(db).selectAs("row", db.selectFrom(table).select(columns), "id");
  return { json, array, set, fill: createTable.bind(null, db, database) };
}

async function joinedBase(db: Untyped, database: DatabaseName): Promise<Case> {
  const { json, array, set, fill } = tools(db, database);
  await fill("parents", 50_000, { name: NAME });
  await fill("tags", 1000, { name: NAME });
  await fill("pairs", 150_000, {
    parentId: ["integer", (id) => Math.ceil(id / 3), "indexed"],
    tagId: ["integer", scattered(1000), "indexed"],
  });
  const tags = (eb: any) =>
    eb
      .selectFrom("tags")
      .innerJoin("pairs", "tagId", "tags.id")
      .select(["tags.id", "tags.name", "parentId"]);
  const ours = set("parents", ["id", "name"]).leftJoinMany(
    "tags",
    ({ qs }: any) => qs(tags),
    "tags.parentId",
    "row.id",
  );
  const theirs = json
    .selectFrom("parents")
    .select(["id", "name"])
    .select((eb: any) =>
      array(tags(eb).whereRef("parentId", "=", "parents.id").orderBy("tags.id")).as("tags"),
    );
  return {
    against: "jsonArrayFrom",
    theirs: () => theirs.orderBy("id").limit(20).execute(),
    ours: () => ours.limit(20).execute(),
  };
}

/** `limit` is for each sibling, and the parents are a page of 20. */
async function siblings(
  db: Untyped,
  database: DatabaseName,
  count: number,
  limit?: number,
): Promise<Case> {
  const { json, array, set, fill } = tools(db, database);
  const parents = limit ? 2000 : 3;
  const columns = ["id", "parentId", "name"];
  await fill("parents", parents, { name: NAME }, Boolean(limit));
  let ours = set("parents", ["id", "name"]);
  let theirs = json.selectFrom("parents").select(["id", "name"]).orderBy("id");
  for (const name of range(count).map((i) => `kids${i}`)) {
    const parentId = ["integer", scattered(parents), "indexed"] as const;
    await fill(name, parents * (limit ? 20 : 2), { parentId, name: NAME }, Boolean(limit));
    ours = ours.leftJoinMany(
      name,
      set(name, columns).limit(limit ?? null),
      `${name}.parentId`,
      "row.id",
    );
    theirs = theirs.select((eb: any) => {
      const kids = eb
        .selectFrom(name)
        .select(columns)
        .whereRef("parentId", "=", "parents.id")
        .orderBy("id");
      return array(limit ? kids.limit(limit) : kids).as(name);
    });
  }
  if (limit) [ours, theirs] = [ours.limit(20), theirs.limit(20)];
  return { against: "jsonArrayFrom", theirs: () => theirs.execute(), ours: () => ours.execute() };
}

async function unindexed(
  db: Untyped,
  database: DatabaseName,
  shape: "deep" | "siblings",
): Promise<Case> {
  const { set, fill } = tools(db, database);
  await fill("parents", 2000, { name: NAME });
  await fill("kids", 20_000, { parentId: ["integer", scattered(2000)], name: NAME });
  await fill("toys", 40_000, {
    parentId: ["integer", scattered(shape === "deep" ? 20_000 : 2000)],
    name: NAME,
  });
  const [kids, toys] = ["kids", "toys"].map((name) => set(name, ["id", "parentId", "name"]));
  const withToys = (owner: any) => owner.leftJoinMany("toys", toys, "toys.parentId", "row.id");
  const withKids = (nested: any) =>
    set("parents", ["id", "name"]).leftJoinMany("kids", nested, "kids.parentId", "row.id");
  const ours = (shape === "deep" ? withKids(withToys(kids)) : withToys(withKids(kids))).limit(2000);
  return { against: "flat()", theirs: () => ours.flat().execute(), ours: () => ours.execute() };
}

const CASES: Readonly<Record<string, (db: Untyped, database: DatabaseName) => Promise<Case>>> = {
  "20 of 50,000 parents, with a nested base that joins two tables": joinedBase,
  "20 parents, eight siblings with limit(5)": (db, database) => siblings(db, database, 8, 5),
  "3 parents, forty siblings, never analysed": (db, database) => siblings(db, database, 40),
  "2,000 parents, two levels, no index": (db, database) => unindexed(db, database, "deep"),
  "2,000 parents, two siblings, no index": (db, database) => unindexed(db, database, "siblings"),
};

export async function cliffs(database: DatabaseName): Promise<void> {
  const rows = [];
  for (const [name, create] of Object.entries(CASES)) {
    const row = await inScratch(database, async (db) => {
      const { against, theirs, ours } = await create(db, database);
      assert.deepEqual(await ours(), await theirs());
      const ms = await medians({ theirs, ours });
      return {
        Read: name,
        Against: against,
        Ratio: ratio(ms.ours, ms.theirs),
        "Ours, ms": ms.ours.toPrecision(3),
      };
    });
    rows.push(row);
  }
  printTable(`Awkward reads on ${database}`, rows);
}
