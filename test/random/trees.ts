import fc from "fast-check";

export type Row = { id: number; n: number; a: number | null; b: number | null; s: string | null };
export type Data = { items: Row[]; pairs: Row[] };

/**
 * `items` is keyed by `id` and `pairs` by `(id, n)`. `doubled` has every item twice,
 * and `capped` is the first items only, by a limit inside the base query.
 */
export type Source = "items" | "pairs" | "doubled" | "capped";
export type Test = { column: "id" | "a" | "b"; op: "<" | ">=" | "<>" | "null"; value: number };
export type Condition = "lookup" | "owned" | "same" | "both" | "less" | "either" | "loose" | "raw";
export type Kind =
  | "innerOne"
  | "leftOne"
  | "leftOneOrThrow"
  | "innerMany"
  | "leftMany"
  | "crossMany";

export interface Tree {
  source: Source;
  where: Test | undefined;
  /** `pick` chooses among the columns that the level can be ordered by. */
  orders: { pick: number; descending: boolean; nulls: "first" | "last" | undefined }[];
  limit: number | undefined;
  offset: number | undefined;
  attach: boolean;
  joins: Join[];
}

export interface Join {
  kind: Kind;
  lateral: boolean;
  /** Joins a set built beforehand, under an alias of its own. */
  prebuilt: boolean;
  condition: Condition;
  has: { negated: boolean; where: Test | undefined; nested: boolean } | undefined;
  counted: boolean;
  without: boolean;
  child: Tree;
}

export const CAP = 4;

const sometimes = <T>(value: fc.Arbitrary<T>, weight = 2) =>
  fc.oneof({ arbitrary: fc.constant(undefined), weight }, { arbitrary: value, weight: 1 });
const rarely = (weight: number) => sometimes(fc.constant(true), weight).map(Boolean);
const small = (max: number) => fc.integer({ min: 1, max });
const nullable = <T>(value: fc.Arbitrary<T>) => fc.option(value, { freq: 5 });

const values = {
  a: nullable(small(3)),
  b: nullable(small(3)),
  s: nullable(fc.constantFrom("a", "b", "c")),
};
const rows = (ids: number, selector: (row: Row) => string) =>
  fc.uniqueArray(fc.record({ id: small(ids), n: small(2), ...values }), {
    selector,
    maxLength: 6,
    size: "max",
  });

export const data: fc.Arbitrary<Data> = fc.record({
  items: rows(6, ({ id }) => `${id}`),
  pairs: rows(3, ({ id, n }) => `${id},${n}`),
});

const test: fc.Arbitrary<Test> = fc.record({
  column: fc.constantFrom("id", "a", "b"),
  op: fc.constantFrom("<>", ">=", "<", "<>", "null"),
  value: small(4),
});

export function tree(levels: number): fc.Arbitrary<Tree> {
  const order = fc.record({
    pick: fc.nat(30),
    descending: fc.boolean(),
    nulls: sometimes(fc.constantFrom("first" as const, "last" as const), 1),
  });
  return fc.record({
    source: fc.constantFrom("items", "pairs", "items", "doubled", "capped"),
    where: sometimes(test, 4),
    orders: fc.array(order, { maxLength: 2 }),
    limit: sometimes(fc.constantFrom(2, 1, 3, 2, 1, 3, 4, 0)),
    offset: sometimes(fc.constantFrom(1, 0, 1, 2), 4),
    attach: rarely(8),
    joins:
      levels > 1 ? fc.array(join(levels - 1), { maxLength: levels > 3 ? 3 : 2 }) : fc.constant([]),
  });
}

function join(levels: number): fc.Arbitrary<Join> {
  const left = [
    "leftMany",
    "leftMany",
    "leftMany",
    "leftMany",
    "leftOne",
    "leftOne",
    "leftOne",
  ] as const;
  return fc
    .record({
      kind: fc.constantFrom(
        ...left,
        ...left,
        "innerMany",
        "innerMany",
        "innerOne",
        "crossMany",
        "leftOneOrThrow",
      ),
      lateral: rarely(3),
      prebuilt: fc.boolean(),
      condition: fc.constantFrom(
        "owned",
        "lookup",
        "same",
        "both",
        "less",
        "either",
        "loose",
        "raw",
      ),
      has: sometimes(
        fc.record({ negated: rarely(2), where: sometimes(test, 1), nested: rarely(3) }),
        7,
      ),
      counted: rarely(4),
      without: rarely(8),
      child: tree(levels),
    })
    .map((each) => {
      // A to-one join either looks up a key or takes the first match.
      const single = each.condition === "lookup" && each.child.source !== "pairs";
      if (each.kind.endsWith("Many") || single || each.child.limit === 0) return each;
      return { ...each, child: { ...each.child, limit: 1 } };
    });
}

/** Keys repeat across branches, so that table aliases would collide. */
export const keyOf = (depth: number, index: number) => `${"xyzw"[depth]}Side${"ABC"[index]}`;

/** The paths that a level can be ordered by: its columns, its counts and those of to-one joins. */
export function orderable({ joins }: Tree, depth: number): string[][] {
  const joined = joins.flatMap(({ kind, counted, child }, i) => [
    ...(counted ? [[`${keyOf(depth, i)}Count`]] : []),
    ...(kind.endsWith("Many")
      ? []
      : orderable(child, depth + 1).map((p) => [keyOf(depth, i), ...p])),
  ]);
  return [["a"], ["s"], ["b"], ["id"], ...joined];
}
