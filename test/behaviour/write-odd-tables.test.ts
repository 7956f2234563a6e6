import { Kysely, MysqlDialect, sql } from "kysely";
import {
  querySet,
  RowNotFoundError,
  UnconfirmedWriteError,
  UnsupportedOperationError,
} from "kysely-queryset";
import mysql from "mysql2";
import { beforeAll, describe, expect, test } from "vitest";
import { can, dialect, isPostgres, isServer, needs, openDatabase } from "../support/database.ts";
import { SERVERS } from "../support/servers.ts";

// Writes whose rows have no key that can be trusted, and what MariaDB reads and locks for a write.

const { bare, sent, forgetTables } = await openDatabase();
const db: any = bare;
const isMysql = dialect === "mysql";

async function run(...statements: string[]) {
  for (const text of statements) await sql.raw(text).execute(db);
}
const from = (table: string, columns = "id n", keyBy: any = "id"): any =>
  querySet(db).selectAs(table, db.selectFrom(table).select(columns.split(" ")), keyBy);
const rowsOf = async (query: string, on = db) =>
  (await sql.raw<object>(query).execute(on)).rows.map((row) => Object.values(row).join());
const withKids = (table: string, columns?: string, keyBy?: any) =>
  from(table, columns, keyBy).leftJoinMany("kids", from("kids", "id"), "kids.id", `${table}.id`);

async function undone(work: (trx: any) => Promise<void>) {
  const trx = await db.startTransaction().execute();
  try {
    await work(trx);
  } finally {
    await trx.rollback().execute();
  }
}

/** Has a MySQL transaction take its snapshot, and lets it write rows that are newer. */
async function takeSnapshot(trx: any) {
  const [setting] = await rowsOf("show variables like 'innodb_snapshot_isolation'");
  // Where this is on, the server itself refuses such a write.
  if (setting?.endsWith("ON")) await sql`set innodb_snapshot_isolation = off`.execute(trx);
  await sql`select * from kids`.execute(trx);
}

beforeAll(() => run("create table kids (id integer primary key)", "insert into kids values (1)"));

test("a raw `or` binds in a write as it does in a read", async () => {
  await run(
    "create table either (id integer primary key, n integer)",
    "insert into either values (1, 0), (2, 0), (3, 5)",
  );
  const set = from("either")
    .where(sql`id = 1 or n = 0`)
    .where("id", "=", 3);
  expect(await set.execute()).toEqual([{ id: 1, n: 0 }]);
  expect(await set.executeUpdate({ n: 1 })).toEqual([{ id: 1, n: 1 }]);
  expect(await set.executeDelete()).toEqual([{ id: 1, n: 1 }]);
  expect(await rowsOf("select * from either order by id")).toEqual(["2,0", "3,5"]);
});

test.runIf(isPostgres).each([
  ["no policy lets it update", "select, update, delete", "enable"],
  ["it may not update the table", "select, delete", "disable"],
])("on PostgreSQL, a role deletes through a view though %s", async (_, rights, security) => {
  await undone(async (trx) => {
    const role = `deleter_${Date.now()}`;
    for (const text of [
      "create table guarded as select 1 as id, 0 as n",
      `alter table guarded ${security} row level security`,
      "create policy reads on guarded for select using (true)",
      "create policy deletes on guarded for delete using (true)",
      "create view invoked with (security_invoker) as select * from guarded",
      `create role ${role}`,
      `grant all on invoked, kids to ${role}`,
      `grant ${rights} on guarded to ${role}`,
      `set local role ${role}`,
    ]) {
      await sql.raw(text).execute(trx);
    }
    expect(await withKids("invoked").withDb(trx).executeDelete()).toEqual([
      { id: 1, n: 0, kids: [{ id: 1 }] },
    ]);
    expect(await rowsOf("select * from guarded", trx)).toEqual([]);
  });
});

