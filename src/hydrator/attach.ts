import { invalidArgument, isIterable, isObject } from "../shared/arguments.ts";
import { Columns } from "./columns.ts";
import { groupChildren, type Groups } from "./groups.ts";
import { encode, matchKey, type KeyId } from "./keys.ts";
import type { Row } from "./recorded-shape.ts";
import type { ResolvedAttached, ResolvedShape } from "./resolved-shape.ts";
import { entityRow } from "./view.ts";

/** Finds an entity's attached children by its first row. */
type Lookup = (row: Row) => unknown[] | undefined;

export type Attachments = ReadonlyMap<ResolvedAttached, Lookup>;

/** Children, and for each the row that holds the columns it is matched by. */
export interface Children {
  readonly children: readonly unknown[];
  readonly rows: readonly Row[];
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
      .map(async (field) => [field, await matchChildren(level, field, groups, options)] as const),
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

async function matchChildren(
  level: ResolvedShape,
  field: ResolvedAttached,
  entities: readonly Groups[],
  { load = (_, parents) => fetchChildren(field, field.fetch(parents, undefined)) }: AttachOptions,
): Promise<Lookup> {
  const { columns, path } = level;
  // A query set may match by a joined column, such as `author$$id`. The raw row may lack that
  // column, so it is read from the row that callbacks get.
  const matched = columns.layout ? new Columns("", undefined) : columns;
  const sources = field.toParent.map((name) => matched.source(name));
  const parentKeyOf = matchKey(sources, field.normalize);
  const childKeyOf = matchKey(field.matchChild, field.normalize);
  const parents = new Map<string, { view: Row; row: Row; id: KeyId | undefined }>();
  const idsByFirstRow = new Map<Row, KeyId | undefined>();

  for (const { rows, bounds } of entities) {
    for (let i = 0; i < bounds.length; i += 2) {
      const first = rows[bounds[i]!]!;
      const view = entityRow(level, rows, bounds[i]!, bounds[i + 1]!);
      const row = columns.layout ? view : first;
      const id = parentKeyOf(row);
      idsByFirstRow.set(first, id);
      // A key is unique only among siblings, so equal keys that match differently stay apart.
      const identity = encode(level.keyOf(first)) + encode(id);
      if (!parents.has(identity)) parents.set(identity, { view, row, id });
    }
  }
  const distinct = [...parents.values()];
  const parentRows = distinct.map(({ row }) => row);
  if (!columns.layout?.sparse) matched.require(parentRows, field.toParent, "toParent column", path);

  // Batches run in turn, so that a large hydration cannot take the whole pool.
  const matches = new Map<KeyId | undefined, unknown[]>();
  for (let start = 0; start < distinct.length; start += field.batchSize) {
    const batch = distinct.slice(start, start + field.batchSize);
    const views = batch.map(({ view }) => view);
    const { children, rows } = await load(field, views);

    // Parents in two batches may share a match key; the first batch answers for both.
    const open = new Set(batch.map(({ id }) => id).filter((id) => !matches.has(id)));
    open.delete(undefined);
    for (const id of open) matches.set(id, []);
    children.forEach((child, i) => {
      const id = childKeyOf(rows[i]!);
      if (open.has(id)) matches.get(id)!.push(child);
    });
  }
  return (row) => matches.get(idsByFirstRow.get(row));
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
  return { children: rows, rows };
}

function isExecutable(value: unknown): value is Executable {
  return isObject(value) && typeof value["execute"] === "function";
}
