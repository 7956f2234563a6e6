import { CamelCasePlugin, Kysely, sql, type CompiledQuery, type KyselyPlugin } from "kysely";
import { afterAll, beforeEach } from "vitest";
import { createScratch } from "./servers.ts";

export const database = process.env["TEST_DATABASE"] ?? "sqlite";
export const plugin = process.env["TEST_PLUGIN"] ?? "none";
export const dialect = database === "pglite" ? "postgres" : database;
export const isPostgres = dialect === "postgres";
/** Embedded databases have a single connection. */
export const isServer = database === "postgres" || database === "mysql";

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

  /** The statements of the current test. */
  const sent: string[] = [];
  const compiled: CompiledQuery[] = [];
  beforeEach(() => void (sent.length = compiled.length = 0));

  const open = (poolSize: number, plugins: KyselyPlugin[]) =>
    new Kysely<DB>({
      dialect: scratch.connect(poolSize),
      plugins,
      log({ query }) {
        sent.push(query.sql);
        compiled.push(query);
      },
    });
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
    for (let i = 0; i < rows.length; i += 500) {
      await on
        .insertInto(name)
        .values(rows.slice(i, i + 500))
        .execute();
    }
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
