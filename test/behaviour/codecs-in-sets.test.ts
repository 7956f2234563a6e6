import { HydratePlugin, map, querySet, type Params } from "kysely-queryset";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { collect, dialect, isPostgres, walkCursors } from "../support/database.ts";
import { day, DISKS, HOSTS, openHosts } from "../support/hosts.ts";

const { handles, fill, under } = await openHosts();

const disksOf = (id: number) => DISKS.filter(({ hostId }) => hostId === id);
const WITH_DISKS = HOSTS.map((host) => ({ ...host, disks: disksOf(host.id) }));
const idsOf = async (set: { execute(): Promise<{ id: number }[]> }) =>
  (await set.execute()).map(({ id }) => id);

describe.each(handles)("a set, with the plugin %s", (place, db) => {
  beforeAll(() => fill(db));
  const start = querySet(db);
  const hosts = start.selectAs("host", (qb) =>
    qb.selectFrom("hosts").select(["id", "isOn", "seenAt", "settings", "codeName"]),
  );
  const disks = start.selectAs(
    "disk",
    db.selectFrom("diskDrives").select(["id", "hostId", "isFull", "boughtAt"]),
  );
  const withDisks = hosts.leftJoinMany("disks", disks, "disks.hostId", "host.id");
  const withHost = disks.innerJoinOne("myHost", hosts, "myHost.id", "disk.hostId");

  test("decodes every level, in every form", async () => {
    for (let i = 0; i < 3; i++) expect(await withDisks.execute()).toEqual(WITH_DISKS);
    expect(await withDisks.flat().execute()).toEqual(WITH_DISKS);
    expect(await withDisks.compact().execute()).toEqual(WITH_DISKS);
    expect(await withDisks.hydrate(withDisks.toQuery().execute())).toEqual(WITH_DISKS);
    expect(await withDisks.hydrate(withDisks.toJoinedQuery().execute())).toEqual(WITH_DISKS);
    expect(await hosts.toBaseQuery().execute()).toEqual(HOSTS);
    expect(await withHost.executeTakeFirst()).toEqual({ ...DISKS[0], myHost: HOSTS[0] });
    expect(await collect(withDisks.stream(1))).toEqual(WITH_DISKS);
  });

  test("decodes before any callback sees a value", async () => {
    const shaped = withHost
      .mapFields({ boughtAt: (at) => at.getUTCDate() })
      .extras({ label: (row) => `${row.myHost$$codeName} ${row.isFull}` });
    expect(await shaped.executeTakeFirst()).toMatchObject({ boughtAt: 5, label: "a true" });
    const mapped = withHost.omit(["boughtAt"]).map((disk) => [{ ...disk }, disk.myHost.codeName]);
    expect(await mapped.executeTakeFirst()).toStrictEqual([
      { id: 1, hostId: 1, isFull: true, myHost: HOSTS[0] },
      "a",
    ]);
  });

  test("decodes a tree, and leaves alone a join that has a column's name", async () => {
    const tree = disks.where("id", "=", 2).leftJoinManyRecursive("below", disks, "hostId", "id");
    expect(await tree.execute()).toEqual([{ ...DISKS[1], below: [{ ...DISKS[2], below: [] }] }]);
    const named = hosts.leftJoinMany("codeName", disks, "codeName.hostId", "host.id");
    expect((await named.executeTakeFirstOrThrow()).codeName).toEqual(disksOf(1));
  });

  test("decodes a root's star, and leaves a column of the same name alone", async () => {
    const set = start
      .selectAs("host", db.selectFrom("hosts").selectAll().where("codeName", "=", "a"))
      .leftJoinMany(
        "events",
        ({ eb, qs }) => qs(eb.selectFrom("events").select(["id", "hostId", "isOn"])),
        "events.hostId",
        "host.id",
      );
    expect(await set.execute()).toEqual([{ ...HOSTS[0], events: [{ id: 1, hostId: 1, isOn: 7 }] }]);
  });

  test("gives a decoded object the same keys at every level as plain Kysely does", async () => {
    onTestFinished(() => fill(db));
    const settings = { theme: "dark", font_size: 1 };
    await db.updateTable("hosts").set({ settings }).execute();
    const plain = await db.selectFrom("hosts").select("settings").executeTakeFirstOrThrow();
    expect((await withHost.executeTakeFirstOrThrow()).myHost.settings).toEqual(plain.settings);
    if (place !== "before CamelCasePlugin") expect(plain.settings).toEqual(settings);
  });

  test("encodes values in filters, join conditions and aggregates", async () => {
    expect(await idsOf(hosts.where("codeName", "=", "b"))).toEqual([2]);
    expect(await idsOf(disks.filter("isFull", "=", true))).toEqual([1]);
    expect(await idsOf(withHost.filter("myHost$$seenAt", "<", day(2)))).toEqual([3]);
    expect(await idsOf(withDisks.whereHas("disks", (d) => d.where("isFull", "=", true)))).toEqual([
      1,
    ]);
    const joined = hosts.innerJoinMany("disks", disks, (join) =>
      join
        .onRef("disks.hostId", "=", "host.id")
        .on("disks.isFull", "=", false)
        .on("host.codeName", "=", "a"),
    );
    expect(await joined.execute()).toEqual([{ ...HOSTS[0], disks: [DISKS[1]] }]);
    const totals = withDisks
      .withAggregate("disks", "latest", (eb) => eb.fn.max("boughtAt"))
      .withAggregate("disks", "full", (eb) =>
        map(eb.fn.count(eb.case().when("isFull", "=", true).then(1).end()), Number),
      )
      .without("disks")
      .filter("latest", "<", day(7));
    expect(await totals.execute()).toEqual([{ ...HOSTS[0], latest: day(6), full: 1 }]);
  });

  test("encodes a where on a union", async () => {
    const arm = (id: number) =>
      db.selectFrom("hosts").select(["id", "codeName"]).where("id", "=", id);
    const set = start.selectAs("host", arm(1).unionAll(arm(2))).where("codeName", "=", "b");
    expect(await set.execute()).toEqual([{ id: 2, codeName: "b" }]);
    expect(await set.toBaseQuery().execute()).toEqual([{ id: 2, codeName: "b" }]);
  });

  test("encodes the values of a prepared set", async () => {
    const prepared = withDisks.prepare((set, params: Params<{ name: string; since: Date }>) =>
      set.where("codeName", "!=", params.name).filter("seenAt", ">=", params.since),
    );
    expect(await prepared.execute({ name: "a", since: day(1) })).toEqual([WITH_DISKS[1]]);
    expect(await prepared.execute({ name: "c", since: day(2) })).toEqual([WITH_DISKS[0]]);
  });

  test("does not take one base's conversions for another's", async () => {
    const filtered = hosts.filter("id", "=", 1);
    for (let i = 0; i < 3; i++) await filtered.modify((qb) => qb.select("isOn as x")).execute();
    const [host] = await filtered.modify((qb) => qb.select("id as x")).execute();
    expect(host!.x).toBe(1);
  });

  test("map runs for each entity, and never for one that is absent", async () => {
    const counted = hosts.modify((qb) =>
      qb.select((eb) => [
        map(eb.ref("codeName"), (name) => name.toUpperCase()).as("count"),
        map(eb.ref("seenAt"), (at) => at ?? "never").as("seen"),
      ]),
    );
    const dated = disks.modify((qb) =>
      qb.select((eb) => map(eb.ref("boughtAt"), (at) => at.getUTCDate()).as("on")),
    );
    const set = counted.leftJoinMany("disks", dated, "disks.hostId", "host.id");
    for (const form of [set, set.flat(), set.compact()]) {
      const read = await form.execute();
      expect(read.map((host) => [host.count, host.seen, host.disks.map(({ on }) => on)])).toEqual([
        ["A", day(3), [5, 6]],
        ["B", day(1), [7]],
        ["C", "never", []],
      ]);
    }
    expect(await set.executeCount(Number)).toBe(3);
  });

  test("a mapped column orders and pages, but is compared with no value", async () => {
    const set = start.selectAs(
      "disk",
      db
        .selectFrom("diskDrives")
        .select((eb) => [map(eb.ref("id"), (id) => `d${id}`).as("id"), "hostId"]),
    );
    const refusal = /"id" is the result of map/;
    await expect(async () => set.filter("id", "=", "d1").execute()).rejects.toThrow(refusal);
    await expect(set.executeByKeys(["d1"])).rejects.toThrow(refusal);
    const { forward } = await walkCursors(set.orderBy("id", "desc"), 1);
    expect(forward.map(({ id }) => id)).toEqual(["d3", "d2", "d1"]);

    const both = hosts
      .leftJoinMany("a", set.orderBy("id", "desc").limit(1), "a.hostId", "host.id")
      .leftJoinMany("b", set, "b.hostId", "host.id")
      .withAggregate("b", "last", (eb) => eb.fn.max("id"))
      .withAggregate("b", "sum", (eb) => map(eb.fn.sum("hostId"), Number))
      .withExists("b", "some")
      .where("id", "=", 2)
      .limit(5);
    const outer = db.selectFrom(both.toQuery().as("flat")).select(["a$$id", "last", "sum"]);
    expect(await outer.execute()).toContainEqual({ a$$id: "d3", last: "d3", sum: 2 });
  });

  test("attaches a set, and loads by keys, on a converted column", async () => {
    const named = start.selectAs("host", db.selectFrom("hosts").selectAll(), "codeName");
    expect(await named.executeByKeys(["c", "x", "a"])).toEqual([HOSTS[2], undefined, HOSTS[0]]);
    const attached = hosts
      .attachOne("twin", named, { matchChild: "seenAt", toParent: "seenAt" })
      .attachMany("alike", hosts.pick({ id: true }), { matchChild: "isOn", toParent: "isOn" });
    expect((await attached.execute()).map(({ twin, alike }) => [twin, alike])).toEqual([
      [HOSTS[0], [{ id: 1 }, { id: 3 }]],
      [HOSTS[1], [{ id: 2 }]],
      [null, [{ id: 1 }, { id: 3 }]],
    ]);
  });

  test("converts what is added to a finished query", async () => {
    const query = withDisks
      .toJoinedQuery()
      .where("disks.isFull", "=", true)
      .select("host.codeName as again");
    expect(await query.execute()).toMatchObject([{ isOn: true, disks$$isFull: true, again: "a" }]);
    const outer = db.selectFrom(withDisks.toQuery().as("flat")).select("disks$$boughtAt");
    expect(await outer.where("codeName", "=", "b").execute()).toEqual([
      { disks$$boughtAt: day(7) },
    ]);
  });

  test("walks cursors by converted columns", async () => {
    const { forward, backward } = await walkCursors(withHost.orderBy("boughtAt", "desc"), 1);
    expect(forward.map(({ id }) => id)).toEqual([3, 2, 1]);
    expect(backward).toEqual(forward);
  });

  test.runIf(place === "alone")("changes neither the SQL nor the cursors", async () => {
    const define = (handle: typeof db) =>
      querySet(handle)
        .selectAs("host", handle.selectFrom("hosts").select(["id", "seenAt"]))
        .leftJoinMany(
          "disks",
          ({ eb, qs }) => qs(eb.selectFrom("diskDrives").select(["id", "hostId", "isFull"])),
          "disks.hostId",
          "host.id",
        )
        .orderBy("seenAt");
    const [converted, plain] = [define(db), define(under())];
    const pages = await Promise.all(
      [converted, plain].map((s) => s.executeCursorPage({ limit: 2 })),
    );
    expect(pages[0]!.nextCursor).toBeTypeOf("string");
    expect(pages[0]!.nextCursor).toBe(pages[1]!.nextCursor);
    expect(converted.toExecutedQuery().compile().sql).toBe(plain.toExecutedQuery().compile().sql);
  });

  test.runIf(isPostgres)("follows a lateral join's references to its parent", async () => {
    const set = hosts.innerJoinLateralOne(
      "echo",
      ({ eb, qs }) =>
        qs(
          eb.selectFrom("events").select(["id", "host.codeName"]).where("host.codeName", "=", "b"),
        ),
      (join) => join.onTrue(),
    );
    expect(await set.execute()).toEqual([{ ...HOSTS[1], echo: { id: 1, codeName: "b" } }]);
  });

  test.runIf(dialect !== "mysql")("converts a write that is the base", async () => {
    onTestFinished(() => fill(db));
    const write = db.updateTable("hosts").set({ codeName: "z" }).where("codeName", "=", "a");
    expect(await start.updateAs("host", write.returningAll()).execute()).toEqual([
      { ...HOSTS[0], codeName: "z" },
    ]);
  });
});

test("keys of a class with only private fields are told apart, or refused", async () => {
  class Hidden {
    readonly #id: number;
    constructor(id: number) {
      this.#id = id;
    }
    read() {
      return this.#id;
    }
  }
  class Shown extends Hidden {
    readonly kind = "event";
    toJSON() {
      return this.read();
    }
  }
  await fill(handles[0]![1]);
  const keyedBy = (Id: typeof Hidden) => {
    const id = { fromDriver: (n: number) => new Id(n), toDriver: (key: Hidden) => key.read() };
    const db = under(new HydratePlugin<any>({ hosts: { id } })) as any;
    return querySet<any>(db).selectAs("host", db.selectFrom("hosts").select("id")) as any;
  };
  const read = (found: any[]) => found.map((host) => host?.id.read());
  expect(read(await keyedBy(Shown).execute())).toEqual([1, 2, 3]);
  expect(read(await keyedBy(Shown).executeByKeys([new Shown(2), new Shown(9)]))).toEqual([
    2,
    undefined,
  ]);
  await expect(keyedBy(Hidden).execute()).rejects.toThrow(/Hidden.*toString/);
  await expect(keyedBy(Hidden).executeByKeys([new Hidden(1)])).rejects.toThrow(/Hidden.*toString/);
});
