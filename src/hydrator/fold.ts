import { checkObject, invalidArgument, isIterable, isObject } from "../shared/arguments.ts";
import { CardinalityViolationError, ExpectedOneItemError } from "../shared/errors.ts";
import { fetchAttachments, hasAttaches, type Attachments, type AttachOptions } from "./attach.ts";
import { hasColumn, setOwn } from "./columns.ts";
import { groupChildren, groupEntities, type Groups } from "./groups.ts";
import type { Row } from "./recorded-shape.ts";
import type { ResolvedShape } from "./resolved-shape.ts";
import { sortGroups } from "./sort.ts";
import { foldTree, type Copies } from "./tree.ts";
import type { Mode } from "./types.ts";
import { entityRow } from "./view.ts";

/** What the levels of one hydration share. */
interface Folding extends Copies {
  readonly attachments: Attachments | undefined;
}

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
export function groupRoots(shape: ResolvedShape, rows: readonly Row[]): Groups {
  requireKeys(shape, rows);
  return groupEntities(shape, rows, 0, rows.length);
}

export async function foldRoots(
  shape: ResolvedShape,
  roots: Groups,
  options: AttachOptions,
): Promise<unknown[]> {
  const attachments = hasAttaches(shape)
    ? await fetchAttachments(shape, roots, options)
    : undefined;
  return foldLevel(shape, roots, { attachments, copies: 0 });
}

function requireKeys(shape: ResolvedShape, rows: readonly Row[]): void {
  const { columns, tree, path } = shape;
  columns.require(rows, shape.keyBy, "key column", path);
  if (tree) columns.require(rows, tree.childColumns, "parent column", path);
  // A plugin that strips nulls takes away the key of a join that matched nothing.
  if (columns.layout?.sparse) return;
  for (const field of shape.fields) {
    if (field.kind === "nested" && field.list === undefined) requireKeys(field.shape, rows);
  }
}

function foldLevel(shape: ResolvedShape, groups: Groups, folding: Folding): unknown[] {
  const sorted = shape.sorts.length > 0 ? sortGroups(groups, shape.sorts) : groups;
  if (shape.tree) return foldTreeLevel(shape, sorted, folding);

  const { rows, bounds } = sorted;
  // An array that grows by `push` reserves spare room, which adds up over many small collections.
  // oxlint-disable-next-line unicorn/no-new-array
  const entities = new Array<unknown>(bounds.length / 2);
  for (let i = 0; i < entities.length; i++) {
    const entity = buildEntity(shape, rows, bounds[2 * i]!, bounds[2 * i + 1]!, folding);
    entities[i] = applyMaps(shape, entity);
  }
  return entities;
}

function foldTreeLevel(shape: ResolvedShape, groups: Groups, folding: Folding): unknown[] {
  const { rows, bounds } = groups;
  const tree = shape.tree!;
  return foldTree(shape, groups, folding, (i, children) => {
    const entity = buildEntity(shape, rows, bounds[2 * i]!, bounds[2 * i + 1]!, folding);
    const below = collect(tree.mode, children, shape.path);
    setOwn(entity, tree.name, below);
    const mapped = applyMaps(shape, entity);
    return tree.topColumn === undefined ? mapped : withChildren(mapped, tree.name, below);
  });
}

/**
 * Adds the children to what `map` returned for an entity of a tree. The callback was written before
 * the recursive join existed, so it would otherwise drop the levels below.
 */
function withChildren(mapped: unknown, name: string, below: unknown): unknown {
  if (!isObject(mapped) || Array.isArray(mapped) || hasColumn(mapped, name)) return mapped;
  // A copy of a class instance would lack its private fields.
  const result = Object.getPrototypeOf(mapped) === Object.prototype ? { ...mapped } : mapped;
  setOwn(result, name, below);
  return result;
}

function buildEntity(
  shape: ResolvedShape,
  rows: readonly Row[],
  start: number,
  end: number,
  folding: Folding,
): Row {
  const { names, sources } = shape;
  const row = rows[start]!;
  const entity: Row = {};
  for (let i = 0; i < names.length; i++) {
    const value = row[sources[i]!];
    if (value !== undefined || !shape.columns.layout?.sparse) entity[names[i]!] = value;
  }

  let view: Row | undefined;
  for (const field of shape.fields) {
    switch (field.kind) {
      case "nested": {
        const groups = groupChildren(field, rows, start, end);
        const children = foldLevel(field.shape, groups, folding);
        setOwn(entity, field.name, collect(field.mode, children, field.shape.path));
        break;
      }
      case "attached": {
        const children = folding.attachments?.get(field)?.(rows, start, end) ?? [];
        setOwn(entity, field.name, collect(field.mode, [...children], field.path));
        break;
      }
      case "column": {
        const value = hasColumn(row, field.source) ? row[field.source] : undefined;
        setOwn(entity, field.name, field.convert ? field.convert(value) : value);
        break;
      }
      case "extra":
        setOwn(entity, field.name, field.compute((view ??= entityRow(shape, rows, start, end))));
        break;
      case "extension": {
        const computed = field.compute((view ??= entityRow(shape, rows, start, end)));
        const added = checkObject("what an extend() callback returns", computed);
        for (const name of Object.keys(added)) setOwn(entity, name, added[name]);
        break;
      }
      case "omitted":
        delete entity[field.name];
    }
  }
  return entity;
}

function applyMaps({ maps }: ResolvedShape, entity: Row): unknown {
  let result: unknown = entity;
  for (let i = 0; i < maps.length; i++) result = maps[i]!(result);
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
