import { invalidArgument, isIterable, isObject } from "../shared/arguments.ts";
import { Columns } from "./columns.ts";
import { groupChildren, type Groups } from "./groups.ts";
import { encode, matchKey, type KeyId } from "./keys.ts";
import type { Row } from "./recorded-shape.ts";
import type { ResolvedAttached, ResolvedShape } from "./resolved-shape.ts";
import { entityRow } from "./view.ts";

/** Finds the attached children of the entity that has `rows[start]` up to `rows[end]`. */
type Lookup = (rows: readonly Row[], start: number, end: number) => unknown[] | undefined;

/** What `matchKey` gives for a parent or a child. */
export type MatchId = KeyId | undefined;

export type Attachments = ReadonlyMap<ResolvedAttached, Lookup>;

/** Children, and for each the id that its parents have too. */
export interface Children {
  readonly children: readonly unknown[];
  readonly ids: readonly MatchId[];
}

export interface AttachOptions {
  /** Fetches the children of some parents. By default that is `fetchChildren` alone. */
  readonly load?: (field: ResolvedAttached, parents: Row[]) => Promise<Children>;
}

export interface Executable {
  execute(...options: unknown[]): unknown;
}

export function hasAttaches({ fields }: ResolvedShape): boolean {
  return fields.some(
    (field) => field.kind === "attached" || (field.kind === "nested" && hasAttaches(field.shape)),
  );
}

/** Runs every attach in the tree, concurrently: each needs only the rows. */
export async function fetchAttachments(
  shape: ResolvedShape,
  roots: Groups,
  options: AttachOptions,
): Promise<Attachments> {
  const entities = new Map<ResolvedShape, Groups[]>();
  collectEntities(shape, roots, entities);

  const fetches = [...entities].flatMap(([level, groups]) =>
    level.fields
      .filter((field) => field.kind === "attached")
      .map(async (field) => [field, await fetchAndMatch(level, field, groups, options)] as const),
  );
  return new Map(await Promise.all(fetches));
}

/** Finds the entities of the levels that lead to an attach. */
function collectEntities(
  shape: ResolvedShape,
  groups: Groups,
  entities: Map<ResolvedShape, Groups[]>,
): void {
  if (!entities.has(shape)) entities.set(shape, []);
  entities.get(shape)!.push(groups);
  const { rows, bounds } = groups;
  for (const field of shape.fields) {
    if (field.kind !== "nested" || !hasAttaches(field.shape)) continue;
    for (let i = 0; i < bounds.length; i += 2) {
      collectEntities(
        field.shape,
        groupChildren(field, rows, bounds[i]!, bounds[i + 1]!),
        entities,
      );
    }
  }
}

async function fetchAndMatch(
  level: ResolvedShape,
  field: ResolvedAttached,
  entities: readonly Groups[],
  { load = (_, parents) => fetchChildren(field, field.fetch(parents, undefined)) }: AttachOptions,
): Promise<Lookup> {
  const { columns, path } = level;
  const readsView = field.toParent.some((name) => isOnlyInView(level, name));
  const matched = readsView ? new Columns("", undefined) : columns;
  const sources = field.toParent.map((name) => matched.source(name));
  const parentKeyOf = matchKey(sources, field.normalize);
  const [views, parentRows, ids]: [Row[], Row[], MatchId[]] = [[], [], []];
  const seen = new Set<string>();

  for (const { rows, bounds } of entities) {
    for (let i = 0; i < bounds.length; i += 2) {
      const first = rows[bounds[i]!]!;
      const view = entityRow(level, rows, bounds[i]!, bounds[i + 1]!);
      const row = readsView ? view : first;
      const id = parentKeyOf(row);
      // A `fetch` gets each entity once. A key is unique only among siblings, so equal keys that
      // match differently stay apart.
      const identity = field.unfiltered ? undefined : encode(level.keyOf(first)) + encode(id);
      if (identity && seen.size === seen.add(identity).size) continue;
      views.push(view);
      parentRows.push(row);
      ids.push(id);
    }
  }
  if (!columns.layout?.sparse) matched.require(parentRows, field.toParent, "toParent column", path);

  // Batches run in turn, so that a large hydration cannot take the whole pool.
  const matches = new Map<MatchId, unknown[]>();
  for (let start = 0; start < views.length; start += field.batchSize) {
    const end = start + field.batchSize;
    const loaded = await load(field, views.slice(start, end));

    // Parents in two batches may share a match key; the first batch answers for both.
    const open = new Map<MatchId, unknown[]>();
    for (const id of ids.slice(start, end))
      if (id !== undefined && !matches.has(id)) open.set(id, []);
    loaded.children.forEach((child, i) => open.get(loaded.ids[i])?.push(child));
    open.forEach((children, id) => matches.set(id, children));
  }
  return (rows, start, end) =>
    matches.get(parentKeyOf(readsView ? entityRow(level, rows, start, end) : rows[start]!));
}

/**
 * Whether a column has to be read from the row that callbacks get. An entity's first row may lack
 * a joined column such as `author$$id`, and holds a count as the driver gave it.
 */
function isOnlyInView({ columns, joins }: ResolvedShape, name: string): boolean {
  const isConverted = columns.layout?.conversions.get(columns.prefix)?.has(name);
  return isConverted || joins.some(({ prefix }) => name.startsWith(prefix));
}

/** Takes what a `fetch` returned: children, a query for them, or a promise of either. */
export async function fetchChildren(
  field: ResolvedAttached,
  returned: unknown,
  execute: (query: Executable) => unknown = (query) => query.execute(),
): Promise<Children> {
  let result = await returned;
  if (isExecutable(result)) result = await execute(result);
  if (!isIterable(result)) {
    const expected = "an iterable, or a query with execute()";
    throw invalidArgument(`what the fetch of ${field.path} returns`, expected, result);
  }

  const rows = Array.from(result, (child) => {
    if (isObject(child)) return child;
    throw invalidArgument(`each child fetched for ${field.path}`, "an object", child);
  });
  new Columns("", undefined).require(rows, field.matchChild, "matchChild column", field.path);
  return { children: rows, ids: rows.map(matchKey(field.matchChild, field.normalize)) };
}

function isExecutable(value: unknown): value is Executable {
  return isObject(value) && typeof value["execute"] === "function";
}
