import { NoResultError, type QueryNode } from "kysely";
import { foldInput } from "../hydrator/fold.ts";
import { sliceGroups } from "../hydrator/groups.ts";
import type { Row } from "../hydrator/recorded-shape.ts";
import type { ResolvedShape } from "../hydrator/resolved-shape.ts";
import { atMostOne } from "../record/amount.ts";
import type { RecordedLevel } from "../record/level.ts";
import type { ResolvedSet } from "../resolve/resolve.ts";
import { checkFunction, checkObject } from "../shared/arguments.ts";
import { Memo } from "../shared/memo.ts";
import { countStatement, existsStatement } from "../sql/statements/totals.ts";
import { Asking } from "./ask.ts";
import { resolveNow, runContext, type RunContext } from "./context.ts";
import { Read, type Values } from "./read.ts";
import { rootsOf } from "./rows/hydration.ts";
import { fetchRows } from "./send.ts";

const reads: Memo<Read> = new Memo();

/**
 * The read of all of a set's entities. A set that is run again with nothing changed, as a list is
 * for each request, keeps its statement. Under a plugin of the user's own it has to be made anew.
 */
export function readAll(level: RecordedLevel): Read {
  const inputs = Object.values(level);
  const known = reads.find(level.base, inputs);
  if (known) return known;
  const read = Read.all(resolveNow(level));
  return read.set.pure ? reads.add(level.base, inputs, read) : read;
}

export function readFirst(set: ResolvedSet): Read {
  const { limit, offset } = set.root.recorded;
  return new Read(set, { limit: atMostOne(limit), offset, form: "lean" });
}

/** A list of at most one entity, since `map` may well turn that one into `undefined`. */
export async function takeFirst(
  read: Read,
  context: RunContext,
  values?: Values,
): Promise<unknown[]> {
  const fetched = await read.fetch(context, values);
  return fetched
    ? read.fold(fetched.shape, sliceGroups(rootsOf(fetched), 0, 1), context, values)
    : [];
}

/** Takes Kysely's arguments: an error constructor, or options that may hold one. */
export async function takeFirstOrThrow(
  read: Read,
  values: Values | undefined,
  level: Pick<RecordedLevel, "db">,
  argument: unknown = {},
  options: unknown = typeof argument === "function" ? {} : argument,
): Promise<unknown> {
  const { errorConstructor = NoResultError } =
    typeof argument === "function"
      ? { errorConstructor: argument }
      : checkObject("the options", argument);
  const create = checkFunction<ErrorCreator>("the error constructor", errorConstructor);

  const entities = await takeFirst(read, runContext(level, options), values);
  if (entities.length > 0) return entities[0];
  const node = read.query.query as QueryNode;
  throw Object.hasOwn(create, "prototype") ? new create(node) : create(node);
}

interface ErrorCreator {
  new (node: QueryNode): Error;
  (node: QueryNode): Error;
}

export function fetchCount(set: ResolvedSet, context: RunContext): Promise<unknown> {
  return fetchValue(set, countStatement, "count", context);
}

export async function fetchExists(set: ResolvedSet, context: RunContext): Promise<boolean> {
  return Boolean(Number(await fetchValue(set, existsStatement, "exists", context)));
}

/** A plugin may have renamed the one column, and Kysely's `DummyDriver` gives no row at all. */
async function fetchValue(
  set: ResolvedSet,
  compose: typeof countStatement,
  name: string,
  context: RunContext,
): Promise<unknown> {
  const asking = new Asking(set, (knowledge) => ({ node: compose(set, knowledge) }));
  const [row = {}] = await asking.run(context, ({ query }, on) => fetchRows(query, on));
  return row[name] ?? Object.values(row)[0] ?? 0;
}

export async function hydrateInput(
  level: RecordedLevel,
  input: unknown,
  options: unknown,
): Promise<unknown> {
  return foldInput(input, async (rows) => {
    const context = runContext(level, options);
    const read = Read.all(resolveNow(level), "flat");
    const fetched = await read.receive(rows);
    if (!fetched) return [];
    const roots = rootsOf(fetched);
    requireColumns(fetched.shape, rows);
    return read.fold(fetched.shape, roots, context);
  });
}

/** Rows from a cache may be older than the set, and lack a column that it has gained since. */
function requireColumns(shape: ResolvedShape, rows: readonly Row[]): void {
  const { columns, keyOf, names, path, fields } = shape;
  if (columns.layout?.sparse || !rows.some((row) => keyOf(row) !== undefined)) return;
  const converted = fields.flatMap((field) => (field.kind === "column" ? [field.name] : []));
  columns.require(rows, [...names, ...converted], "column", path);
  for (const field of fields) if (field.kind === "nested") requireColumns(field.shape, rows);
}
