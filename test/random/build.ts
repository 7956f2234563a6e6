import { sql, type Kysely } from "kysely";
import { querySet } from "kysely-queryset";
import { CAP, keyOf, orderable, type Condition, type Join, type Test, type Tree } from "./trees.ts";

// Turns a tree into calls of the public API. The trees are dynamic, so nothing here is typed.

const CONDITIONS: Record<Condition, (eb: any, c: string, p: string) => unknown> = {
  lookup: (eb, c, p) => eb(`${c}.id`, "=", eb.ref(`${p}.a`)),
  owned: (eb, c, p) => eb(`${c}.a`, "=", eb.ref(`${p}.id`)),
  same: (eb, c, p) => eb(`${p}.b`, "=", eb.ref(`${c}.b`)),
  both: (eb, c, p) => eb.and([CONDITIONS.owned(eb, c, p), eb(`${c}.n`, "=", eb.ref(`${p}.n`))]),
  less: (eb, c, p) => eb(`${c}.a`, "<", eb.ref(`${p}.b`)),
  either: (eb, c, p) => eb(`${c}.a`, "=", eb.ref(`${p}.a`)).or(`${c}.b`, "=", eb.ref(`${p}.id`)),
  loose: (eb, c, p) => eb(`${p}.b`, "is", null).or(`${c}.b`, "=", 2),
  raw: (eb, c, p) =>
    sql`${eb.ref(`${c}.id`)} + ${eb.ref(`${p}.id`)} = 4 or ${eb.ref(`${c}.a`)} = ${eb.ref(`${p}.n`)}`,
};

export interface Options {
  lateral: boolean;
  /** Wraps each limit, offset and compared value, to make placeholders of them. */
  value(value: number): unknown;
}

export function buildSet(db: Kysely<any>, root: Tree, options: Options): any {
  const keyBy = ({ source }: Tree): any => (source === "pairs" ? ["id", "n"] : "id");

  function base(creator: any, { source }: Tree) {
    const rest = ["a", "b", "s"];
    if (source === "pairs")
      return creator.selectFrom("pairs").select(["x as id", "y as n", ...rest]);
    const items = creator.selectFrom("items").select(["id", "n", ...rest]);
    if (source === "doubled") return items.crossJoin("twice");
    return source === "capped" ? items.orderBy("id").limit(CAP) : items;
  }

  function filter(set: any, { source }: Tree, test: Test | undefined) {
    if (!test) return set;
    const column = source === "pairs" && test.column === "id" ? "x" : test.column;
    if (test.op === "null") return set.where(column, "is", null);
    return set.where(column, test.op, options.value(test.value));
  }

  function addJoin(parent: any, alias: string, join: Join, key: string, depth: number) {
    const { child, kind } = join;
    const lateral = join.lateral && options.lateral;
    const method = kind.replace(/^(inner|left|cross)/, lateral ? "$1JoinLateral" : "$1Join");
    const condition = CONDITIONS[join.condition];
    const correlated = lateral && kind !== "crossMany" && child.source === "items";

    const nested = ({ eb, qs }: any) => {
      let select = base(join.prebuilt ? db : eb, child);
      if (correlated)
        select = select.where((inner: any) => sql`(${condition(inner, "items", alias)})`);
      if (!join.prebuilt) return level(qs(select, keyBy(child)), key, child, depth + 1);
      return level(querySet(db).selectAs("self", select, keyBy(child)), "self", child, depth + 1);
    };
    const on = (j: any) => (correlated ? j.onTrue() : j.on((eb: any) => condition(eb, key, alias)));

    let set = kind === "crossMany" ? parent[method](key, nested) : parent[method](key, nested, on);
    if (join.has) {
      const { negated, where, nested: deeper } = join.has;
      set = set[negated ? "whereHasNot" : "whereHas"](key, (each: any) => {
        const narrowed = filter(each, child, where);
        return deeper && child.joins.length > 0 ? narrowed.whereHas(keyOf(depth + 1, 0)) : narrowed;
      });
    }
    if (join.counted) set = set.withCount(key, `${key}Count`);
    return join.without ? set.without(key) : set;
  }

  function level(start: any, alias: string, tree: Tree, depth: number) {
    let set = filter(start, tree, tree.where);
    tree.joins.forEach((join, i) => (set = addJoin(set, alias, join, keyOf(depth, i), depth)));

    const paths = orderable(tree, depth);
    for (const { pick, descending, nulls } of tree.orders) {
      set = set.orderBy(paths[pick % paths.length]!.join("$$"), (by: any) => {
        const directed = descending ? by.desc() : by.asc();
        return nulls ? directed[nulls === "first" ? "nullsFirst" : "nullsLast"]() : directed;
      });
    }
    if (tree.limit !== undefined) set = set.limit(options.value(tree.limit));
    if (tree.offset !== undefined) set = set.offset(options.value(tree.offset));
    if (!tree.attach) return set;
    const fetch = (parents: any[], context: any) =>
      context.db
        .selectFrom("items")
        .select(["id", "a"])
        .where(
          "a",
          "in",
          parents.map(({ b }) => b),
        )
        .orderBy("id");
    return set.attachMany("attached", fetch, { matchChild: "a", toParent: "b" });
  }

  return level(querySet(db).selectAs("root", base(db, root), keyBy(root)), "root", root, 0);
}
