import {
  CAP,
  keyOf,
  orderable,
  type Condition,
  type Data,
  type Join,
  type Row,
  type Test,
  type Tree,
} from "./trees.ts";

// What a tree means, by nested loops over arrays. It shares no code with `src`.

export class NoMatch extends Error {}

const less = (x: number | null, y: number | null) => x !== null && y !== null && x < y;
const equal = (x: number | null, y: number | null) => x !== null && x === y;

const CONDITIONS: Record<Condition, (child: Row, parent: Row) => boolean> = {
  lookup: (c, p) => equal(c.id, p.a),
  owned: (c, p) => equal(c.a, p.id),
  same: (c, p) => equal(c.b, p.b),
  both: (c, p) => equal(c.a, p.id) && equal(c.n, p.n),
  less: (c, p) => less(c.a, p.b),
  either: (c, p) => equal(c.a, p.a) || equal(c.b, p.id),
  loose: (c, p) => p.b === null || equal(c.b, 2),
  raw: (c, p) => c.id + p.id === 4 || equal(c.a, p.n),
};

function passes(row: Row, test: Test | undefined) {
  if (!test) return true;
  const value = row[test.column];
  if (test.op === "null" || value === null) return test.op === "null" && value === null;
  if (test.op === "<>") return value !== test.value;
  return test.op === "<" ? value < test.value : value >= test.value;
}

export function createModel(data: Data, nullsAreLargest: boolean) {
  const memo = new Map<Join, Map<Row, Row[]>>();

  /** A level's rows that pass its own filters. */
  function kept(tree: Tree, depth: number, extra?: Test): Row[] {
    let rows = (tree.source === "pairs" ? data.pairs : data.items)
      .filter((row) => passes(row, tree.where) && passes(row, extra))
      .toSorted((x, y) => x.id - y.id || x.n - y.n);
    if (tree.source === "capped") rows = rows.slice(0, CAP);
    return rows.filter((row) =>
      tree.joins.every((join) => {
        if (!join.kind.startsWith("left") && children(join, row, depth).length === 0) return false;
        return !join.has || has(join, row, depth) !== join.has.negated;
      }),
    );
  }

  function has(join: Join, parent: Row, depth: number) {
    const inner = join.has!.nested ? join.child.joins[0] : undefined;
    return matches(join, parent, depth, join.has!.where).some(
      (row) => !inner || matches(inner, row, depth + 1).length > 0,
    );
  }

  function matches(join: Join, parent: Row, depth: number, extra?: Test) {
    const rows = kept(join.child, depth + 1, extra);
    return join.kind === "crossMany"
      ? rows
      : rows.filter((row) => CONDITIONS[join.condition](row, parent));
  }

  function children(join: Join, parent: Row, depth: number): Row[] {
    const known = memo.get(join) ?? new Map<Row, Row[]>();
    memo.set(join, known);
    if (!known.has(parent)) {
      known.set(
        parent,
        cut(join.child, sorted(join.child, matches(join, parent, depth), depth + 1)),
      );
    }
    return known.get(parent)!;
  }

  function valueAt(
    tree: Tree,
    row: Row | undefined,
    [name, ...rest]: string[],
    depth: number,
  ): any {
    if (!row) return null;
    const join = tree.joins.find((_, i) => name!.startsWith(keyOf(depth, i)));
    if (!join) return row[name as keyof Row];
    if (rest.length === 0) return matches(join, row, depth).length;
    return valueAt(join.child, children(join, row, depth)[0], rest, depth + 1);
  }

  function sorted(tree: Tree, rows: Row[], depth: number) {
    const paths = orderable(tree, depth);
    return rows.toSorted((left, right) => {
      for (const { pick, descending, nulls } of tree.orders) {
        const [x, y] = [left, right].map((row) =>
          valueAt(tree, row, paths[pick % paths.length]!, depth),
        );
        if (x === y) continue;
        const nullsFirst = nulls ? nulls === "first" : descending === nullsAreLargest;
        if (x === null || y === null) return (x === null) === nullsFirst ? -1 : 1;
        return x < y === descending ? 1 : -1;
      }
      return 0;
    });
  }

  function cut<T>({ offset = 0, limit = Infinity }: Tree, rows: T[]) {
    return rows.slice(offset, offset + limit);
  }

  function entity(tree: Tree, row: Row, depth: number): object {
    const result: Record<string, unknown> = { ...row };
    tree.joins.forEach((join, i) => {
      const key = keyOf(depth, i);
      if (join.counted) result[`${key}Count`] = matches(join, row, depth).length;
      if (join.without) return;
      const list = children(join, row, depth).map((child) => entity(join.child, child, depth + 1));
      if (join.kind === "leftOneOrThrow" && list.length === 0) throw new NoMatch();
      result[key] = join.kind.endsWith("Many") ? list : (list[0] ?? null);
    });
    if (tree.attach) {
      const attached = data.items.filter((item) => equal(item.a, row.b));
      result["attached"] = attached.map(({ id, a }) => ({ id, a })).toSorted((x, y) => x.id - y.id);
    }
    return result;
  }

  /** An upper bound on the rows of a plain join, where siblings multiply. */
  function product(tree: Tree, row: Row, depth: number): number {
    return tree.joins.reduce(
      (total, join) =>
        total *
        Math.max(
          1,
          children(join, row, depth).reduce((sum, c) => sum + product(join.child, c, depth + 1), 0),
        ),
      tree.source === "doubled" ? 2 : 1,
    );
  }

  return (tree: Tree) => {
    const roots = sorted(tree, kept(tree, 0), 0);
    return {
      count: roots.length,
      joinedRows: roots.reduce((sum, row) => sum + product(tree, row, 0), 0),
      all: () => roots.map((row) => entity(tree, row, 0)),
      page: () => cut(tree, roots).map((row) => entity(tree, row, 0)),
    };
  };
}
