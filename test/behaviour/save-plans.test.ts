import { CompiledQuery, sql } from "kysely";
import { querySet } from "kysely-queryset";
import { beforeAll, describe, expect, test } from "vitest";
import { can, dialect, openDatabase } from "../support/database.ts";

// A planner takes each parent to have the usual few children. A save of very many must not try each
// against all the others. These tests read plans; they time nothing.

const { bare, compiled } = await openDatabase();
const db: any = bare;
const from = (table: string, ...columns: string[]): any =>
  querySet(db).selectAs(table, db.selectFrom(table).select(["org", "id", ...columns]), [
    "org",
    "id",
  ]);
const lines = from("lines", "owner", "sku", "qty");
const byOwner = (join: any) => join.onRef("lines.owner", "=", "orders.id");
const byBoth = (join: any) => byOwner(join).onRef("lines.org", "=", "orders.org");
const saving = (options: object, on: unknown) =>
  from("orders").leftJoinMany("lines", lines.writable(options), on);
const ids = Array.from({ length: 200 }, (_, i) => i + 1);

/** The plans of a save's statements on the lines, short of the last, which reads them all back. */
async function plansOf(set: any, values: object): Promise<string[]> {
  const before = compiled.length;
  await set.executeUpdate({ lines: values });
  const explain = dialect === "sqlite" ? "explain query plan " : "explain ";
  const plans = [];
  for (const query of compiled.slice(before).filter((each) => each.sql.includes('"lines"'))) {
    const { rows } = await db.executeQuery(
      CompiledQuery.raw(explain + query.sql, [...query.parameters]),
    );
    plans.push(JSON.stringify(rows));
  }
  return plans.slice(0, -1);
}

describe.runIf(dialect !== "mysql" && can("userFunctions"))(
  "with far more children than usual",
  () => {
    beforeAll(async () => {
      const upTo = (last: number) =>
        `(with recursive s (n) as (select 1 union all select n + 1 from s where n < ${last}) select n from s) as s`;
      for (const text of [
        "create table orders (org integer not null, id integer not null, primary key (org, id))",
        "create table lines (org integer not null, id integer not null, owner integer, sku integer, qty integer, primary key (org, id))",
        "create index by_owner on lines (owner, org)",
        "insert into orders values (1, 1)",
        `insert into lines select 1, n + 1000, n + 1000, 0, 0 from ${upTo(20_000)}`,
        "analyze lines",
        `insert into lines select 1, n, 1, n, 0 from ${upTo(ids.length)}`,
      ])
        await sql.raw(text).execute(db);
    });

    test.runIf(dialect === "sqlite")("those with no key are matched through an index", async () => {
      const update = ids.map((sku) => ({ sku, qty: sku }));
      const plans = await plansOf(saving({ matchBy: "sku" }, byOwner), { update });
      expect(plans.join()).toContain("SEARCH $$candidates USING AUTOMATIC");
    });

    test("they are found, updated and removed by their keys", async () => {
      const plans = await plansOf(saving({ onRemove: "delete" }, byBoth), {
        update: ids.slice(100).map((id) => ({ id, qty: -id })),
        remove: ids.slice(0, 100).map((id) => [1, id]),
      });
      expect(plans.length).toBeGreaterThanOrEqual(3);
      expect(plans.filter((plan) => plan.includes("by_owner"))).toEqual([]);
    });
  },
);
