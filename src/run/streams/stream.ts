import type { KeyId, KeyReader } from "../../hydrator/keys.ts";
import type { RecordedShape, Row } from "../../hydrator/recorded-shape.ts";
import type { Position } from "../../plan/request.ts";
import type { RecordedLevel } from "../../record/level.ts";
import { checkPositiveInteger, isObject } from "../../shared/arguments.ts";
import { resolveRead, runContext, type RunContext } from "../context.ts";
import { checkSteadyOrder, readSlice } from "../cursors/slice.ts";
import { Read } from "../read.ts";
import { rootsOf } from "../rows/hydration.ts";

/** Takes Kysely's arguments: a chunk size, or options that may hold one. */
export async function* stream(
  level: RecordedLevel,
  argument: unknown,
  options: unknown = isObject(argument) ? argument : {},
): AsyncIterableIterator<unknown> {
  const { chunkSize = 100 } = isObject(argument) ? argument : { chunkSize: argument };
  const size = checkPositiveInteger("the chunk size", chunkSize);
  const context = runContext(level, options);

  const chunks = hasAttach(level) ? chunksByPage : chunksByDriver;
  for await (const chunk of chunks(level, context, size)) {
    for (const entity of chunk) {
      context.signal?.throwIfAborted();
      yield entity;
    }
  }
}

async function* chunksByDriver(
  level: RecordedLevel,
  context: RunContext,
  size: number,
): AsyncGenerator<unknown[]> {
  const read = Read.all(resolveRead(level, "stream"), "runs");
  const build = async (rows: readonly Row[]): Promise<unknown[]> => {
    const fetched = await read.receive(rows);
    return fetched ? read.fold(fetched.shape, rootsOf(fetched), context) : [];
  };
  let keyOf: KeyReader | undefined;
  let current: KeyId | undefined;
  let pending: Row[] = [];
  let entities = 0;

  for await (const rows of read.stream(context, size)) {
    for (const row of rows) {
      keyOf ??= (await read.receive(rows))!.shape.keyOf;
      const id = keyOf(row);
      // An entity is known to be whole only when the next one starts.
      if ((id !== current || id === undefined) && ++entities > size) {
        yield await build(pending);
        pending = [];
        entities = 1;
      }
      current = id;
      pending.push(row);
    }
  }
  yield await build(pending);
}

/**
 * Streams a set that has attaches by cursor pages, which hold no connection between chunks. A
 * driver's cursor does hold one, so an attach's query would wait for ever in a transaction, on
 * SQLite, or on a pool that streams have filled.
 */
async function* chunksByPage(
  level: RecordedLevel,
  context: RunContext,
  size: number,
): AsyncGenerator<unknown[]> {
  let remaining = Number(level.limit ?? Infinity);
  let from: Position | undefined;

  do {
    const set = resolveRead(level, "stream");
    checkSteadyOrder(set, "a stream with an attach");
    if (remaining === 0) return;
    const offset = from ? undefined : Number(level.offset ?? 0);
    const limit = Math.min(size, remaining);
    const slice = await readSlice(set, context, { limit, offset, from, backward: false });
    yield slice.items;
    remaining = slice.more ? remaining - slice.items.length : 0;
    from = slice.last;
  } while (remaining > 0);
}

function hasAttach({ shape, joins }: RecordedLevel): boolean {
  return attaches(shape) || joins.some(({ loaded, child }) => loaded && hasAttach(child));
}

function attaches({ fields }: RecordedShape): boolean {
  return fields.some((f) => f.kind === "attached" || (f.kind === "nested" && attaches(f.shape)));
}
