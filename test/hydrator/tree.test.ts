import { createHydrator, CycleError, InvalidArgumentError } from "kysely-queryset";
import { expect, test } from "vitest";

type Row = { id: number; up: number | null };
const rowsOf = (...pairs: [number, number | null][]) => pairs.map(([id, up]): Row => ({ id, up }));
const tree = createHydrator<Row>().fields(["id"]).tree("below", "up");

test("rows nest in any order, and one with no parent among them is a root", async () => {
  expect(await tree.hydrate(rowsOf([3, 2], [2, 1], [1, null], [4, 99], [3, 2]))).toEqual([
    { id: 1, below: [{ id: 2, below: [{ id: 3, below: [] }] }] },
    { id: 4, below: [] },
  ]);
});

test("order, attaches and fields added later apply at every depth", async () => {
  const [top] = await tree
    .orderBy("id", "desc")
    .attachOne("own", (rows) => rows, { matchChild: "id" })
    .extras({ twice: (row) => row.id * 2 })
    .hydrate(rowsOf([1, null], [2, 1], [3, 1]));
  expect(top?.below.map(({ twice, own }) => [twice, own?.id])).toEqual([
    [6, 3],
    [4, 2],
  ]);
});

test("map gets children that are mapped already", async () => {
  const sizes = tree.map((node: { below: number[] }) => node.below.reduce((a, b) => a + b, 1));
  expect(await sizes.hydrate(rowsOf([1, null], [2, 1], [3, 2], [4, null]))).toEqual([3, 1]);
});

test("a tree nests under a prefix", async () => {
  const rows = rowsOf([1, null], [2, 1]).map(({ id, up }) => ({ id: 9, n$$id: id, n$$up: up }));
  const found = await createHydrator<(typeof rows)[number]>()
    .hasMany("notes", "n$$", (h) => h().fields(["id"]).tree("below", "up"))
    .hydrate(rows);
  expect(found).toEqual([{ notes: [{ id: 1, below: [{ id: 2, below: [] }] }] }]);
});

test("a chain of 100,000 does not overflow the stack", async () => {
  const rows = Array.from({ length: 100_000 }, (_, id): Row => ({ id, up: id - 1 }));
  let [node] = await tree.hydrate(rows.toReversed());
  let depth = 0;
  for (; node; node = node.below[0]) depth++;
  expect(depth).toBe(100_000);
});

test("a cycle throws, and names a key that is on it", async () => {
  await expect(tree.hydrate(rowsOf([1, 1]))).rejects.toThrow(CycleError);
  await expect(tree.hydrate(rowsOf([1, null], [9, 2], [2, 3], [3, 2]))).rejects.toThrow(/id [23] /);
});

test("the parent needs one column for each column of the key", () => {
  expect(() => createHydrator<Row>().tree("below", ["id", "up"])).toThrow(InvalidArgumentError);
});
