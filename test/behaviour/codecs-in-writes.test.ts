import { CamelCasePlugin, sql, type Kysely, type KyselyPlugin } from "kysely";
import { CodecError, codecs, HydratePlugin, querySet, type Codec } from "kysely-queryset";
import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import { dialect, needs, openDatabase, plugin } from "../support/database.ts";
import { bracketed, day } from "../support/hosts.ts";

// Keys and links are converted too, so that a value which is copied or looked up shows any slip.

const shifted: Codec<number, number> = { toDriver: (n) => n + 1, fromDriver: (n) => Number(n) - 1 };
const values = new HydratePlugin({
  shops: {
    code: bracketed,
    isOpen: codecs.boolean,
    openedAt: codecs.isoDate,
    hours: codecs.json,
    ownerId: shifted,
  },
  owners: { id: shifted, name: bracketed },
  shelves: {
    id: shifted,
    shopCode: bracketed,
    kind: bracketed,
    isFull: codecs.boolean,
    items: codecs.json,
  },
  labels: { id: shifted, name: bracketed },
  days: { day: codecs.isoDate, isOpen: codecs.boolean },
  shopLabels: { shopCode: bracketed, labelId: shifted },
});

const opened = await openDatabase();
const start = plugin === "schema" ? opened.db : opened.bare;
const under = (...plugins: KyselyPlugin[]) =>
  plugins.reduce((db, each) => db.withPlugin(each), start);

const [text, key] = ["varchar(60)", "integer primary key"];
const TABLES = {
  shops: {
    code: `${text} primary key`,
    isOpen: "integer",
    openedAt: text,
    hours: text,
    ownerId: "integer",
  },
  owners: { id: key, name: `${text} not null unique` },
  shelves: { id: key, shopCode: text, kind: text, isFull: "integer", items: text },
  labels: { id: key, name: `${text} not null unique` },
  days: { day: `${text} not null primary key`, isOpen: "integer" },
  shopLabels: { shopCode: text, labelId: "integer" },
};

function define(db: Kysely<any>) {
  const from = (table: keyof typeof TABLES, keyBy = "id"): any =>
    querySet(db).selectAs(
      "row",
      db.selectFrom(table as string).select(Object.keys(TABLES[table])),
      keyBy,
    );
  const flat = from("shops", "code");
  const shops = flat
    .leftJoinOne("owner", from("owners").writable({ matchBy: "name" }), "owner.id", "row.ownerId")
    .leftJoinMany("shelves", from("shelves").writable({ onRemove: "delete" }), (join: any) =>
      join.onRef("shelves.shopCode", "=", "row.code").on("shelves.kind", "=", "wall"),
    )
    .leftJoinMany("labels", from("labels").writable({ matchBy: "name" }), {
      from: "row.code",
      through: ["shopLabels.shopCode", "shopLabels.labelId"],
      to: "labels.id",
    });
  return { flat, shops, labels: from("labels") };
}

const shop = (code: string) => ({
  code,
  isOpen: true,
  openedAt: day(1),
  hours: [9, 17],
  ownerId: null,
});
const shelf = (id: number, isFull = false) => ({ id, isFull, items: { count: id } });
const stocked = (id: number, isFull = false) => ({
  ...shelf(id, isFull),
  shopCode: "a",
  kind: "wall",
});

