import { randomBytes } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import { Kysely, MysqlDialect, sql, type Dialect } from "kysely";
import mysql from "mysql2";
import { afterAll } from "vitest";
import { catalogOf } from "../../../src/catalog/catalog.ts";
import { can, database, dialect, driverName, isPostgres } from "../../support/database.ts";
import { createScratch, SERVERS } from "../../support/servers.ts";
import { COLUMNS, type Kind, type Verb } from "./kinds.ts";

// One of two like databases. A set writes to one, and plain Kysely to the other.

export type Db = Kysely<any>;
export type Row = Record<string, any>;
export type Tables = Record<"docs" | "notes" | "owners" | "audit", Row[]>;
export type Twin = Awaited<ReturnType<typeof openTwin>>;

/** A doc's `tag` never changes, and says which row it is. Every update sets its `mark`. */
export function docOf({ key }: Kind, tag: number): Row {
  const org = 2 - (tag % 2);
  return {
    org,
    id: key.length > 1 ? Math.ceil(tag / 2) : tag,
    tag,
    region: org,
    owner: tag % 4 || null,
    state: tag % 3 ? "draft" : "paid",
    n: (tag * 7) % 5,
    touched: 0,
    mark: 0,
  };
}

const numbers = (length: number) => Array.from({ length }, (_, i) => i + 1);
const OWNERS = numbers(3).map((id) => ({ id, name: `owner ${id}` }));
const NOTES = numbers(9).map((id) => ({ id, doc: (id * id) % 7, body: `note ${id % 2}` }));

/** Notes of no doc, which no write touches. Without them a planner would scan, and MySQL lock, all. */
const PADDING = numbers(300).map((i) => `(${1000 + i}, ${1000 + i}, 'note ${i % 2}')`);

// These spare the disk, and keep MySQL's plans from changing when it samples a table again.
const TABLE = isPostgres ? "unlogged table" : "table";
const OPTIONS = dialect === "mysql" ? "stats_auto_recalc = 0" : "";
const table = (name: string, columns: string) => `create ${TABLE} ${name} (${columns}) ${OPTIONS}`;

const OTHER_TABLES = [
  table("owners", "id integer primary key, name varchar(20) not null"),
  table("notes", "id integer primary key, doc integer, body varchar(20), seen integer"),
  table("audit", "tag integer, what varchar(20)"),
  "create index by_doc on notes (doc)",
  `insert into notes (id, doc, body) values ${PADDING}`,
];

function docsTable({ key, isKeyless }: Kind): string {
  const types: Row = { owner: "integer", state: "varchar(20) not null" };
  const columns = COLUMNS.map((name) => `${name} ${types[name] ?? "integer not null"}`);
  return table("docs", `${columns}, check (n < 50)${isKeyless ? "" : `, primary key (${key})`}`);
}

export async function run(db: Db, ...statements: string[]): Promise<Row[]> {
  let rows: Row[] = [];
  for (const text of statements) ({ rows } = await sql.raw<Row>(text).execute(db));
  return rows;
}

export async function readTables(db: Db): Promise<Tables> {
  return structuredClone({
    docs: await run(db, `select ${COLUMNS} from docs order by tag`),
    notes: await run(db, "select * from notes where id < 1000 order by id"),
    owners: await run(db, "select * from owners order by id"),
    audit: await run(db, "select * from audit order by tag, what"),
  });
}

/** Runs something just before each commit, while the transaction still holds its locks. */
function beforeCommits(given: Dialect, hook: () => unknown): Dialect {
  const driver = given.createDriver();
  const commit = driver.commitTransaction.bind(driver);
  driver.commitTransaction = async (...args) => (await hook(), commit(...args));
  return Object.assign(given, { createDriver: () => driver });
}

/** As over HTTP, where each statement stands alone. */
function withoutTransactions(given: Dialect): Dialect {
  const driver = given.createDriver();
  driver.beginTransaction = driver.rollbackTransaction = () =>
    Promise.reject(new Error("Transactions are not supported."));
  return Object.assign(given, { createDriver: () => driver });
}

