import type { Database } from "better-sqlite3";
import { CompiledQuery, sql } from "kysely";
import { querySet } from "kysely-queryset";
import { expect, test } from "vitest";
import { can, dialect, driverName, needs, openDatabase } from "../support/database.ts";

// A page must not read whole tables. These tests count the rows read; they time nothing.

type Node = { id: number; up: number; score: number };
const { bare, client, compiled, createTable, openPool } = await openDatabase<{ nodes: Node }>();
// These tests are skipped where rows cannot be counted, and then need no rows.
const SIZE = can("userFunctions") ? 20_000 : 1;

const rows = Array.from({ length: SIZE }, (_, i) => ({
  id: i + 1,
  up: i >> 2,
  score: (i * 7919) % 5,
}));
await createTable(
  "nodes",
  { id: "integer primary key", up: "integer not null", score: "integer not null" },
  rows,
  bare,
);
await bare.schema.createIndex("by_up").on("nodes").column("up").execute();
await bare.schema.createIndex("by_score").on("nodes").columns(["score", "id"]).execute();
await sql.raw(dialect === "mysql" ? "analyze table nodes" : "analyze").execute(bare);

// SQLite reports no row counts, so there a function in the base query counts its rows.
let visits = 0;
if (dialect === "sqlite" && can("userFunctions"))
  (client as Database).function("visit", (_id: unknown) => ++visits);
const base = bare
  .selectFrom("nodes")
  .select(["id", "up", "score"])
  .$if(dialect === "sqlite", (qb) => qb.where(sql<boolean>`visit(id)`));

/** MySQL has no `analyze` statement, but counts what each session reads. */
async function handlerReads(query: CompiledQuery): Promise<number> {
  const single = openPool(1);
  const soFar = async () => {
    const status = await sql<object>`show session status like 'Handler_read%'`.execute(single);
    return status.rows.reduce((sum, row) => sum + Number(Object.values(row)[1]), 0);
  };
  const before = await soFar();
  await single.executeQuery(query);
  return (await soFar()) - before;
}

async function rowsRead(run: () => Promise<unknown>): Promise<number> {
  needs("userFunctions");
  visits = 0;
  await run();
  if (dialect === "sqlite") return visits;
  const { sql: text, parameters } = compiled.at(-1)!;
  if (driverName === "mysql") return handlerReads(CompiledQuery.raw(text, [...parameters]));
  const explain = dialect === "mysql" ? "analyze format=json" : "explain (analyze, format json)";
  const result = await bare.executeQuery<object>(
    CompiledQuery.raw(`${explain} ${text}`, [...parameters]),
  );
  const [plan] = Object.values(result.rows[0]!);
  let total = 0;
  JSON.parse(typeof plan === "string" ? plan : JSON.stringify(plan), (_, step) => {
    if (step?.["Relation Name"])
      total += (step["Actual Rows"] + (step["Rows Removed by Filter"] ?? 0)) * step["Actual Loops"];
    if (step?.table_name && step.r_rows) total += step.r_rows * step.r_loops;
    return step;
  });
  return total;
}

const nodes = querySet(bare).selectAs("node", base);
const withKids = nodes.leftJoinMany("kids", nodes, "kids.up", "node.id");
const twoKids = nodes.leftJoinMany("kids", nodes.limit(2), "kids.up", "node.id");

test("a read of everything is seen to read the whole table", async () => {
  expect(await rowsRead(() => withKids.execute())).toBeGreaterThan(SIZE);
});

test.each<[string, any]>([
  ["two levels", nodes.leftJoinMany("young", withKids, "young.up", "node.id")],
  ["siblings", withKids.leftJoinMany("again", nodes, "again.up", "node.id")],
  ["compact siblings", withKids.leftJoinMany("again", nodes, "again.up", "node.id").compact()],
  ["an inner join", nodes.innerJoinMany("kids", nodes, "kids.up", "node.id")],
  ["limits per parent", nodes.leftJoinMany("young", twoKids.limit(2), "young.up", "node.id")],
  ["counts", nodes.leftJoinMany("young", withKids.withCount("kids", "n"), "young.up", "node.id")],
])("a page with %s reads only what it needs", async (_, set) => {
  expect(await rowsRead(() => set.limit(10).execute())).toBeLessThan(SIZE / 10);
});

test.each([
  ["the key", twoKids],
  ["an indexed column", twoKids.orderBy("score")],
  ["that column descending", twoKids.orderBy("score", "desc").orderBy("id", "desc")],
])("a cursor page deep in an order by %s starts from the index", async (_, set) => {
  needs("userFunctions");
  const deep = await set
    .offset(SIZE * 0.7)
    .limit(2)
    .execute();
  const near = set.where(
    "id",
    "in",
    deep.map(({ id }) => id),
  );
  const { nextCursor } = await near.executeCursorPage({ limit: 1 });
  for (const from of [{ after: nextCursor }, { before: nextCursor }]) {
    expect(await rowsRead(() => set.executeCursorPage({ limit: 10, ...from }))).toBeLessThan(
      SIZE / 40,
    );
  }
});
