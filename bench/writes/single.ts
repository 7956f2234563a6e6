// The writes that applications make all day: one row, perhaps with its children.
import assert from "node:assert/strict";
import { inScratch, sentBy, type DatabaseName, type Untyped } from "../data.ts";
import { medians, printTable, ratio } from "../measure.ts";
import {
  createOrders,
  ITEM,
  listOf,
  ORDER,
  orderSets,
  readOrders,
  returned,
  run,
  type Row,
} from "./orders.ts";

/** `id` is that of an order that no earlier call was given. */
type Write = (id: number) => Promise<unknown>;

const ORDERS = 2000;
const ROUNDS = 300;
const NEW_ITEMS = listOf(3, (amount) => ({ label: "new", amount }));

function writesOn(
  db: Untyped,
  database: DatabaseName,
): Record<string, { hand: Write; ours: Write }> {
  const { orders, items, withItems } = orderSets(db);
  const insert = (on: Untyped) => on.insertInto("orders").values({ name: "new" }).returning(ORDER);
  const update = (on: Untyped, id: number) =>
    on.updateTable("orders").set({ name: "changed" }).where("id", "=", id);
  const insertParent = async (on: Untyped) => {
    const order = (await returned(on, insert(on)))[0]!;
    const rows = NEW_ITEMS.map((item): Row => ({ parent: order["id"], ...item }));
    return { order, children: on.insertInto("items").values(rows) };
  };
  const insertNested = () => withItems.executeInsert({ name: "new", items: NEW_ITEMS } as never);
  return {
    "Insert one row": {
      hand: async () => (await returned(db, insert(db)))[0],
      ours: () => orders.executeInsert({ name: "new" }),
    },
    "Delete one row": {
      hand: (id) => returned(db, db.deleteFrom("items").where("id", "=", id).returning(ITEM)),
      ours: (id) => items.where("id", "=", id).executeDelete(),
    },
    "Update one row": {
      hand(id) {
        if (database !== "mysql") return update(db, id).returning(ORDER).execute();
        return db.transaction().execute(async (trx) => {
          await update(trx, id).execute();
          return trx.selectFrom("orders").select(ORDER).where("id", "=", id).execute();
        });
      },
      ours: (id) => orders.where("id", "=", id).executeUpdate({ name: "changed" }),
    },
    "Update one row, and return it with its children": {
      hand: (id) =>
        db.transaction().execute(async (trx) => {
          await update(trx, id).execute();
          return readOrders(trx, [id]);
        }),
      ours: (id) => withItems.where("id", "=", id).executeUpdate({ name: "changed" }),
    },
    "Insert a row with three children, and read it": {
      hand: () =>
        db.transaction().execute(async (trx) => {
          const { order, children } = await insertParent(trx);
          await children.execute();
          return (await readOrders(trx, [order["id"]]))[0];
        }),
      ours: insertNested,
    },
    "The same, against `returning` with no read": {
      hand: () =>
        db.transaction().execute(async (trx) => {
          const { order, children } = await insertParent(trx);
          return { ...order, items: await returned(trx, children.returning(ITEM)) };
        }),
      ours: insertNested,
    },
  };
}

async function fill(db: Untyped, database: DatabaseName): Promise<void> {
  await createOrders(db, database);
  await db
    .insertInto("orders")
    .values(listOf(ORDERS, (i) => ({ name: `order ${i}` })))
    .execute();
  const items = listOf(ORDERS * 3, (i) => ({
    parent: (i % ORDERS) + 1,
    label: `item ${i}`,
    amount: i,
  }));
  await db.insertInto("items").values(items).execute();
  await run(db, database === "mysql" ? "analyze table orders, items" : "analyze");
}

export async function singleWrites(database: DatabaseName): Promise<void> {
  await inScratch(database, async (db) => {
    const rows = [];
    for (const [name, { hand, ours }] of Object.entries(writesOn(db, database))) {
      await fill(db, database);
      const expected = await hand(1);
      await fill(db, database);
      assert.deepEqual(await ours(1), expected);

      let id = 1;
      const next = { hand: () => hand(++id), ours: () => ours(++id) };
      const counts = [(await sentBy(next.hand)).length, (await sentBy(next.ours)).length];
      const times = await medians(next, 0, ROUNDS);
      rows.push({
        Write: name,
        "Statements by hand": counts[0]!,
        "Our statements": counts[1]!,
        "By hand, ms": times.hand.toFixed(2),
        "Ours, as a multiple": ratio(times.ours, times.hand),
      });
    }
    printTable(`Everyday writes on ${database}, once the table is known`, rows);
  });
}
