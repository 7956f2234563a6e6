import fc from "fast-check";
import { can } from "../support/database.ts";
import { SHAPES } from "./bases.ts";
import type { Setting } from "./handles.ts";
import { mend } from "./mend.ts";
import type { Filter, Join, Source, Tree } from "./trees.ts";
import { WAYS, type Way } from "./ways.ts";

/** A set, where it runs, and the ways to run it besides `execute`. */
export interface Trial {
  tree: Tree;
  setting: Setting;
  ways: Way[];
  /** The form that those ways use. */
  form?: "flat" | "compact";
  /** The size of pages and chunks. */
  size: number;
  /** Unless told otherwise, a set is run with the catalog cold, and then warm from there on. */
  catalog?: "cold" | "off";
}

// Shrinking leads to the first choice of each of these, so that is the plainest one.
const oneOf = <const T>(...values: T[]) => fc.constantFrom(...values);
const oneIn = <T>(odds: number, arbitrary: fc.Arbitrary<T>) =>
  fc.oneof(
    { withCrossShrink: true },
    { arbitrary: fc.constant(undefined), weight: odds - 1 },
    { arbitrary, weight: 1 },
  );
const flag = (odds: number) => oneIn(odds, fc.constant(true));
const record = <T>(fields: { [K in keyof T]-?: fc.Arbitrary<T[K]> }) =>
  fc.record<T>(fields, { noNullPrototype: true }) as fc.Arbitrary<T>;

const pick = fc.nat(60);
const comparison = {
  op: oneOf("<>", ">=", "<", "<>", "is"),
  value: fc.integer({ min: 1, max: 4 }),
};
const test = fc.record({ column: oneOf("id", "a", "b"), ...comparison });
const narrowing = { where: oneIn(2, test), deeper: flag(4) };

function filter(levels: number): fc.Arbitrary<Filter> {
  const value = fc.record({ is: oneOf("value"), pick, ...comparison });
  const has = fc.record({ is: oneOf("has"), pick, ...narrowing });
  if (levels === 0) return fc.oneof(value, has);
  const of = fc.array(filter(levels - 1), { minLength: 1, maxLength: 2 });
  return fc.oneof(
    { withCrossShrink: true },
    value,
    fc.record({ is: oneOf("or", "nor", "or", "and"), of }),
  );
}

function tree(levels: number): fc.Arbitrary<Tree> {
  const order = fc.record({ pick, descending: flag(2), nulls: oneIn(2, oneOf("first", "last")) });
  return record<Tree>({
    source: fc.oneof(
      { withCrossShrink: true },
      { arbitrary: oneOf<Source>("plain", "plain", "plain", "others"), weight: 1 },
      { arbitrary: oneOf(...(Object.keys(SHAPES) as Source[])), weight: 2 },
    ),
    made: oneOf("handle", "eb", "function"),
    renamed: flag(4),
    assumed: flag(5),
    payload: oneIn(2, pick),
    dice: oneIn(14, oneOf("shown", "ordered", "ordered")),
    ownOrder: oneIn(7, fc.record({ column: oneOf("a", "b"), descending: flag(2) })),
    where: oneIn(5, test),
    filter: oneIn(6, filter(2)),
    orders: fc.array(order, { maxLength: 2 }),
    limit: oneIn(3, oneOf(2, 1, 3, 2, 1, 3, 4, 2, 3, 0)),
    offset: oneIn(6, oneOf(1, 0, 1, 2)),
    attach: oneIn(10, oneOf("query", "fetchedSet", "set")),
    kept: oneIn(
      levels === 1 ? 2 : 3,
      fc.subarray(["id", "n", "a", "b", "s", "payLoad", "attached"] as const),
    ),
    joins:
      levels > 1
        ? fc.array(join(levels - 1), { maxLength: levels === 2 ? 2 : 3 })
        : fc.constant([]),
  });
}

function join(levels: number): fc.Arbitrary<Join> {
  const left = ["leftMany", "leftMany", "leftMany", "leftMany", "leftOne", "leftOne"] as const;
  const aggregate = fc.record({
    fn: oneOf("count", "exists", "sum", "max"),
    unpicked: flag(2),
    ...narrowing,
  });
  return record<Join>({
    kind: oneOf(
      ...left,
      ...left,
      ...left,
      "innerMany",
      "innerMany",
      "innerOne",
      "crossMany",
      "leftOneOrThrow",
      "leftManyRecursive",
      "leftOneRecursive",
    ),
    condition: oneOf(
      "owned",
      "lookup",
      "through",
      "owned",
      "lookup",
      "through",
      "same",
      "both",
      "lookupBoth",
      "throughBoth",
      "throughShared",
      "less",
      "either",
      "loose",
      "raw",
    ),
    lateral: flag(4),
    maxDepth: fc.option(oneOf(1, 2, 3), { nil: undefined, freq: 2 }),
    when: oneIn(10, fc.boolean()),
    has: oneIn(9, fc.record({ negated: flag(3), ...narrowing })),
    aggregates: oneIn(3, fc.array(aggregate, { minLength: 1, maxLength: 2 })).map(
      (list) => list ?? [],
    ),
    without: flag(9),
    unpicked: flag(3),
    child: tree(levels),
  });
}

const setting = record<Setting>({
  camel: flag(4),
  schema: flag(5).map((on) => (can("secondSchema") ? on : undefined)),
  tenant: oneIn(3, oneOf("top", "deep", "ambient")),
  converts: flag(8),
  movedFrom: oneIn(3, oneOf("plain", "otherTenant")),
  codecs: oneIn(4, oneOf("first", "last")),
}).map((each) => (each.codecs ? { ...each, converts: undefined } : each));

export const trials = record<Trial>({
  // Large trees are slow to plan, and most faults need only a small one.
  tree: fc
    .oneof(
      { arbitrary: tree(2), weight: 10 },
      { arbitrary: tree(3), weight: 8 },
      { arbitrary: tree(4), weight: 1 },
    )
    .map((each) => mend(each)),
  setting,
  ways: fc.uniqueArray(oneOf(...(Object.keys(WAYS) as Way[])), { minLength: 1, maxLength: 3 }),
  form: oneIn(3, oneOf("flat", "compact")),
  size: oneOf(2, 1, 3, 4),
  catalog: oneIn(2, oneOf("cold", "off", "cold")),
});
