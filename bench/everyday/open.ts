import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import Database from "better-sqlite3";
import { Kysely, MysqlDialect, PostgresDialect, SqliteDialect, type Dialect } from "kysely";
import mysql from "mysql2";
import pg from "pg";
import Cursor from "pg-cursor";
import { createScratch, SERVERS } from "../../test/support/servers.ts";
import type { DatabaseName } from "../data.ts";
import { createTables, type Tables } from "./tables.ts";

const USERS = 100_000;

/** Every Kysely instance that is made from the dialect shares its one connection. */
export interface Opened {
  readonly dialect: Dialect;
  close(): Promise<unknown>;
}

/** Opens the filled tables. Given a name, it keeps them for the next run with that name. */
export async function open(database: DatabaseName, keptAs: string | undefined): Promise<Opened> {
  const fill = (dialect: Dialect): Promise<void> =>
    createTables(new Kysely<Tables>({ dialect }), database, USERS);
  if (keptAs === undefined) {
    const scratch = await createScratch(database, { jit: true });
    const dialect = scratch.connect(1);
    await fill(dialect);
    return { dialect, close: () => scratch.drop() };
  }
  if (!/^[a-z\d_]+$/.test(keptAs))
    throw new Error(
      `Expected BENCH_KEEP to be lower-case letters and digits, but got "${keptAs}".`,
    );
  const name = `queryset_bench_${keptAs}`;
  if (database === "sqlite") return keptInFile(join(tmpdir(), `${name}.sqlite`), fill);

  const url = new URL(SERVERS[database]!);
  const admin = connect(database, url);
  const isNew = await admin.createDatabase(name).finally(admin.close);
  url.pathname = name;
  const opened = connect(database, url);
  if (isNew) await fill(opened.dialect);
  return opened;
}

/** It is read into memory, where a scratch database is too. */
async function keptInFile(
  path: string,
  fill: (dialect: Dialect) => Promise<void>,
): Promise<Opened> {
  const isNew = !existsSync(path);
  const database = new Database(isNew ? ":memory:" : readFileSync(path));
  const dialect = new SqliteDialect({ database });
  if (isNew) {
    await fill(dialect);
    writeFileSync(path, database.serialize());
  }
  return { dialect, close: async () => database.close() };
}

interface Server extends Opened {
  /** Gives false if there is one already. */
  createDatabase(name: string): Promise<boolean>;
}

const DATABASE_EXISTS: readonly string[] = ["42P04", "ER_DB_CREATE_EXISTS"];

function connect(database: "postgres" | "mysql", { href }: URL): Server {
  const created = (pending: Promise<unknown>): Promise<boolean> =>
    pending.then(
      () => true,
      (error) => (DATABASE_EXISTS.includes(error.code) ? false : Promise.reject(error)),
    );
  if (database === "postgres") {
    const pool = new pg.Pool({ connectionString: href, max: 1, idleTimeoutMillis: 0 });
    return {
      dialect: new PostgresDialect({ pool, cursor: Cursor }),
      createDatabase: (name) => created(pool.query(`create database ${name}`)),
      close: () => pool.end(),
    };
  }
  const pool = mysql.createPool({ uri: href, connectionLimit: 1, supportBigNumbers: true });
  return {
    dialect: new MysqlDialect({ pool: pool as never }),
    createDatabase: (name) =>
      created(pool.promise().query(`create database ${name} charset utf8mb4`)),
    close: () => pool.promise().end(),
  };
}
