import { checkObject, invalidArgument, isIterable, isObject } from "../shared/arguments.ts";
import { fetchAttachments, hasAttaches, type Attachments, type AttachOptions } from "./attach.ts";
import { hasColumn, setOwn } from "./columns.ts";
import { CardinalityViolationError, ExpectedOneItemError } from "../shared/errors.ts";
import { groupRows, type Groups } from "./groups.ts";
import type { Plan } from "./plan.ts";
import type { Row } from "./shape.ts";
import { sortGroups } from "./sort.ts";
import type { Mode } from "./types.ts";

/** Lets `fold` take what `hydrate` does: many rows give an array, one row gives one entity. */
export async function foldInput(
  input: unknown,
  fold: (rows: readonly Row[]) => Promise<unknown[]>,
): Promise<unknown> {
  const value = await input;
  if (!isObject(value)) {
    throw invalidArgument("the input of hydrate()", "a row or an iterable of rows", value);
  }
  if (isIterable(value)) {
    const rows = Array.from(value);
    if (rows.every(isObject)) return fold(rows);
    const stray = rows.find((row) => !isObject(row));
    throw invalidArgument("each row", "an object", stray);
  }

  const entities = await fold([value]);
  if (entities.length > 0) return entities[0];
  throw new ExpectedOneItemError(
    "Expected the one row given to hydrate() to hold an entity, but its key is null. " +
      "Pass it in an array to have it skipped.",
  );
}

/** Finds the root entities, so that a caller can choose among them before any is built. */
export function groupRoots(plan: Plan, rows: readonly Row[]): Groups {
  requireKeys(plan, rows);
  return groupRows(plan.keyOf, rows, 0, rows.length);
}

export async function foldRoots(
  plan: Plan,
  roots: Groups,
  options: AttachOptions,
): Promise<unknown[]> {
  const attachments = hasAttaches(plan) ? await fetchAttachments(plan, roots, options) : undefined;
  return foldLevel(plan, roots, attachments);
}

function requireKeys(plan: Plan, rows: readonly Row[]): void {
  plan.columns.require(rows, plan.keyBy, "key column", plan.path);
  for (const step of plan.steps) if (step.kind === "nested") requireKeys(step.plan, rows);
}

function foldLevel(plan: Plan, groups: Groups, attachments: Attachments | undefined): unknown[] {
  const { rows, bounds } = plan.sortKeys.length > 0 ? sortGroups(groups, plan.sortKeys) : groups;
  // Pushing would leave every small collection holding unused room.
  // oxlint-disable-next-line unicorn/no-new-array
  const entities = new Array<unknown>(bounds.length / 2);
  for (let i = 0; i < entities.length; i++) {
    entities[i] = buildEntity(plan, rows, bounds[2 * i]!, bounds[2 * i + 1]!, attachments);
  }
  return entities;
}

function buildEntity(
  plan: Plan,
  rows: readonly Row[],
  start: number,
  end: number,
  attachments: Attachments | undefined,
): unknown {
  const { names, sources } = plan;
  const row = rows[start]!;
  const entity: Row = {};
  for (let i = 0; i < names.length; i++) entity[names[i]!] = row[sources[i]!];

  let view: Row | undefined;
  for (const step of plan.steps) {
    switch (step.kind) {
      case "nested": {
        const groups = groupRows(step.plan.keyOf, rows, start, end);
        const children = foldLevel(step.plan, groups, attachments);
        setOwn(entity, step.name, collect(step.mode, children, step.plan.path));
        break;
      }
      case "attached": {
        const children = attachments?.get(step)?.get(step.parentKeyOf(row)) ?? [];
        setOwn(entity, step.name, collect(step.mode, [...children], step.path));
        break;
      }
      case "column": {
        const value = hasColumn(row, step.source) ? row[step.source] : undefined;
        setOwn(entity, step.name, step.convert ? step.convert(value) : value);
        break;
      }
      case "extra":
        setOwn(entity, step.name, step.compute((view ??= plan.columns.view(row))));
        break;
      case "extension": {
        const computed = step.compute((view ??= plan.columns.view(row)));
        const fields = checkObject("what an extend() callback returns", computed);
        for (const name of Object.keys(fields)) setOwn(entity, name, fields[name]);
        break;
      }
      case "omitted":
        delete entity[step.name];
    }
  }

  let result: unknown = entity;
  for (const map of plan.maps) result = map(result);
  return result;
}

function collect(mode: Mode, children: unknown[], path: string): unknown {
  if (mode === "many") return children;
  if (children.length === 1) return children[0];
  if (children.length > 1) {
    throw new CardinalityViolationError(
      `Expected at most one entity at ${path}, but found ${children.length}. ` +
        "Narrow the match, or load it as a to-many collection.",
    );
  }
  if (mode === "one") return null;
  throw new ExpectedOneItemError(
    `Expected one entity at ${path}, but found none. ` +
      "If it may be absent, use the method without OrThrow.",
  );
}
