import { HydratePlugin } from "kysely-queryset";
import type { Row } from "./answers.ts";
import { OWNED } from "./tables.ts";
import { nameOf, type Path, type Tree } from "./trees.ts";

// Under `HydratePlugin` the model still works on stored values, which it reads without the plugin.
// These codecs keep the order of values, and one that is skipped or applied twice shows.

/** What a number that the user sees is above the stored one. */
export const SHIFT = 1000;

export const number = {
  fromDriver: (stored: number) => stored + SHIFT,
  toDriver: (value: number) => value - SHIFT,
};
export const text = {
  fromDriver: (stored: string) => `<${stored}>`,
  toDriver: (value: string) => value.slice(1, -1),
};
const NUMBERS = ["id", "n", "a", "b", "x", "y", "source", "target", "m"];
const columns = { ...Object.fromEntries(NUMBERS.map((name) => [name, number])), s: text };

export const codecPlugin = new HydratePlugin<any>(
  Object.fromEntries(OWNED.map((table) => [table, columns])),
);

/** Whether a level's column comes straight from a table. Raw SQL is left alone. */
export const isTraced = ({ source }: Tree, column: string) =>
  source !== "computed" || column !== "b";

export function isTracedPath(tree: Tree, { via, end }: Path): boolean {
  if (typeof end === "string") return isTraced(via.at(-1)?.child ?? tree, end);
  return end.aggregate.fn === "max" && isTraced(end.join.child, "b");
}

/** A stored row as the user sees it. Without a level, it is a plain row of a table. */
export function decoded(row: Row, tree?: Tree): Row {
  const result = { ...row };
  for (const column of ["id", "n", "a", "b", "s"]) {
    const name = tree ? nameOf(tree, column) : column;
    if (row[name] === null || row[name] === undefined || (tree && !isTraced(tree, column)))
      continue;
    result[name] = column === "s" ? text.fromDriver(row[name]) : number.fromDriver(row[name]);
  }
  // A `*` also gives the key under its own name.
  if (tree?.source === "star" && tree.renamed) result["id"] = number.fromDriver(row["id"]);
  return result;
}
