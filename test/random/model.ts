import { isPostgres } from "../support/database.ts";
import type { Answers, Row } from "./answers.ts";
import { keyColumns } from "./bases.ts";
import { compare, CONDITIONS, equal, JUNCTIONS } from "./conditions.ts";
import {
  filterablePaths,
  isJunction,
  joinsOf,
  nameOf,
  pathsOf,
  picked,
  testableJoins,
  type Aggregate,
  type Filter,
  type Join,
  type Narrowing,
  type Order,
  type Path,
  type Tree,
} from "./trees.ts";

// Which entities a tree has, by nested loops over plain Kysely's rows. It shares no code with `src`.

/** The rows that share a key, in the level's order. The first gives the fields. */
export type Entity = [Row, ...Row[]];
/** A level, and how far below the root it is. */
export type Place = { tree: Tree; depth: number };
export type Model = ReturnType<typeof createModel>;

export const below = ({ depth }: Place, { child }: Join): Place => ({
  tree: child,
  depth: depth + 1,
});
export const keyText = (tree: Tree, row: Row) =>
  JSON.stringify(keyColumns(tree).map((name) => row[name]));
export const cut = <T>({ offset = 0, limit = Infinity }: Tree, list: T[]) =>
  list.slice(offset, offset + limit);

export function createModel(answers: Answers) {
  const memo = new Map<object, Row[]>();

  /** A level's rows that pass its filters, in its order. */
  function rowsOf(place: Place, narrowing?: Narrowing): Row[] {
    const { tree, depth } = place;
    const known = memo.get(narrowing ?? tree);
    if (known) return known;
    const inner = narrowing?.deeper ? testableJoins(tree, depth)[0] : undefined;
    const rows = answers.base(tree, narrowing?.where).filter((row) => {
      if (depth > 0 && keyColumns(tree).every((name) => row[name] === null)) return false;
      if (inner && matches(place, [row], inner.join).length === 0) return false;
      if (tree.filter && !evaluate(place, row, tree.filter)) return false;
      return joinsOf(tree, depth).every(({ join }) => passes(place, row, join));
    });
    memo.set(narrowing ?? tree, tree.ownOrder ? rows : sorted(place, rows));
    return memo.get(narrowing ?? tree)!;
  }

  function passes(place: Place, row: Row, join: Join) {
    const { kind, child, has } = join;
    if (!kind.startsWith("left") && cut(child, matches(place, [row], join)).length === 0)
      return false;
    return !has || matches(place, [row], join, has).length > 0 === !has.negated;
  }

  /** A parent's entities in a join, before its limit. */
  function matches(place: Place, parents: Row[], join: Join, narrowing?: Narrowing): Entity[] {
    const { child, condition } = join;
    const isMatch = (row: Row, parent: Row) => {
      const c = (column: string) => row[nameOf(child, column)];
      const p = (column: string) => parent[nameOf(place.tree, column)];
      if (!isJunction(condition))
        return join.kind === "crossMany" || CONDITIONS[condition].holds(c, p);
      const { own, near, far } = JUNCTIONS[condition];
      return answers.links.some((link) =>
        own.every((name, i) => equal(link[near[i]!], p(name)) && equal(link[far[i]!], c(name))),
      );
    };
    const rows = rowsOf(below(place, join), narrowing);
    return grouped(
      child,
      rows.filter((row) => parents.some((parent) => isMatch(row, parent))),
    );
  }

  function aggregated(place: Place, row: Row, join: Join, aggregate: Aggregate) {
    const entities = matches(place, [row], join, aggregate);
    if (aggregate.fn === "count") return entities.length;
    if (aggregate.fn === "exists") return entities.length > 0;
    const values: number[] = entities.map(([{ b }]) => b).filter((b) => b !== null);
    if (values.length === 0) return null;
    return aggregate.fn === "max" ? Math.max(...values) : values.reduce((sum, b) => sum + b);
  }

  function valueAt(
    place: Place,
    row: Row,
    { via: [join, ...via], end }: Pick<Path, "via" | "end">,
  ): any {
    if (!join)
      return typeof end === "string" ? row[end] : aggregated(place, row, end.join, end.aggregate);
    const [first] = cut(join.child, matches(place, [row], join));
    return first ? valueAt(below(place, join), first[0], { via, end }) : null;
  }

  /** SQL's logic, where null is unknown. */
  function evaluate(place: Place, row: Row, filter: Filter): boolean | null {
    const { tree, depth } = place;
    if (filter.is === "value") {
      const value = valueAt(place, row, picked(filterablePaths(tree, depth), filter.pick)!);
      const isFlag = typeof value === "boolean" && filter.op !== "is";
      return isFlag ? value === filter.value > 2 : compare(value, filter);
    }
    if (filter.is === "has") {
      const found = picked(testableJoins(tree, depth), filter.pick);
      return !found || matches(place, [row], found.join, filter).length > 0;
    }
    const parts = filter.of.map((each) => evaluate(place, row, each));
    const decisive = filter.is !== "and";
    if (parts.includes(decisive)) return filter.is === "or";
    return parts.includes(null) ? null : filter.is !== "or";
  }

  function sorted(place: Place, rows: Row[]) {
    const { tree, depth } = place;
    const paths = pathsOf(tree, depth);
    const valuesOf = (row: Row) => [
      ...tree.orders.map(({ pick }) => valueAt(place, row, picked(paths, pick)!)),
      ...keyColumns(tree).map((name) => row[name]),
    ];
    return rows
      .map((row) => ({ row, values: valuesOf(row) }))
      .toSorted(
        (x, y) =>
          x.values.map((v, i) => precedence(v, y.values[i], tree.orders[i])).find(Boolean) ?? 0,
      )
      .map(({ row }) => row);
  }

  return {
    answers,
    matches,
    aggregated,
    roots: (tree: Tree) => grouped(tree, rowsOf({ tree, depth: 0 })),
  };
}

function precedence(x: any, y: any, { descending = false, nulls }: Partial<Order> = {}) {
  if (x === y) return 0;
  const nullsFirst = nulls ? nulls === "first" : descending === isPostgres;
  if (x === null || y === null) return (x === null) === nullsFirst ? -1 : 1;
  return x < y === descending ? 1 : -1;
}

function grouped(tree: Tree, rows: Row[]): Entity[] {
  const byKey = new Map<string, Entity>();
  for (const row of rows) {
    const key = keyText(tree, row);
    if (!byKey.get(key)?.push(row)) byKey.set(key, [row]);
  }
  return [...byKey.values()];
}