test.runIf(isServer)("a row that leaves its view has what the writer before gave it", async () => {
  await run(
    "create table staying (id integer primary key, n integer, gone integer)",
    "insert into staying values (1, 0, 0)",
    "create view stayed as select * from staying where gone = 0",
  );
  let waiting!: Promise<unknown>;
  await withKids("stayed").executeUpdate({ n: 0 });
  await db.transaction().execute(async (trx: any) => {
    await sql`update staying set n = 7`.execute(trx);
    waiting = withKids("stayed").executeUpdate({ gone: 1 });
    await new Promise((resolve) => setTimeout(resolve, 100));
  });
  expect(await waiting).toEqual([{ id: 1, n: 7, kids: [{ id: 1 }] }]);
});

test.runIf(isPostgres)("a row that leaves its view has what a trigger gave it", async () => {
  await run(
    "create table stamped (id integer primary key, n integer, at timestamp, note text)",
    "insert into stamped values (1, 0, null, null), (2, 0, null, '')",
    "create function stamp() returns trigger language plpgsql as $$ begin new.at = '2001-02-03'; return new; end $$",
    "create trigger stamp before update on stamped for each row execute function stamp()",
    "create view unstamped as select * from stamped where n = 0",
  );
  const at = new Date(2001, 1, 3);
  expect(await withKids("unstamped", "id n at note").executeUpdate({ n: 1 })).toEqual([
    { id: 1, n: 1, at, note: null, kids: [{ id: 1 }] },
    { id: 2, n: 1, at, note: "", kids: [] },
  ]);
});

describe.runIf(can("transactions"))("a view with a column that differs at each read", () => {
  beforeAll(async () => {
    await run(
      "create table steady (org integer, id integer, n integer)",
      "insert into steady values (1, 1, 0), (1, 2, 0), (2, 2, 9), (2, 3, 9)",
      `create view shaky as select org, id, n, ${isMysql ? "now(6)" : "random() / 4096"} as luck from steady`,
    );
    if (dialect !== "sqlite") return;
    const same = "where org = old.org and id = old.id; end";
    await run(
      `create trigger shake instead of update on shaky begin update steady set n = new.n ${same}`,
      `create trigger shed instead of delete on shaky begin delete from steady ${same}`,
    );
  });
  const all = withKids("shaky", "id n luck");
  const mine = all.where("org", "=", 1);
  const rows = ["1,1,0", "1,2,0", "2,2,9", "2,3,9"];

  test.each([
    ["a key", all.where("id", "=", 1), 1],
    ["a key that another tenant has too", mine.where("id", "=", 2), 2],
    ["a join", mine.whereHas("kids"), 1],
    ["a limit", mine.orderBy("id", "desc").limit(1), 2],
    ["the base's own limit", mine.modify((qb: any) => qb.orderBy("id").limit(1)), 1],
  ])("is written by %s", async (_, set, id) => {
    const left = "select * from steady order by org, id";
    await undone(async (trx) => {
      expect(await set.withDb(trx).executeUpdate({ n: 5 })).toMatchObject([{ id, n: 5 }]);
      expect(await rowsOf(left, trx)).toEqual(rows.with(id - 1, `1,${id},5`));
      expect(await set.withDb(trx).executeDelete()).toMatchObject([{ id, n: 5 }]);
      expect(await rowsOf(left, trx)).toEqual(rows.toSpliced(id - 1, 1));
    });
  });

  test.each([
    ["edits one", { update: [{ id: 1, n: 5 }] }],
    ["removes one", { remove: [1] }],
    ["lists them", [{ id: 1, n: 5 }]],
  ])("refuses a save that %s as children, and does not skip them", async (_, shaky) => {
    const children = from("shaky", "org id n").writable({ onRemove: "delete" });
    const set = from("kids", "id")
      .where("id", "=", 1)
      .leftJoinMany("shaky", children, "shaky.org", "kids.id");
    await expect(set.executeUpdate({ shaky })).rejects.toThrow(RowNotFoundError);
    expect(await rowsOf("select * from steady order by org, id")).toEqual(rows);
  });

  test.runIf(dialect !== "sqlite")("has its key changed", async () => {
    await undone(async (trx) => {
      const moved = await mine.withDb(trx).executeUpdate({ id: sql`id + 10` });
      expect(moved).toMatchObject([{ id: 11 }, { id: 12 }]);
    });
  });

  test.runIf(isPostgres)("takes one statement with no joins", async () => {
    await undone(async (trx) => {
      const flat = from("shaky", "id n luck").withDb(trx).where("org", "=", 2);
      await flat.executeUpdate({ n: 0 });
      sent.length = 0;
      expect(await flat.executeUpdate({ n: 1 })).toMatchObject([{ id: 2 }, { id: 3 }]);
      expect(await flat.executeDelete()).toMatchObject([{ n: 1 }, { n: 1 }]);
      expect(sent.filter((text) => !text.includes("savepoint"))).toHaveLength(2);
    });
  });

  test.runIf(isPostgres)("gives back an inserted row", async () => {
    await undone(async (trx) => {
      expect(await all.withDb(trx).executeInsert({ id: 7, n: 1 })).toMatchObject({ id: 7, n: 1 });
    });
  });
});

