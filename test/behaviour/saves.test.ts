import { sql } from "kysely";
import {
  InvalidArgumentError,
  MissingColumnError,
  querySet,
  RowNotFoundError,
  UnsupportedOperationError,
} from "kysely-queryset";
import { beforeEach, describe, expect, test } from "vitest";
import { can, dialect, needs } from "../support/database.ts";
import { writesIn } from "../support/press.ts";
import { openStore } from "../support/store.ts";

const { db, sent, from, reset, dump, openUnguarded } = await openStore();
beforeEach(reset);

const notes = from("notes", ["id", "lineId", "text"]).writable({ onRemove: "delete" });
const lines = from("lines", ["id", "orderId", "sku", "qty"])
  .where("hidden", "=", 0)
  .leftJoinMany("notes", notes, "notes.lineId", "lines.id")
  .writable({ fields: ["sku", "qty", "notes"], onRemove: "delete" });
const tags = from("tags", ["id", "name"]).where("hidden", "=", 0).writable({ matchBy: "name" });
const through = {
  from: "orders.id",
  through: ["taggings.orderId", "taggings.tagId"],
  to: "tags.id",
};
const buyers = from("buyers", ["id", "name"]).writable();
const slips = from("slips", ["id", "orderId", "text"]).writable({ onRemove: "unlink" });
const orders = from("orders", ["id", "buyerId", "version"])
  .leftJoinMany("lines", lines, "lines.orderId", "orders.id")
  .leftJoinMany("tags", tags, through)
  .leftJoinOne("buyer", buyers, "buyer.id", "orders.buyerId")
  .leftJoinOne("slip", slips, "slip.orderId", "orders.id");
const first = orders.where("id", "=", 1);
const save = async (changes: object, set = first) => (await set.executeUpdate(changes))[0];
const skus = (order: any) => order.lines.map(({ sku, qty }: any) => sku + qty);
const names = (order: any) => order.tags.map(({ name }: any) => name);

/** The call is refused, and every table is as it was. */
async function refuses(call: () => Promise<unknown>, error: any, message = "") {
  const before = await dump();
  const thrown = await call().catch((each: unknown) => each);
  expect(thrown).toBeInstanceOf(error);
  expect((thrown as Error).message).toContain(message);
  expect(await dump()).toEqual(before);
}

