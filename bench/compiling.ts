import { jsonQueries } from "./contenders/json-array-from.ts";
import { defineDeep, defineSets } from "./contenders/query-sets.ts";
import {
  CamelCasePlugin,
  DummyDriver,
  Kysely,
  PostgresAdapter,
  PostgresIntrospector,
  PostgresQueryCompiler,
} from "kysely";
import { querySet } from "../dist/index.js";
import type { Tables } from "./data.ts";
import { medians, printTable, ratio } from "./measure.ts";

const db = new Kysely<Tables>({
  dialect: {
    createAdapter: () => new PostgresAdapter(),
    createDriver: () => new DummyDriver(),
    createIntrospector: (handle) => new PostgresIntrospector(handle),
    createQueryCompiler: () => new PostgresQueryCompiler(),
  },
});

export async function compiling(): Promise<void> {
  const set = defineSets(db).deep.limit(50);
  const camel = db.withPlugin(new CamelCasePlugin());
  const cases = {
    "Adding a where to a set that is defined once": { handle: db, ours: () => set },
    "Building the set for each request, under CamelCasePlugin": {
      handle: camel,
      ours: () => defineDeep(camel).limit(50),
    },
  };
  const rows = [];
  for (const [name, { handle, ours }] of Object.entries(cases)) {
    const json = jsonQueries(handle, "postgres");
    const ms = await medians({
      json: () => json.deep(50).where("id", ">", 1).compile(),
      ours: () => ours().where("id", ">", 1).compile(),
    });
    rows.push({
      Work: name,
      Time: ratio(ms.ours, ms.json),
      "jsonArrayFrom, µs": (ms.json * 1000).toPrecision(3),
    });
  }
  printTable(
    "Compiling three levels, as a share of building and compiling with jsonArrayFrom",
    rows,
  );

  const [six, twelve, twentyFour] = [() => nested(6), () => nested(12), () => nested(24)];
  const deep = await medians({ six, twelve, twentyFour });
  printTable("Paged inner to-many joins, as a multiple of 6 levels", [
    {
      Levels: 12,
      "SQL size": ratio(twelve().length, six().length),
      "Compile time": ratio(deep.twelve, deep.six),
    },
    {
      Levels: 24,
      "SQL size": ratio(twentyFour().length, six().length),
      "Compile time": ratio(deep.twentyFour, deep.six),
    },
  ]);
}

/** The set is built each time, since one that is kept would only recall its SQL. */
function nested(depth: number): string {
  const posts = querySet(db)
    .selectAs("post", db.selectFrom("posts").select(["id", "userId"]))
    .limit(2);
  let set = posts;
  for (let level = 0; level < depth; level++) {
    set = posts.innerJoinMany(
      "replies",
      set,
      "replies.userId",
      "post.id",
    ) as unknown as typeof posts;
  }
  return set.compile().sql;
}
