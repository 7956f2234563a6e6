import { sql } from "kysely";
import { querySet } from "kysely-queryset";
import { describe, expect, test } from "vitest";
import { ids } from "../support/blog.ts";
import {
  database,
  dialect,
  driverName,
  openDatabase,
  plugin,
  walkCursors,
} from "../support/database.ts";

// What only SQLite allows, on each of its drivers. D1 runs these with no transaction.

// A file whose tests are all skipped runs no hooks, and would leave a database on a server.
const { openUnguarded } = await openDatabase(dialect === "sqlite" ? database : "sqlite");
const db = openUnguarded();
const from = (table: string, columns: string[], key = "id"): any =>
  querySet(db).selectAs("row", db.selectFrom(table).select(columns), key);
const upTo = (length: number) => Array.from({ length }, (_, i) => i + 1);

async function run(...statements: string[]) {
  for (const statement of statements) await sql.raw(statement).execute(db);
}

describe.runIf(dialect === "sqlite" && plugin === "none")("on SQLite", () => {
  test("text with a NUL or broken Unicode keeps its place in cursors and writes", async () => {
    // libsql ends the process if it has to return broken Unicode.
    const [low, high] = driverName === "libsql" ? ["617e", "62"] : ["6180", "61ff"];
    const texts = ["61", "610062", low, "61c3a9", "61efbfbd", high, "efbbbf61"];
    await run(
      "create table odd (id integer, word text primary key) without rowid",
      `insert into odd values ${texts.map((hex, i) => `(${i + 1}, cast(x'${hex}' as text))`)}`,
    );
    const set = from("odd", ["id", "word"]).orderBy("word");
    const { forward, backward } = await walkCursors<{ id: number }>(set, 1);
    expect([ids(forward), ids(backward)]).toEqual([upTo(7), upTo(7)]);
    expect(ids(await set.where("id", "in", [2, 3]).executeDelete())).toEqual([2, 3]);
    expect(ids(await set.execute())).toEqual([1, 4, 5, 6, 7]);
  });

  test("numbers are written through a view's triggers", async () => {
    await run(
      "create table stored (id integer primary key, n integer)",
      "create view shown as select * from stored",
      `create trigger adds instead of insert on shown
        begin insert into stored values (new.id, new.n); end`,
      `create trigger changes instead of update on shown
        begin update stored set n = new.n where id = old.id; end`,
    );
    const set = from("shown", ["id", "n"]);
    expect(await set.executeInsert({ id: 5, n: 6 })).toEqual({ id: 5, n: 6 });
    expect(await set.executeUpdate((eb: any) => ({ n: eb("n", "+", 1) }))).toEqual([
      { id: 5, n: 7 },
    ]);
  });

  test("the rows that a trigger writes do not count as inserted", async () => {
    await run(
      "create table audited (id integer primary key on conflict ignore)",
      "create table audit (id integer)",
      "create trigger audits after insert on audited begin insert into audit values (new.id); end",
    );
    const set = from("audited", ["id"]);
    expect(await set.executeInsert({ id: 7 })).toEqual({ id: 7 });
    await expect(set.executeInsert([{ id: 7 }, { id: 8 }])).rejects.toMatchObject({
      name: "UnconfirmedWriteError",
    });
  });

  test("a write that could not be read back leaves nothing", async () => {
    await run("create table kept (id integer primary key)", "insert into kept values (1)");
    const set = from("kept", ["id"]);
    const broken = set.leftJoinMany("gone", from("missing", ["id"]), "gone.id", "row.id");
    await expect(broken.executeInsert({ id: 2 })).rejects.toThrow("no such table");
    await expect(broken.executeUpdate({ id: 3 })).rejects.toThrow("no such table");
    expect(await set.execute()).toEqual([{ id: 1 }]);
  });

  test("an attached set's batches leave room for its own parameters", async () => {
    await run(
      "create table many (id integer primary key)",
      `insert into many values ${upTo(130).map((id) => `(${id})`)}`,
    );
    const set = from("many", ["id"]);
    const found = await set
      .attachOne("same", set.where("id", "in", upTo(90)), { matchChild: "id" })
      .execute();
    expect(found.flatMap(({ same }: any) => same?.id ?? [])).toEqual(upTo(90));
  });
});
