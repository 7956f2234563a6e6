import type { Source } from "./columns.ts";
import type { KeyId, KeyReader } from "./keys.ts";
import type { Row } from "./recorded-shape.ts";
import type { ResolvedNested, ResolvedShape } from "./resolved-shape.ts";

/** The rows of some sibling entities: entity `n` has `rows[bounds[2n]]` up to `bounds[2n + 1]`. */
export interface Groups {
  readonly rows: readonly Row[];
  readonly bounds: readonly number[];
}

/** The children of the entity that has `rows[start]` up to `rows[end]`. */
export function groupChildren(
  { shape, list, limit }: ResolvedNested,
  rows: readonly Row[],
  start: number,
  end: number,
): Groups {
  // Every row of one entity holds the same list.
  const own = list?.(rows[start]!);
  const groups = own
    ? groupEntities(shape, own, 0, own.length)
    : groupEntities(shape, rows, start, end);
  const tooMany = limit !== undefined && groups.bounds.length > 2 * limit;
  return tooMany ? sliceGroups(groups, 0, limit) : groups;
}

/** The entities of one level in a range of rows. */
export function groupEntities(
  { groupOf, compositeKey }: ResolvedShape,
  rows: readonly Row[],
  start: number,
  end: number,
): Groups {
  const bounds = compositeKey && risingRuns(compositeKey, rows, start, end);
  return bounds ? { rows, bounds } : groupRows(groupOf, rows, start, end);
}

/** Some of the entities, by position. */
export function sliceGroups({ rows, bounds }: Groups, start: number, end: number): Groups {
  return { rows, bounds: bounds.slice(2 * start, 2 * end) };
}

/**
 * Splits a range of rows into entities, in first-seen order and linear time.
 * Sorted SQL gives each entity as one run of rows, which needs no copying.
 */
export function groupRows(
  keyOf: KeyReader,
  rows: readonly Row[],
  start: number,
  end: number,
): Groups {
  const bounds: number[] = [];
  let current: KeyId | undefined;
  let latest: KeyId | undefined;
  let ascending = true;

  for (let i = start; i < end; i++) {
    const id = keyOf(rows[i]!);
    if (id === current) continue;
    if (current !== undefined) bounds.push(i);
    current = id;
    if (id === undefined) continue;
    if (latest !== undefined && !(typeof id === typeof latest && id > latest)) ascending = false;
    latest = id;
    bounds.push(i);
  }
  if (current !== undefined) bounds.push(end);

  // Keys that only ever rise cannot repeat.
  if (ascending || runsAreDistinct(keyOf, rows, bounds)) return { rows, bounds };
  return gather(keyOf, rows, bounds);
}

/**
 * Groups by several columns without making an id of them, provided that they hold only numbers and
 * text, and rise from each run to the next.
 */
function risingRuns(
  columns: readonly Source[],
  rows: readonly Row[],
  start: number,
  end: number,
): number[] | undefined {
  if (start === end) return [];
  const bounds = [start];
  for (let i = start; i < end; i++) {
    const [previous, row] = [rows[Math.max(start, i - 1)]!, rows[i]!];
    let rises = false;
    for (const column of columns) {
      const [before, value] = [previous[column], row[column]];
      if (typeof value !== "number" && typeof value !== "string") return undefined;
      if (rises || value === before) continue;
      if (typeof value !== typeof before || !(value > (before as typeof value))) return undefined;
      rises = true;
    }
    if (rises) bounds.push(i, i);
  }
  bounds.push(end);
  return bounds;
}

function runsAreDistinct(keyOf: KeyReader, rows: readonly Row[], bounds: number[]): boolean {
  const seen = new Set<KeyId | undefined>();
  for (let i = 0; i < bounds.length; i += 2) {
    if (seen.size === seen.add(keyOf(rows[bounds[i]!]!)).size) return false;
  }
  return true;
}

/** Copies scattered runs so that each entity's rows are adjacent. */
function gather(keyOf: KeyReader, rows: readonly Row[], runs: number[]): Groups {
  const entities = new Map<KeyId | undefined, Row[]>();
  for (let i = 0; i < runs.length; i += 2) {
    const id = keyOf(rows[runs[i]!]!);
    let own = entities.get(id);
    if (!own) entities.set(id, (own = []));
    for (let j = runs[i]!; j < runs[i + 1]!; j++) own.push(rows[j]!);
  }

  const gathered: Row[] = [];
  const bounds: number[] = [];
  for (const own of entities.values()) {
    bounds.push(gathered.length, gathered.length + own.length);
    for (const row of own) gathered.push(row);
  }
  return { rows: gathered, bounds };
}