describe("once a migration has widened the primary key", () => {
  const shapes: Record<string, () => any> = {
    "the new key": () => from("grown", "org id n", ["org", "id"]),
    "the old key": () => from("grown", "org id n"),
    "the old key, with a join": () => withKids("grown", "org id n"),
  };
  const calls: Record<string, (set: any) => Promise<unknown>> = {
    update: (set) => set.executeUpdate({ n: 0 }),
    "update by id": (set) => set.where("id", "=", 1).executeUpdate({ n: 0 }),
    delete: (set) => set.executeDelete(),
    insert: (set) => set.executeInsert([{ org: 2, id: 2, n: 0 }]),
  };
  describe.each(Object.keys(shapes))("a set by %s", (shape) => {
    test.each(Object.keys(calls))("returns no other tenant's row from its %s", async (call) => {
      needs("transactions");
      const columns = "org integer not null, id integer not null, n integer";
      await run("drop table if exists grown", `create table grown (${columns}, primary key (id))`);
      forgetTables();
      const set = shapes[shape]!().where("org", "=", 2);
      await set.executeDelete();
      await run(
        "drop table grown",
        `create table grown (${columns}, primary key (org, id))`,
        "insert into grown values (1, 1, 9), (1, 2, 9), (2, 1, 0)",
      );
      expect(await calls[call]!(set)).toMatchObject([{ org: 2, n: 0 }]);
      expect(await rowsOf("select n from grown where org = 1")).toEqual(["9", "9"]);
    });
  });
});

test("a limit counts entities where the first rows are only a part of one", async () => {
  await run(
    "create table twice (id integer, n integer)",
    "insert into twice values (1, 1), (2, 2), (1, 3)",
  );
  const first = from("twice").orderBy("n").limit(2);
  await expect(first.executeUpdate({ n: 0 })).rejects.toThrow(UnsupportedOperationError);
  expect(await first.where("n", "<", 3).executeDelete()).toHaveLength(2);
  expect(await rowsOf("select * from twice")).toEqual(["1,3"]);
});

