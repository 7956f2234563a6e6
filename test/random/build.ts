import { sql, type Kysely } from "kysely";
import { querySet } from "kysely-queryset";
import { baseQuery, keyColumns, withWhere } from "./bases.ts";
import { CONDITIONS, JUNCTIONS } from "./conditions.ts";
import { isTraced, isTracedPath } from "./converted.ts";
import { METADATA } from "./tables.ts";
import {
  aggregateName,
  filterablePaths,
  isJunction,
  isRecursive,
  joinsOf,
  keptColumns,
  keyOf,
  loadsAttach,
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
  catalog: boolean;
  /** What codecs add to the numbers of a table. */
  shift: number;
  /** Wraps each limit, offset and compared value, to make placeholders of them. */
  bind(value: number): unknown;
}

export const attachable = (db: any) => db.selectFrom("items").select(["id", "a", "s"]);

export function buildSet(root: Tree, { home, deferred, catalog, shift, bind }: Options): any {
  const bindShifted = (value: number) => bind(value + shift);

  function start(alias: string, tree: Tree) {
    const select = (db: any) => baseQuery(db, tree, shift);
    // A `selectAll()` at the root must work without the tables too.
    const creator: any = querySet(home, { catalog, ...(needsTables && { tables: METADATA }) });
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
    return (set: any) =>
      withWhere(inner ? set.whereHas(inner.key) : set, child, where, bindShifted);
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
    const condition = isJunction(join.condition) ? undefined : CONDITIONS[join.condition];
    const correlated =
      lateral && kind !== "crossMany" && child.source === "plain" && child.made === "eb";
    const inline = ({ eb, qs }: any) => {
      let select = baseQuery(eb, child, shift);
      if (correlated) {
        select = select.where(
          (b: any) => sql`(${condition!.sql(b, (c) => `items.${c}`, parent, shift)})`,
        );
      }
      return level(qs(select, keyBy(child)), key, child, depth + 1);
    };
    const nested =
      child.made === "eb" ? inline : level(start("self", child), "self", child, depth + 1);
    const method = kind.replace(/^(inner|left|cross)/, lateral ? "$1JoinLateral" : "$1Join");
    const add = (...args: unknown[]) => set[method](key, nested, ...args);

    if (kind === "crossMany") return add();
    if (correlated) return add((on: any) => on.onTrue());
    if (isJunction(join.condition)) {
      const { own: linked, near, far } = JUNCTIONS[join.condition];
      const through = [near, far].map((side) => oneOrAll(side.map((name) => `links.${name}`)));
      return add({ from: oneOrAll(linked.map(parent)), through, to: oneOrAll(linked.map(own)) });
    }
    const { columns } = condition!;
    if (isRecursive(join)) {
      const sides = columns!.map((side) => oneOrAll(side.map((name) => nameOf(child, name))));
      return add(...sides, { maxDepth: join.maxDepth });
    }
    if (columns?.[0].length === 1) return add(own(columns[0][0]!), parent(columns[1][0]!));
    const shiftOfB = isTraced(child, "b") ? shift : 0;
    return add((on: any) => on.on((eb: any) => condition!.sql(eb, own, parent, shiftOfB)));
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
      const path = picked(filterablePaths(tree, depth), filter.pick)!;
      const { name, type } = path;
      if (filter.op === "is") return eb(name, "is", null);
      return type === "boolean"
        ? eb(name, "=", eb.lit(filter.value > 2))
        : eb(name, filter.op, (isTracedPath(tree, path) ? bindShifted : bind)(filter.value));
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
    const items = (querySet(home, { catalog }) as any)
      .selectAs("item", attachable)
      .orderBy("id", "desc");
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
    let set = withWhere(start, tree, tree.where, bindShifted);
    if (tree.assumed) set = set.assumeUniqueKey();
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

  const whole = level(start("root", root), "root", root, 0);
  return root.kept ? whole.pick(fieldsOf(root, 0)) : whole;
}

function fieldsOf(tree: Tree, depth: number): object {
  const fields: Record<string, unknown> = {};
  for (const name of keptColumns(tree)) fields[name] = true;
  if (tree.attach) fields["attached"] = loadsAttach(tree);
  for (const { key, join } of joinsOf(tree, depth)) {
    for (const [i, { unpicked }] of join.aggregates.entries())
      fields[aggregateName(key, i)] = !unpicked;
    if (join.without || join.unpicked) continue;
    fields[key] = join.child.kept ? fieldsOf(join.child, depth + 1) : true;
  }
  return fields;
}

const oneOrAll = (columns: string[]) => (columns.length > 1 ? columns : columns[0]);
const keyBy = (tree: Tree) => oneOrAll(keyColumns(tree));