describe("children", () => {
  test("a list edits, adds and removes, and leaves hidden rows and other parents alone", async () => {
    const before = await dump();
    const saved = await save({
      version: 2,
      lines: [
        { id: 1, qty: 5 },
        { sku: "b", qty: 7 },
      ],
    });
    expect(skus(saved)).toEqual(["a5", "b7"]);
    expect(saved).toEqual({ ...(await first.executeTakeFirst()), version: 2 });
    const after = await dump();
    expect(after.lines.slice(1, 3)).toEqual(before.lines.slice(2));
    expect({ ...after, lines: [], orders: [] }).toEqual({ ...before, lines: [], orders: [] });
  });

  test("add, update and remove change only those", async () => {
    const changes = { add: [{ sku: "z", qty: 9 }], update: [{ id: 2, qty: 3 }], remove: [4, 99] };
    expect(skus(await save({ lines: changes }))).toEqual(["a1", "b3", "z9"]);
    expect(skus(await save({ lines: { remove: [1] } }))).toEqual(["b3", "z9"]);
    expect(skus(await save({ lines: undefined }))).toEqual(["b3", "z9"]);
    expect((await dump()).lines).toHaveLength(4);
  });

  test("rows may set different columns, use expressions, and nest", async () => {
    const saved = await save({
      lines: [
        { id: "1", qty: (eb: any) => eb("qty", "+", 10), notes: [{ text: "x" }] },
        { id: 2, sku: "y" },
        { sku: "b", notes: [{ text: "z" }] },
        { sku: "w", qty: 4 },
      ],
    });
    expect(skus(saved)).toEqual(["a11", "y2", "b1", "w4"]);
    expect(saved.lines.map((line: any) => line.notes.map(({ text }: any) => text).join())).toEqual([
      "x",
      "",
      "z",
      "",
    ]);
  });

  test("matchBy finds a child among its parent's, and the key still does", async () => {
    const set = first.modify("lines", (nested: any) => nested.writable({ matchBy: "sku" }));
    const saved = await save(
      {
        lines: [
          { sku: "a", qty: 8 },
          { id: 2, sku: "q" },
        ],
      },
      set,
    );
    expect(saved.lines).toMatchObject([
      { id: 1, qty: 8 },
      { id: 2, sku: "q" },
    ]);
  });

  test("the values apply to each entity, and to none if no root passes", async () => {
    const saved = await orders.executeUpdate({ lines: [{ sku: "n" }], tags: [{ name: "all" }] });
    expect(saved.map((each: any) => [...skus(each), ...names(each)].join())).toEqual([
      "n1,all",
      "n1,all",
    ]);
    const before = await dump();
    const stale = first.where("version", "=", 9);
    expect(
      await stale.executeUpdate({ lines: [], tags: [{ name: "no" }], buyer: { name: "no" } }),
    ).toEqual([]);
    expect(await dump()).toEqual(before);
  });

  test("what was read can be saved as it is", async () => {
    const open = first.modify("lines", (nested: any) =>
      nested.writable({ fields: ["orderId", "sku", "qty", "notes"] }),
    );
    const read = await open.executeTakeFirst();
    expect(await save(read, open)).toEqual(read);
  });

  test("the root's own key may come back though it is no field, and no other", async () => {
    const set = first.writable({ fields: ["version", "lines"] });
    expect(await save({ id: "1", version: 2 }, set)).toMatchObject({ id: 1, version: 2 });
    expect(skus(await save({ id: 1, lines: [{ id: 2 }] }, set))).toEqual(["b2"]);
    await refuses(() => save({ id: 2, version: 3 }, set), InvalidArgumentError, "orders.id");
  });

  test("a null key means a new row", async () => {
    expect(skus(await save({ lines: [{ id: 1 }, { id: null, sku: "n" }] }))).toEqual(["a1", "n1"]);
  });

  test.each(["1abc", "", true, 1.2])("%j names no row whose key is a number", async (id) => {
    const message = "to be a whole number";
    await refuses(() => save({ lines: { remove: [id] } }), InvalidArgumentError, message);
    await refuses(() => save({ lines: [{ id, qty: 5 }] }), InvalidArgumentError, "lines[0].id");
    await refuses(() => save({ tags: [id] }), InvalidArgumentError, message);
  });

  test.each([false, true])("a matchBy value can be given up and used again: %s", async (turned) => {
    const set = first.modify("lines", (nested: any) => nested.writable({ matchBy: "sku" }));
    const given = [
      { id: 1, sku: "z", qty: 5 },
      { sku: "a", qty: 9 },
      { id: 2 },
      { sku: "b", qty: 7 },
    ];
    const saved = await save({ lines: turned ? given.toReversed() : given }, set);
    expect(skus(saved)).toEqual(["z5", "b7", "a9"]);
  });

  test("the statements do not grow with the rows", async () => {
    const count = async (n: number) => {
      const fresh = (prefix: string) =>
        Array.from({ length: n }, (_, i) => ({ sku: prefix + i, ...(i % 2 && { qty: i }) }));
      const { lines: old } = await save({ lines: fresh("o") });
      sent.length = 0;
      const kept = old
        .slice(n / 2)
        .map(({ id }: any, i: number) => (i % 2 ? { id, qty: i } : { id, sku: `k${i}` }));
      expect((await save({ version: n, lines: [...kept, ...fresh("n")] })).lines).toHaveLength(
        1.5 * n,
      );
      return sent.length;
    };
    const few = await count(4);
    expect(await count(200)).toBe(few);
    expect(few).toBeLessThanOrEqual(12);
  });

  test.each([
    ["another parent's child", [{ id: 4, qty: 9 }], RowNotFoundError, "orders.lines[0]"],
    [
      "a hidden child",
      { update: [{ id: 1 }, { id: 3, qty: 9 }] },
      RowNotFoundError,
      "orders.lines.update[1]",
    ],
    ["a key that nothing has", [{ id: 77, sku: "k" }], RowNotFoundError, "orders.lines[0]"],
    [
      "a column that is no field",
      [{ id: 1 }, { hidden: 1 }],
      InvalidArgumentError,
      "orders.lines[1].hidden",
    ],
    [
      "another parent's link",
      [{ id: 1, notes: [{ text: "t", lineId: 4 }] }],
      InvalidArgumentError,
      "notes[0].lineId",
    ],
    [
      "an unknown column",
      [{ id: 1, notes: [{ txt: "t" }] }],
      MissingColumnError,
      "orders.lines[0].notes[0].txt",
    ],
    ["an unknown operation", { set: [] }, InvalidArgumentError, "orders.lines"],
    ["null", null, InvalidArgumentError, "an array"],
    ["a bare key", [1], InvalidArgumentError, "orders.lines[0]"],
    ["a broken constraint", [{ sku: "d" }, { sku: "d" }], Error, ""],
  ])("%s is refused", async (_, given, error, message) => {
    needs("transactions");
    await refuses(() => save({ version: 5, lines: given }), error, message);
  });

  test("a removal needs onRemove, a list needs no limit, and a join has to be writable", async () => {
    needs("transactions");
    const under = (nested: any) =>
      from("orders", ["id"])
        .leftJoinMany("lines", nested, "lines.orderId", "orders.id")
        .where("id", "=", 1);
    const plain = from("lines", ["id", "orderId"]);
    await refuses(
      () => save({ lines: [] }, under(plain.writable())),
      InvalidArgumentError,
      "onRemove",
    );
    await refuses(
      () => save({ lines: [] }, under(lines.limit(1))),
      UnsupportedOperationError,
      "limit",
    );
    await refuses(() => save({ lines: [] }, under(plain)), MissingColumnError, "not writable");
    await refuses(
      () => save({ version: 3 }, first.writable({ fields: ["lines"] })),
      InvalidArgumentError,
    );
  });

  test("a filter on another table hides children too", async () => {
    const set = first.modify("lines", (nested: any) => nested.whereHas("notes"));
    await save({ lines: [] }, set);
    expect(skus(await first.executeTakeFirst())).toEqual(["b2"]);
  });
});

