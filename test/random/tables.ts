import fc from "fast-check";
import { sql, type Kysely } from "kysely";
import { dialect, isPostgres, type openDatabase } from "../support/database.ts";
import { PAYLOADS } from "./payloads.ts";

// The tables that trees read. Values are few, so that joins match and orders tie.

type Scratch = Awaited<ReturnType<typeof openDatabase>>;

/** What the catalog can learn: primary keys, those and further indexes, or nothing. */
const LAYOUTS = ["indexed", "keyed", "bare"] as const;
type Layout = (typeof LAYOUTS)[number];

const VALUES = { a: "integer", b: "integer", s: "varchar(5)", owner: "integer not null" };
const ENTITY = { id: "integer not null", n: "integer not null", ...VALUES };

function tablesOf(layout: Layout) {
  const keyed = layout === "bare" ? ENTITY : { ...ENTITY, id: "integer primary key" };
  const end = layout === "indexed" ? "integer not null" : "integer";
  return {
    items: { ...keyed, ...Object.fromEntries(PAYLOADS.map(({ column, type }) => [column, type])) },
    others: keyed,
    pairs: { x: "integer not null", y: "integer not null", ...VALUES },
    shelves: { ...ENTITY, a: end },
    links: { source: end, target: end, n: "integer", m: "integer", owner: "integer not null" },
    // These three only seem to have a unique `id`.
    copies: { ...ENTITY, copy: "integer not null" },
    nameless: { ...ENTITY, id: "integer unique" },
    elders: isPostgres ? { ...ENTITY, id: "integer primary key" } : ENTITY,
  };
}

type Index = [table: string, columns: string, unique?: "unique"];

const MISLEADING: Index[] = [
  ["copies", "(id)"],
  ["copies", "(id, copy)", "unique"],
  ...(dialect === "mysql"
    ? []
    : ([
        ["copies", "(id) where copy = 1", "unique"],
        ["copies", "(id, (copy + 0))", "unique"],
      ] satisfies Index[])),
];

const INDEXES: Index[] = [
  ...["items", "others"].flatMap((table) =>
    ["(a)", "(b)", "(s)", "(n)"].map((columns): Index => [table, columns]),
  ),
  ["pairs", "(x, y)", "unique"],
  ["pairs", "(a)"],
  ["shelves", "(a, id)", "unique"],
  ["links", "(source, target)", "unique"],
  ["links", "(target)"],
  ["copies", "(a)"],
];

/** What a tenant plugin filters. */
export const OWNED = [...Object.keys(tablesOf("bare")), "repeats"];
/** As much of `getTables()` as a nested `selectAll()` needs. */
export const METADATA: any = [
  { name: "others", isView: false, columns: Object.keys(ENTITY).map((name) => ({ name })) },
];

async function createTables(
  { createTable }: Scratch,
  db: Kysely<any>,
  schema: string | undefined,
  layout: Layout,
) {
  const inSchema = (name: string) => (schema ? sql.id(schema, name) : sql.id(name));
  await db.schema.dropView("repeats").ifExists().execute();
  await db.schema.dropTable("heirs").ifExists().execute();
  for (const [name, columns] of Object.entries(tablesOf(layout)))
    await createTable(name, columns, [], db);
  await createTable("twice", { copy: "integer" }, [{ copy: 1 }, { copy: 2 }], db);
  const repeats = db.selectFrom(["items", "twice"]).selectAll();
  await db.schema.createView("repeats").as(repeats).execute();
  if (isPostgres)
    await sql`create table ${inSchema("heirs")} () inherits (${inSchema("elders")})`.execute(db);

  const indexes = [...MISLEADING, ...(layout === "indexed" ? INDEXES : [])];
  for (const [i, [table, columns, unique = ""]] of indexes.entries()) {
    const place =
      dialect === "sqlite"
        ? sql`${inSchema(`by${i}`)} on ${sql.id(table)}`
        : sql`${sql.id(`by${i}`)} on ${inSchema(table)}`;
    await sql`create ${sql.raw(unique)} index ${place} ${sql.raw(columns)}`.execute(db);
  }
}

const small = (max: number) => fc.integer({ min: 1, max });
const nullable = <T>(value: fc.Arbitrary<T>) => fc.option(value, { freq: 5 });
const owner = fc.constantFrom(1, 1, 1, 2);
const values = {
  a: nullable(small(3)),
  b: nullable(small(3)),
  s: nullable(fc.constantFrom("a", "b", "c")),
  owner,
};
const rows = <T>(row: fc.Arbitrary<T>, selector: (row: T) => unknown) =>
  fc.uniqueArray(row, { selector, minLength: 4, maxLength: 6 });
const entities = rows(fc.record({ id: small(6), n: small(2), ...values }), ({ id }) => id);

const data = fc.record({
  items: entities,
  others: entities,
  pairs: rows(fc.record({ x: small(3), y: small(2), ...values }), ({ x, y }) => `${x},${y}`),
  shelves: rows(
    fc.record({ ...values, id: small(3), n: small(2), a: small(3) }),
    ({ a, id }) => `${a},${id}`,
  ),
  links: fc.array(
    fc.record({
      source: nullable(small(4)),
      target: nullable(small(5)),
      n: nullable(small(2)),
      m: small(2),
      owner,
    }),
    { minLength: 8, maxLength: 12 },
  ),
});

const withRepeats = <T>(list: T[]) => [...list, ...list.slice(0, 3)];

function rowsOf(seed: number, layout: Layout) {
  const { items, others, pairs, shelves, links } = fc.sample(data, {
    seed,
    numRuns: 1,
    unbiased: true,
  })[0]!;
  // Random links nearly always make a cycle, and then no tree without `maxDepth` would load.
  if (seed % 4 > 0) for (const row of items) if (row.a! >= row.id) row.a = null;
  const whole = links.filter(({ source, target }) => source && target);
  const byPair = new Map(whole.map((link) => [`${link.source},${link.target}`, link]));
  const nameless = { ...others[0]!, id: null };
  // Rows that share a key are alike in all that is selected, so any of them may give the fields.
  return {
    items,
    others: layout === "bare" ? withRepeats(others) : others,
    pairs: layout === "bare" ? withRepeats(pairs) : pairs,
    shelves,
    links: layout === "indexed" ? [...byPair.values()] : withRepeats(links),
    copies: withRepeats(items).map((row, i) => ({ ...row, copy: i < items.length ? 1 : 2 })),
    nameless: [nameless, ...others.slice(1), nameless],
    ...(isPostgres ? { elders: items, heirs: items.slice(0, 3) } : { elders: withRepeats(items) }),
  };
}

/** Makes the tables of a seed anew, and gives their layout and their rows without the payloads. */
export async function makeTables(scratch: Scratch, schema: string | undefined, seed: number) {
  const plain: Kysely<any> = scratch.bare.withoutPlugins();
  const db = schema ? plain.withSchema(schema) : plain;
  const layout = LAYOUTS[seed % LAYOUTS.length]!;
  await createTables(scratch, db, schema, layout);

  const sample = rowsOf(seed, layout);
  const payloads = (i: number) =>
    PAYLOADS.map(({ column, literals }) => [
      column,
      sql.raw(literals.at((seed + i) % literals.length)!),
    ]);
  const items = sample.items.map((row, i) => ({ ...row, ...Object.fromEntries(payloads(i)) }));
  for (const [name, list] of Object.entries({ ...sample, items }))
    await db.insertInto(name).values(list).execute();
  return { layout, ...sample };
}
