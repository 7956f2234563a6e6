import fc from "fast-check";
import { createHydrator } from "kysely-queryset";
import { expect, test } from "vitest";

interface Entity {
  id: unknown;
  value: unknown;
  left?: Entity[];
  right?: Entity[];
  one?: Entity | null;
}

const key = fc.oneof(
  fc.nat(3),
  fc.constantFrom("", "0", "a", "\0", false, 7n),
  fc.nat(2).map((time) => new Date(time)),
  fc.uint8Array({ maxLength: 1, max: 1 }),
);
const list = (depth: number): fc.Arbitrary<Entity[]> =>
  fc.uniqueArray(entity(depth), { selector: ({ id }) => fc.stringify(id), maxLength: 3 });

function entity(depth: number): fc.Arbitrary<Entity> {
  const own = { id: key, value: fc.option(fc.integer()) };
  const below = depth > 0 && {
    left: list(depth - 1),
    right: list(depth - 1),
    one: fc.option(entity(depth - 1)),
  };
  return fc.record({ ...own, ...below }, { noNullPrototype: true });
}

function hydrator(depth: number): any {
  const own = createHydrator<Entity>().fields(["id", "value"]) as any;
  if (depth === 0) return own;
  const child = hydrator(depth - 1);
  return own
    .hasMany("left", "left$$", child)
    .hasMany("right", "right$$", child)
    .hasOne("one", "one$$", child);
}

/** The rows of a left join, where siblings either multiply or take turns. */
function flatten(entities: Entity[], depth: number, multiply: boolean, prefix = ""): object[] {
  const rowsOf = (each: Entity | undefined): object[] => {
    const own = { [`${prefix}id`]: each?.id ?? null, [`${prefix}value`]: each?.value ?? null };
    if (depth === 0) return [own];
    const names = ["left", "right", "one"] as const;
    const below = (name: string, children: Entity[]) =>
      flatten(children, depth - 1, multiply, `${prefix}${name}$$`);
    const parts = names.map((name) => below(name, [each?.[name] ?? []].flat()));
    if (multiply && depth === 1) {
      return parts.reduce(
        (rows, part) => rows.flatMap((row) => part.map((more) => ({ ...row, ...more }))),
        [own],
      );
    }
    const blank = Object.assign({}, ...names.map((name) => below(name, [])[0]));
    return parts.flat().map((part) => ({ ...own, ...blank, ...part }));
  };
  return entities.length > 0 ? entities.flatMap(rowsOf) : rowsOf(undefined);
}

function sorted(value: unknown): unknown {
  if (Array.isArray(value)) return value.map((each) => fc.stringify(sorted(each))).toSorted();
  if (value?.constructor !== Object) return value;
  return Object.fromEntries(Object.entries(value).map(([name, each]) => [name, sorted(each)]));
}

const trees = fc.tuple(list(2), fc.boolean());
const settings = { seed: 1, numRuns: 200 };

test("flattening a tree and hydrating the frozen rows gives it back", async () => {
  const property = fc.asyncProperty(trees, async ([tree, multiply]) => {
    const rows = Object.freeze(flatten(tree, 2, multiply).map((row) => Object.freeze(row)));
    expect(await hydrator(2).hydrate(rows)).toEqual(tree);
  });
  await fc.assert(property, settings);
});

test("shuffling or repeating rows changes only the order", async () => {
  const property = fc.asyncProperty(
    trees,
    fc.infiniteStream(fc.noBias(fc.nat())),
    async ([tree, multiply], random) => {
      const rows = flatten(tree, 2, multiply)
        .flatMap((row) => (random.next().value % 3 ? [row] : [row, { ...row }]))
        .map((row) => ({ row, place: random.next().value }))
        .toSorted((a, b) => a.place - b.place)
        .map(({ row }) => row);
      expect(sorted(await hydrator(2).hydrate(rows))).toEqual(sorted(tree));
    },
  );
  await fc.assert(property, settings);
});

test("a composite key gives each entity once, whether or not its rows are sorted", async () => {
  const part = fc.oneof(
    { arbitrary: fc.nat(2), weight: 6 },
    fc.constantFrom("0", "a", null, 1n, new Date(0)),
  );
  const pairs = fc.array(fc.record({ a: part, b: part }, { noNullPrototype: true }));
  const byPair = createHydrator<{ a: unknown; b: unknown }>(["a", "b"]).fields(["a", "b"]);
  const property = fc.asyncProperty(pairs, fc.boolean(), async (given, sort) => {
    const rows = sort
      ? given.toSorted((x, y) => fc.stringify(x).localeCompare(fc.stringify(y)))
      : given;
    const keyed = rows.filter(({ a, b }) => a !== null && b !== null);
    const distinct = new Map(keyed.map((row) => [fc.stringify(row), row]));
    expect(await byPair.hydrate(rows)).toEqual([...distinct.values()]);
  });
  await fc.assert(property, { ...settings, numRuns: 1000 });
});

test("no builder call changes its receiver", async () => {
  const calls: ((h: any) => any)[] = [
    (h) => h.fields({ value: String }),
    (h) => h.extras({ extra: () => 1 }),
    (h) => h.extend(() => ({ extended: 1 })),
    (h) => h.omit(["id"]),
    (h) => h.hasMany("left", "right$$", hydrator(0)),
    (h) => h.attachMany("right", () => [{ id: 1 }], { matchChild: "id" }),
    (h) => h.with(hydrator(0).extras({ merged: () => 1 })),
    (h) => h.orderBy("value", "desc"),
    (h) => h.clearOrderBy(),
    (h) => h.orderByKeys(),
    (h) => (h.map(String), h),
  ];
  const property = fc.asyncProperty(
    list(1),
    fc.array(fc.constantFrom(...calls)),
    async (tree, chain) => {
      const rows = flatten(tree, 1, true);
      let receiver = hydrator(1);
      for (const call of chain) {
        const before = await receiver.hydrate(rows);
        const next = call(receiver);
        expect(await receiver.hydrate(rows)).toEqual(before);
        receiver = next;
      }
    },
  );
  await fc.assert(property, settings);
});
