import fc from "fast-check";
import { sql, type Kysely } from "kysely";
import type { openDatabase } from "../support/database.ts";
import { PAYLOADS } from "./payloads.ts";

// The tables that trees read. Values are few, so that joins match and orders tie.

const VALUES = { a: "integer", b: "integer", s: "varchar(5)", owner: "integer not null" };
const ENTITY = { id: "integer primary key", n: "integer not null", ...VALUES };
const TABLES = {
  items: { ...ENTITY, ...Object.fromEntries(PAYLOADS.map(({ column, type }) => [column, type])) },
  others: ENTITY,
  pairs: { x: "integer not null", y: "integer not null", ...VALUES },
  shelves: { ...ENTITY, id: "integer not null" },
  links: { source: "integer", target: "integer", owner: "integer not null" },
};

/** What a tenant plugin filters. */
export const OWNED = [...Object.keys(TABLES), "repeats"];
/** As much of `getTables()` as a nested `selectAll()` needs. */
export const METADATA: any = [
  { name: "others", isView: false, columns: Object.keys(ENTITY).map((name) => ({ name })) },
];

export async function createTables(
  { createTable }: Awaited<ReturnType<typeof openDatabase>>,
  db: Kysely<any>,
) {
  for (const [name, columns] of Object.entries(TABLES)) await createTable(name, columns, [], db);
  await createTable("twice", { copy: "integer" }, [{ copy: 1 }, { copy: 2 }], db);
  const repeats = db.selectFrom(["items", "twice"]).selectAll();
  await db.schema.createView("repeats").as(repeats).execute();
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
  links: fc
    .array(fc.record({ source: nullable(small(4)), target: nullable(small(5)), owner }), {
      minLength: 6,
      maxLength: 10,
    })
    .map((links) => [...links, ...links.slice(0, 3)]),
});

/** Replaces all rows with those of a seed, and gives them without their payloads. */
export async function fillTables(db: Kysely<any>, seed: number) {
  const sample = fc.sample(data, { seed, numRuns: 1, unbiased: true })[0]!;
  // Random links nearly always make a cycle, and then no tree without `maxDepth` would load.
  if (seed % 3 > 0) for (const row of sample.items) if (row.a! >= row.id) row.a = null;
  const payloads = (i: number) =>
    PAYLOADS.map(({ column, literals }) => [
      column,
      sql.raw(literals.at((seed + i) % literals.length)!),
    ]);
  const items = sample.items.map((row, i) => ({ ...row, ...Object.fromEntries(payloads(i)) }));

  for (const [name, list] of Object.entries({ ...sample, items })) {
    await db.deleteFrom(name).execute();
    await db.insertInto(name).values(list).execute();
  }
  return sample;
}