describe("matchBy", () => {
  const linksOf = (options: object) =>
    from("orders", ["id"])
      .leftJoinMany(
        "links",
        from("taggings", ["id", "orderId", "tagId"])
          .innerJoinOne("tag", tags, "tag.id", "taggings.tagId")
          .writable({ matchBy: "tagId", onRemove: "delete", ...options }),
        "links.orderId",
        "orders.id",
      )
      .where("id", "=", 1);

  test.each([1, { id: 1 }, { name: "gift" }])("may be given through a join: %j", async (tag) => {
    const before = await dump();
    await save({ links: [{ tag }] }, linksOf({ fields: ["tag"] }));
    expect(await dump()).toEqual(before);
  });

  test("so may that of an upsert", async () => {
    const set = from("tags", ["id", "name", "code"])
      .leftJoinOne("buyer", buyers, "buyer.id", "tags.code")
      .writable({ matchBy: "code" });
    expect(await set.executeUpsert({ buyer: 2, name: "x" })).toMatchObject({ id: 2, name: "x" });
  });

  test("makes one row of new children that match each other", async () => {
    const set = orders.modify("lines", (nested: any) => nested.writable({ matchBy: "sku" }));
    const given = [{ sku: "n", qty: 5 }, { sku: "m" }, { sku: "n", qty: 6 }];
    const merged = ["n6", "m1"];
    expect((await set.executeUpdate({ lines: given })).map(skus)).toEqual([merged, merged]);
    expect(skus(await set.executeInsert({ lines: given }))).toEqual(merged);

    const fresh = ["x", "y", "x"].map((name) => ({ tag: { name } }));
    const { links } = await save(
      { links: { add: [{ tag: 2 }, { tagId: 2 }, ...fresh] } },
      linksOf({}),
    );
    expect(links.map(({ tag }: any) => tag.name)).toEqual(["gift", "rush", "x", "y"]);
  });

  test("finds many children by a column with no index, among their parent's visible ones", async () => {
    needs("transactions");
    const texts = Array.from({ length: 40 }, (_, i) => `t${i}`);
    const rows = [1, 4].flatMap((lineId) => texts.map((text) => ({ lineId, text })));
    await db.insertInto("notes").values(rows).execute();
    const byText = notes.where("text", "!=", "old").writable({ matchBy: "text" });
    const set = from("lines", ["id"])
      .leftJoinMany("notes", byText, "notes.lineId", "lines.id")
      .where("id", "=", 1);
    const old = (await set.executeTakeFirst()).notes;
    const given = [...texts.slice(1), "new"].toReversed().map((text) => ({ text }));
    expect((await save({ notes: given }, set)).notes).toMatchObject([
      ...old.slice(1),
      { text: "new" },
    ]);
    expect((await dump()).notes).toHaveLength(81);
  });

  test("a new child may not name a row that its inner join hides", async () => {
    needs("transactions");
    const set = linksOf({ fields: ["tag"] });
    const links = [{ tagId: 2 }, { tagId: 3 }];
    await refuses(() => save({ links }, set), RowNotFoundError, "orders.links[1]");
    await refuses(() => set.executeInsert({ links }), RowNotFoundError, "orders.links[1]");
  });
});

