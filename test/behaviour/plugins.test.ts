import {
  CamelCasePlugin,
  OperationNodeTransformer,
  ParseJSONResultsPlugin,
  sql,
  type Kysely,
  type KyselyPlugin,
  type ValueNode,
} from "kysely";
import { querySet } from "kysely-queryset";
import { describe, expect, onTestFinished, test } from "vitest";
import {
  collect,
  dialect,
  isPostgres,
  needs,
  openDatabase,
  walkCursors,
} from "../support/database.ts";

const { bare, tenant, createTable } = await openDatabase();

async function seed(db: Kysely<any>, label: string) {
  const handle = db.withPlugin(passThrough());
  await createTable(
    "teamLeads",
    { leadId: "integer", fullName: "varchar(30)" },
    [1, 2].map((leadId) => ({ leadId, fullName: label })),
    handle,
  );
  const notes = [1, 2].map((id) => ({ id, leadId: 1, line2Text: label, rawHTML: "[1]" }));
  await createTable(
    "leadNotes",
    { id: "integer", leadId: "integer", line2Text: "varchar(30)", rawHTML: "varchar(30)" },
    notes,
    handle,
  );
}

function passThrough(): KyselyPlugin {
  return { transformQuery: ({ node }) => node, transformResult: async ({ result }) => result };
}

/** Leads with their notes twice over: from a query made from `db`, and one made from `eb`. */
function leads(db: Kysely<any>, key = "ownNotes"): any {
  const notes = (creator: any) =>
    creator.selectFrom("leadNotes").select(["id", "leadId", "line2Text", "rawHTML"]);
  return (
    querySet(db).selectAs(
      "teamLead",
      db.selectFrom("teamLeads").select(["leadId", "fullName"]),
      "leadId",
    ) as any
  )
    .leftJoinMany(
      key,
      (querySet(db).selectAs("aNote", notes(db)) as any).orderBy("line2Text").limit(5),
      `${key}.leadId`,
      "teamLead.leadId",
    )
    .leftJoinMany(
      "sameNotes",
      ({ eb, qs }: any) => qs(notes(eb)),
      (join: any) => join.onRef("sameNotes.leadId", "=", "teamLead.leadId"),
    )
    .withCount(key, "noteCount")
    .orderBy("fullName");
}

class Prefixing extends CamelCasePlugin {
  protected override snakeCase(name: string) {
    return `x_${super.snakeCase(name)}`;
  }
  protected override camelCase(name: string) {
    return super.camelCase(name.replace(/^x_/, ""));
  }
}

test.each([
  ["no option", new CamelCasePlugin()],
  ["upperCase", new CamelCasePlugin({ upperCase: true })],
  ["underscoreBeforeDigits", new CamelCasePlugin({ underscoreBeforeDigits: true })],
  [
    "underscoreBetweenUppercaseLetters",
    new CamelCasePlugin({ underscoreBetweenUppercaseLetters: true }),
  ],
  ["maintainNestedObjectKeys", new CamelCasePlugin({ maintainNestedObjectKeys: true })],
  ["a subclass", new Prefixing()],
])("under CamelCasePlugin with %s, nested names equal top-level names", async (_, camel) => {
  const db = bare.withPlugin(camel);
  await seed(db, "a");
  const notes = await db.selectFrom("leadNotes").selectAll().orderBy("id").execute();

  for (const key of ["HTMLNotes", "snake_notes", `a${"VeryLong".repeat(7)}Key`]) {
    const set = leads(db, key);
    const expected = [
      { leadId: 1, fullName: "a", noteCount: 2, [key]: notes, sameNotes: notes },
      { leadId: 2, fullName: "a", noteCount: 0, [key]: [], sameNotes: [] },
    ];
    expect(await set.execute()).toEqual(expected);
    expect(await set.hydrate(set.toQuery().execute())).toEqual(expected);
    expect(await collect(set.stream(1))).toEqual(expected);
    expect((await walkCursors(set, 1)).backward).toEqual(expected);
    expect(await set.executeCount(Number)).toBe(2);
  }
});

test("a plugin that changes values meets each once, whoever made the query", async () => {
  class Suffix extends OperationNodeTransformer {
    protected override transformValue(node: ValueNode): ValueNode {
      return typeof node.value === "string" ? { ...node, value: `${node.value}!` } : node;
    }
  }
  const suffix = {
    ...passThrough(),
    transformQuery: ({ node }: any) => new Suffix().transformNode(node),
  };
  const define = (home: Kysely<any>) =>
    leads(home)
      .where("fullName", "=", "root")
      .modify("sameNotes", (notes: any) => notes.where("rawHTML", "=", "nested"))
      .leftJoinOne("other", leads(home).where("fullName", "=", "joined"), (join: any) =>
        join.on("other.fullName", "=", "on"),
      );

  const db = bare.withPlugin(suffix);
  const camel = bare.withPlugin(new CamelCasePlugin());
  for (const set of [
    define(db),
    define(bare).withDb(db),
    define(camel).withDb(camel.withPlugin(suffix)),
  ]) {
    const strings = set.compile().parameters.filter((value: unknown) => typeof value === "string");
    expect(new Set(strings)).toEqual(new Set(["root!", "nested!", "joined!", "on!"]));
  }
});

