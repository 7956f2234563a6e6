// A checkout in one statement, on embedded PostgreSQL. Run it with `npx tsx examples/checkout.ts`.
import { Kysely, PostgresDialect, sql, type Generated } from "kysely";
import { querySet } from "kysely-queryset";
import pg from "pg";
import { startEmbeddedPostgres } from "./support/embedded-postgres.ts";

interface Shop {
  customers: { id: number; name: string };
  products: { id: number; name: string; stock: number };
  orders: { id: Generated<number>; customerId: number; placedAt: Generated<Date> };
  lines: { id: Generated<number>; orderId: number; productId: number; quantity: number };
  audit: { orderId: number; event: string };
}

const server = await startEmbeddedPostgres();
const pool = new pg.Pool({ connectionString: server.url, max: 1 });
const db = new Kysely<Shop>({ dialect: new PostgresDialect({ pool }) });
await sql`
  create table customers (id integer primary key, name text not null);
  create table products (id integer primary key, name text not null, stock integer check (stock >= 0));
  create table orders (
    id serial primary key,
    "customerId" integer references customers,
    "placedAt" timestamptz default now()
  );
  create table lines (
    id serial primary key,
    "orderId" integer references orders,
    "productId" integer references products,
    quantity integer not null
  );
  create table audit ("orderId" integer, event text);
  insert into customers values (1, 'Ada');
  insert into products values (1, 'Kettle', 5), (2, 'Teapot', 2);
`.execute(db);

const customers = querySet(db).selectAs("c", db.selectFrom("customers").select(["id", "name"]));

function checkout(customerId: number, basket: { productId: number; quantity: number }[]) {
  return querySet(db)
    .writeAs(
      "order",
      (db) =>
        db
          .with("newOrder", (db) => db.insertInto("orders").values({ customerId }).returningAll())
          .with("newLines", (db) =>
            db
              .insertInto("lines")
              .values((eb) =>
                basket.map((line) => ({
                  ...line,
                  orderId: eb.selectFrom("newOrder").select("id"),
                })),
              )
              .returning(["id", "orderId", "productId", "quantity"]),
          )
          // Summed first, since an update changes a row once however many lines match it.
          .with("sold", (db) =>
            db
              .selectFrom("newLines")
              .select((eb) => ["productId", eb.fn.sum<number>("quantity").as("quantity")])
              .groupBy("productId"),
          )
          .with("restocked", (db) =>
            db
              .updateTable("products")
              .from("sold")
              .set((eb) => ({ stock: eb("stock", "-", eb.ref("sold.quantity")) }))
              .whereRef("products.id", "=", "sold.productId")
              .returning(["products.id", "name", "stock"]),
          )
          .with("logged", (db) =>
            db.insertInto("audit").values((eb) => ({
              orderId: eb.selectFrom("newOrder").select("id"),
              event: "placed",
            })),
          ),
      (db) => db.selectFrom("newOrder").select(["id", "customerId", "placedAt"]),
    )
    .innerJoinOne("customer", customers, "customer.id", "order.customerId")
    .leftJoinMany(
      "lines",
      // The tables still look as they did before the statement, so these read the CTEs.
      ({ eb, qs }) =>
        qs(eb.selectFrom("newLines").selectAll())
          .innerJoinOne(
            "product",
            ({ eb, qs }) => qs(eb.selectFrom("restocked").selectAll()),
            "product.id",
            "lines.productId",
          )
          .omit(["orderId", "productId"]),
      "lines.orderId",
      "order.id",
    )
    .omit(["customerId"])
    .executeTakeFirstOrThrow();
}

async function report(): Promise<void> {
  const count = async (table: keyof Shop) =>
    (await db.selectFrom(table).selectAll().execute()).length;
  const products = await db.selectFrom("products").select("stock").orderBy("id").execute();
  console.log(
    `orders: ${await count("orders")}, lines: ${await count("lines")}, ` +
      `audit rows: ${await count("audit")}, stock: ${products.map(({ stock }) => stock).join(" and ")}`,
  );
}

const order = await checkout(1, [
  { productId: 1, quantity: 2 },
  { productId: 2, quantity: 1 },
]);
console.dir(order, { depth: null });
await report();

try {
  await checkout(1, [
    { productId: 1, quantity: 1 },
    { productId: 2, quantity: 99 },
  ]);
} catch (error) {
  console.log(`\nToo many teapots: ${(error as Error).message}`);
}
await report();

await db.destroy();
await server.stop();
