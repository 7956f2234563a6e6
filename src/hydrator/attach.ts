import { invalidArgument, isIterable, isObject } from "../shared/arguments.ts";
import { Columns } from "./columns.ts";
import { groupRows, type Groups } from "./groups.ts";
import { encode, matchKey, type KeyId } from "./keys.ts";
import type { AttachStep, Plan } from "./plan.ts";
import type { Row } from "./shape.ts";

/** For each attach, its children by the key they match on. */
export type Attachments = ReadonlyMap<AttachStep, ReadonlyMap<KeyId | undefined, unknown[]>>;

export interface AttachOptions {
  /** The second argument of every `fetch`. */
  readonly context?: unknown;
  /** Runs what a `fetch` returned, when that has an `execute` method. */
  readonly execute?: (query: Executable) => unknown;
}

export interface Executable {
  execute(...options: unknown[]): unknown;
}

export function hasAttaches(plan: Plan): boolean {
  return plan.steps.some(
    (step) => step.kind === "attached" || (step.kind === "nested" && hasAttaches(step.plan)),
  );
}

/** Runs every attach in the tree, concurrently: each needs only the rows. */
export async function fetchAttachments(
  plan: Plan,
  roots: Groups,
  options: AttachOptions,
): Promise<Attachments> {
  const entities = new Map<Plan, Row[]>();
  collectEntities(plan, roots, entities);

  const fetches = [...entities].flatMap(([level, firstRows]) =>
    level.steps
      .filter((step) => step.kind === "attached")
      .map(async (step) => [step, await fetchChildren(level, step, firstRows, options)] as const),
  );
  return new Map(await Promise.all(fetches));
}

/** Finds the first row of each entity, on the levels that lead to an attach. */
function collectEntities(plan: Plan, { rows, bounds }: Groups, entities: Map<Plan, Row[]>): void {
  let firstRows = entities.get(plan);
  if (!firstRows) entities.set(plan, (firstRows = []));
  const below = plan.steps.flatMap((step) =>
    step.kind === "nested" && hasAttaches(step.plan) ? [step.plan] : [],
  );

  for (let i = 0; i < bounds.length; i += 2) {
    firstRows.push(rows[bounds[i]!]!);
    for (const child of below) {
      collectEntities(child, groupRows(child.keyOf, rows, bounds[i]!, bounds[i + 1]!), entities);
    }
  }
}

async function fetchChildren(
  level: Plan,
  step: AttachStep,
  firstRows: readonly Row[],
  options: AttachOptions,
): Promise<Map<KeyId | undefined, unknown[]>> {
  level.columns.require(firstRows, step.toParent, "toParent column", level.path);
  const parents = distinctParents(level, step, firstRows);
  const childKeyOf = matchKey(step.matchChild);
  const matches = new Map<KeyId | undefined, unknown[]>();

  // Batches run in turn, so that a large hydration cannot take the whole pool.
  for (let start = 0; start < parents.length; start += step.batchSize) {
    const batch = parents.slice(start, start + step.batchSize);
    const views = batch.map((row) => level.columns.view(row));
    const children = await resolveChildren(step, step.fetch(views, options.context), options);

    // Parents in two batches may share a match key; the first batch answers for both.
    const open = new Set(batch.map(step.parentKeyOf).filter((id) => !matches.has(id)));
    open.delete(undefined);
    for (const id of open) matches.set(id, []);
    for (const child of children) {
      const id = childKeyOf(child);
      if (open.has(id)) matches.get(id)!.push(child);
    }
  }
  return matches;
}

/** A key is unique only among siblings, so equal keys that match differently stay apart. */
function distinctParents(level: Plan, step: AttachStep, firstRows: readonly Row[]): Row[] {
  const seen = new Set<string>();
  return firstRows.filter((row) => {
    const id = encode(level.keyOf(row)) + encode(step.parentKeyOf(row));
    return seen.size !== seen.add(id).size;
  });
}

async function resolveChildren(
  step: AttachStep,
  fetched: unknown,
  { execute = (query) => query.execute() }: AttachOptions,
): Promise<Row[]> {
  let result = await fetched;
  if (isExecutable(result)) result = await execute(result);
  if (!isIterable(result)) {
    const expected = "an iterable, or a query with execute()";
    throw invalidArgument(`what the fetch of ${step.path} returns`, expected, result);
  }

  const children = Array.from(result, (child) => {
    if (isObject(child)) return child;
    throw invalidArgument(`each child fetched for ${step.path}`, "an object", child);
  });
  new Columns("", undefined).require(children, step.matchChild, "matchChild column", step.path);
  return children;
}

function isExecutable(value: unknown): value is Executable {
  return isObject(value) && typeof value["execute"] === "function";
}
