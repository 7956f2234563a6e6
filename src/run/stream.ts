import { checkPositiveInteger, isObject } from "../shared/arguments.ts";
import type { KeyId, KeyReader } from "../hydrator/keys.ts";
import type { Row, RecordedShape } from "../hydrator/shape.ts";
import type { RecordedLevel } from "../record/level.ts";
import type { Position } from "../sql/compose/seek.ts";
import type { Resolved } from "../sql/resolve/resolve.ts";
import { readSlice } from "./cursor-page.ts";
import { cursorRows } from "./driver-cursor.ts";
import type { RunContext } from "./hydration.ts";
import { Read, resolveRead, runContext } from "./read.ts";

/** Takes Kysely's arguments: a chunk size, or options that may hold one. */
export async function* stream(
  level: RecordedLevel,
  argument: unknown,
  options: unknown = isObject(argument) ? argument : {},
): AsyncIterableIterator<unknown> {
  const { chunkSize = 100 } = isObject(argument) ? argument : { chunkSize: argument };
  const size = checkPositiveInteger("the chunk size", chunkSize);
  const context = runContext(level, options);
  const resolved = resolveRead(level, "stream");

  const chunks = hasAttach(level) ? chunksByPage : chunksByDriver;
  for await (const chunk of chunks(resolved, context, size)) {
    for (const entity of chunk) {
      context.signal?.throwIfAborted();
      yield entity;
    }
  }
}

async function* chunksByDriver(
  resolved: Resolved,
  context: RunContext,
  size: number,
): AsyncGenerator<unknown[]> {
  const { limit, offset } = resolved.root.level;
  const read = new Read(resolved, { limit, offset, form: "runs" });
  let keyOf: KeyReader | undefined;
  let current: KeyId | undefined;
  let pending: Row[] = [];
  let entities = 0;

  for await (const rows of cursorRows(read.query, size, context)) {
    for (const row of rows) {
      keyOf ??= (await read.hydration(row)).plan.keyOf;
      const id = keyOf(row);
      // An entity is known to be whole only when the next one starts.
      if ((id !== current || id === undefined) && ++entities > size) {
        yield await read.hydrate(pending, context);
        pending = [];
        entities = 1;
      }
      current = id;
      pending.push(row);
    }
  }
  yield await read.hydrate(pending, context);
}

/**
 * A driver's cursor holds its connection, so an attach would wait for ever in a
 * transaction, on SQLite, or on a pool that streams have filled. Keyset pages hold none.
 */
async function* chunksByPage(
  resolved: Resolved,
  context: RunContext,
  size: number,
): AsyncGenerator<unknown[]> {
  const { level } = resolved.root;
  let remaining = Number(level.limit ?? Infinity);
  let from: Position | undefined;

  while (remaining > 0) {
    const offset = from ? undefined : Number(level.offset ?? 0);
    const limit = Math.min(size, remaining);
    const slice = await readSlice(resolved, context, { limit, offset, from, backward: false });
    yield slice.items;
    remaining = slice.more ? remaining - limit : 0;
    from = slice.last;
  }
}

function hasAttach({ shape, joins }: RecordedLevel): boolean {
  return attaches(shape) || joins.some(({ loaded, child }) => loaded && hasAttach(child));
}

function attaches({ outputs }: RecordedShape): boolean {
  return outputs.some((o) => o.kind === "attached" || (o.kind === "nested" && attaches(o.shape)));
}
