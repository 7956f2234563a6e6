import { QueryTooComplexError } from "kysely-queryset";
import { expect, test } from "vitest";
import { openBlog } from "../support/blog.ts";
import { dialect, needs } from "../support/database.ts";

const { sent, users } = await openBlog();

/** Each user holds the next few, `depth` times over, with an inner join and a page at every level. */
function nested(depth: number): any {
  if (depth === 0) return users.limit(2);
  return users.innerJoinMany("next", nested(depth - 1), "next.id", "user.id").limit(2);
}

test("12 levels of paged inner to-many joins run", async () => {
  needs("deepNesting", "deepExpressions");
  const result = await nested(12).execute();
  let deepest = result[1];
  for (let level = 0; level < 12; level++) deepest = deepest.next[0];
  expect([result.length, deepest]).toEqual([2, { id: 2, name: "Bo", score: 1 }]);
});

test("the SQL of paged inner to-many joins grows polynomially", () => {
  const size = (depth: number) => nested(depth).compile().sql.length;
  expect(size(12) / size(6)).toBeLessThan(5);
  expect(size(24) / size(12)).toBeLessThan(5);
});

test("nesting past 32 levels is refused as it is declared", () => {
  expect(nested(32).compile().sql).toContain("select");
  expect(() => nested(33)).toThrow(QueryTooComplexError);
  expect(() => nested(33)).toThrow("at most 32 deep");
});

test("a tree that doubles at every level is refused before it is built", async () => {
  let set: any = users;
  for (let level = 0; level < 30; level++)
    set = users.crossJoinMany("a", set).crossJoinMany("b", set);
  await expect(set.execute()).rejects.toThrow(QueryTooComplexError);
  expect(sent).toEqual([]);
});

test.runIf(dialect === "mysql")(
  "CTEs that would be copied past a server's memory are refused",
  () => {
    const wide = nested(31).leftJoinMany("other", nested(31), "other.id", "user.id");
    expect(() => wide.compile()).toThrow("counting each use of a CTE");
  },
);
