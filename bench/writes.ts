import assert from "node:assert/strict";
import { sql } from "kysely";
import { querySet } from "../dist/index.js";
import { inScratch, type DatabaseName, type Untyped } from "./data.ts";
import { median, peak, printTable, ratio } from "./measure.ts";

interface Order {
  name: string;
  items: { label: string; amount: number }[];
}

const SERIAL = {
  postgres: "serial primary key",
  sqlite: "integer primary key",
  mysql: "integer auto_increment primary key",
} as const;

const ordersOf = (count: number): Order[] =>
  Array.from({ length: count }, (_, i) => ({
    name: `order ${i}`,
    items: Array.from({ length: 10 }, (_item, amount) => ({ label: `item ${i}`, amount })),
  }));

export async function writes(database: DatabaseName): Promise<void> {
  await inScratch(database, async (db) => {
    const reset = (): Promise<void> => createTables(db, database);
    const items = querySet(db).selectAs(
      "item",
      db.selectFrom("items").select(["id", "parent", "label", "amount"]),
    );
    const set = querySet(db)
      .selectAs("order", db.selectFrom("orders").select(["id", "name"]))
      .leftJoinMany("items", items, "items.parent", "order.id");
    const [small, large] = [ordersOf(1000), ordersOf(10_000)];
    const contenders = {
      hand: () => byHand(db, database, small),
      ours: () => set.executeInsert(small as never[]),
      large: () => set.executeInsert(large as never[]),
    };

    await reset();
    const expected = await contenders.hand();
    await reset();
    assert.deepEqual(await contenders.ours(), expected);

    // Each run starts on empty tables, and making those is not timed.
    const times = { hand: [] as number[], ours: [] as number[], large: [] as number[] };
    const rounds = Number(process.env["BENCH_ROUNDS"] ?? 21);
    for (let round = 0; round < rounds; round++) {
      const names = round % 2 ? (["hand", "ours"] as const) : (["ours", "hand"] as const);
      for (const name of [...names, ...(round % 4 ? [] : (["large"] as const))]) {
        await reset();
        globalThis.gc!();
        const before = performance.now();
        await contenders[name]();
        times[name].push(performance.now() - before);
      }
    }
    printTable(`Inserting 1,000 parents with 10 children each on ${database}`, [
      {
        "By hand, ms": median(times.hand).toFixed(0),
        "Ours, as a multiple": ratio(median(times.ours), median(times.hand)),
        "Time for ten times as many": ratio(median(times.large), median(times.ours)),
        "Peak heap for ten times as many": ratio(
          await peak(contenders.large, 1),
          await peak(contenders.ours, 1),
        ),
      },
    ]);
  });
}

async function createTables(db: Untyped, database: DatabaseName): Promise<void> {
  const id = sql.raw(SERIAL[database]);
  for (const name of ["items", "orders"]) await db.schema.dropTable(name).ifExists().execute();
  await sql`create table orders (id ${id}, name varchar(40) not null)`.execute(db);
  await sql`create table items (id ${id}, parent integer not null, label varchar(40) not null,
    amount integer not null, foreign key (parent) references orders (id))`.execute(db);
  await sql`create index items_parent on items (parent)`.execute(db);
}

/** Two batched inserts and a joined read. It takes the ids to be consecutive, which we may not. */
function byHand(db: Untyped, database: DatabaseName, orders: Order[]): Promise<unknown[]> {
  return db.transaction().execute(async (trx) => {
    const insert = trx.insertInto("orders").values(orders.map(({ name }) => ({ name })));
    const first =
      database === "mysql"
        ? Number((await insert.executeTakeFirstOrThrow()).insertId)
        : Number((await insert.returning("id").execute())[0]!.id);
    const children = orders.flatMap((order, i) =>
      order.items.map((item) => ({ parent: first + i, ...item })),
    );
    await trx.insertInto("items").values(children).execute();

    const rows = await trx
      .selectFrom("orders")
      .leftJoin("items", "items.parent", "orders.id")
      .select(["orders.id as parent", "name", "items.id as id", "label", "amount"])
      .where(
        "orders.id",
        "in",
        orders.map((_, i) => first + i),
      )
      .orderBy("orders.id")
      .orderBy("items.id")
      .execute();
    const found = new Map<unknown, { id: unknown; name: unknown; items: unknown[] }>();
    for (const { parent, name, id, label, amount } of rows as Record<string, unknown>[]) {
      if (!found.has(parent)) found.set(parent, { id: parent, name, items: [] });
      if (id !== null) found.get(parent)!.items.push({ id, parent, label, amount });
    }
    return [...found.values()];
  });
}
