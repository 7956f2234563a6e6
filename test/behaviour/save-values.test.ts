import { querySet, RowNotFoundError } from "kysely-queryset";
import { beforeEach, describe, expect, test } from "vitest";
import { dialect, needs, openDatabase, SERIAL } from "../support/database.ts";

// A save must find a row by the value that it would store, and store what the plain write would.

const { db, createTable } = await openDatabase();
const from = (table: string, columns: string): any =>
  (querySet(db) as any).selectAs("self", db.selectFrom(table).select(columns.split(" ")));
const under = (parents: any, children: any) =>
  parents.leftJoinMany("items", children, "items.parent", "self.id");
const stored = (...columns: any[]) =>
  db.selectFrom("items").select(columns).orderBy("id").execute();

await createTable("lists", { id: "integer primary key" }, [{ id: 1 }]);
beforeEach(() => needs("transactions"));

/** Makes a table of children with one column of some type, and gives a save of them. */
async function saveOf(type: string, values: unknown[], options: object = {}) {
  const columns = { id: SERIAL, parent: "integer", v: type, n: "integer", note: "varchar(9)" };
  await createTable(
    "items",
    columns,
    values.map((v) => ({ parent: 1, v, n: 0, note: "kept" })),
  );
  const items = from("items", "id parent v n").writable({ onRemove: "delete", ...options });
  return (list: object[]) => under(from("lists", "id"), items).executeUpdate({ items: list });
}

const ROUNDED: Record<string, [string, unknown][]> = {
  sqlite: [],
  postgres: [
    ["timestamp(0)", new Date(2024, 0, 2, 3, 4, 5, 678)],
    ["numeric(8, 2)", 0.1 + 0.2],
    ["real", 0.1],
  ],
  mysql: [
    ["datetime", new Date(2024, 0, 2, 3, 4, 5, 678)],
    ["date", new Date(2024, 0, 2, 3)],
    ["decimal(8, 2)", 0.1 + 0.2],
    ["float", 0.1],
    ["bigint unsigned", "18446744073709551000"],
    ["bit(8)", 5],
  ],
};

describe.each([["varchar(9)", "a"], ...ROUNDED[dialect]!])("a value for a %s column", (type, v) => {
  test("matches the child that it was stored in", async () => {
    const save = await saveOf(type, [v], { matchBy: "v" });
    await save([{ v, n: 1 }]);
    expect(await stored("id", "n", "note")).toEqual([{ id: 1, n: 1, note: "kept" }]);
  });

  test("matches its row in an upsert", async () => {
    await saveOf(`${type} unique`, [v]);
    await from("items", "id v n").writable({ matchBy: "v" }).executeUpsert({ v, n: 1 });
    expect(await stored("id", "n")).toEqual([{ id: 1, n: 1 }]);
  });
});

test.runIf(dialect === "mysql").each([
  ["bit(8)", 7, [1, 5]],
  ["bit(8)", 7, [Buffer.from([200]), 5]],
  ["bit(1)", 1, [true, false]],
  ["float", 1.2345678, ["0.5", "2"]],
  ["decimal(30, 10)", "12345678901234567890.0123456789", [1e-7, 2]],
])(
  "rows that are updated together store what each would alone in a %s",
  async (type, old, [a, b]) => {
    const exact = (eb: any) => eb("v", "+", 0).as("v");
    await saveOf(type, [a, b, old]);
    const expected = await stored(exact);
    const save = await saveOf(type, [old, old, old]);
    await save([
      { id: 1, v: a },
      { id: 2, v: b },
      { id: 3, n: 1 },
    ]);
    expect(await stored(exact)).toEqual(expected);
  },
);

test.each([undefined, ["note"]])(
  "a part of a child's matchBy may be null, with fields %j",
  async (fields) => {
    const save = await saveOf("varchar(9)", [null, "L"], { matchBy: ["n", "v"], fields });
    const list = [
      { n: 0, v: null },
      { n: 0, v: "L" },
    ];
    await save([...list, { n: 1, v: null }, { n: 1, v: null }]);
    await save([{ ...list[0], id: 1 }, list[1]!, { n: 1, v: null }]);
    expect(await stored("id", "note")).toEqual([
      { id: 1, note: "kept" },
      { id: 2, note: "kept" },
      { id: 3, note: null },
    ]);
  },
);

describe.each(["delete", "unlink"])("with onRemove %s, a child is not moved", (onRemove) => {
  test.each([
    [
      "to another parent",
      [
        { id: 1, items: [] },
        { id: 2, items: [{ id: "a" }] },
      ],
    ],
    ["to a new parent", [{ id: 1, items: [] }, { id: 2 }, { id: 3, items: [{ id: "a" }] }]],
    ["out of a parent that is removed", [{ id: 2, items: [{ id: "a" }] }]],
  ])("%s", async (_, items) => {
    const columns = { id: "varchar(9) primary key", parent: "integer" };
    await createTable("items", columns, [{ id: "a", parent: 1 }]);
    await createTable(
      "piles",
      { ...columns, id: "integer primary key" },
      [1, 2].map((id) => ({ id, parent: 1 })),
    );
    const cards = from("items", "id parent").writable({ onRemove });
    const piles = under(from("piles", "id parent"), cards).writable({ onRemove });
    await expect(under(from("lists", "id"), piles).executeUpdate({ items })).rejects.toThrow(
      RowNotFoundError,
    );
    expect(await stored("id", "parent")).toEqual([{ id: "a", parent: 1 }]);
  });

  test.each([
    ["up", [{ id: 2, items: [] }, { id: 3 }, { id: 4 }]],
    ["down", [{ id: 2, items: [{ id: 3 }, { id: 4 }] }]],
  ])("%s a tree", async (_, items) => {
    const rows = [null, 1, 2, 1].map((parent, i) => ({ id: i + 1, parent }));
    await createTable("items", { id: "integer primary key", parent: "integer" }, rows);
    const nodes = from("items", "id parent").writable({ onRemove });
    const tree = nodes.leftJoinManyRecursive("items", nodes, "parent", "id").where("id", "=", 1);
    await expect(tree.executeUpdate({ items })).rejects.toThrow(RowNotFoundError);
    expect(await stored("id", "parent")).toEqual(rows);
  });
});
