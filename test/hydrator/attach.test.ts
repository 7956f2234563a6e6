import {
  CardinalityViolationError,
  createHydrator,
  ExpectedOneItemError,
  MissingColumnError,
} from "kysely-queryset";
import { expect, test, vi } from "vitest";

const users = createHydrator<{ id: number; team?: string | null }>().fields(["id"]);
const rows = [1, 2, 1, 3].map((id) => ({ id }));
const tags = [
  { userId: 2, tag: "b" },
  { userId: 1, tag: "z" },
  { userId: 1, tag: "a" },
];
const match = { matchChild: "userId" } as const;

test("fetch runs once with each entity, and children keep their order", async () => {
  const fetch = vi.fn((_parents: unknown[]) => tags);
  const generator = (function* () {
    yield* rows;
  })();
  expect(await users.attachMany("tags", fetch, match).hydrate(generator)).toEqual([
    { id: 1, tags: [tags[1], tags[2]] },
    { id: 2, tags: [tags[0]] },
    { id: 3, tags: [] },
  ]);
  expect(fetch.mock.calls.map(([parents]) => parents)).toEqual([[{ id: 1 }, { id: 2 }, { id: 3 }]]);
});

test("a nested fetch runs once with unprefixed rows, and not at all with no parents", async () => {
  const fetch = vi.fn((_parents: unknown[]) => tags);
  const teams = createHydrator<{ id: number; user$$id: number | null }>().hasMany(
    "users",
    "user$$",
    (h) => h().attachMany("tags", fetch, match),
  );
  await teams.hydrate([{ id: 1, user$$id: null }]);
  await teams.hydrate(
    [
      [1, 1],
      [2, 1],
      [2, 2],
      [3, null],
    ].map(([id, user]) => ({ id: id!, user$$id: user! })),
  );
  expect(fetch.mock.calls.map(([parents]) => parents)).toEqual([[{ id: 1 }, { id: 2 }]]);
});

test.each([
  ["a promise", async () => tags],
  ["an iterator", () => tags.values()],
  ["anything with execute()", () => ({ execute: async () => tags })],
])("fetch may return %s", async (_, fetch) => {
  const hydrator = users.attach("one", "tag", fetch as unknown as () => typeof tags, match);
  expect(await hydrator.hydrate({ id: 2 })).toEqual({ id: 2, tag: tags[0] });
});

test("independent fetches run concurrently", async () => {
  let release!: (children: typeof tags) => void;
  const waiting = new Promise<typeof tags>((resolve) => (release = resolve));
  const both = users
    .attachOne("first", () => waiting, match)
    .attachOne("second", () => (release(tags), tags), match);
  expect(await both.hydrate({ id: 2 })).toEqual({ id: 2, first: tags[0], second: tags[0] });
});

test('1, 1n and "1" match, and a null matches nothing', async () => {
  const children = [1, 1n, "1", "01", null].map((userId) => ({ userId }));
  const attached = await users.attachMany("all", () => children, match).hydrate({ id: 1 });
  expect(attached.all).toEqual(children.slice(0, 3));
  const byTeam = users.attachMany("all", () => children, { ...match, toParent: "team" });
  expect((await byTeam.hydrate({ id: 1, team: null })).all).toEqual([]);
});

test("text matches a number only if it is exactly that number's digits", async () => {
  const large = 2 ** 53;
  const groups = [
    [0, -0, 0n, "0"],
    [-7, -7n, "-7"],
    [1.5, "1.5"],
    [large, BigInt(large), String(large)],
    [BigInt(large) + 1n, "9007199254740993"],
    ...["-0", "1.50", "1e3", 1000, " 0", "0\n", ""].map((alone) => [alone]),
  ];
  const children = groups.flat().map((value) => ({ value }));
  const found = await createHydrator<{ id: number; value: unknown }>()
    .attachMany("equal", () => children, { matchChild: "value", toParent: "value" })
    .hydrate(children.map(({ value }, id) => ({ id, value })));
  expect(found.map(({ equal }) => equal.map(({ value }) => value))).toEqual(
    groups.flatMap((group) => group.map(() => group)),
  );
});

test("batchSize caps the parents of a call, and each parent has its own array", async () => {
  const fetch = vi.fn((_parents: unknown[]) => [{ team: "red" }]);
  const result = await users
    .attachMany("teams", fetch, { matchChild: "team", toParent: "team", batchSize: 2 })
    .hydrate(rows.map((row) => ({ ...row, team: "red" })));
  expect(fetch.mock.calls.map(([parents]) => parents.length)).toEqual([2, 1]);
  expect(result.map(({ teams }) => teams)).toEqual([
    [{ team: "red" }],
    [{ team: "red" }],
    [{ team: "red" }],
  ]);
  expect(new Set(result.map(({ teams }) => teams)).size).toBe(3);
});

test("wrong numbers of children and missing columns are errors", async () => {
  const required = users.attachOneOrThrow("tag", () => tags, match);
  await expect(required.hydrate({ id: 1 })).rejects.toThrow(CardinalityViolationError);
  await expect(required.hydrate({ id: 3 })).rejects.toThrow(ExpectedOneItemError);
  const misnamed = users.attachMany("tags", () => tags, { matchChild: "user" as never });
  await expect(misnamed.hydrate(rows)).rejects.toThrow(MissingColumnError);
});