test("result plugins reach nested columns, and leave cursors alone", async () => {
  await seed(bare, '{"a":1}');
  const set = leads(bare.withPlugin(new ParseJSONResultsPlugin()));
  const { forward } = await walkCursors<any>(set, 1);
  expect(forward).toMatchObject([
    { fullName: { a: 1 }, sameNotes: [{ rawHTML: [1] }, {}] },
    { leadId: 2 },
  ]);
});

describe.each([false, true])("withSchema, under CamelCasePlugin: %s", (camel) => {
  const db = camel ? bare.withPlugin(new CamelCasePlugin()) : bare;
  const scoped = db.withSchema(tenant);
  const labels = (lead: any) => [
    lead.fullName,
    lead.ownNotes[0].line2Text,
    lead.sameNotes[0].line2Text,
  ];
  async function seedBoth() {
    needs("secondSchema");
    await seed(db, "public");
    await seed(scoped, "tenant");
  }

  test("reads only the tenant's rows, wherever the set was defined", async () => {
    await seedBoth();
    const prepared = leads(db).prepare((set: any) => set);
    for (const set of [
      leads(scoped),
      leads(db).withDb(scoped),
      leads(db.withSchema("other")).withDb(scoped),
      leads(scoped).withDb(db),
      prepared.withDb(scoped),
    ]) {
      expect(labels(await set.executeTakeFirst())).toEqual(["tenant", "tenant", "tenant"]);
    }
    expect(labels(await prepared.executeTakeFirst())).toEqual(["public", "public", "public"]);
    const mixed = querySet(scoped).selectAs(
      "lead",
      db.selectFrom("teamLeads").selectAll(),
      "leadId",
    );
    expect(await mixed.executeTakeFirst()).toMatchObject({ fullName: "tenant" });
  });

  test("keeps a set joined in from another schema there", async () => {
    await seedBoth();
    const lead = await leads(db).crossJoinMany("tenants", leads(scoped)).executeTakeFirst();
    expect([labels(lead), labels(lead.tenants[0])]).toEqual([
      Array(3).fill("public"),
      Array(3).fill("tenant"),
    ]);
  });

  test.runIf(isPostgres)("writes only the tenant's rows, and gives CTEs no schema", async () => {
    await seedBoth();
    const set = leads(db)
      .write(
        (db: any) =>
          db.with("renamedLeads", (db: any) =>
            db.updateTable("teamLeads").set({ fullName: "new" }).returningAll(),
          ),
        (db: any) => db.selectFrom("renamedLeads").selectAll(),
      )
      .crossJoinMany("peers", ({ eb, qs }: any) =>
        qs(eb.selectFrom("renamedLeads").select("fullName"), "fullName"),
      );
    expect((await set.withDb(scoped).executeTakeFirst()).peers).toEqual([{ fullName: "new" }]);
    await leads(scoped)
      .delete(scoped.deleteFrom("teamLeads").where("leadId", "=", 2).returningAll())
      .execute();

    const names = (handle: Kysely<any>) =>
      handle.selectFrom("teamLeads").select("fullName").execute();
    expect([await names(db), await names(scoped)]).toEqual([
      [{ fullName: "public" }, { fullName: "public" }],
      [{ fullName: "new" }],
    ]);
  });
});

test("a junction in a schema of its own stays there under withSchema", async () => {
  needs("secondSchema");
  const other = bare.withSchema(tenant);
  const home = await ownSchema();
  await createTable("readers", { id: "integer" }, [{ id: 1 }], bare);
  await createTable("books", { id: "integer" }, [{ id: 1 }, { id: 2 }], bare);
  const pair = { reader: "integer", book: "integer" };
  await createTable("likes", pair, [{ reader: 1, book: 1 }], bare);
  await createTable("likes", pair, [{ reader: 1, book: 2 }], other);

  const start = querySet(bare.withSchema(home)) as any;
  const [readers, books] = ["readers", "books"].map((name) =>
    start.selectAs(name, (qb: any) => qb.selectFrom(name).select("id")),
  );
  const through = [`${tenant}.likes.reader`, `${tenant}.likes.book`];
  const set = readers.leftJoinMany("books", books, { from: "readers.id", through, to: "books.id" });
  expect(await set.execute()).toEqual([{ id: 1, books: [{ id: 2 }] }]);
});

async function ownSchema(): Promise<string> {
  if (dialect === "sqlite") return "main";
  const name = isPostgres ? sql<string>`current_schema()` : sql<string>`database()`;
  return (await bare.selectNoFrom(name.as("name")).executeTakeFirstOrThrow()).name;
}

test("CamelCasePlugin is recognised after a tool has added a method to its class", async () => {
  const { prototype } = CamelCasePlugin;
  Object.assign(prototype, { traced() {} });
  onTestFinished(() => void Reflect.deleteProperty(prototype, "traced"));
  const db = bare.withPlugin(new CamelCasePlugin());
  await seed(db, "a");
  const query = leads(db).toJoinedQuery().where("teamLead.fullName", "=", "b");
  expect(await query.execute()).toEqual([]);
});