describe.runIf(isMysql)("on MySQL", () => {
  beforeAll(() =>
    run(
      "create table big (id integer primary key, n integer)",
      `insert into big values ${Array.from({ length: 4000 }, (_, i) => `(${i + 1}, 0)`).join()}`,
      "create view wide as select * from big",
      "create table heap (id integer, n integer, key (id)) select * from big",
      "create table pairs (org integer, id integer, n integer, primary key (org, id)) select id % 3 as org, id, n from big",
      "analyze table big, heap, pairs",
    ),
  );

  describe.each(["wide", "heap"])("a write to %s, after another writer's commit", (name) => {
    const one = withKids(name).where("id", "=", 9);
    test.each([
      ["an update", (set: any) => set.executeUpdate({ n: 2 }), 2],
      ["an update that changes nothing", (set: any) => set.executeUpdate({ n: 1 }), 1],
      ["an update back to what the snapshot has", (set: any) => set.executeUpdate({ n: 0 }), 0],
      ["a delete", (set: any) => set.executeDelete(), 1],
    ])("gives the latest row from %s", async (_, call, n) => {
      await run(`update ${name} set n = 0 where id = 9`);
      await undone(async (trx) => {
        await takeSnapshot(trx);
        await run(`update ${name} set n = 1 where id = 9`);
        expect(await call(one.withDb(trx))).toEqual([{ id: 9, n, kids: [] }]);
      });
    });
  });

  const first = (name: string, count: number) => withKids(name).orderBy("id").limit(count);
  describe.each([
    ["one row of a view", "big", first("wide", 1), 1],
    ["one row with no key", "heap", first("heap", 1), 1],
    ["one row of a view, by a join", "big", first("wide", 1).whereHas("kids"), 1],
    ["a third of a table", "big", first("big", 1300), 1300],
    ["a third, by a range", "big", withKids("big").where("id", "<=", 1300), 1300],
    ["a third, by a join", "big", first("big", 1300).whereHasNot("kids"), 1300],
    ["a quarter, after an offset", "big", first("big", 990).offset(1), 990],
  ])("a write of %s", (_, table, set, count) => {
    test.each(["executeUpdate", "executeDelete"])(
      "leaves the rest unlocked in %s",
      async (call) => {
        await undone(async (trx) => {
          const changes = call === "executeUpdate" ? [{ n: 0 }] : [];
          expect(await set.withDb(trx)[call](...changes)).toHaveLength(count);
          const probe = `select id from ${table} where id = 3900 for update nowait`;
          expect(await rowsOf(probe)).toEqual(["3900"]);
        });
      },
    );
  });

  describe("a filter that reads another table", () => {
    beforeAll(() =>
      run(
        "create table heads (id integer primary key, n integer) select id, id as n from big where id <= 50",
        "create table tails (id integer primary key, head integer, note text, key (head)) select id, id % 100 as head from big",
        "analyze table heads, tails",
      ),
    );
    const tails = from("tails", "id head");
    const has = from("heads")
      .leftJoinMany("tails", tails, "tails.head", "heads.id")
      .whereHas("tails")
      .without("tails");
    const isIn = (eb: any) => eb("id", "in", eb.selectFrom("tails").select("head"));
    const exists = (eb: any) =>
      eb.exists(eb.selectFrom("tails").select("id").whereRef("head", "=", "heads.id"));
    const few = (query: any) => query.where("n", "<", 3);
    const one = (query: any) => query.where("id", "=", 7);
    const stale = (query: any) => one(query).where("n", "=", 0);

    async function lockedBy(level: string, write: (trx: any) => Promise<unknown>) {
      const trx = await db.startTransaction().setIsolationLevel(level).execute();
      await write(trx);
      const free = async (table: string) =>
        (await rowsOf(`select * from ${table} use index (primary) for update skip locked`)).length;
      const locked = [50 - (await free("heads")), 4000 - (await free("tails"))];
      await trx.rollback().execute();
      return locked;
    }

    test.each([
      ["an update by whereHas", "repeatable read", few(has), (q: any) => few(q).where(exists)],
      [
        "an update by a subquery",
        "repeatable read",
        few(from("heads")).where(isIn),
        (q: any) => few(q).where(isIn),
      ],
      [
        "an update by key and whereHas",
        "read committed",
        one(has),
        (q: any) => one(q).where(exists),
      ],
      [
        "an update by key that is too late",
        "read committed",
        stale(has),
        (q: any) => stale(q).where(exists),
      ],
      ["a delete by whereHas", "read committed", few(has), (q: any) => few(q).where(exists)],
      [
        "a delete by key that is too late",
        "read committed",
        stale(has),
        (q: any) => stale(q).where(exists),
      ],
    ])("locks no more than the plain write in %s, at %s", async (name, level, set, filtered) => {
      const isUpdate = name.includes("update");
      const ours = await lockedBy(level, (trx) =>
        isUpdate ? set.withDb(trx).executeUpdate({ n: 1 }) : set.withDb(trx).executeDelete(),
      );
      const plain = await lockedBy(level, (trx) =>
        filtered(
          isUpdate ? trx.updateTable("heads").set({ n: 1 }) : trx.deleteFrom("heads"),
        ).execute(),
      );
      for (const [i, count] of ours.entries()) expect(count).toBeLessThanOrEqual(plain[i]!);
    });

    test("lets go of the rows that it rejects, though an index has all that it reads", async () => {
      const set = from("tails", "id head")
        .leftJoinOne("owner", from("heads"), "owner.id", "tails.head")
        .whereHas("owner", (owner: any) => owner.where("n", "=", 3));
      const [, locked] = await lockedBy("read committed", (trx) =>
        set.withDb(trx).executeUpdate({ head: 4 }),
      );
      expect(locked).toBe(40);
    });

    const joined: any = querySet(db).selectAs(
      "tail",
      db
        .selectFrom("tails")
        .innerJoin("heads", "heads.id", "tails.head")
        .select(["tails.id", "heads.n"]),
    );

    test("in a base query does not deadlock two calls that wait for one row", async () => {
      const holder = await db.startTransaction().execute();
      await sql`select * from tails where id = 2 for update`.execute(holder);
      const write = (trx: any) =>
        joined.withDb(trx).where("tails.id", "in", [1, 2]).executeUpdate({ head: 1 });
      const calls = [1, 2].map(() =>
        undone(async (trx) => expect(await write(trx)).toHaveLength(2)),
      );
      await new Promise((resolve) => setTimeout(resolve, 200));
      await holder.rollback().execute();
      await Promise.all(calls);
    });

    const headed = tails.innerJoinOne("owner", from("heads"), "owner.id", "tails.head");
    test.each([
      ["a base query", joined.where("tails.id", "=", 5000), { id: 5000, n: 9 }],
      [
        "an inner join",
        headed.where("id", "=", 5000),
        { id: 5000, head: 99, owner: { id: 99, n: 9 } },
      ],
    ])(
      "in %s gives a deleted row's parent that is newer than the snapshot",
      async (_, set, expected) => {
        await undone(async (trx) => {
          await takeSnapshot(trx);
          await run(
            "insert into heads values (99, 9)",
            "insert into tails (id, head) values (5000, 99)",
          );
          expect(await set.withDb(trx).executeDelete()).toEqual([expected]);
        });
        await run("delete from heads where id = 99", "delete from tails where id = 5000");
      },
    );

    test.each(["executeUpdate", "executeDelete"])(
      "by an index leaves unrelated rows unlocked in %s",
      async (call) => {
        const set = headed.whereHas("owner", (owner: any) => owner.where("n", "=", 7));
        const changes = call === "executeUpdate" ? [{ head: 7 }] : [];
        await run("create index by_n on heads (n)");
        forgetTables();
        const [heads, rest] = await lockedBy("repeatable read", async (trx) =>
          expect(await set.withDb(trx)[call](...changes)).toHaveLength(40),
        ).finally(() => run("drop index by_n on heads"));
        forgetTables();
        expect(heads).toBeLessThanOrEqual(2);
        expect(rest).toBeLessThanOrEqual(41);
      },
    );

    describe("where no lock can be added", () => {
      beforeAll(() =>
        run(
          "create function n_of(head int) returns int reads sql data " +
            "return (select n from heads where id = head)",
          "create view grouped_heads as select id, max(n) as n from heads group by id",
          "create view fifth_tails as select * from tails " +
            "where head in (select id from heads where n = 5)",
        ),
      );
      const fifth = (eb: any, table: string) =>
        eb.selectFrom(table).select("id").where("n", "=", 5);
      const sets = {
        "raw SQL": tails.where(sql`head in (select id from heads where n = 5)`),
        "a function": tails.where(sql`n_of(head) = 5`),
        "a grouped view": tails.where("head", "in", (eb: any) => fifth(eb, "grouped_heads")),
        "a union": tails.where("head", "in", (eb: any) =>
          fifth(eb, "heads").union(fifth(eb, "heads")),
        ),
      };
      const calls = [
        ["executeUpdate", "id", 1],
        ["executeUpdate", "head", 40],
        ["executeDelete", "id", 1],
        ["executeDelete", "head", 40],
      ] as const;

      /** Writes in a transaction whose snapshot is older than a change to the fifth head. */
      async function writeAfter(n: number, set: any, call: string) {
        let written: unknown;
        await undone(async (trx) => {
          await takeSnapshot(trx);
          await run(`update heads set n = ${n} where id = 5`);
          const changes = call === "executeUpdate" ? [{ head: 5 }] : [];
          written = await set
            .withDb(trx)
            [call](...changes)
            .catch((error: unknown) => error);
        });
        return written;
      }

      describe.each(Object.entries(sets))("in %s", (_, given) => {
        test.each(calls)("sees the latest rows in %s by %s", async (call, column, count) => {
          const set = given.where(column, "=", 5);
          expect(await writeAfter(0, set, call)).toHaveLength(0);
          expect(await writeAfter(5, set, call)).toHaveLength(count);
        });
      });

      test.each(calls)(
        "in a view refuses %s by %s of rows it cannot read",
        async (call, column) => {
          const set = from("fifth_tails", "id head").where(column, "=", 5);
          expect(await writeAfter(0, set, call)).toHaveLength(0);
          expect(await writeAfter(5, set, call)).toBeInstanceOf(UnconfirmedWriteError);
        },
      );
    });

    test("may read a table that a trigger writes", async () => {
      await run(
        "create trigger cut after update on heads for each row delete from tails where head = new.id",
      );
      expect(await one(has).executeUpdate({ n: 1 })).toEqual([{ id: 7, n: 1 }]);
      expect(await one(has).executeUpdate({ n: 2 })).toEqual([]);
    });
  });

  test("a serializable insert with a join leaves the other rows unlocked", async () => {
    await run(
      "create table few (id integer primary key, tag integer unique, n integer)",
      "insert into few select id, id, n from big where id <= 10",
    );
    const trx = await db.startTransaction().setIsolationLevel("serializable").execute();
    try {
      await withKids("few")
        .withDb(trx)
        .executeInsert([11, 12, 13].map((id) => ({ id })));
      expect(await rowsOf("select id from few where tag = 2 for update nowait")).toEqual(["2"]);
    } finally {
      await trx.rollback().execute();
    }
  });

  test("rows that share the start of a composite key are listed under it once", async () => {
    await undone(async (trx) => {
      const set = withKids("pairs", "org id n", ["org", "id"]).withDb(trx);
      expect(await set.limit(900).executeUpdate({ n: 1 })).toHaveLength(900);
      const probe = "select id from pairs where org = 2 and id = 3902 for update nowait";
      expect(await rowsOf(probe)).toEqual(["3902"]);
    });
    // MariaDB plans a list of such pairs in a time that grows by the square of its length.
    expect(sent.filter((text) => text.includes("`id`) in (("))).toEqual([]);
  });

  test("a role inserts a row whose generated key it may only read", async () => {
    const [name] = await rowsOf("select database()");
    await run(
      "create table granted (id integer auto_increment primary key, n integer)",
      `create user ${name}`,
      `grant select (id, n), insert (n) on granted to ${name}`,
    );
    const url = Object.assign(new URL(SERVERS.mysql!), {
      username: name,
      password: "",
      pathname: name,
    });
    const theirs = new Kysely<any>({
      dialect: new MysqlDialect({ pool: mysql.createPool(url.href) as never }),
    });
    try {
      const set: any = querySet(theirs).selectAs(
        "row",
        theirs.selectFrom("granted").select(["id", "n"]),
      );
      expect(await set.executeInsert({ n: 4 })).toEqual({ id: 1, n: 4 });
    } finally {
      await theirs.destroy();
      await run(`drop user ${name}`);
    }
  });
});
