import { Kysely, PostgresDialect, PostgresQueryCompiler, sql } from "kysely";
import { querySet } from "kysely-queryset";
import { describe, expect, test } from "vitest";
import {
  dialect,
  driverName,
  isPostgres,
  isServer,
  needs,
  openDatabase,
  SERIAL,
} from "../support/database.ts";

// Writes to tables with triggers, rules and policies, to views, and beside other writers. Each gives
// what the plain Kysely write would. The SQL here has the database's own names, so no plugin is used.

const { bare, client, sent, forgetTables } = await openDatabase();
const db: any = bare;
const serial = SERIAL[dialect as "sqlite"];
const isMysql = dialect === "mysql";

async function run(...statements: string[]) {
  for (const text of statements) await sql.raw(text).execute(db);
  forgetTables();
}
const from = (table: string, columns = "id n", keyBy: any = "id"): any =>
  querySet(db).selectAs(table, db.selectFrom(table).select(columns.split(" ")), keyBy);
const rowsOf = async (query: string) =>
  (await sql.raw<object>(query).execute(db)).rows.map((row) => Object.values(row).join());
const times = <T>(count: number, make: (i: number) => T) =>
  Array.from({ length: count }, (_, i) => make(i));
const increment = (eb: any) => ({ n: eb("n", "+", 1) });

