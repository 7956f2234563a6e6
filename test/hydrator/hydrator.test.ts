import {
  CardinalityViolationError,
  createHydrator,
  ExpectedOneItemError,
  hydrate,
  InvalidArgumentError,
  isFullHydrator,
  KeyByMismatchError,
  KyselyHydrateError,
  MissingColumnError,
} from "kysely-queryset";
import { describe, expect, test } from "vitest";

const rows = [
  { id: 2, name: "Bo", posts$$id: 20, posts$$title: "z" },
  { id: 1, name: "Al", posts$$id: null, posts$$title: null },
  { id: 2, name: "ignored", posts$$id: 10, posts$$title: "a" },
];
type Row = (typeof rows)[number];
const empty = createHydrator<Row>();
const named = empty.fields(["id", "name"]);

test("the output has only what was added, in first-seen order, from each first row", async () => {
  expect(await empty.hydrate(rows)).toEqual([{}, {}]);
  expect(await named.hasMany("posts", "posts$$", (h) => h().fields(["id"])).hydrate(rows)).toEqual([
    { id: 2, name: "Bo", posts: [{ id: 20 }, { id: 10 }] },
    { id: 1, name: "Al", posts: [] },
  ]);
});

test("one row gives one entity, and any iterable an array", async () => {
  expect(await named.hydrate(rows[1]!)).toEqual({ id: 1, name: "Al" });
  expect(await hydrate(new Set(rows), (h) => h().fields(["id"]))).toEqual([{ id: 2 }, { id: 1 }]);
  expect(await hydrate([], named)).toEqual([]);
});

test("callbacks get this level's row as it came, and not each other's results", async () => {
  const shaped = empty
    .hasOne("post", "posts$$", (h) => h().extend((row) => ({ seen: row })))
    .fields({ id: true, name: (name) => name.length })
    .extras({ loud: (row) => row.name.toUpperCase(), sees: (row) => "loud" in row })
    .omit(["id"]);
  expect(await shaped.hydrate(rows[0]!)).toEqual({
    post: { seen: { id: 20, title: "z" } },
    name: 2,
    loud: "BO",
    sees: false,
  });
});

test("to-one collections check how many entities they have", async () => {
  const post = createHydrator<{ id: number }>().fields(["id"]);
  const one = empty.hasOne("post", "posts$$", post);
  const required = empty.hasOneOrThrow("post", "posts$$", post);
  expect(await one.hydrate([rows[0]!, rows[0]!, rows[1]!])).toEqual([
    { post: { id: 20 } },
    { post: null },
  ]);
  await expect(one.hydrate(rows)).rejects.toThrow(CardinalityViolationError);
  await expect(one.hydrate(rows)).rejects.toThrow("at most one entity at root.post, but found 2");
  await expect(required.hydrate(rows[1]!)).rejects.toThrow(ExpectedOneItemError);
  expect(await required.has("many", "post", "posts$$", post).hydrate(rows[1]!)).toEqual({
    post: [],
  });
});

describe("keys", () => {
  const count = async (keys: unknown[]) =>
    (await createHydrator<{ id: unknown }>().hydrate(keys.map((id) => ({ id })))).length;

  test.each([
    ["falsy values", [0, "", false], 3],
    ["a number and its text", [1, "1", 1], 2],
    ["nulls", [null, undefined], 0],
    ["dates", [new Date(1), new Date(2), new Date(1)], 2],
    ["bytes", [Buffer.from([0x80]), new Uint8Array([0x81]), new Uint8Array([0x80])], 2],
    ["NaN", [NaN, NaN], 1],
  ])("compare %s by value", async (_, keys, expected) => {
    expect(await count(keys)).toBe(expected);
  });

  test("compare part by part, and a null part means no entity", async () => {
    const pairs = [
      ["x::y", "z"],
      ["x", "y::z"],
      ["1", "23"],
      ["12", "3"],
      ["1", "23"],
      ["1", null],
    ];
    const input = pairs.map(([a, b]) => ({ a, b }));
    expect(await hydrate(input, (h) => h(["a", "b"]).fields(["a", "b"]))).toEqual(
      input.slice(0, 4),
    );
  });

  test("that no row has are named, with their path and the columns there", async () => {
    const wrong = empty.hasMany("posts", "posts$$", (h) => h("slug" as never));
    await expect(wrong.hydrate(rows)).rejects.toThrow(MissingColumnError);
    await expect(wrong.hydrate(rows)).rejects.toThrow(
      'Expected the key column "slug" at root.posts, but the columns there are: "id", "title".',
    );
  });
});

