import { CamelCasePlugin, sql, type KyselyPlugin } from "kysely";
import { jsonArrayFrom } from "kysely/helpers/postgres";
import {
  AmbiguousNameError,
  CodecError,
  codecs,
  HydratePlugin,
  map,
  UnsupportedOperationError,
  type Codec,
} from "kysely-queryset";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { collect, dialect, driverName, isPostgres, needs } from "../support/database.ts";
import { bracketed, day, DISKS, HOSTS, openHosts, values } from "../support/hosts.ts";

const { handles, fill, bare, under, createTable, compiled } = await openHosts();

describe.each(handles)("plain Kysely, with the plugin %s", (_, db) => {
  beforeAll(() => fill(db));
  const hosts = () => db.selectFrom("hosts").orderBy("hosts.id");
  const idsOf = async (query: { execute(): Promise<{ id: number }[]> }) =>
    (await query.execute()).map(({ id }) => id);
  const ids = () => hosts().select("hosts.id");

  test("stores what the codecs give, and reads it back", async () => {
    expect(await hosts().selectAll().execute()).toEqual(HOSTS);
    expect(await db.selectFrom("diskDrives").selectAll().orderBy("id").execute()).toEqual(DISKS);
    const stored = hosts().select([
      sql`${sql.ref("isOn")}`.as("isOn"),
      sql`${sql.ref("seenAt")}`.as("seenAt"),
      sql`${sql.ref("codeName")}`.as("codeName"),
    ]);
    expect(await stored.executeTakeFirst()).toEqual({
      isOn: 1,
      seenAt: "2024-01-03T00:00:00.000Z",
      codeName: "<a>",
    });
    expect(await collect(hosts().selectAll().stream(2))).toEqual(HOSTS);
  });

  test("goes by a column's table, not by its name", async () => {
    const joined = db.selectFrom("events").innerJoin("hosts as h", "h.id", "events.hostId");
    expect(
      await joined
        .select(["events.isOn", "h.isOn as hostIsOn", "h.id as codeName", "seenAt"])
        .where("events.isOn", "=", 7)
        .execute(),
    ).toEqual([{ isOn: 7, hostIsOn: true, codeName: 1, seenAt: day(3) }]);
    // Of two columns with one name, libsql keeps the first.
    expect(await joined.selectAll("h").select("events.isOn").execute()).toEqual([
      { ...HOSTS[0], isOn: driverName === "libsql" ? 1 : 7 },
    ]);
    expect(await db.selectFrom("events as hosts").select("hosts.isOn").execute()).toEqual([
      { isOn: 7 },
    ]);
    const hidden = db.with("hosts", (qb) => qb.selectFrom("events").select("isOn"));
    expect(await hidden.selectFrom("hosts").select("isOn").execute()).toEqual([{ isOn: 7 }]);
    const inner = ids().where((eb) =>
      eb.exists(eb.selectFrom("events").select("id").where("isOn", "=", 7)),
    );
    expect(await idsOf(inner)).toEqual([1, 2, 3]);
  });

  test("follows subqueries and CTEs, and converts once however they were made", async () => {
    const sub = db.selectFrom("hosts").select("codeName as myName").where("codeName", "in", ["a"]);
    const twice = db.selectFrom(db.selectFrom(sub.as("x")).selectAll().as("myRows"));
    expect(await twice.select("myRows.myName").where("myName", "=", "a").execute()).toEqual([
      { myName: "a" },
    ]);
    const cte = db.with("named(label)", () => sub.clearSelect().select("codeName as label"));
    expect(await cte.selectFrom("named").selectAll().where("label", "=", "a").execute()).toEqual([
      { label: "a" },
    ]);
    const latest = hosts().select((eb) =>
      eb
        .selectFrom("diskDrives")
        .select((inner) => inner.fn.max("boughtAt").as("at"))
        .whereRef("hostId", "=", "hosts.id")
        .where("hosts.codeName", "!=", "b")
        .as("latest"),
    );
    expect(await latest.execute()).toEqual([
      { latest: day(6) },
      { latest: null },
      { latest: null },
    ]);
    const recursive = db.withRecursive("chain", (qb) =>
      qb
        .selectFrom("hosts")
        .select(["id", "codeName"])
        .where("id", "=", 1)
        .unionAll(
          qb
            .selectFrom("chain")
            .select([sql<number>`id + 1`.as("id"), "chain.codeName"])
            .where("chain.codeName", "=", "a")
            .where("id", "<", 2),
        ),
    );
    expect(await recursive.selectFrom("chain").select("codeName").execute()).toEqual([
      { codeName: "a" },
      { codeName: "a" },
    ]);
  });

  test("decodes a union whose arms agree, and leaves one whose arms do not", async () => {
    const first = db.selectFrom("hosts").select("isOn").where("id", "=", 1);
    const second = db.selectFrom("hosts").select("isOn").where("id", "=", 2);
    const padding = db.selectNoFrom(sql<boolean>`null`.as("isOn"));
    const events = db.selectFrom("events").select("isOn").$castTo<{ isOn: boolean }>();
    const read = async (query: typeof first) => (await query.execute()).map(({ isOn }) => isOn);
    expect(await read(first.unionAll(second).unionAll(padding))).toEqual([true, false, null]);
    expect(await read(first.unionAll(events))).toEqual([1, 7]);
  });

  test("follows min, max, coalesce and case", async () => {
    const chosen = db
      .selectFrom("hosts")
      .select((eb) => [
        eb.fn.min("seenAt").as("earliest"),
        eb.fn.max(eb.fn.coalesce("seenAt", eb.val(day(9)))).as("latest"),
        eb.fn.min(eb.case("codeName").when("b").then(eb.ref("codeName")).end()).as("found"),
        map(eb.fn.count("seenAt"), Number).as("seen"),
      ])
      .having((eb) => eb.fn.min("seenAt"), "<", day(2));
    expect(await chosen.execute()).toEqual([
      { earliest: day(1), latest: day(9), found: "b", seen: 2 },
    ]);
  });

  test("encodes what is compared with a column", async () => {
    expect(await idsOf(ids().where("isOn", "=", false))).toEqual([2]);
    expect(await idsOf(ids().where("seenAt", ">", day(2)))).toEqual([1]);
    expect(await idsOf(ids().where("seenAt", "is", null))).toEqual([3]);
    expect(await idsOf(ids().where("codeName", "not in", ["a", "c"]))).toEqual([2]);
    expect(await idsOf(ids().where("codeName", "like", "<a%"))).toEqual([1]);
    expect(await idsOf(ids().where("settings", "=", ["x", "y"]))).toEqual([2]);
    expect(await idsOf(ids().where((eb) => eb.between("seenAt", day(1), day(2))))).toEqual([2]);
    expect(await idsOf(ids().where((eb) => eb(eb.val("c"), "=", eb.ref("codeName"))))).toEqual([3]);
    expect(await idsOf(ids().where((eb) => eb.and({ isOn: true, codeName: "c" })))).toEqual([3]);
    const disks = db.selectFrom("diskDrives").select("id").orderBy("id");
    expect(await idsOf(disks.where("isFull", "is", true))).toEqual([1]);
    expect(await idsOf(disks.where("isFull", "is not", true))).toEqual([2, 3]);
    const pairs = ids().where((eb) =>
      eb(eb.refTuple("id", "codeName"), "in", [eb.tuple(1, "a"), eb.tuple(2, "c")]),
    );
    expect(await idsOf(pairs)).toEqual([1]);
    const joined = ids().innerJoin("diskDrives", (join) =>
      join.onRef("hostId", "=", "hosts.id").on("isFull", "=", true),
    );
    expect(await idsOf(joined)).toEqual([1]);
    if (!isPostgres) return;
    const any = ids().where((eb) => eb("codeName", "=", eb.fn.any(eb.val(["a", "b"]))));
    expect(await idsOf(any)).toEqual([1, 2]);
  });

  test("encodes inserts, updates and conflict clauses, and decodes what they return", async () => {
    onTestFinished(() => fill(db));
    const row = { id: 4, isOn: false, seenAt: day(4), settings: null, codeName: "d" };
    const insert = db.insertInto("hosts").values({ ...row, id: sql`4` });
    await insert.execute();
    const changes = { isOn: true, settings: ["z"] };
    await (
      dialect === "mysql"
        ? insert.onDuplicateKeyUpdate(changes)
        : insert.onConflict((conflict) =>
            conflict.column("id").doUpdateSet(changes).where("excluded.codeName", "=", "d"),
          )
    ).execute();
    await db
      .updateTable("hosts")
      .set((eb) => ({ codeName: eb.case().when("isOn", "=", true).then("e").else("f").end() }))
      .where("codeName", "=", "d")
      .execute();
    const changed = { ...row, ...changes, codeName: "e" };
    expect(await hosts().selectAll().where("id", "=", 4).execute()).toEqual([changed]);

    await db
      .insertInto("hosts")
      .columns(["id", "isOn", "codeName"])
      .expression((eb) =>
        eb
          .selectFrom("hosts")
          .select([eb.lit(5).as("id"), "isOn", eb.val("g").as("x")])
          .limit(1),
      )
      .execute();
    expect(await idsOf(ids().where("codeName", "=", "g"))).toEqual([5]);
    if (dialect === "mysql") return;
    const deleted = db.deleteFrom("hosts").where("codeName", "=", "e").returningAll();
    expect(await deleted.execute()).toEqual([changed]);
  });

  test.runIf(isPostgres)("encodes a merge", async () => {
    onTestFinished(() => fill(db));
    await db
      .mergeInto("hosts as h")
      .using("events", "events.hostId", "h.id")
      .whenMatchedAnd("h.codeName", "=", "a")
      .thenUpdateSet({ codeName: "m" })
      .execute();
    expect(await idsOf(ids().where("codeName", "=", "m"))).toEqual([1]);
  });

  test("map follows the codec, and gets a null only where its expression has one", async () => {
    const years = db
      .selectFrom("hosts")
      .select((eb) => ["id", map(eb.ref("seenAt"), (at) => at?.getUTCDate() ?? "never").as("on")]);
    expect((await years.orderBy("id").execute()).map(({ on }) => on)).toEqual([3, 1, "never"]);
    const lengths = db
      .selectFrom("diskDrives")
      .select((eb) => ["hostId", map(eb.ref("boughtAt"), (at) => at.getUTCDate()).as("on")])
      .where("id", "=", 3);
    const joined = hosts().leftJoin(lengths.as("d"), "d.hostId", "hosts.id").select("d.on");
    expect(await joined.execute()).toEqual([{ on: null }, { on: 7 }, { on: null }]);
  });

  test("sql.ref, sql.id, sql.val and sql.lit are columns and values", async () => {
    onTestFinished(() => fill(db));
    for (const name of [sql.ref("codeName"), sql.id("codeName"), sql.id("hosts", "codeName")]) {
      const read = hosts().select(name.as("name")).where(name, "=", "b");
      expect(await read.execute()).toEqual([{ name: "b" }]);
    }
    for (const value of [sql.val(day(2)), sql.lit(day(2))])
      expect(await idsOf(ids().where("seenAt", "<", value))).toEqual([2]);
    expect(await idsOf(ids().where("codeName", "in", [sql.lit("a"), sql.val("c")]))).toEqual([
      1, 3,
    ]);
    await db
      .updateTable("hosts")
      .set({ codeName: sql.val("z") })
      .where("id", "=", 1)
      .execute();
    expect(await idsOf(ids().where("codeName", "=", "z"))).toEqual([1]);
    if (!isPostgres) return;
    const any = ids().where((eb) => eb("codeName", "=", eb.fn.any(sql.val(["b"]))));
    expect(await idsOf(any)).toEqual([2]);
  });

  test("follows the window functions that give another row's value", async () => {
    const read = hosts().select((eb) => [
      eb.fn
        .agg("lag", ["codeName", eb.lit(1)])
        .over((over) => over.orderBy("id"))
        .as("before"),
      eb.fn
        .agg("first_value", ["isOn"])
        .over((over) => over.orderBy("id"))
        .as("first"),
    ]);
    expect(await read.execute()).toEqual(
      [null, "a", "b"].map((before) => ({ before, first: true })),
    );
  });

  test("an alias is converted in a having, and refused where it may be a column", async () => {
    const latest = db.selectFrom("diskDrives").groupBy("hostId").select("hostId as id");
    const named = latest.select((eb) => eb.fn.max("boughtAt").as("lastAt"));
    if (!isPostgres) expect(await idsOf(named.having("lastAt" as any, ">", day(6)))).toEqual([2]);
    const renamed = ids().select("codeName as label");
    expect(() => renamed.where("label" as any, "=", "a").compile()).toThrow(AmbiguousNameError);

    const shadowed = latest.select((eb) => map(eb.fn.max("boughtAt"), Number).as("boughtAt"));
    expect(await idsOf(shadowed.where("boughtAt", ">", day(6)))).toEqual([2]);
    expect(await idsOf(shadowed.having((eb) => eb.fn.max("boughtAt"), ">", day(6)))).toEqual([2]);
    expect(() => shadowed.having("boughtAt", ">", day(6)).compile()).toThrow(AmbiguousNameError);
    const text = db.selectFrom("hosts").select((eb) => map(eb.ref("id"), String).as("id"));
    expect(await text.where("id", "=", 2).execute()).toEqual([{ id: "2" }]);
  });

  test("refuses a value beside the result of map", async () => {
    const loud = hosts().select((eb) => map(eb.ref("codeName"), (name) => `${name}!`).as("loud"));
    const from = db.selectFrom(loud.as("h")).selectAll();
    for (const query of [
      from.where("loud", "=", "a!"),
      from.where("loud", "in", ["a!"]),
      from.where("loud", "like", "%!"),
      from.select((eb) => eb.fn.coalesce("loud", eb.val("none")).as("other")),
    ])
      expect(() => query.compile()).toThrow(/"loud" is the result of map/);
    expect(await from.where("loud", "is not", null).execute()).toHaveLength(3);
  });

  test("refuses a map that could not run", async () => {
    const arm = (convert: (id: number) => string) =>
      db.selectFrom("events").select((eb) => map(eb.ref("id"), convert).as("x"));
    const same = arm(String).unionAll(arm(String));
    expect(await same.execute()).toEqual([{ x: "1" }, { x: "1" }]);
    const plain = db.selectFrom("events").select("id as x").$castTo<{ x: string }>();
    for (const query of [
      arm(String).unionAll(arm((id) => `#${id}`)),
      plain.unionAll(arm(String)),
      db.selectNoFrom((eb) =>
        jsonArrayFrom(eb.selectFrom(arm(String).as("e")).select("x")).as("x"),
      ),
      db.selectFrom(arm(String).as("e")).select((eb) => eb.fn.jsonAgg("e").as("x")),
      hosts().select((eb) => eb.fn("abs", [map(eb.ref("id"), String)]).as("x")),
      hosts().select((eb) => map(eb.fn.sum(map(eb.ref("id"), (id) => -id)), Number).as("x")),
      hosts().select((eb) => eb.fn.coalesce(map(eb.ref("id"), String), "codeName").as("x")),
    ])
      expect(() => query.compile()).toThrow(/in "x" it is .* cannot run/);
  });

  test("tells apart queries that were made from one builder", async () => {
    const base = db.selectFrom("hosts").where("id", "=", 1);
    const queries = [
      base.select("isOn as value"),
      base.select("id as value"),
      base.select("codeName as value").unionAll(base.select("codeName as value")),
      db.selectNoFrom(base.select("seenAt as value").as("value")),
    ];
    const early = queries[0]!.compile();
    expect(await Promise.all(queries.map((query) => query.execute()))).toEqual([
      [{ value: true }],
      [{ value: 1 }],
      [{ value: "a" }, { value: "a" }],
      [{ value: day(3) }],
    ]);
    // The first releases of Kysely 0.28 have to be given the id.
    expect((await db.executeQuery(early, early.queryId as never)).rows).toEqual([{ value: true }]);
  });

  test("converts once under two plugins, or the same one twice", async () => {
    const more = new HydratePlugin<any>({
      hosts: { codeName: bracketed, id: { fromDriver: String, toDriver: Number } },
    });
    const read = (handle: typeof db) =>
      handle.selectFrom("hosts").select(["id", "codeName"]).where("codeName", "=", "a").execute();
    expect(await read(db.withPlugin(values))).toEqual([{ id: 1, codeName: "a" }]);
    expect(await read(db.withPlugin(more))).toEqual([{ id: "1", codeName: "a" }]);
  });

  test("a codec's error names the table and column", async () => {
    onTestFinished(() => fill(db));
    const bad = ids().where("isOn", "=", "yes" as never);
    await expect(bad.execute()).rejects.toThrow(/hosts\.isOn.*true or false, but got "yes"/);
    await db
      .updateTable("hosts")
      .set({ settings: sql`'{'` })
      .execute();
    const error = await hosts()
      .selectAll()
      .execute()
      .catch((thrown: unknown) => thrown);
    expect(error).toBeInstanceOf(CodecError);
    expect(error).toMatchObject({ message: /hosts\.settings/, cause: expect.any(SyntaxError) });
  });
});