export async function openTwin() {
  const scratch = await createScratch(database);
  const sent: string[] = [];
  const hooks: { beforeCommit?: () => unknown } = {};
  const open = (on: Dialect): Db =>
    new Kysely({
      dialect: beforeCommits(on, () => hooks.beforeCommit?.()),
      log: ({ query }) => void sent.push(`${query.sql} -- ${query.parameters}`),
    });
  const admin: Db = new Kysely({ dialect: scratch.connect(2) });
  // Each writer has one connection, so what is set on its session holds.
  const writer = open(scratch.connect(1));
  const statelessWriter = open(withoutTransactions(scratch.connect(1)));
  const role = await createRole(admin, writer, open);
  afterAll(async () => {
    await role?.drop();
    await scratch.drop();
  });

  await run(admin, ...OTHER_TABLES);
  const hasSnapshotSetting =
    dialect === "mysql" &&
    (await run(admin, "show variables like 'innodb_snapshot_isolation'")).length > 0;

  let current: Kind | undefined;
  let filled: Tables;

  async function fill(db: Db) {
    await run(db, "delete from owners", "delete from notes where id < 1000", "delete from docs");
    const docs = numbers(10).map((tag) => docOf(current!, tag));
    for (const [name, rows] of Object.entries({ docs, notes: NOTES, owners: OWNERS }))
      await db.insertInto(name).values(rows).execute();
    await run(db, "delete from audit");
  }

  return {
    admin,
    sent,
    hooks,
    statelessWriter,
    hasSnapshotSetting,

    async create(kind: Kind) {
      if (kind === current) return;
      await run(admin, ...(current?.undo ?? []), "drop view if exists shown");
      await run(admin, `drop table if exists docs ${isPostgres ? "cascade" : ""}`);
      await run(admin, docsTable(kind), ...kind.setup[dialect]!);
      current = kind;
      await fill(admin);
      if (dialect === "mysql") await run(admin, "analyze table docs, notes, owners");
      filled = await readTables(admin);
      for (const db of [writer, statelessWriter, role?.db]) if (db) catalogOf(db).forget();
    },

    /** Puts back the first rows, and gives them. */
    async reset(): Promise<Tables> {
      await (can("transactions") ? admin.transaction().execute(fill) : fill(admin));
      return filled;
    },

    /** Runs something as the kind's writer: the owner, or a role with the kind's grants. */
    async asWriter<T>(kind: Kind, verb: Verb, work: (db: Db) => Promise<T>): Promise<T> {
      if (!kind.grants) return work(writer);
      await run(admin, role!.revoke, ...kind.grants(verb, role!.name));
      return role!.act(work);
    },
  };
}

async function createRole(admin: Db, writer: Db, open: (on: Dialect) => Db) {
  if (dialect === "sqlite") return undefined;
  const user = `queryset${randomBytes(8).toString("hex")}`;
  if (isPostgres) {
    await run(admin, `create role ${user}`, `grant usage on schema public to ${user}`);
    return {
      name: user,
      db: writer,
      revoke: `revoke all on all tables in schema public from ${user}`,
      async act<T>(work: (db: Db) => Promise<T>) {
        await run(writer, `set role ${user}`);
        return work(writer).finally(() => run(writer, "reset role"));
      },
      drop: () => run(admin, `drop owned by ${user}`, `drop role ${user}`),
    };
  }

  // Here a role only adds to an account's privileges, so it takes an account of its own.
  const [place] = await run(
    admin,
    "select database() as db, substring_index(user(), '@', -1) as host",
  );
  const name = `${user}@'${place!["host"]}'`;
  // It has no password, since MySQL would take one only over TLS.
  await run(admin, `create user ${name}`);
  const url = Object.assign(new URL(SERVERS.mysql!), {
    username: user,
    password: "",
    pathname: place!["db"],
  });
  const pool = mysql.createPool({ uri: url.href, connectionLimit: 1 });
  const db = open(new MysqlDialect({ pool: pool as never }));
  return {
    name,
    db,
    revoke: `revoke all privileges, grant option from ${name}`,
    act: <T>(work: (db: Db) => Promise<T>) => work(db),
    drop: () =>
      pool
        .promise()
        .end()
        .then(() => run(admin, `drop user ${name}`)),
  };
}

export async function sessionOf(db: Db): Promise<number> {
  const [row] = await run(db, `select ${isPostgres ? "pg_backend_pid" : "connection_id"}() as id`);
  return Number(row!["id"]);
}

/** Waits until a write has ended or its session is waiting for a lock, and says if it has ended. */
export async function endedOrWaiting(admin: Db, session: number, write: Promise<unknown>) {
  let hasEnded = false;
  void write.finally(() => (hasEnded = true)).catch(() => {});
  // InnoDB's tables of transactions are cached, and its status text is not.
  const waits = new RegExp(String.raw`LOCK WAIT.*\n\w+ thread id ${session},`);
  const isWaiting = async () =>
    isPostgres
      ? (await run(admin, `select 1 from pg_locks where pid = ${session} and not granted`)).length >
        0
      : waits.test((await run(admin, "show engine innodb status"))[0]!["Status"]);
  while (!hasEnded && !(await isWaiting())) await setTimeout(2);
  return hasEnded;
}

const SHARE = driverName === "mariadb" ? "lock in share mode" : "for share";
const LOCKS = ["for update", SHARE, ...(isPostgres ? ["for key share"] : [])];

/** How many rows of each table are held against each kind of lock. */
export async function lockedRows(admin: Db): Promise<Record<string, number>> {
  const locked: Record<string, number> = {};
  for (const name of ["docs", "notes", "owners"]) {
    const [all] = await run(admin, `select count(*) as n from ${name}`);
    for (const lock of LOCKS) {
      // With every column asked for, MySQL reads the rows and not just an index.
      const free = await run(admin, `select * from ${name} ${lock} skip locked`);
      locked[`${name} against "${lock}"`] = Number(all!["n"]) - free.length;
      if (free.length === Number(all!["n"])) break;
    }
  }
  return locked;
}
