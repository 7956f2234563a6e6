import { sql, type Kysely } from "kysely";
import { querySet } from "kysely-queryset";
import { baseQuery, keyColumns, withWhere } from "./bases.ts";
import { CONDITIONS } from "./conditions.ts";
import { METADATA } from "./tables.ts";
import {
  aggregateName,
  filterablePaths,
  isRecursive,
  keyOf,
  nameOf,
  pathsOf,
  picked,
  testableJoins,
  type Filter,
  type Join,
  type Narrowing,
  type Tree,
} from "./trees.ts";

// Turns a tree into calls of the public API. The trees are dynamic, so nothing here is typed.

export interface Options {
  home: Kysely<any>;
  /** Whether bases must be functions, since one made from `home` would keep its plugins. */
  deferred: boolean;
  /** Wraps each limit, offset and compared value, to make placeholders of them. */
  bind(value: number): unknown;
}

export const attachable = (db: any) => db.selectFrom("items").select(["id", "a", "s"]);

export function buildSet(root: Tree, { home, deferred, bind }: Options): any {
  function start(alias: string, tree: Tree) {
    const select = (db: any) => baseQuery(db, tree);
    // A `selectAll()` at the root must work without the tables too.
    const creator: any = querySet(home, needsTables ? { tables: METADATA } : {});
    return creator.selectAs(
      alias,
      tree.made === "handle" && !deferred ? select(home) : select,
      keyBy(tree),
    );
  }
  const needsTables = JSON.stringify(root.joins).includes('"star"');

  function narrowed({ child }: Join, { where, deeper }: Narrowing, depth: number) {
    const inner = deeper ? testableJoins(child, depth + 1)[0] : undefined;
    if (!where && !inner) return undefined;
    return (set: any) => withWhere(inner ? set.whereHas(inner.key) : set, child, where, bind);
  }

  function joined(
    set: any,
    parent: (column: string) => string,
    join: Join,
    key: string,
    depth: number,
  ) {
    const { child, kind, lateral } = join;
    const own = (column: string) => `${key}.${nameOf(child, column)}`;
    const condition = join.condition === "through" ? undefined : CONDITIONS[join.condition];
    const correlated =
      lateral && kind !== "crossMany" && child.source === "plain" && child.made === "eb";
    const inline = ({ eb, qs }: any) => {
      let select = baseQuery(eb, child);
      if (correlated) {
        select = select.where((b: any) => sql`(${condition!.sql(b, (c) => `items.${c}`, parent)})`);
      }
      return level(qs(select, keyBy(child)), key, child, depth + 1);
    };
    const nested =
      child.made === "eb" ? inline : level(start("self", child), "self", child, depth + 1);
    const method = kind.replace(/^(inner|left|cross)/, lateral ? "$1JoinLateral" : "$1Join");
    const add = (...args: unknown[]) => set[method](key, nested, ...args);

    if (kind === "crossMany") return add();
    if (correlated) return add((on: any) => on.onTrue());
    if (!condition) {
      return add({ from: parent("id"), through: ["links.source", "links.target"], to: own("id") });
    }
    const { pair } = condition;
    if (isRecursive(join)) {
      return add(...pair!.map((column) => nameOf(child, column)), { maxDepth: join.maxDepth });
    }
    if (pair) return add(own(pair[0]), parent(pair[1]));
    return add((on: any) => on.on((eb: any) => condition.sql(eb, own, parent)));
  }

  function used(start: any, join: Join, key: string, depth: number) {
    const { has, aggregates, without } = join;
    let set = start;
    if (has) set = set[has.negated ? "whereHasNot" : "whereHas"](key, narrowed(join, has, depth));
    for (const [i, { fn, ...narrowing }] of aggregates.entries()) {
      const [name, filter] = [aggregateName(key, i), narrowed(join, narrowing, depth)];
      if (fn === "count") set = set.withCount(key, name, filter);
      else if (fn === "exists") set = set.withExists(key, name, filter);
      else set = set.withAggregate(key, name, (eb: any) => eb.fn[fn]("b"), filter);
    }
    return without ? set.without(key) : set;
  }

  function expression(eb: any, has: any, tree: Tree, filter: Filter, depth: number): unknown {
    if (filter.is === "value") {
      const { name, type } = picked(filterablePaths(tree, depth), filter.pick)!;
      if (filter.op === "is") return eb(name, "is", null);
      return type === "boolean"
        ? eb(name, "=", eb.lit(filter.value > 2))
        : eb(name, filter.op, bind(filter.value));
    }
    if (filter.is === "has") {
      const found = picked(testableJoins(tree, depth), filter.pick);
      return found ? has(found.key, narrowed(found.join, filter, depth)) : eb.and([]);
    }
    const parts = filter.of.map((each) => expression(eb, has, tree, each, depth));
    return filter.is === "nor" ? eb.not(eb.or(parts)) : eb[filter.is](parts);
  }

  function attached(set: any, { attach }: Tree) {
    const match = { matchChild: "a", toParent: "b" };
    const items = (querySet(home) as any).selectAs("item", attachable).orderBy("id", "desc");
    const query = (parents: any[], { db }: any) =>
      attachable(db)
        .where(
          "a",
          "in",
          parents.map(({ b }) => b),
        )
        .orderBy("id", "desc");
    return set.attachMany(
      "attached",
      { query, fetchedSet: () => items, set: items }[attach!],
      match,
    );
  }

  function level(start: any, alias: string, tree: Tree, depth: number): any {
    let set = withWhere(start, tree, tree.where, bind);
    const parent = (column: string) => `${alias}.${nameOf(tree, column)}`;
    for (const [i, join] of tree.joins.entries()) {
      const key = keyOf(depth, i);
      const add = (to: any) => used(joined(to, parent, join, key, depth), join, key, depth);
      set = join.when === undefined ? add(set) : set.$if(join.when, add);
    }
    const { filter } = tree;
    if (filter) set = set.filter((eb: any, has: any) => expression(eb, has, tree, filter, depth));

    if (tree.ownOrder) set = set.orderByKeys(false);
    if (tree.dice === "ordered") set = set.orderBy("dice");
    for (const { pick, descending, nulls } of tree.orders) {
      set = set.orderBy(picked(pathsOf(tree, depth), pick)!.name, (by: any) => {
        const directed = descending ? by.desc() : by.asc();
        return nulls ? directed[nulls === "first" ? "nullsFirst" : "nullsLast"]() : directed;
      });
    }
    if (tree.limit !== undefined) set = set.limit(bind(tree.limit));
    if (tree.offset !== undefined) set = set.offset(bind(tree.offset));
    return tree.attach ? attached(set, tree) : set;
  }

  return level(start("root", root), "root", root, 0);
}

function keyBy(tree: Tree) {
  const columns = keyColumns(tree);
  return columns.length > 1 ? columns : columns[0];
}
