import { UnconfirmedWriteError } from "../../shared/errors.ts";
import { loadedJoins, loadedLevels, ORDINAL, type ResolvedJoin } from "../../sql/resolve/level.ts";
import type { ResolvedSet } from "../../sql/resolve/resolve.ts";
import { idText, type Identity, type RowId } from "../../sql/writes/identity.ts";
import { readingBack, unfiltered } from "../../sql/writes/read-back.ts";
import { cannotWrite, type Target } from "../../sql/writes/target.ts";
import { resolveNow } from "../context.ts";
import { Read } from "../read.ts";
import { rootsOf } from "../rows/hydration.ts";
import type { Writer } from "./writer.ts";

export interface ReadBack {
  /** In the set's order. */
  readonly entities: unknown[];
  /** Where among them the entity of a row is. */
  placeOf(id: RowId): number;
}

/** Resolves the set that will read the written rows, so that its faults show before anything is sent. */
export function resolveReadBack({ level, path }: Target): ResolvedSet {
  const set = resolveNow(unfiltered(level));
  if (!set.root.base.columns.includes(ORDINAL)) return set;
  throw cannotWrite(path, "its rows are numbered to keep an order that only the base query knows");
}

/** Reads the entities of some rows, and throws unless every row is found. */
export async function readBack(
  { context }: Writer,
  set: ResolvedSet,
  identity: Identity,
  ids: readonly RowId[],
  latest: boolean,
): Promise<ReadBack> {
  const places = new Map<string, number>();
  const placeOf = (id: RowId): number => places.get(idText(id))!;
  if (ids.length === 0) return { entities: [], placeOf };

  const read = readOf(set, identity, ids, latest);
  const fetched = await read.fetch(context);
  const roots = fetched ? rootsOf(fetched) : { rows: [], bounds: [] };
  for (let i = 0; i < roots.bounds.length; i += 2) {
    const start = roots.bounds[i]!;
    const end = identity.isKey ? start + 1 : roots.bounds[i + 1]!;
    for (let j = start; j < end; j++) {
      places.set(idText(identity.read(roots.rows[j]!, fetched!.rename)), i / 2);
    }
  }
  if (!fetched || ids.some((id) => !places.has(idText(id)))) {
    throw new UnconfirmedWriteError(
      `Expected to read back every written row of ${set.root.path}, but one was not found. A ` +
        "trigger may have changed it, or a policy or a condition on a joined table may hide it. " +
        "Write through a set that selects from that table alone, and give the table a primary key.",
    );
  }
  return { entities: await read.fold(fetched.shape, roots, context), placeOf };
}

/**
 * With no transaction, a write cannot be undone if the database then refuses to read it back. So
 * that statement is tried first, for no rows.
 */
export async function rehearseReadBack(
  { context }: Writer,
  set: ResolvedSet,
  identity: Identity,
): Promise<void> {
  if (context.db.isTransaction) return;
  await readOf(set, identity, [], false).fetch({ ...context, db: context.db.withoutPlugins() });
}

function readOf(
  set: ResolvedSet,
  identity: Identity,
  ids: readonly RowId[],
  latest: boolean,
): Read {
  // A lean statement may send only the first of the rows that share a key.
  return Read.all(readingBack(set, identity, ids, latest), identity.isKey ? "lean" : "flat");
}

/** Why building the entities might throw after the rows are written, if it might. */
export function whyHydrationMayFail({ root }: ResolvedSet): string | undefined {
  const level = loadedLevels(root).find((each) => {
    const { maps, fields } = each.recorded.shape;
    const callsBack = fields.some(
      (field) => field.kind !== "omitted" && (field.kind !== "column" || field.convert),
    );
    return maps.length > 0 || callsBack || loadedJoins(each).some(mayThrow);
  });
  return (
    level && `a callback, an attach or a to-one join of ${level.path} may throw after the write`
  );
}

function mayThrow({ recorded, child, strict, childReads }: ResolvedJoin): boolean {
  if (recorded.recursion || recorded.mode === "oneOrThrow") return true;
  const isByKey = strict && child.keys.every((key) => childReads.includes(key));
  return recorded.mode === "one" && !isByKey && child.recorded.limit !== 1;
}