describe("an update or a delete", () => {
  test.runIf(isServer)(
    "twenty parallel increments count, through a view and with no primary key",
    async () => {
      await run(
        "create table loose (id integer, n integer)",
        "insert into loose values (1, 0)",
        "create view seen as select * from loose",
      );
      for (const name of ["loose", "seen"]) {
        const one = from(name).where("id", "=", 1);
        const joined = one.innerJoinOne("same", from("loose", "id"), "same.id", `${name}.id`);
        for (const set of [one, joined]) {
          const results = await Promise.all(times(20, () => set.executeUpdate(increment)));
          expect(new Set(results.map(([{ n }]: any) => n)).size).toBe(20);
        }
      }
      expect(await rowsOf("select n from loose")).toEqual(["80"]);
    },
  );

  test.runIf(isServer)(
    "parallel updates of rows that join each other do not deadlock",
    async () => {
      await run(
        "create table pals (id integer primary key, pal integer, n integer)",
        "insert into pals values (1, 2, 0), (2, 1, 0)",
      );
      const pals = from("pals", "id pal n");
      const sets = [
        pals.innerJoinOne("other", pals, "other.id", "pals.pal"),
        pals.modify((qb: any) =>
          qb.select(sql`(select o.n from pals o where o.id = pals.pal)`.as("theirs")),
        ),
      ];
      for (const set of sets)
        await Promise.all(
          times(20, (i) => set.where("id", "=", 1 + (i % 2)).executeUpdate(increment)),
        );
      expect(await rowsOf("select n from pals")).toEqual(["20", "20"]);
    },
  );

  test.runIf(isServer)(
    "an update that waited returns the author that the other writer gave the row",
    async () => {
      await run(
        "create table people (id integer primary key)",
        "create table books (id integer primary key, author integer, n integer)",
        "insert into books values (1, null, 0)",
      );
      const set = from("books", "id author n").leftJoinOne(
        "by",
        from("people", "id"),
        "by.id",
        "books.author",
      );
      await set.executeUpdate({ n: 0 });
      let waiting!: Promise<unknown>;
      await db.transaction().execute(async (trx: any) => {
        await sql`insert into people values (7)`.execute(trx);
        await sql`update books set author = 7`.execute(trx);
        waiting = set.where("id", "=", 1).executeUpdate(increment);
        await new Promise((resolve) => setTimeout(resolve, 40));
      });
      expect(await waiting).toEqual([{ id: 1, author: 7, n: 1, by: { id: 7 } }]);
    },
  );

  test.runIf(isPostgres && isServer)(
    "serializable updates of different rows all succeed",
    async () => {
      await run(
        "create table many as select id, 0 as n from generate_series(1, 3000) as id",
        "alter table many add primary key (id)",
        "analyze many",
      );
      const open = await Promise.all(
        times(3, () => db.startTransaction().setIsolationLevel("serializable").execute()),
      );
      await from("many").where("id", "=", 0).executeUpdate(increment);
      for (const [i, trx] of open.entries())
        await from("many")
          .map(String)
          .withDb(trx)
          .where("id", "=", 1 + 1000 * i)
          .executeUpdate(increment);
      for (const trx of open) await trx.commit().execute();
      expect(await rowsOf("select sum(n) from many")).toEqual(["3"]);
    },
  );

  test.runIf(isMysql)("on MySQL, rows are written in the set's order", async () => {
    await run(
      "create table slots (id integer primary key, n integer unique, up integer, foreign key (up) references slots (id))",
      "insert into slots values (1, 1, null), (2, 2, 1), (3, 3, 2)",
    );
    const set = from("slots")
      .orderBy("n", "desc")
      .map(({ n }: any) => n);
    expect(await set.executeUpdate(increment)).toEqual([4, 3, 2]);
    expect(await set.executeDelete()).toEqual([4, 3, 2]);
  });

  test.runIf(isMysql)("on MySQL, a view over a table that stamps its updates", async () => {
    await run(
      "create table stamped (org integer, id integer, n integer, at timestamp(6) default '2020-01-01' on update current_timestamp(6))",
      "insert into stamped (org, id, n) values (1, 1, 0), (2, 1, 5)",
      "create view stamps as select * from stamped",
    );
    const set = from("stamps", "id n at").where("org", "=", 1);
    expect(await set.executeUpdate(increment)).toEqual(await set.execute());
    expect(await rowsOf("select n from stamped order by org")).toEqual(["1", "5"]);
  });

  test("a soft delete through a view that then hides the row", async () => {
    needs("transactions");
    await run(
      "create table kept (org integer, id integer, n integer, gone integer)",
      "insert into kept values (1, 1, 1, 0), (1, 2, 2, 0), (2, 1, 8, 0), (2, 2, 9, 0)",
      "create view alive as select * from kept where gone = 0",
    );
    if (dialect === "sqlite") {
      await run(
        "create trigger soften instead of update on alive begin update kept set gone = new.gone where org = old.org and id = old.id; end",
      );
    }
    const set = from("alive", "id n gone").where("org", "=", 1);
    expect(await set.where("id", "=", 1).executeUpdate({ gone: 1 })).toEqual([
      { id: 1, n: 1, gone: 1 },
    ]);
    const joined = set.leftJoinMany(
      "rows",
      from("kept", "id n", "n").map(({ n }: any) => n),
      "rows.id",
      "alive.id",
    );
    expect(await joined.executeUpdate({ gone: 1 })).toEqual([
      { id: 2, n: 2, gone: 1, rows: [2, 9] },
    ]);
    expect(await rowsOf("select n from alive order by n")).toEqual(["8", "9"]);
  });

  test.runIf(dialect === "sqlite")("on SQLite, a full-text table", async () => {
    await run("create virtual table texts using fts5(body)");
    const texts = querySet(db).selectAs(
      "text",
      db.selectFrom("texts").select(["rowid as id", "body"]),
      "id" as never,
    ) as any;
    expect(await texts.executeInsert({ body: "red fox" })).toEqual({ id: 1, body: "red fox" });
    expect(
      await texts.executeInsert([
        { rowid: 5, body: "red hen" },
        { rowid: 6, body: "owl" },
      ]),
    ).toHaveLength(2);
    const matching = (word: string) => texts.where(sql`texts match ${word}`);
    expect(await matching("fox").executeUpdate({ body: "red cat" })).toEqual([
      { id: 1, body: "red cat" },
    ]);
    expect(await matching("red").executeDelete()).toMatchObject([{ id: 1 }, { id: 5 }]);
    expect(await rowsOf("select body from texts")).toEqual(["owl"]);
  });

  test.runIf(isPostgres)("on PostgreSQL, a rule that turns a delete into an update", async () => {
    await run(
      "create table ruled (id integer primary key, n integer)",
      "insert into ruled values (1, 0), (2, 0)",
      "create rule soft as on delete to ruled do instead update ruled set n = -1 where id = old.id",
    );
    expect(await from("ruled").where("id", "=", 1).executeDelete()).toEqual([{ id: 1, n: 0 }]);
    expect(await rowsOf("select * from ruled order by id")).toEqual(["1,-1", "2,0"]);
  });

  test.runIf(!isMysql)("what a trigger changes afterwards is in what comes back", async () => {
    await run(`create table late (id ${serial}, n integer, copy integer)`);
    const copy = "update late set copy = new.n where id = new.id;";
    if (isPostgres)
      await run(
        `create function copies() returns trigger language plpgsql as 'begin ${copy} return null; end'`,
      );
    const body = isPostgres ? "execute function copies()" : `begin ${copy} end`;
    await run(
      ...["insert", "update of n"].map(
        (on, i) => `create trigger late${i} after ${on} on late for each row ${body}`,
      ),
    );
    const set = from("late", "id n copy");
    expect(await set.executeInsert({ n: 1 })).toEqual({ id: 1, n: 1, copy: 1 });
    expect(await set.where("id", "=", 1).executeUpdate({ n: 2 })).toEqual([
      { id: 1, n: 2, copy: 2 },
    ]);
    expect(await set.executeUpsert({ id: 1, n: 3 })).toEqual({ id: 1, n: 3, copy: 3 });
  });
});