describe("a junction", () => {
  test("a list links by key or by match, inserts what is new, and rewrites no pair that stays", async () => {
    const saved = await save({ tags: [2, { name: "gift" }, { name: "new" }, { name: "new" }, 2] });
    expect(names(saved)).toEqual(["gift", "rush", "new"]);
    expect(names(await save({ tags: [{ id: 1, name: "renamed" }] }))).toEqual(["gift"]);
    const { taggings, tags: all } = await dump();
    expect(taggings.map(({ id }: any) => id)).toEqual([1, 2, 3]);
    expect(all).toHaveLength(4);
  });

  test("add and remove", async () => {
    expect(names(await save({ tags: { add: [1, 2], remove: [3, 99] } }))).toEqual(["gift", "rush"]);
    expect(names(await save({ tags: { remove: [1] } }))).toEqual(["rush"]);
    expect((await dump()).taggings).toHaveLength(3);
  });

  test.each([[3], [99], [{ name: "secret" }]])(
    "a hidden or absent row cannot be linked: %j",
    async (tag) => {
      needs("transactions");
      await refuses(() => save({ tags: [1, tag] }), RowNotFoundError, "orders.tags[1]");
      await refuses(
        () => orders.executeInsert({ tags: [tag] }),
        RowNotFoundError,
        "orders.tags[0]",
      );
    },
  );

  test("a new row has to pass the set's filters", async () => {
    needs("transactions");
    const set = first.modify("tags", (nested: any) => nested.where("code", ">", 0));
    await refuses(() => save({ tags: [{ name: "n" }] }, set), RowNotFoundError, "orders.tags[0]");
    const given = { add: [{ name: "n", code: 9 }], remove: [1] };
    expect(names(await save({ tags: given }, set))).toEqual(["n"]);
  });

  test("with no fields, rows are linked and never made", async () => {
    const set = first.modify("tags", (nested: any) => nested.writable({ fields: [] }));
    expect(names(await save({ tags: [{ name: "rush" }] }, set))).toEqual(["rush"]);
    await refuses(() => save({ tags: [{ name: "new" }] }, set), RowNotFoundError);
  });

  test("an insert links or inserts, comparing as the database does", async () => {
    const inserted = await orders.executeInsert([
      { tags: [{ name: "GIFT" }, { name: "New" }] },
      { tags: [{ name: "new" }], buyer: 2 },
    ]);
    expect(inserted.map(names)).toEqual(
      dialect === "postgres"
        ? [expect.arrayContaining(["GIFT", "New"]), ["new"]]
        : [["gift", "New"], ["New"]],
    );
    expect(inserted[1].buyer).toEqual({ id: 2, name: "Bo" });
  });

  test("a clash on another unique index is the database's error", async () => {
    needs("transactions");
    await refuses(
      () => save({ tags: [{ name: "new", code: 1 }] }),
      Error,
      dialect === "mysql" ? "Duplicate" : "constraint",
    );
  });
});

describe("a to-one join", () => {
  test("where the parent holds the link", async () => {
    const buyer = async (given: unknown) => (await save({ buyer: given })).buyer;
    expect(await buyer({ id: 1, name: "Ada L." })).toEqual({ id: 1, name: "Ada L." });
    expect(await buyer({ id: 2, name: "not written" })).toEqual({ id: 2, name: "Bo" });
    expect(await buyer({ name: "Cy" })).toMatchObject({ name: "Cy" });
    expect(await buyer(1)).toEqual({ id: 1, name: "Ada L." });
    expect(await buyer(null)).toBeNull();
    expect((await dump()).buyers).toHaveLength(3);
    await refuses(() => buyer(99), RowNotFoundError, "orders.buyer");
  });

  test("a null that was read for a hidden row leaves the link", async () => {
    const set = orders.modify("buyer", (nested: any) => nested.where("name", "<>", "Ada"));
    const links = async () => (await dump()).orders.map(({ buyerId }: any) => buyerId);
    await save({ buyerId: 1, buyer: null }, set.where("id", "=", 1));
    expect(await links()).toEqual([1, 2]);
    await set.executeUpdate({ buyer: null });
    expect(await links()).toEqual([1, null]);
  });

  test("a link that is given has to agree with the row that is edited", () =>
    refuses(
      () => save({ buyerId: 2, buyer: { id: 1, name: "A" } }),
      InvalidArgumentError,
      "buyerId",
    ));

  test("where the child holds it", async () => {
    const { id } = (await save({ slip: { text: "a" } })).slip;
    expect((await save({ slip: { text: "b" } })).slip).toEqual({ id, orderId: 1, text: "b" });
    await refuses(() => save({ slip: { id: id + 1, text: "c" } }), RowNotFoundError);
    expect((await save({ slip: null })).slip).toBeNull();
    expect((await dump()).slips).toEqual([{ id, orderId: null, text: "b" }]);
  });
});

