import {
  CamelCasePlugin,
  Kysely,
  sql,
  type CompiledQuery,
  type Dialect,
  type KyselyPlugin,
} from "kysely";
import { afterAll, beforeEach, type TestContext } from "vitest";
import { catalogOf } from "../../src/catalog/catalog.ts";
import { DRIVERS, type Capability } from "./drivers.ts";
import { createScratch } from "./servers.ts";

export const database = process.env["TEST_DATABASE"] ?? "sqlite";
export const plugin = process.env["TEST_PLUGIN"] ?? "none";
/** The `mysql` project runs on MariaDB or on MySQL, and `TEST_DRIVER` says which. */
export const driverName = process.env["TEST_DRIVER"] ?? database;
export const driver = DRIVERS[driverName]!;
export const dialect: string = driver.dialect;
export const isPostgres = dialect === "postgres";
export const { isServer } = driver;

export const can = (capability: Capability) => !driver.lacks[capability];

let running: TestContext | undefined;

/** Skips the rest of the running test, and says why, if the driver lacks one of these. */
export function needs(...capabilities: Capability[]): void {
  const reason = capabilities.map((each) => driver.lacks[each]).find(Boolean);
  if (!reason) return;
  if (!running) throw new Error(`Outside a test, ask can() first: ${reason}`);
  running.skip(reason);
}

/**
 * A test need not declare streams, transactions or `returning`. It is skipped when
 * it reaches one that the driver lacks, so all that it asserts before then still counts.
 */
function skippingWhatItLacks(given: Dialect): Dialect {
  if (can("streams") && can("transactions") && can("returning")) return given;
  const real = given.createDriver();
  const acquire = real.acquireConnection.bind(real);
  const begin = real.beginTransaction.bind(real);
  const seen = new WeakSet<object>();
  real.beginTransaction = (...args) => (needs("transactions"), begin(...args));
  real.acquireConnection = async (...args) => {
    const connection = await acquire(...args);
    if (seen.has(connection)) return connection;
    seen.add(connection);
    const stream = connection.streamQuery.bind(connection);
    const execute = connection.executeQuery.bind(connection);
    connection.streamQuery = (...rest) => (needs("streams"), stream(...rest));
    connection.executeQuery = (query, ...rest) => {
      if ("returning" in query.query && query.query.returning) needs("returning");
      return execute(query, ...rest);
    };
    return connection;
  };
  return Object.assign(given, { createDriver: () => real });
}

/** Column types by name. A `string` applies everywhere. */
export type Columns = Record<string, string | Record<string, string>>;

export const SERIAL = {
  postgres: "serial primary key",
  sqlite: "integer primary key",
  mysql: "integer auto_increment primary key",
};

/** Opens a scratch database for one test file, under the plugin that the run asks for. */
export async function openDatabase<DB = any>(kind = database) {
  const scratch = await createScratch(kind);
  afterAll(() => scratch.drop());
  beforeEach((context) => {
    running = context;
    return () => (running = undefined);
  });

  /** The statements of the current test. */
  const sent: string[] = [];
  const compiled: CompiledQuery[] = [];
  beforeEach(() => void (sent.length = compiled.length = 0));

  const opened: Kysely<any>[] = [];
  /** Makes the catalog cold, as it is a minute after a table has been made anew. */
  const forgetTables = () => opened.forEach((each) => catalogOf(each).forget());

  const open = (poolSize: number, plugins: KyselyPlugin[], guard = skippingWhatItLacks) => {
    const handle = new Kysely<DB>({
      dialect: guard(scratch.connect(poolSize)),
      plugins,
      log({ query }) {
        sent.push(query.sql);
        compiled.push(query);
      },
    });
    opened.push(handle);
    return handle;
  };
  const configure = (db: Kysely<DB>) => {
    if (plugin === "camel") return db.withPlugin(new CamelCasePlugin());
    return plugin === "schema" ? db.withSchema(scratch.tenant) : db;
  };
  const bare = open(4, []);
  const db = configure(bare);

  /** Under `withSchema`, the default schema gets an empty twin for a wrong query to land on. */
  async function createTable(
    name: string,
    columns: Columns,
    rows: object[] = [],
    on: Kysely<any> = db,
  ) {
    for (const target of on === db && plugin === "schema" ? [bare, db] : [on]) {
      await target.schema.dropTable(name).ifExists().execute();
      let table = target.schema.createTable(name);
      for (const [column, type] of Object.entries(columns)) {
        table = table.addColumn(column, sql.raw(typeof type === "string" ? type : type[dialect]!));
      }
      await table.execute();
    }
    const batch = Math.min(500, Math.floor(driver.maxParameters / Object.keys(columns).length));
    for (let i = 0; i < rows.length; i += batch) {
      await on
        .insertInto(name)
        .values(rows.slice(i, i + batch))
        .execute();
    }
    forgetTables();
    sent.length = 0;
  }

  return {
    db,
    /** The same connections with no plugin. */
    bare,
    tenant: scratch.tenant,
    client: scratch.client,
    sent,
    compiled,
    busy: scratch.busy,
    createTable,
    forgetTables,
    /** A dialect of its own for the same database. */
    connect: scratch.connect,
    /** A handle on which a test is not skipped when it reaches what the driver lacks. */
    openUnguarded: () => configure(open(1, [], (given) => given)),
    openPool: (size: number) => configure(open(size, [])),
  };
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

interface Pageable<T> {
  executeCursorPage(options: {
    limit: number;
    after?: string | null;
    before?: string | null;
  }): Promise<{ items: T[]; nextCursor: string | null; previousCursor: string | null }>;
}

/** Follows cursors to the end, then from the last page back to the start. */
export async function walkCursors<T>(set: Pageable<T>, limit: number) {
  let page = await set.executeCursorPage({ limit });
  const forward = [...page.items];
  while (page.nextCursor && forward.length < 1000) {
    page = await set.executeCursorPage({ limit, after: page.nextCursor });
    forward.push(...page.items);
  }
  const backward = [...page.items];
  while (page.previousCursor && backward.length < 1000) {
    page = await set.executeCursorPage({ limit, before: page.previousCursor });
    backward.unshift(...page.items);
  }
  return { forward, backward };
}
