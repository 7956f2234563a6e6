// One call that inserts many parents with their children.
import assert from "node:assert/strict";
import { inScratch, type DatabaseName, type Untyped } from "../data.ts";
import { peak, printTable, ratio } from "../measure.ts";
import { createOrders, orderSets, readOrders } from "./orders.ts";
import { mediansAfresh, type Prepared } from "./timing.ts";

interface Order {
  name: string;
  items: { label: string; amount: number }[];
}

const ordersOf = (count: number): Order[] =>
  Array.from({ length: count }, (_, i) => ({
    name: `order ${i}`,
    items: Array.from({ length: 10 }, (_item, amount) => ({ label: `item ${i}`, amount })),
  }));

export async function bulkInsert(database: DatabaseName): Promise<void> {
  await inScratch(database, async (db) => {
    const reset = (): Promise<void> => createOrders(db, database);
    const set = orderSets(db).withItems;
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

    const afresh =
      (write: () => Promise<unknown>): Prepared =>
      () =>
        reset().then(() => write);
    const times = await mediansAfresh({
      hand: afresh(contenders.hand),
      ours: afresh(contenders.ours),
      large: afresh(contenders.large),
    });
    printTable(`Inserting 1,000 parents with 10 children each on ${database}`, [
      {
        "By hand, ms": times.hand.toFixed(0),
        "Ours, as a multiple": ratio(times.ours, times.hand),
        "Time for ten times as many": ratio(times.large, times.ours),
        "Peak heap for ten times as many": ratio(
          await peak(contenders.large, 1),
          await peak(contenders.ours, 1),
        ),
      },
    ]);
  });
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
    return readOrders(
      trx,
      orders.map((_, i) => first + i),
    );
  });
}