describe.each<[string, Kysely<any>]>([
  ["alone", under(values)],
  ["before CamelCasePlugin", under(values, new CamelCasePlugin())],
  ["after CamelCasePlugin", under(new CamelCasePlugin(), values)],
])("writing through a set, with the plugin %s", (_, db) => {
  beforeAll(async () => {
    for (const [name, columns] of Object.entries(TABLES))
      await opened.createTable(name, columns, [], db);
  });
  beforeEach(async () => {
    for (const name of Object.keys(TABLES)) await db.deleteFrom(name).execute();
  });
  const { flat, shops, labels } = define(db);
  const stored = async (table: string, name: string) => {
    const query = db
      .selectFrom(table)
      .select(sql`${sql.ref(name)}`.as("value"))
      .orderBy(name);
    return (await query.execute()).map(({ value }) => value);
  };
  const insertGraph = () =>
    shops.executeInsert({
      ...shop("a"),
      ownerId: undefined,
      owner: { id: 1, name: "Ada" },
      shelves: [shelf(1), shelf(2), shelf(3)],
      labels: [
        { id: 1, name: "new" },
        { id: 2, name: "sale" },
      ],
    });
  const GRAPH = {
    ...shop("a"),
    ownerId: 1,
    owner: { id: 1, name: "Ada" },
    shelves: [stocked(1), stocked(2), stocked(3)],
    labels: [
      { id: 1, name: "new" },
      { id: 2, name: "sale" },
    ],
  };

  test("inserts, updates and deletes flat rows", async () => {
    expect(await flat.executeInsert(shop("a"))).toEqual(shop("a"));
    expect(await flat.executeInsert([shop("c"), shop("b")])).toEqual([shop("c"), shop("b")]);
    expect(await stored("shops", "code")).toEqual(["<a>", "<b>", "<c>"]);

    const changes = { isOpen: false, openedAt: day(2), hours: { monday: "closed" } };
    const changed = (code: string) => ({ ...shop(code), ...changes });
    expect(await flat.where("code", "=", "a").executeUpdate(changes)).toEqual([changed("a")]);
    const last = flat.filter("isOpen", "=", true).orderBy("code", "desc").limit(1);
    expect(await last.executeUpdate(() => changes)).toEqual([changed("c")]);
    expect(await flat.where("code", "=", "b").executeUpdate({ code: "d" })).toEqual([shop("d")]);
    expect(await flat.where("openedAt", ">", day(1)).executeDelete()).toEqual([
      changed("a"),
      changed("c"),
    ]);
    expect(await flat.execute()).toEqual([shop("d")]);
  });

  test("writes back what it read", async () => {
    const { code, ...read } = await flat.executeInsert(shop("a"));
    expect(await flat.where("code", "=", code).executeUpdate(read)).toEqual([shop("a")]);
  });

  test("copies links in their stored form", async () => {
    needs("transactions");
    expect(await insertGraph()).toEqual(GRAPH);
    expect(await stored("shelves", "shopCode")).toEqual(["<a>", "<a>", "<a>"]);
    expect(await stored("shelves", "kind")).toEqual(["<wall>", "<wall>", "<wall>"]);
    expect(await stored("shopLabels", "labelId")).toEqual([2, 3]);
    const linked = await shops.executeInsert({
      ...shop("b"),
      ownerId: undefined,
      owner: { name: "Ada" },
      labels: [2, { name: "new" }],
    });
    expect(linked).toEqual({ ...GRAPH, code: "b", shelves: [] });
    expect(await shops.whereHas("shelves").executeDelete()).toEqual([GRAPH]);
  });

  test("takes a link's value from the row and from its parent, if they agree", async () => {
    needs("transactions");
    const graph = {
      ...shop("a"),
      ownerId: 1,
      owner: { id: 1, name: "Ada" },
      shelves: [stocked(1)],
    };
    expect(await shops.executeInsert(graph)).toEqual({ ...graph, labels: [] });
  });

  test("saves a graph as it was read", async () => {
    needs("transactions");
    const read = await insertGraph();
    expect(await shops.where("code", "=", "a").executeUpdate(read)).toEqual([GRAPH]);
  });

  test("saves changes to children and links", async () => {
    needs("transactions");
    await insertGraph();
    const [saved] = await shops.where("code", "=", "a").executeUpdate({
      isOpen: false,
      owner: { name: "Ada" },
      shelves: [{ id: 1, isFull: true }, { id: 2, isFull: false, items: ["x"] }, shelf(4, true)],
      labels: { add: [{ id: 3, name: "old" }, { name: "sale" }], remove: [1] },
    });
    expect(saved).toEqual({
      ...GRAPH,
      isOpen: false,
      shelves: [stocked(1, true), { ...stocked(2), items: ["x"] }, stocked(4, true)],
      labels: [
        { id: 2, name: "sale" },
        { id: 3, name: "old" },
      ],
    });
  });

  test("does not take a new value for the stored one that it happens to equal", async () => {
    needs("transactions");
    await insertGraph();
    await db.insertInto("owners").values({ id: 2, name: "Grace" }).execute();
    const one = shops.where("code", "=", "a");
    const [byColumn] = await one.executeUpdate({ ownerId: 2, shelves: { remove: [3] } });
    expect(byColumn).toMatchObject({ ownerId: 2, shelves: [{ id: 1 }, { id: 2 }] });
    const [byKey] = await one.executeUpdate({ owner: 1 });
    expect(byKey.owner).toEqual({ id: 1, name: "Ada" });
  });

  test("upserts by a converted key, or by matchBy", async () => {
    await flat.executeInsert(shop("a"));
    const rows = [shop("b"), { ...shop("a"), isOpen: false }];
    expect(await flat.executeUpsert(rows)).toEqual(rows);
    expect(await stored("shops", "isOpen")).toEqual([0, 1]);

    needs("transactions");
    await labels.executeInsert({ id: 1, name: "new" });
    const given = [
      { id: 7, name: "new" },
      { id: 2, name: "sale" },
    ];
    const found = await labels.writable({ matchBy: "name" }).executeUpsert(given, { update: [] });
    expect(found).toEqual(GRAPH.labels);
    const upserted = await shops.executeUpsert({ code: "a", shelves: [shelf(1)], labels: [1] });
    expect(upserted).toMatchObject({ shelves: [stocked(1)], labels: [GRAPH.labels[0]] });
  });

  test.runIf(dialect !== "mysql")("upserts in one statement, by a date too", async () => {
    const dated = querySet(db).selectAs("day", db.selectFrom("days").selectAll(), "day");
    await dated.executeInsert({ day: day(1), isOpen: true });
    opened.sent.length = 0;
    const rows = [2, 1].map((n) => ({ day: day(n), isOpen: false }));
    expect(await dated.executeUpsert(rows)).toEqual(rows);
    expect(opened.sent.filter((each) => !/^(begin|commit)/.test(each))).toHaveLength(1);
  });

  test("undoes a write whose result a codec refuses", async () => {
    needs("transactions");
    const broken = flat.executeInsert({ ...shop("a"), hours: sql`'{'` });
    await expect(broken).rejects.toThrow(CodecError);
    await expect(flat.executeInsert({ ...shop("a"), isOpen: "no" })).rejects.toThrow(
      "shops.isOpen",
    );
    expect(await stored("shops", "code")).toEqual([]);
  });
});