describe("a nested insert", () => {
  const family = async (name: string) => {
    await run(
      `create table ${name} (id ${serial}, n integer)`,
      `create table ${name}_kids (id ${serial}, up integer, n integer)`,
    );
    return from(name).leftJoinMany(
      "kids",
      from(`${name}_kids`, "id up n"),
      "kids.up",
      `${name}.id`,
    );
  };

  test("a child's subquery sees its parent", async () => {
    const set = await family("sees");
    const { kids } = await set.executeInsert({
      n: 7,
      kids: [{ n: sql`(select max(n) from sees)` }],
    });
    expect(kids).toMatchObject([{ n: 7 }]);
  });

  test.runIf(isPostgres)("on PostgreSQL, so do its trigger, its policy and a rule", async () => {
    const set = await family("strict");
    await run(
      "create table heard (n integer)",
      "create rule hear as on insert to strict do also insert into heard values (new.n)",
      "create function inherit() returns trigger language plpgsql as 'begin new.n = (select n from strict where id = new.up); return new; end'",
      "create trigger inherit before insert on strict_kids for each row execute function inherit()",
      "alter table strict_kids enable row level security",
      "create policy mine on strict_kids using (exists (select from strict where id = up))",
    );
    const trx = await db.startTransaction().execute();
    try {
      // A role that is made in a transaction is gone with it.
      const role = `writer_${Date.now()}`;
      for (const text of [
        `create role ${role}`,
        ...["tables", "sequences"].map(
          (each) => `grant all on all ${each} in schema public to ${role}`,
        ),
        `set local role ${role}`,
      ]) {
        await sql.raw(text).execute(trx);
      }
      expect(await set.withDb(trx).executeInsert({ n: 4, kids: [{}] })).toMatchObject({
        kids: [{ n: 4 }],
      });
      expect((await sql`select n from heard`.execute(trx)).rows).toEqual([{ n: 4 }]);
    } finally {
      await trx.rollback().execute();
    }
  });

  test.runIf(isPostgres)(
    "on PostgreSQL, many rows with a trigger and a time in the key share a statement",
    async () => {
      await run(
        "create table timed (id uuid default gen_random_uuid(), at timestamptz, n integer, primary key (id, at))",
        "create function stamp() returns trigger language plpgsql as 'begin new.at = clock_timestamp(); return new; end'",
        "create trigger stamp before insert on timed for each row execute function stamp()",
      );
      const values = times(500, (n) => ({ n }));
      sent.length = 0;
      expect(
        await from("timed")
          .leftJoinOne("same", from("timed", "id"), "same.id", "timed.id")
          .executeInsert(values),
      ).toMatchObject(values);
      expect(sent.filter((text) => text.includes("insert into"))).toHaveLength(1);
    },
  );

  test.runIf(driverName === "postgres")("a driver that sends every string as varchar", async () => {
    const set = await family("typed");
    class Typing extends PostgresQueryCompiler {
      protected override appendValue(value: unknown): void {
        super.appendValue(value);
        if (typeof value === "string") this.append("::varchar");
      }
    }
    const plain = new PostgresDialect({ pool: client as any });
    const pool = new Kysely<any>({
      dialect: Object.assign(plain, { createQueryCompiler: () => new Typing() }),
    });
    const values = times(9, (n) => ({ n, kids: [{ n }] }));
    expect(await set.withDb(pool).executeInsert([...values, { id: 50, kids: [{}] }])).toMatchObject(
      [...values, { kids: [{ up: 50 }] }],
    );
    expect(await set.withDb(pool).orderBy("n").limit(2).executeDelete()).toHaveLength(2);
  });

  test("a junction links a row that is new elsewhere in the call", async () => {
    await run(
      `create table posts (id ${serial})`,
      "create table topics (id integer primary key, post integer)",
      "create table about (post integer, topic integer, foreign key (topic) references topics (id))",
    );
    const topics = from("topics", "id post").map(({ id }: any) => id);
    const set = from("posts", "id")
      .leftJoinMany("linked", topics, {
        from: "posts.id",
        through: ["about.post", "about.topic"],
        to: "linked.id",
      })
      .leftJoinMany("own", topics, "own.post", "posts.id");
    expect(await set.executeInsert({ linked: [5], own: [{ id: 5 }] })).toEqual({
      id: 1,
      linked: [5],
      own: [5],
    });
  });

  test("null, a key that is a foreign key, a unique code, a constant and a tree", async () => {
    await run(
      `create table users (id ${serial}, code varchar(9) unique, up integer)`,
      "create table profiles (id integer primary key, foreign key (id) references users (id))",
      `create table cards (id ${serial}, code varchar(9), kind varchar(9), owner integer)`,
    );
    const users = from("users", "id code up");
    const cards = from("cards", "id code kind owner");
    const profiles = from("profiles", "id").leftJoinOne("user", users, "user.id", "profiles.id");
    expect(await profiles.executeInsert({ user: { id: 40 } })).toMatchObject({
      id: 40,
      user: { id: 40 },
    });

    const byCode = cards.leftJoinOne("user", users, "user.code", "cards.code");
    expect(await byCode.executeInsert([{ user: { code: "x" } }, { user: null }])).toMatchObject([
      { code: "x", user: { code: "x" } },
      { code: null, user: null },
    ]);
    const owning = users.leftJoinMany("cards", cards, (join: any) =>
      join.onRef("cards.owner", "=", "users.id").on("cards.kind", "=", "user"),
    );
    expect(await owning.executeInsert({ cards: [{}] })).toMatchObject({
      cards: [{ kind: "user" }],
    });

    const tree = { code: "a", below: [{ code: "b", below: [{ code: "c" }] }, { code: "d" }] };
    const down = users.leftJoinManyRecursive("below", users, "up", "id");
    expect(await down.executeInsert(tree)).toMatchObject(tree);
    const chain = { code: "e", above: { code: "f", above: { code: "g", above: null } } };
    expect(
      await users.leftJoinOneRecursive("above", users, "id", "up").executeInsert(chain),
    ).toMatchObject(chain);
    const loop: any = { below: [] };
    loop.below.push(loop, loop);
    await expect(down.executeInsert(loop)).rejects.toThrow("contain themselves");
  });

  test("composite links that share a tenant, in an insert and in a save", async () => {
    await run(
      "create table staff (org integer, id integer, n integer, primary key (org, id))",
      "create table docs (org integer, id integer, author integer, editor integer, primary key (org, id))",
      "create table readers (org integer, doc integer, person integer)",
      "insert into staff values (2, 1, 20), (2, 3, 23)",
      "insert into readers values (2, 1, 3)",
    );
    const staff = from("staff", "org id n", ["org", "id"])
      .writable()
      .map(({ n }: any) => n);
    const docs = from("docs", "org id author editor", ["org", "id"])
      .leftJoinOne("by", staff, (join: any) =>
        join.onRef("by.org", "=", "docs.org").onRef("by.id", "=", "docs.author"),
      )
      .leftJoinOne("ed", staff, (join: any) =>
        join.onRef("ed.org", "=", "docs.org").onRef("ed.id", "=", "docs.editor"),
      )
      .leftJoinMany("readers", staff, {
        from: ["docs.org", "docs.id"],
        through: [
          ["readers.org", "readers.doc"],
          ["readers.org", "readers.person"],
        ],
        to: ["readers.org", "readers.id"],
      });
    const given = {
      id: 1,
      by: { org: 1, id: 1, n: 11 },
      ed: { org: 1, id: 2, n: 12 },
      readers: [[1, 1], { id: 3, n: 13 }],
    };
    expect(await docs.executeInsert(given)).toMatchObject({
      org: 1,
      by: 11,
      ed: 12,
      readers: [11, 13],
    });
    expect(
      await docs.executeUpdate({ by: { id: 3 }, ed: null, readers: [{ id: 2 }] }),
    ).toMatchObject([{ org: 1, by: 13, ed: null, readers: [12] }]);
    await expect(docs.executeUpdate({ by: [2, 1] })).rejects.toThrow("docs.by.org");
    await expect(docs.executeUpdate({ readers: [[2, 1]] })).rejects.toThrow("docs.readers[0].org");
    expect(await rowsOf("select * from readers order by org")).toEqual(["1,1,2", "2,1,3"]);
  });
});
