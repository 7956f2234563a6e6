import type { CompiledQuery } from "kysely";
import type { Row } from "../../hydrator/recorded-shape.ts";
import { holdConnection } from "../../kysely/internals.ts";
import type { RunContext } from "../context.ts";

const SILENCE_MS = 1000;

/**
 * Rows from the driver's cursor. When their connection dies, `pg-cursor` and
 * `mysql2` leave Kysely's stream waiting for ever. So a cursor that falls silent
 * gets a ping queued behind it, which waits on a live connection and fails on a dead one.
 */
export async function* cursorRows(
  query: CompiledQuery,
  chunkSize: number,
  { db, signal }: RunContext,
): AsyncGenerator<Row[]> {
  signal?.throwIfAborted();
  const connection = await holdConnection(db, signal);
  const chunks = connection.stream(query, chunkSize);
  let ping: Promise<unknown> | undefined;

  const watch = <T>(step: Promise<T>): Promise<T> =>
    new Promise((resolve, reject) => {
      const timer = setTimeout(() => (ping ??= connection.ping()).catch(reject), SILENCE_MS);
      step.finally(() => clearTimeout(timer)).then(resolve, reject);
    });

  let paused = false;
  try {
    for (let next; !(next = await watch(chunks.next())).done; paused = false) {
      paused = true;
      signal?.throwIfAborted();
      yield next.value.rows as Row[];
    }
  } finally {
    // The reader has all it wants or an error of its own, which a failure here would hide.
    if (paused) await watch(chunks.return!()).catch(ignore);
    // A dead connection fails the ping, and its stream never ends.
    const idle = Promise.resolve(ping).then(() => signal?.aborted && connection.idle());
    const released = idle.catch(ignore).then(connection.release);
    // An abort does not wait for the query, but the connection must stay out of the pool till then.
    if (!signal?.aborted) await released;
  }
}

function ignore(): void {}
