// Ten times the rows should take about ten times as long, whatever triggers and defaults a table has.
import assert from "node:assert/strict";
import { querySet } from "../../dist/index.js";
import { inScratch, type DatabaseName, type Untyped } from "../data.ts";
import { printTable, ratio } from "../measure.ts";
import { listOf, run, SERIAL } from "./orders.ts";
import { mediansAfresh, type Prepared } from "./timing.ts";

const [FEW, MANY] = [300, 3000];

const NOW = {
  postgres: "timestamptz not null default clock_timestamp()",
  sqlite: "text not null default current_timestamp",
  mysql: "datetime(6) not null default current_timestamp(6)",
} as const;

const UUID = {
  postgres: "uuid primary key default new_id()",
  sqlite: "text not null primary key default (hex(randomblob(16)))",
  mysql: "uuid primary key default uuid()",
} as const;

const TRIGGERS = {
  postgres: [
    "create trigger stamp before insert or update on things for each row execute function stamp()",
  ],
  sqlite: [
    `create trigger stamp after insert on things
      begin update things set at = current_timestamp where id = new.id; end`,
  ],
  mysql: ["insert", "update"].map(
    (verb) =>
      `create trigger stamp_${verb} before ${verb} on things for each row set new.at = now(6)`,
  ),
} as const;

const POSTGRES_FUNCTIONS = [
  "create function new_id() returns uuid language sql as 'select gen_random_uuid()'",
  "create function stamp() returns trigger language plpgsql as 'begin new.at = now(); return new; end'",
];

function tablesOn(database: DatabaseName): Record<string, readonly string[]> {
  const table = (id: string, rest: string = ""): string =>
    `create table things (id ${id}, name varchar(40) not null, at ${NOW[database]}${rest})`;
  const unkeyed = SERIAL[database].replace(" primary key", "");
  return {
    "A serial key": [table(SERIAL[database])],
    "A timestamp trigger": [table(SERIAL[database]), ...TRIGGERS[database]],
    "A key from a function": [table(UUID[database])],
    // SQLite numbers rows only by a key of one column.
    ...(database !== "sqlite" && {
      "A time in the key": [table(unkeyed, ", primary key (id, at)")],
    }),
  };
}

function writesTo(
  db: Untyped,
  table: readonly string[],
): Record<string, (count: number) => Prepared> {
  const things = querySet(db).selectAs("thing", db.selectFrom("things").select(["id", "name"]));
  const rowsOf = (count: number) => listOf(count, (i) => ({ name: `thing ${i}` }));
  const prepared =
    (isFilled: boolean, write: (rows: { name: string }[]) => Promise<unknown[]>) =>
    (count: number) =>
    async () => {
      const rows = rowsOf(count);
      await run(db, "drop table if exists things", ...table);
      if (isFilled) await db.insertInto("things").values(rows).execute();
      return async () => assert.equal((await write(rows)).length, count);
    };
  return {
    Insert: prepared(false, (rows) => things.executeInsert(rows)),
    Update: prepared(true, () => things.where("name", "<>", "").executeUpdate({ name: "changed" })),
    Delete: prepared(true, () => things.where("name", "<>", "").executeDelete()),
  };
}

export async function writeGrowth(database: DatabaseName): Promise<void> {
  const rows = [];
  for (const [name, table] of Object.entries(tablesOn(database))) {
    // A database of its own, so that what is known of one table is not taken for the next.
    const cells = await inScratch(database, async (db) => {
      if (database === "postgres") await run(db, ...POSTGRES_FUNCTIONS);
      const figures: Record<string, string> = {};
      for (const [verb, of] of Object.entries(writesTo(db, table))) {
        const { few, many } = await mediansAfresh({ few: of(FEW), many: of(MANY) });
        figures[verb] = `${many.toFixed(0)} ms, ${ratio(many, few)} times`;
      }
      return figures;
    });
    rows.push({ Table: name, ...cells });
  }
  printTable(`Writing ${MANY} flat rows on ${database}, and that over the time for ${FEW}`, rows);
}
