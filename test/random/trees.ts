// A query set as plain data, which `build.ts` turns into calls and `model.ts` into an answer.

export type Column = "id" | "n" | "a" | "b" | "s";
export type Source =
  | "plain"
  | "swapped"
  | "computed"
  | "joined"
  | "capped"
  | "doubled"
  | "view"
  | "distinct"
  | "grouped"
  | "union"
  | "unionAll"
  | "cte"
  | "star"
  | "pairs"
  | "shelves"
  | "others"
  | "copies"
  | "firstCopies"
  | "someCopies"
  | "fanned"
  | "nameless"
  | "inherited"
  | "shadowed";
export type Condition =
  | "owned"
  | "lookup"
  | "same"
  | "both"
  | "lookupBoth"
  | "less"
  | "either"
  | "loose"
  | "raw"
  | Junction;
export type Junction = "through" | "throughBoth" | "throughShared";
export type Kind =
  | "leftMany"
  | "leftOne"
  | "innerMany"
  | "innerOne"
  | "crossMany"
  | "leftOneOrThrow"
  | "leftManyRecursive"
  | "leftOneRecursive";

export type Comparison = { op: "<" | ">=" | "<>" | "is"; value: number };
export type Test = Comparison & { column: "id" | "a" | "b" };
/** The filter of `whereHas` and its kin. `deeper` asks for a match in the child's first join. */
export type Narrowing = { where?: Test; deeper?: boolean };
/** A `pick` chooses among the paths or joins that the level has. */
export type Filter =
  | ({ is: "value"; pick: number } & Comparison)
  | ({ is: "has"; pick: number } & Narrowing)
  | { is: "or" | "and" | "nor"; of: Filter[] };
export type Aggregate = Narrowing & { fn: "count" | "exists" | "sum" | "max"; unpicked?: boolean };
export type Order = { pick: number; descending?: boolean; nulls?: "first" | "last" };

export interface Tree {
  source: Source;
  /** What the base is made from: a handle, `(db) => ...`, or the `eb` of a join. */
  made: "handle" | "function" | "eb";
  /** Selects `id` under another name. */
  renamed?: boolean;
  /** Calls `assumeUniqueKey()`, where that is true. */
  assumed?: boolean;
  payload?: number;
  /** Selects a random number, and perhaps orders by it. */
  dice?: "shown" | "ordered";
  /** An order inside the base query, left in charge by `orderByKeys(false)`. */
  ownOrder?: { column: "a" | "b"; descending?: boolean };
  where?: Test;
  filter?: Filter;
  orders: Order[];
  limit?: number;
  offset?: number;
  attach?: "query" | "fetchedSet" | "set";
  /** The fields that the root's `pick` keeps here, besides joins and aggregates. */
  kept?: (Column | "payLoad" | "attached")[];
  joins: Join[];
}

export interface Join {
  kind: Kind;
  condition: Condition;
  lateral?: boolean;
  maxDepth?: number;
  /** The condition of an `$if` around the join. */
  when?: boolean;
  has?: Narrowing & { negated?: boolean };
  aggregates: Aggregate[];
  without?: boolean;
  unpicked?: boolean;
  child: Tree;
}

export const isMany = ({ kind }: Join) => kind.includes("Many");
export const isRecursive = ({ kind }: Join) => kind.endsWith("Recursive");
export const isJunction = (condition: Condition): condition is Junction =>
  condition.startsWith("through");
export const nameOf = ({ renamed }: Tree, column: string) =>
  renamed && column === "id" ? "itemKey" : column;
export const picked = <T>(list: T[], pick: number) => list[pick % list.length];

export const loadsAttach = ({ attach, kept }: Tree) =>
  !!attach && (kept?.includes("attached") ?? true);

/** The columns that `pick` keeps. Dice are followed by their values and keys, so those stay. */
export function keptColumns(tree: Tree): string[] {
  const { kept = [], payload, dice } = tree;
  return [...kept, ...(dice ? ["dice", "id", "n"] : [])]
    .filter((name) => name !== "attached" && (name !== "payLoad" || payload !== undefined))
    .map((name) => nameOf(tree, name));
}

/** Keys repeat across branches, so that table aliases would collide. */
export const keyOf = (depth: number, index: number) => `${"xyzw"[depth]}Side${"ABC"[index]}`;
export const aggregateName = (key: string, index: number) => `${key}${["Total", "Other"][index]}`;

export interface Keyed {
  key: string;
  join: Join;
}

export const joinsOf = ({ joins }: Tree, depth: number): Keyed[] =>
  joins
    .map((join, i) => ({ key: keyOf(depth, i), join }))
    .filter(({ join }) => join.when !== false);

/** The joins that `has` and its kin can name. */
export const testableJoins = (tree: Tree, depth: number) =>
  joinsOf(tree, depth).filter(({ join }) => !isRecursive(join));

/** A value to order or filter by: a column or an aggregate, perhaps through to-one joins. */
export interface Path {
  name: string;
  type: "number" | "text" | "boolean";
  via: Join[];
  end: string | { join: Join; aggregate: Aggregate };
}

export function pathsOf(tree: Tree, depth: number): Path[] {
  const own = ["a", "s", "b", "id"].map((column): Path => {
    const name = nameOf(tree, column);
    return { name, type: column === "s" ? "text" : "number", via: [], end: name };
  });
  const joined = testableJoins(tree, depth).flatMap(({ key, join }) => {
    const aggregates = join.aggregates.map((aggregate, i): Path => {
      const type = aggregate.fn === "exists" ? "boolean" : "number";
      return { name: aggregateName(key, i), type, via: [], end: { join, aggregate } };
    });
    const isSteady = !isMany(join) && join.child.dice !== "ordered";
    const below = (isSteady ? pathsOf(join.child, depth + 1) : []).map((path) => ({
      ...path,
      name: `${key}$$${path.name}`,
      via: [join, ...path.via],
    }));
    return [...aggregates, ...aggregates, ...below];
  });
  return [...own, ...joined];
}

export const filterablePaths = (tree: Tree, depth: number) =>
  pathsOf(tree, depth).filter(({ type }) => type !== "text");

/** Every level of a tree, or those that are loaded. */
export const levelsOf = (tree: Tree, loaded = false): Tree[] => [
  tree,
  ...tree.joins
    .filter(({ when, without, unpicked }) => !loaded || (when !== false && !without && !unpicked))
    .flatMap(({ child }) => levelsOf(child, loaded)),
];