test("map is refused without the plugin", async () => {
  const query = under().selectNoFrom((eb) => map(eb.lit(1), Number).as("n"));
  await expect(query.execute()).rejects.toThrow(UnsupportedOperationError);
  expect(compiled).toEqual([]);
});

test("with no other plugin, is_on is not isOn", async () => {
  const db = bare.withPlugin(new HydratePlugin<any>({ twins: { isOn: codecs.boolean } })) as any;
  await createTable("twins", { isOn: "integer", is_on: "integer" }, [{ isOn: true, is_on: 5 }], db);
  expect(await db.selectFrom("twins").selectAll().execute()).toEqual([{ isOn: true, is_on: 5 }]);
  expect(await db.selectFrom("twins").select("is_on").execute()).toEqual([{ is_on: 5 }]);
});

test.each<[string, KyselyPlugin[]]>([
  ["upperCase, after", [values, new CamelCasePlugin({ upperCase: true })]],
  ["upperCase, before", [new CamelCasePlugin({ upperCase: true }), values]],
])("works with CamelCasePlugin's %s", async (_, plugins) => {
  const db = plugins.reduce((handle, each) => handle.withPlugin(each), bare);
  await fill(db);
  const read = db.selectFrom("diskDrives").selectAll().where("isFull", "=", true);
  expect(await read.execute()).toEqual([DISKS[0]]);
});