describe("an upsert", () => {
  const rows = (given: any[]) => given.map(({ name, code }) => `${name}${code ?? ""}`);
  const open = from("tags", ["id", "name", "code"]).writable({ matchBy: "name" });
  const visible = open.where("hidden", "=", 0);

  test.each([
    ["every row", open],
    ["some rows", visible],
    ["rows, with a callback", visible.map((tag: any) => tag)],
  ])("updates and inserts in the order given, through a set of %s", async (_, set) => {
    const saved = await set.executeUpsert([
      { name: "z", code: 9 },
      { name: "gift", code: 8 },
      { name: "a", code: 7 },
    ]);
    expect(rows(saved)).toEqual(["z9", "gift8", "a7"]);
    expect(saved[1].id).toBe(1);
    expect(await set.executeUpsert({ name: "z", code: 6 })).toEqual({ ...saved[0], code: 6 });
    expect(await set.executeUpsert([])).toEqual([]);
  });

  test("rows may give different columns, or match each other", async () => {
    const saved = await open.executeUpsert([
      { name: "gift" },
      { name: "n", code: 5 },
      { name: "n", code: 6 },
      { name: "rush", code: 7 },
    ]);
    expect(rows(saved)).toEqual(["gift1", "n6", "n6", "rush7"]);
    expect((await dump()).tags).toHaveLength(4);
  });

  test("two entries for one row both add their children", async () => {
    const adding = (sku: string) => ({ id: 2, lines: { add: [{ sku }] } });
    const [saved] = await orders.executeUpsert([adding("x"), adding("y")]);
    expect(skus(saved)).toEqual(["a4", "x1", "y1"]);
  });

  test("update lists what is written on a match", async () => {
    const given = [
      { name: "gift", code: 8, hidden: 1 },
      { name: "n", code: 9, hidden: 1 },
    ];
    expect(rows(await open.executeUpsert(given, { update: [] }))).toEqual(["gift1", "n9"]);
    expect(rows(await open.executeUpsert(given, { update: ["code"] }))).toEqual(["gift8", "n9"]);
    expect(rows(await visible.execute())).toEqual(["gift8", "rush2"]);
  });

  test("relations are saved under a match, and inserted under a new row", async () => {
    const given = [1, 50].map((id) => ({ id, version: 7, lines: [{ sku: "u" }], tags: [2] }));
    for (const extra of [{}, { buyer: 2 }]) {
      const saved = await orders.executeUpsert(given.map((each) => ({ ...each, ...extra })));
      expect(
        saved.map((each: any) => [each.version, ...skus(each), ...names(each)].join()),
      ).toEqual(["7,u1,rush", "7,u1,rush"]);
    }
    const kept = await orders.executeUpsert(
      { id: 1, version: 8, lines: [] },
      { update: ["version"] },
    );
    expect([kept.version, ...skus(kept)]).toEqual([8, "u1"]);
  });

  test("a hidden match, a clash on another index and a missing index are errors", async () => {
    const upsert = (set: any, row: object) => () =>
      set.executeUpsert([{ name: "a", code: 7 }, row]);
    await refuses(upsert(visible, { name: "secret", code: 8 }), RowNotFoundError, "tags[1]");
    await refuses(
      upsert(open, { name: "b", code: 1 }),
      Error,
      dialect === "mysql" ? "Duplicate" : "constraint",
    );
    await refuses(
      upsert(open.writable({ matchBy: "hidden" }), {}),
      UnsupportedOperationError,
      "unique index",
    );
    await refuses(() => open.executeUpsert({}, { updat: [] }), InvalidArgumentError);
  });

  const ofOrder = (id: number) =>
    from("lines", ["id", "orderId", "sku", "qty"])
      .where("orderId", "=", id)
      .writable({ matchBy: ["orderId", "sku"], fields: ["qty"] });

  test.each([undefined, []])(
    "makes no row that the filters hide, with update: %j",
    async (update) => {
      needs("transactions");
      const upsert = (set: any, orderId: number) => () =>
        set.executeUpsert(
          [
            { orderId: 1, sku: "a", qty: 9 },
            { orderId, sku: "n", qty: 9 },
          ],
          { update },
        );
      await refuses(upsert(ofOrder(1), 2), RowNotFoundError, "lines[1]");
      const marked = ofOrder(1).where("hidden", "=", 1);
      const given = { orderId: 1, sku: "n", qty: 9 };
      await refuses(() => marked.executeUpsert(given, { update }), RowNotFoundError);
      expect(await upsert(ofOrder(1).where("hidden", "=", 0), 1)()).toEqual([
        { id: 1, orderId: 1, sku: "a", qty: update ? 1 : 9 },
        { id: expect.any(Number), ...given },
      ]);
    },
  );

  test("leaves a hidden match alone, and may hide one that it can see", async () => {
    needs("transactions");
    const set = from("buyers", ["id", "name"]).where("id", ">", 0).where("name", "=", "Ada");
    const named = from("orders", ["id", "buyerId", "version"]).where("buyerId", "=", 1);
    await refuses(() => named.executeUpsert({ id: 2, buyerId: 1, version: 5 }), RowNotFoundError);
    expect(await set.executeUpsert({ id: 1, name: "x" })).toEqual({ id: 1, name: "x" });
  });

  test("takes a key that the database would generate only if the set lists it", async () => {
    needs("transactions");
    const set = buyers.writable({ fields: ["name"] });
    const given = { id: 70, name: "x" };
    await refuses(() => set.executeUpsert(given), RowNotFoundError);
    expect(await set.executeUpsert({ id: 1, name: "x" })).toEqual({ id: 1, name: "x" });
    expect(await set.writable({ fields: ["id", "name"] }).executeUpsert(given)).toEqual(given);
  });

  test("one whose filter is part of the unique key is one statement", async () => {
    const upsert = () => ofOrder(1).executeUpsert({ orderId: 1, sku: "a", qty: 7 });
    await upsert();
    sent.length = 0;
    expect(await upsert()).toEqual({ id: 1, orderId: 1, sku: "a", qty: 7 });
    if (can("returning")) expect(sent).toHaveLength(1);
  });

  test("a flat one is one statement", async () => {
    const set = from("buyers", ["id", "name"]);
    await set.executeUpsert({ id: 1, name: "x" });
    sent.length = 0;
    expect(await set.executeUpsert({ id: 2, name: sql`'y'` })).toEqual({ id: 2, name: "y" });
    if (can("returning")) expect(sent).toHaveLength(1);
  });
});

test.skipIf(can("transactions"))(
  "on a driver without transactions alone, a save is refused",
  async () => {
    const bare = openUnguarded();
    await expect(save({ lines: [] }, first.withDb(bare))).rejects.toThrow(
      UnsupportedOperationError,
    );
    expect(writesIn(sent)).toEqual([]);
    const set = querySet(bare).selectAs(
      "tag",
      db.selectFrom("tags").select(["id", "name", "code"]),
    ) as any;
    const flat = set.where("hidden", "=", 0).writable({ matchBy: "name" });
    const given = [
      { name: "gift", code: 8 },
      { name: "n", code: 9 },
    ];
    expect(await flat.executeUpsert(given)).toMatchObject(given);
    expect(await flat.executeUpsert([{ name: "n" }, { name: "m" }], { update: [] })).toMatchObject([
      { code: 9 },
      { code: null },
    ]);
    await refuses(
      () =>
        flat.executeUpsert([
          { name: "o", code: 5 },
          { name: "secret", code: 6 },
        ]),
      RowNotFoundError,
    );
    for (const update of [undefined, []]) {
      const hide = () => flat.executeUpsert({ name: "p", hidden: 1 }, { update });
      await refuses(hide, UnsupportedOperationError);
    }
  },
);
