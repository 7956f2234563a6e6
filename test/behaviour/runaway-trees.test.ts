import { sql } from "kysely";
import { CycleError, querySet, QueryTooComplexError } from "kysely-queryset";
import { expect, test } from "vitest";
import { driverName, openDatabase } from "../support/database.ts";

const { db, createTable } = await openDatabase<{ edges: { source: number; target: number } }>();
const range = (length: number, first = 0) => Array.from({ length }, (_, i) => first + i);
const between = (sources: number[], targets: number[]) =>
  sources.flatMap((source) => targets.map((target) => ({ source, target })));

await createTable("edges", { source: "integer", target: "integer" }, [
  // Thirty layers of two nodes, each linked to both of the next.
  ...between([1], [2, 3]),
  ...range(29, 1).flatMap((n) => between([2 * n, 2 * n + 1], [2 * n + 2, 2 * n + 3])),
  // Four nodes that all point to one another.
  ...between([100], [101]),
  ...between(range(4, 101), range(4, 101)),
  ...range(900, 1000).map((source) => ({ source, target: source + 1 })),
]);

const edges = (on = db) =>
  querySet(on).selectAs("edge", on.selectFrom("edges").select(["source", "target"]), "target");
const from = (source: number, maxDepth?: number, on = db) =>
  edges(on)
    .where("source", "=", source)
    .leftJoinManyRecursive("next", edges(on), "source", "target", { maxDepth });

type Node = { next: Node[] };
const sizeOf = (all: Node[]): number => all.reduce((sum, { next }) => sum + 1 + sizeOf(next), 0);

test("paths that multiply are refused at a stated size", async () => {
  await expect(from(1).execute()).rejects.toThrow(/repeat at most 1000000 entities/);
  await expect(from(100, 20).execute()).rejects.toThrow(QueryTooComplexError);
  await expect(from(100).execute()).rejects.toThrow(CycleError);
});

test("below that size, a node is given under each of its parents", async () => {
  expect(sizeOf(await from(1, 3).execute())).toBe(2 + 4 + 8 + 16);
  expect(sizeOf(await from(100, 3).execute())).toBe(1 + 4 + 16 + 64);
});

test("the database stops just past the depth that is refused", async () => {
  expect(await from(1000).toQuery().execute()).toHaveLength(501);
  await expect(from(1000).execute()).rejects.toThrow(/at most 500 levels/);
  expect(sizeOf(await from(1399).execute())).toBe(501);
});

test.runIf(driverName === "mariadb")("a tree that the server cuts short is an error", async () => {
  await db.connection().execute(async (one) => {
    await sql`set session max_recursive_iterations = 100`.execute(one);
    try {
      await expect(from(1600, undefined, one).execute()).rejects.toThrow(/max_recursive_iter/);
      await expect(from(1600, 102, one).execute()).rejects.toThrow(QueryTooComplexError);
      expect(sizeOf(await from(1600, 101, one).execute())).toBe(102);
      expect(sizeOf(await from(1850, undefined, one).execute())).toBe(50);
    } finally {
      await sql`set session max_recursive_iterations = default`.execute(one);
    }
  });
});
