import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Dialect } from "kysely";
import type { Scratch } from "./servers.ts";

// Each driver is imported when it is asked for, so that the other runs do not wait for it.

export async function postgresJs(url: string, drop: () => Promise<void>): Promise<Scratch> {
  const { default: postgres } = await import("postgres");
  const { PostgresJSDialect } = await import("kysely-postgres-js");
  const pools: ReturnType<typeof postgres>[] = [];
  const open = (max: number) => {
    pools.push(postgres(url, { max, onnotice() {} }));
    return pools.at(-1)!;
  };
  const first = open(1);
  await first`create schema tenant`;
  return counted({
    client: first,
    connect: (size) => new PostgresJSDialect({ postgres: open(size) }),
    async drop() {
      await Promise.all(pools.map((pool) => pool.end({ timeout: 1 })));
      await drop();
    },
  });
}

export async function libsql(): Promise<Scratch> {
  const { LibsqlDialect, libsql: driver } = await import("@libsql/kysely-libsql");
  const directory = mkdtempSync(join(tmpdir(), "queryset-"));
  const client = driver.createClient({ url: `file:${join(directory, "test.db")}` });
  await client.execute("pragma journal_mode = wal");
  await client.execute("pragma synchronous = off");
  return counted({
    client,
    connect: () => new LibsqlDialect({ client }),
    async drop() {
      client.close();
      rmSync(directory, { recursive: true });
    },
  });
}

/**
 * Miniflare's own proxy of a binding takes several round trips for a statement.
 * This worker takes one, and still binds each value itself, as a deployed one would.
 */
const WORKER = `
const decode = ([type, value]) =>
  type === "bigint" ? BigInt(value) : type === "number" ? Number(value) :
  type === "bytes" ? Uint8Array.from(value) : type === "date" ? new Date(value) : value;
export default {
  async fetch(request, { DB }) {
    const { sql, values } = await request.json();
    try {
      return Response.json(await DB.prepare(sql).bind(...values.map(decode)).all());
    } catch (error) {
      return Response.json({ error: error.message });
    }
  },
};`;

function encode(value: unknown): [string, unknown] {
  if (value instanceof Uint8Array) return ["bytes", [...value]];
  if (value instanceof Date) return ["date", value];
  const type = typeof value;
  return [type, type === "bigint" || type === "number" ? String(value) : value];
}

export async function d1(): Promise<Scratch> {
  const { Miniflare } = await import("miniflare");
  const { D1Dialect } = await import("kysely-d1");
  // Without `cf: false`, Miniflare fetches a sample request from the network.
  const worker = new Miniflare({ cf: false, modules: true, script: WORKER, d1Databases: ["DB"] });
  const url = await worker.ready;
  // D1 runs one statement at a time, and hundreds of connections at once would be reset.
  let last: Promise<unknown> = Promise.resolve();
  const all = (sql: string, values: unknown[]) => {
    const body = JSON.stringify({ sql, values: values.map(encode) });
    const send = async () => (await fetch(url, { method: "POST", body })).json();
    return (last = last.then(send, send));
  };
  const database: any = {
    prepare: (sql: string) => ({
      bind: (...values: unknown[]) => ({ all: () => all(sql, values) }),
    }),
  };
  return counted({
    client: database,
    connect: () => new D1Dialect({ database }),
    drop: () => worker.dispose(),
  });
}

/** These drivers do not say how many connections are out, so Kysely's calls are counted. */
function counted(scratch: Omit<Scratch, "busy" | "tenant">): Scratch {
  let busy = 0;
  const connect = (size: number): Dialect => {
    const dialect = scratch.connect(size);
    const driver = dialect.createDriver();
    const acquire = driver.acquireConnection.bind(driver);
    const release = driver.releaseConnection.bind(driver);
    driver.acquireConnection = (...args) => acquire(...args).then((each) => (busy++, each));
    driver.releaseConnection = (...args) => release(...args).finally(() => busy--);
    return Object.assign(dialect, { createDriver: () => driver });
  };
  return { ...scratch, tenant: "tenant", connect, busy: () => busy };
}
