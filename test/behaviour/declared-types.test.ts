import Database from "better-sqlite3";
import { Kysely, SqliteDialect } from "kysely";
import { querySet } from "kysely-queryset";
import { describe, expect, test } from "vitest";
import { database, plugin } from "../support/database.ts";

// Some SQLite drivers, such as Prisma's, convert each value by its column's declared type.

const CONVERTERS: Record<string, (value: any) => unknown> = {
  DATETIME: (value) => new Date(value),
  BOOLEAN: Boolean,
  INTEGER: Number,
  BIGINT: String,
};

function openConverting() {
  const sqlite = new Database(":memory:").defaultSafeIntegers().exec(`
    create table owners (id INTEGER primary key);
    create table pets (id INTEGER primary key, owner INTEGER, chip BIGINT, born DATETIME, fed BOOLEAN);
    insert into owners values (1);
    insert into pets values (1, 1, 9007199254740993, '2020-01-02T03:04:05Z', 0), (2, 1, 7, null, 1);
  `);
  const sent: string[] = [];
  const prepare = (text: string) => {
    sent.push(text);
    const statement = sqlite.prepare(text);
    const convert = (row: any) => {
      for (const { name, type } of statement.columns())
        if (row[name] !== null) row[name] = CONVERTERS[type!]?.(row[name]) ?? row[name];
      return row;
    };
    return { reader: true, all: (values: unknown[]) => statement.all(values).map(convert) };
  };
  return {
    db: new Kysely<any>({ dialect: new SqliteDialect({ database: { prepare } as any }) }),
    sent,
  };
}

describe.runIf(database === "sqlite" && plugin === "none")(
  "a nested value is the driver's own",
  () => {
    test.each([
      [["born", "fed"], false],
      [["chip"], true],
    ])("for %s", async (columns, isPacked) => {
      const { db, sent } = openConverting();
      const pets = db.selectFrom("pets").select(["id", "owner", ...columns]);
      const set = querySet(db)
        .selectAs("person", db.selectFrom("owners").select("id"))
        .leftJoinMany("pets", querySet(db).selectAs("pet", pets), "pets.owner", "person.id");
      const expected = [{ id: 1, pets: await pets.execute() }];
      expect(await set.execute()).toStrictEqual(expected);
      expect(await set.execute()).toStrictEqual(expected);
      expect(sent.at(-1)!.includes("$$list0")).toBe(isPacked);
    });
  },
);