describe("order", () => {
  const scored = [2, null, 10, 2].map((score, i) => ({ id: 4 - i, score }));
  const ids = createHydrator<(typeof scored)[number]>()
    .fields(["id"])
    .map(({ id }) => id);

  test.each([
    [ids.orderBy("score"), [4, 1, 2, 3]],
    [ids.orderBy("score", "desc"), [3, 2, 4, 1]],
    [ids.orderBy("score", "asc", "first"), [3, 4, 1, 2]],
    [ids.orderBy("score", "desc", "last").orderByKeys(), [2, 1, 4, 3]],
    [ids.orderBy((row) => row.id % 2).orderBy("id"), [2, 4, 1, 3]],
    [ids.orderBy("score").clearOrderBy(), [4, 3, 2, 1]],
    [ids.orderByKeys().orderByKeys(false), [4, 3, 2, 1]],
  ])("is stable and places nulls (%#)", async (hydrator, expected) => {
    expect(await hydrator.hydrate(scored)).toEqual(expected);
  });

  test.each([
    [
      "all",
      [
        [1, []],
        [2, [10, 20]],
      ],
    ],
    [
      "nested",
      [
        [2, [10, 20]],
        [1, []],
      ],
    ],
    [
      "none",
      [
        [2, [20, 10]],
        [1, []],
      ],
    ],
  ] as const)("applies to the levels that sort: %s names", async (sort, expected) => {
    const hydrator = named
      .hasMany("posts", "posts$$", (h) => h().fields(["id"]).orderByKeys())
      .orderBy("name")
      .map(({ id, posts }) => [id, posts.map((post) => post.id)]);
    expect(await hydrator.hydrate(rows, { sort })).toEqual(expected);
  });
});

test("with merges, and the other hydrator wins", async () => {
  const other = empty.extras({ name: () => "other" });
  expect(await named.with(other).hydrate(rows[1]!)).toEqual({ id: 1, name: "other" });
  expect(await other.with((h) => h().fields(["name"])).hydrate(rows[1]!)).toEqual({ name: "Al" });
  expect(isFullHydrator(named.with(other.map(({ name }) => name)))).toBe(false);
  expect(() => named.with(createHydrator<Row>("name"))).toThrow(KeyByMismatchError);
});

test("map runs children first, chains, and ends reshaping", async () => {
  const mapped = empty
    .hasMany("posts", "posts$$", (h) =>
      h()
        .fields(["title"])
        .map(({ title }) => title),
    )
    .map(({ posts }) => posts.join(""))
    .map((text) => text.toUpperCase());
  expect(await mapped.hydrate(rows)).toEqual(["ZA", ""]);
  expect([isFullHydrator(empty), isFullHydrator(mapped), "fields" in mapped]).toEqual([
    true,
    false,
    false,
  ]);
});

test("names of Object.prototype are plain data", async () => {
  const row = JSON.parse('{ "id": 1, "__proto__": { "polluted": true }, "constructor": 2 }');
  const entity = await createHydrator<Record<string, unknown>>()
    .fields(["__proto__", "constructor", "toString"])
    .hydrate(row as Record<string, unknown>);
  expect(Object.entries(entity)).toEqual([
    ["__proto__", { polluted: true }],
    ["constructor", 2],
    ["toString", undefined],
  ]);
  expect(Object.getPrototypeOf(entity)).toBe(Object.prototype);
});

const loose: any = empty;
test.each<[() => unknown, string]>([
  [
    () => createHydrator([] as never),
    "keyBy to be a column name or a non-empty array of them, but got an empty array",
  ],
  [() => loose.fields({ id: false }), 'the converter of "id" to be a function, but got false'],
  [() => loose.orderBy("id", "up"), 'the order direction to be one of "asc", "desc", but got "up"'],
  [() => loose.has("few", "a", "a$$", empty), "the mode to be one of"],
  [() => loose.hasMany("a", "a$$", {}), "the hydrator to be a hydrator"],
  [() => loose.hydrate(null), "a row or an iterable of rows, but got null"],
  [() => loose.hydrate([1]), "each row to be an object, but got 1"],
  [() => loose.hydrate(rows, { sort: "some" }), "sort to be one of"],
])("bad input gets our error (%#)", async (call, message) => {
  const error = await (async () => call())().catch((thrown) => thrown);
  expect(error).toBeInstanceOf(InvalidArgumentError);
  expect(error).toBeInstanceOf(KyselyHydrateError);
  expect(error).toMatchObject({
    name: "InvalidArgumentError",
    message: expect.stringContaining(message),
  });
});