test("names that are declared as the database spells them are never ignored", async () => {
  await fill(handles[1]![1]);
  for (const columns of [{ disk_drives: {} }, { diskDrives: { bought_at: codecs.unixSeconds } }]) {
    const db = bare.withPlugin(new HydratePlugin<any>(columns)).withPlugin(new CamelCasePlugin());
    const query = db.selectFrom("diskDrives").select("boughtAt");
    expect(() => query.compile()).toThrow(/Declare it as "(diskDrives|boughtAt)"/);
  }
});

describe("a column of a JSON type", () => {
  const type = isPostgres ? "jsonb" : "json";
  const open = async (body: Codec<any>, bodies: unknown[]) => {
    needs("jsonAsText");
    const db = under(new HydratePlugin<any>({ docs: { body } })) as any;
    const rows = bodies.map((each, id) => ({ id, body: each }));
    await createTable("docs", { id: "integer", body: type }, [], db);
    await db.insertInto("docs").values(rows).execute();
    return db.selectFrom("docs").select("body").orderBy("id");
  };
  const bodiesOf = async (query: any) => (await query.execute()).map(({ body }: any) => body);

  test("keeps strings that look like JSON, and codecs.json refuses them", async () => {
    const bodies = ["123", "true", "hello", "", "[1]", 5, false, { a: "1" }];
    const codec = dialect === "sqlite" ? codecs.jsonText : codecs.jsonParsed;
    expect(await bodiesOf(await open(codec, bodies))).toEqual(bodies);
    const db = under(new HydratePlugin<any>({ docs: { body: codecs.json } })) as any;
    await expect(
      bodiesOf(db.selectFrom("docs").select("body").where("id", "=", 0)),
    ).rejects.toThrow(CodecError);
    await expect(open(codecs.json, ["123"])).rejects.toThrow(/docs\.body.*jsonParsed/);
  });

  test.runIf(isPostgres)("is searched with @> and <@", async () => {
    const docs = await open(codecs.json, [["a", "b"], ["b"], { a: 1, b: 2 }]);
    expect(await bodiesOf(docs.where("body", "@>", ["a"]))).toEqual([["a", "b"]]);
    expect(await bodiesOf(docs.where("body", "<@", ["b", "c"]))).toEqual([["b"]]);
    expect(await bodiesOf(docs.where("body", "@>", { a: 1 }))).toEqual([{ a: 1, b: 2 }]);
  });
});

test.runIf(isPostgres)("isoDate refuses a timestamp, which the driver reads as local", async () => {
  const db = under(new HydratePlugin<any>({ times: { at: codecs.isoDate } })) as any;
  await createTable("times", { at: "timestamp" }, [{ at: day(1) }], db);
  await expect(db.selectFrom("times").selectAll().execute()).rejects.toThrow(
    /times\.at.*needs no codec/,
  );
});
