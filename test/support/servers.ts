import { randomBytes } from "node:crypto";
import { PGlite } from "@electric-sql/pglite";
import Database from "better-sqlite3";
import { MysqlDialect, PostgresDialect, SqliteDialect, type Dialect } from "kysely";
import mysql from "mysql2";
import pg from "pg";
import Cursor from "pg-cursor";
import { serve } from "../../examples/support/embedded-postgres.ts";
import { d1, libsql, postgresJs } from "./other-drivers.ts";

/** A scratch database with a second schema, `tenant`. */
export interface Scratch {
  readonly tenant: string;
  /** The driver's own handle, with one connection. */
  readonly client: unknown;
  /** Embedded databases have one connection, whatever size is asked for. */
  connect(poolSize: number): Dialect;
  /** Connections that are checked out, over every pool. */
  busy(): number;
  drop(): Promise<void>;
}

/** The URL of each server, where one is given. */
export const SERVERS = { postgres: process.env["POSTGRES_URL"], mysql: process.env["MYSQL_URL"] };

export async function createScratch(database: string, { jit = false } = {}): Promise<Scratch> {
  // Letters only, so that no plugin option renames it.
  const name = `queryset${Array.from(randomBytes(12), (byte) => "abcdefghijklmnop"[byte % 16]).join("")}`;
  if (database === "sqlite") return sqlite();
  if (database === "libsql") return libsql();
  if (database === "d1") return d1();
  if (database === "mysql") return mariadb(name);
  if (database === "pglite") return pglite();

  const admin = new pg.Pool({ connectionString: SERVERS.postgres, max: 1 });
  await admin.query(`create database ${name}`);
  // Tables that were never analysed look large enough for JIT, which takes a second a query.
  if (!jit) await admin.query(`alter database ${name} set jit = off`);
  const url = new URL(SERVERS.postgres!);
  url.pathname = name;
  const drop = async () => {
    // A pool ends before its connections have closed, and those would report being cut off.
    await admin
      .query(`drop database ${name}`)
      .catch(() => admin.query(`drop database ${name} with (force)`));
    await admin.end();
  };
  return database === "postgresjs" ? postgresJs(url.href, drop) : postgres(url.href, drop, false);
}

function sqlite(): Scratch {
  const database = new Database(":memory:");
  database.exec("attach ':memory:' as tenant");
  return {
    tenant: "tenant",
    client: database,
    connect: () => new SqliteDialect({ database }),
    busy: () => 0,
    drop: async () => void database.close(),
  };
}

/** PGlite takes seconds to start, so it is emptied and kept for the worker's next test file. */
const idle: PGlite[] = [];

async function pglite(): Promise<Scratch> {
  const db = idle.pop() ?? (await PGlite.create());
  const { url, stop } = await serve(db);
  const empty = async () => {
    await stop();
    await db.exec("discard all");
    await db.exec("drop schema public, tenant cascade; create schema public");
    await db.exec("grant usage on schema public to public");
    idle.push(db);
  };
  return postgres(url, empty, true);
}

async function postgres(url: string, drop: () => Promise<void>, single: boolean): Promise<Scratch> {
  const pools: pg.Pool[] = [];
  const open = (max: number) => {
    const pool = new pg.Pool({ connectionString: url, max, idleTimeoutMillis: 0 });
    // `pg` requires listeners wherever a connection may die, as some do here.
    pool.on("error", () => {}).on("connect", (client) => client.on("error", () => {}));
    pools.push(pool);
    return pool;
  };
  const first = open(1);
  await first.query("create schema tenant");
  return {
    tenant: "tenant",
    client: first,
    connect: (size) => new PostgresDialect({ pool: single ? first : open(size), cursor: Cursor }),
    busy: () => pools.reduce((sum, pool) => sum + pool.totalCount - pool.idleCount, 0),
    async drop() {
      await Promise.all(pools.map((pool) => pool.end()));
      await drop();
    },
  };
}

async function mariadb(name: string): Promise<Scratch> {
  const uri = SERVERS.mysql!;
  const admin = mysql.createConnection(uri).promise();
  const tenant = `${name}tenant`;
  for (const each of [name, tenant]) await admin.query(`create database ${each} charset utf8mb4`);
  const url = new URL(uri);
  url.pathname = name;

  const pools: mysql.Pool[] = [];
  const held = new Set<unknown>();
  return {
    tenant,
    client: admin,
    connect(connectionLimit) {
      const pool = mysql.createPool({ uri: url.href, connectionLimit, supportBigNumbers: true });
      pool.on("acquire", (each) => held.add(each)).on("release", (each) => held.delete(each));
      pool.on("connection", (each) =>
        each.on("error", () => held.delete(each)).on("end", () => held.delete(each)),
      );
      pools.push(pool);
      // The types of Kysely 0.28.0 predate those of this driver.
      return new MysqlDialect({ pool: pool as never });
    },
    busy: () => held.size,
    async drop() {
      await Promise.all(pools.map((pool) => pool.promise().end()));
      for (const each of [name, tenant]) await admin.query(`drop database ${each}`);
      await admin.end();
    },
  };
}
