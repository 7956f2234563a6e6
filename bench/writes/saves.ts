// Saving a graph and upserting, beside the batched statements that a person would write.
import assert from "node:assert/strict";
import { sql } from "kysely";
import { querySet } from "../../dist/index.js";
import { inScratch, sentBy, type DatabaseName, type Untyped } from "../data.ts";
import { printTable, ratio } from "../measure.ts";
import {
  createOrders,
  listOf,
  orderSets,
  readOrders,
  returned,
  run,
  SERIAL,
  type Row,
} from "./orders.ts";
import { mediansAfresh, type Prepared } from "./timing.ts";

interface Save {
  readonly name: string;
  readonly size: number;
  readonly rounds: number;
  /** Fills the tables, and gives the values to save. */
  fill(size: number): Promise<Row[]>;
  hand(values: Row[]): Promise<unknown>;
  ours(values: Row[]): Promise<unknown>;
}

/** An insert that updates these columns of a row that is there already. */
function upsert(
  db: Untyped,
  database: DatabaseName,
  table: string,
  rows: Row[],
  key: string,
  columns: string[],
) {
  const insert = db.insertInto(table).values(rows);
  const changes = (value: (name: string) => unknown): Row =>
    Object.fromEntries(columns.map((name) => [name, value(name)]));
  if (database === "mysql")
    return insert.onDuplicateKeyUpdate(changes((name) => sql`values(${sql.ref(name)})`));
  return insert.onConflict((on) =>
    on.column(key).doUpdateSet(changes((name) => sql.ref(`excluded.${name}`))),
  );
}

function order(db: Untyped, database: DatabaseName): Save {
  const { orders, items } = orderSets(db);
  const lines = items.writable({ fields: ["label", "amount"], onRemove: "delete" });
  const set = orders.leftJoinMany("items", lines, "items.parent", "order.id");
  return {
    name: "An order with 300 changed, 100 removed and 100 new lines",
    size: 100,
    rounds: 120,
    async fill(size) {
      await createOrders(db, database);
      await db.insertInto("orders").values({ name: "order" }).execute();
      await db
        .insertInto("items")
        .values(listOf(size * 4, (amount) => ({ parent: 1, label: "old", amount })))
        .execute();
      return [
        ...listOf(size * 3, (i) => ({ id: i + size + 1, label: "changed", amount: i + 7 })),
        ...listOf(size, (amount) => ({ label: "new", amount })),
      ];
    },
    hand: (values) =>
      db.transaction().execute(async (trx) => {
        await trx.updateTable("orders").set({ name: "saved" }).where("id", "=", 1).execute();
        const old = await trx.selectFrom("items").select("id").where("parent", "=", 1).execute();
        const left = new Set(old.map(({ id }) => id));
        const [changed, added]: [Row[], Row[]] = [[], []];
        for (const line of values)
          (left.delete(line["id"]) ? changed : added).push({ ...line, parent: 1 });
        await trx
          .deleteFrom("items")
          .where("id", "in", [...left])
          .execute();
        await upsert(trx, database, "items", changed, "id", ["label", "amount"]).execute();
        await trx.insertInto("items").values(added).execute();
        return readOrders(trx, [1]);
      }),
    ours: (values) =>
      set.where("id", "=", 1).executeUpdate({ name: "saved", items: values } as never),
  };
}

function products(db: Untyped, database: DatabaseName): Save {
  const COLUMNS = ["id", "sku", "price"] as const;
  const set = querySet(db)
    .selectAs("product", db.selectFrom("products").select(COLUMNS))
    .writable({ matchBy: "sku" });
  return {
    name: "An upsert of 10,000 flat rows, half of them new",
    size: 10_000,
    rounds: 16,
    async fill(size) {
      await run(
        db,
        "drop table if exists products",
        `create table products (id ${SERIAL[database]}, sku varchar(20) not null unique, price integer not null)`,
      );
      await db
        .insertInto("products")
        .values(listOf(size / 2, (i) => ({ sku: `sku ${i * 2}`, price: 0 })))
        .execute();
      return listOf(size, (i) => ({ sku: `sku ${i}`, price: i + 1 }));
    },
    hand: (values) =>
      returned(db, upsert(db, database, "products", values, "sku", ["price"]).returning(COLUMNS)),
    ours: (values) => set.executeUpsert(values as never[]),
  };
}

/** An upsert may use up numbers, so new rows need not get the same ids both ways. */
const withoutIds = (value: unknown): unknown =>
  JSON.parse(JSON.stringify(value, (name, each) => (name === "id" ? typeof each : each)));

export async function saves(database: DatabaseName): Promise<void> {
  await inScratch(database, async (db) => {
    const rows = [];
    for (const { name, size, rounds, fill, hand, ours } of [
      order(db, database),
      products(db, database),
    ]) {
      const of =
        (write: Save["hand"], count: number): Prepared =>
        async () => {
          const values = await fill(count);
          return () => write(values);
        };
      assert.deepEqual(
        withoutIds(await ours(await fill(size))),
        withoutIds(await hand(await fill(size))),
      );
      const counts = [await sentBy(await of(hand, size)()), await sentBy(await of(ours, size)())];
      const times = await mediansAfresh(
        {
          hand: of(hand, size),
          ours: of(ours, size),
          tenth: of(ours, size / 10),
        },
        rounds,
      );
      rows.push({
        Save: name,
        "Statements by hand": counts[0]!.length,
        "Our statements": counts[1]!.length,
        "By hand, ms": times.hand.toFixed(1),
        "Ours, as a multiple": ratio(times.ours, times.hand),
        "Over a tenth of the rows": ratio(times.ours, times.tenth),
      });
    }
    printTable(`Saves on ${database}`, rows);
  });
}
