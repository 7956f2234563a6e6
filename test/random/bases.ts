import { sql } from "kysely";
import { dialect } from "../support/database.ts";
import { PAYLOADS } from "./payloads.ts";
import { nameOf, picked, type Column, type Source, type Test, type Tree } from "./trees.ts";

// Base queries in plain Kysely. However they are made, they select `id`, `n`, `a`, `b` and `s`.

interface Shape {
  /** `shift` is added to each number that a column is compared with, as its codec asks. */
  from(creator: any, tree: Tree, shift: number): any;
  /** What stands for each column inside the query, where that is not its bare name. */
  refs?: Partial<Record<Column, string>>;
  computed?: Partial<Record<Column, (eb: any) => any>>;
  /** Whether the key is `(id, n)`. */
  composite?: boolean;
  /** Whether a payload can be selected. */
  payloads?: boolean;
  /** Whether another column would change which rows there are. */
  closed?: boolean;
  /** Whether the key never repeats, in any layout. */
  unique?: boolean;
  /** Whether it has a `with` clause, which a join's `eb` cannot make. */
  hasCte?: boolean;
}

const items = (creator: any) => creator.selectFrom("items");
const firstHalf: Shape["from"] = (creator, _, shift) => items(creator).where("n", "=", 1 + shift);
const copies = (creator: any) => creator.selectFrom("copies");
const doubled = (creator: any) => items(creator).crossJoin("twice");

export const SHAPES: Record<Source, Shape> = {
  plain: { from: items, payloads: true, unique: true },
  swapped: { from: items, refs: { a: "items.b", b: "items.a" }, payloads: true },
  computed: { from: items, computed: { b: (eb) => sql`4 - ${eb.ref("b")}` }, payloads: true },
  joined: {
    from: (creator) => items(creator).leftJoin("others", "others.id", "items.n"),
    refs: { id: "items.id", n: "items.n", a: "items.a", b: "others.b", s: "others.s" },
    payloads: true,
  },
  capped: { from: (creator) => items(creator).limit(4), payloads: true, unique: true },
  doubled: { from: doubled, payloads: true },
  view: { from: (creator) => creator.selectFrom("repeats"), payloads: true },
  distinct: { from: (creator) => doubled(creator).distinct(), closed: true, unique: true },
  grouped: {
    from: (creator) => items(creator).groupBy(["items.a", "items.b"]),
    refs: { id: "items.a", n: "items.b" },
    computed: { s: (eb) => eb.fn.min("s") },
    composite: true,
    closed: true,
  },
  union: { from: firstHalf, closed: true, unique: true },
  unionAll: { from: firstHalf, closed: true },
  // Levels give one name to different CTEs.
  cte: {
    from: (creator, { orders }, shift) =>
      creator
        .with("chosen", (inner: any) =>
          items(inner)
            .selectAll()
            .where("id", "<>", orders.length + 1 + shift),
        )
        .selectFrom("chosen"),
    payloads: true,
    unique: true,
    hasCte: true,
  },
  star: { from: (creator) => creator.selectFrom("others"), refs: { a: "others.b" } },
  pairs: {
    from: (creator) => creator.selectFrom("pairs"),
    refs: { id: "x", n: "y" },
    composite: true,
  },
  // An id is unique only among the rows that share `a`.
  shelves: { from: (creator) => creator.selectFrom("shelves"), closed: true },
  // The catalog knows `id` to be unique in some layouts, and in the other it repeats.
  others: { from: (creator) => creator.selectFrom("others") },
  copies: { from: copies },
  // The first fixes the rest of a wider key. The second only seems to.
  firstCopies: { from: (creator) => copies(creator).where("copy", "=", 1), unique: true },
  someCopies: {
    from: (creator, _, shift) =>
      copies(creator).where((eb: any) => eb("copy", "=", 1).or("n", "=", 1 + shift)),
  },
  fanned: {
    from: (creator) => items(creator).innerJoin("copies", "copies.id", "items.id"),
    refs: { id: "items.id", n: "items.n", a: "items.a", b: "copies.b", s: "copies.s" },
  },
  nameless: { from: (creator) => creator.selectFrom("nameless") },
  inherited: { from: (creator) => creator.selectFrom("elders") },
  shadowed: {
    from: (creator) =>
      creator.with("others", (inner: any) => doubled(inner).selectAll()).selectFrom("others"),
    payloads: true,
    hasCte: true,
  },
};

export const isSetOperation = ({ source }: Tree) => source === "union" || source === "unionAll";

export const keyColumns = (tree: Tree) =>
  SHAPES[tree.source].composite ? [nameOf(tree, "id"), "n"] : [nameOf(tree, "id")];

const refOf = (tree: Tree, column: Column) => SHAPES[tree.source].refs?.[column] ?? column;

/** What `where` and `orderBy` call a column. After a set operation, only selected names exist. */
const clauseName = (tree: Tree, column: Column) =>
  isSetOperation(tree) ? nameOf(tree, column) : refOf(tree, column);

/** Filters a query or a set. `bind` may turn the value into a placeholder. */
export function withWhere(target: any, tree: Tree, test?: Test, bind = (n: number): unknown => n) {
  if (!test) return target;
  return target.where(
    clauseName(tree, test.column),
    test.op,
    test.op === "is" ? null : bind(test.value),
  );
}

export function baseQuery(creator: any, tree: Tree, shift = 0) {
  const { source, ownOrder } = tree;
  let query = select(SHAPES[source].from(creator, tree, shift), tree);
  if (isSetOperation(tree)) {
    query = query[source]((eb: any) => select(items(eb).where("id", ">", 2 + shift), tree));
  }
  if (ownOrder) {
    query = query.orderBy(clauseName(tree, ownOrder.column), ownOrder.descending ? "desc" : "asc");
  }
  if (!ownOrder && source !== "capped") return query;
  // Rows that tie could come in any order.
  const unique: Column[] = ["id", source === "shelves" ? "a" : "n"];
  return unique.reduce((sorted, column) => sorted.orderBy(clauseName(tree, column)), query);
}

// SQLite's dice are made small, since libsql refuses an integer past 2^53.
const DICE: Record<string, (eb: any) => any> = {
  postgres: (eb) => eb.fn("random"),
  mysql: (eb) => eb.fn("rand"),
  sqlite: (eb) => eb(eb.fn("random"), "/", eb.lit(4096)),
};

function select(from: any, tree: Tree) {
  const { source, payload, dice } = tree;
  const selection = (eb: any, column: Column) => {
    const [ref, name] = [refOf(tree, column), nameOf(tree, column)];
    const computed = SHAPES[source].computed?.[column];
    if (computed) return computed(eb).as(name);
    return ref.split(".").at(-1) === name ? ref : `${ref} as ${name}`;
  };
  const columns: Column[] = source === "star" ? ["id", "a"] : ["id", "n", "a", "b", "s"];
  return (source === "star" ? from.selectAll() : from).select((eb: any) => [
    ...columns
      .map((column) => selection(eb, column))
      .filter((each) => source !== "star" || each !== "id"),
    ...(payload === undefined ? [] : [`${picked(PAYLOADS, payload)!.column} as payLoad`]),
    ...(dice ? [DICE[dialect]!(eb).as("dice")] : []),
  ]);
}
