import { UnconfirmedWriteError } from "../../shared/errors.ts";
import { loadedJoins, loadedLevels, ORDINAL, type ResolvedJoin } from "../../resolve/level.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import { chosenRows } from "../../sql/writes/chosen.ts";
import { idText, type Identity, type RowId } from "../../sql/writes/identity.ts";
import {
  mayChooseJoinedRows,
  readingBack,
  unfiltered,
  unlimited,
} from "../../sql/writes/read-back.ts";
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

/** The set that reads written rows, which has none of the root's filters. */
export interface ReadBackSet extends ResolvedSet {
  /** The same with those filters, given where they may choose among a base query's joined rows. */
  readonly filtered: ResolvedSet | undefined;
}

/** Resolves the set that will read the written rows, so that its faults show before anything is sent. */
export function resolveReadBack({ level, path }: Target): ReadBackSet {
  const set = resolveNow(unfiltered(level));
  if (set.root.base.columns.includes(ORDINAL)) {
    throw cannotWrite(
      path,
      "its rows are numbered to keep an order that only the base query knows",
    );
  }
  const filtered = mayChooseJoinedRows(set, level) ? resolveNow(unlimited(level)) : undefined;
  return { ...set, filtered };
}

/** Reads the entities of some rows, and throws unless every row is found. */
export async function readBack(
  writer: Writer,
  set: ReadBackSet,
  identity: Identity,
  ids: readonly RowId[],
  latest: boolean,
): Promise<ReadBack> {
  const places = new Map<string, number>();
  const placeOf = (id: RowId): number => places.get(idText(id))!;
  if (ids.length === 0) return { entities: [], placeOf };

  const { context } = writer;
  const open = readingBack(set, identity, ids, { latest });
  // Without its filters, the set could show a joined row that they exclude, such as another tenant's.
  const read = readOf(
    set.filtered && (await joinsSeveralRows(writer, open, identity))
      ? readingBack(set.filtered, identity, ids, { latest, keepsLimit: true })
      : open,
    identity,
  );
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
        "trigger may have changed it. A policy may hide it, and so may a raw condition or one on " +
        "another table, in a base query that joins. " +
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
  const read = readOf(readingBack(set, identity, [], { latest: false }), identity);
  await read.fetch({ ...context, db: context.db.withoutPlugins() });
}

function readOf(set: ResolvedSet, { isKey }: Identity): Read {
  // A lean statement may send only the first of the rows that share a key.
  return Read.all(set, isKey ? "lean" : "flat");
}

/** Whether a base query gives some row of its first table more than once. */
async function joinsSeveralRows(
  writer: Writer,
  set: ResolvedSet,
  identity: Identity,
): Promise<boolean> {
  const rows = await writer.rows(chosenRows(set, identity, (values) => identity.select(values)));
  return new Set(rows.map((row) => idText(identity.read(row)))).size < rows.length;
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

function mayThrow({ recorded, child, isEquiJoin, childReads }: ResolvedJoin): boolean {
  if (recorded.recursion || recorded.mode === "oneOrThrow") return true;
  const isByKey = isEquiJoin && child.keys.every((key) => childReads.includes(key));
  return recorded.mode === "one" && !isByKey && child.recorded.limit !== 1;
}
