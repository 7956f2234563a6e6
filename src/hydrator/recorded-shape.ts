import {
  checkFunction,
  checkKey,
  checkName,
  checkNames,
  checkObject,
  checkOneOf,
  checkPositiveInteger,
  invalidArgument,
} from "../shared/arguments.ts";
import { InvalidArgumentError, KeyByMismatchError, quoteAll } from "../shared/errors.ts";
import type { Mode } from "./types.ts";

export type Row = Record<string, unknown>;
export type Callback = (input: unknown) => unknown;

/**
 * What one level of entities looks like. The builders only record it; `resolveShape` readies it.
 */
export interface RecordedShape {
  readonly keyBy: readonly string[];
  /** In the order they were defined, with at most one for each name. */
  readonly fields: readonly RecordedField[];
  readonly sorts: readonly RecordedSort[];
  readonly orderByKeys?: boolean | undefined;
  readonly maps: readonly Callback[];
  /** A query set's joins. They are among the fields too, unless another field took the name. */
  readonly joins?: readonly NestedField[];
  /** Nests this level's entities in one another. */
  readonly tree?: RecordedTree | undefined;
}

/** How the entities of one level find their children among themselves. */
export interface RecordedTree {
  /** The field that holds an entity's children. */
  readonly name: string;
  readonly mode: Mode;
  /** A row's children are those whose `childColumns` equal its `parentColumns`. */
  readonly childColumns: readonly string[];
  readonly parentColumns: readonly string[];
  /**
   * A column that is true on the rows at the top. Without one, those are the rows with no parent.
   */
  readonly topColumn?: string;
  /** The depth at which entities get no children. */
  readonly maxDepth?: number | undefined;
  /** The depth past which the tree is refused. */
  readonly refuseAfter?: number | undefined;
}

export type RecordedField =
  | { readonly kind: "column"; readonly name: string; readonly convert?: Callback }
  | { readonly kind: "omitted"; readonly name: string }
  | { readonly kind: "extra"; readonly name: string; readonly compute: Callback }
  | { readonly kind: "extension"; readonly name?: undefined; readonly compute: Callback }
  | NestedField
  | AttachedField;

export interface NestedField {
  readonly kind: "nested";
  readonly name: string;
  readonly mode: Mode;
  readonly prefix: string;
  readonly shape: RecordedShape;
  /** The most children that one parent keeps. */
  readonly limit?: number | undefined;
}

export interface AttachedField {
  readonly kind: "attached";
  readonly name: string;
  readonly mode: Mode;
  readonly fetch: (parents: Row[], context: unknown) => unknown;
  readonly matchChild: readonly string[];
  readonly toParent: readonly string[];
  readonly batchSize: number;
  readonly normalize: Callback | undefined;
  /** Whether `fetch` gives a whole query set, which has yet to be filtered to the parents. */
  readonly unfiltered?: boolean;
}

export interface RecordedSort {
  readonly by: string | Callback;
  readonly descending: boolean;
  readonly nullsFirst: boolean;
}

export function createShape(keyBy: unknown = "id"): RecordedShape {
  return { keyBy: checkKey("keyBy", keyBy), fields: [], sorts: [], maps: [] };
}

/** Adds fields. Each replaces an earlier one of the same name, of whichever kind. */
export function define(shape: RecordedShape, fields: readonly RecordedField[]): RecordedShape {
  const names = new Set(fields.map((field) => field.name));
  const kept = shape.fields.filter(({ name }) => name === undefined || !names.has(name));
  const tree = names.has(shape.tree?.name) ? undefined : shape.tree;
  return { ...shape, tree, fields: [...kept, ...fields] };
}

export function addFields(shape: RecordedShape, fields: unknown): RecordedShape {
  const entries: [string, unknown][] = Array.isArray(fields)
    ? checkNames("the fields", fields).map((name) => [name, true])
    : Object.entries(checkObject("the fields", fields));
  return define(
    shape,
    entries.flatMap(([name, field]): RecordedField[] => {
      if (field === undefined) return [];
      if (field === true) return [{ kind: "column", name }];
      return [
        { kind: "column", name, convert: checkFunction(`the converter of "${name}"`, field) },
      ];
    }),
  );
}

export function addExtras(shape: RecordedShape, extras: unknown): RecordedShape {
  return define(
    shape,
    Object.entries(checkObject("the extras", extras)).map(([name, compute]) => ({
      kind: "extra",
      name,
      compute: checkFunction(`the extra "${name}"`, compute),
    })),
  );
}

export function addExtension(shape: RecordedShape, compute: unknown): RecordedShape {
  return define(shape, [
    { kind: "extension", compute: checkFunction("the argument of extend()", compute) },
  ]);
}

export function addOmissions(shape: RecordedShape, names: unknown): RecordedShape {
  return define(
    shape,
    checkNames("the columns to omit", names).map((name) => ({ kind: "omitted", name })),
  );
}

export function addNested(
  shape: RecordedShape,
  mode: unknown,
  key: unknown,
  prefix: unknown,
  child: RecordedShape,
): RecordedShape {
  if (typeof prefix !== "string") throw invalidArgument("the prefix", "a string", prefix);
  return define(shape, [{ kind: "nested", ...collection(mode, key), prefix, shape: child }]);
}

export function addAttached(
  shape: RecordedShape,
  mode: unknown,
  key: unknown,
  fetch: unknown,
  match: unknown,
  unfiltered: boolean = false,
): RecordedShape {
  const { matchChild, toParent, batchSize, normalize } = checkObject(
    `the match of "${key}"`,
    match,
  );
  const attached: AttachedField = {
    kind: "attached",
    ...collection(mode, key),
    fetch: checkFunction(`the fetch of "${key}"`, fetch),
    matchChild: checkKey("matchChild", matchChild),
    toParent: toParent === undefined ? shape.keyBy : checkKey("toParent", toParent),
    batchSize: batchSize === undefined ? Infinity : checkPositiveInteger("batchSize", batchSize),
    normalize: normalize === undefined ? undefined : checkFunction("normalize", normalize),
    unfiltered,
  };
  if (attached.matchChild.length !== attached.toParent.length) {
    throw new InvalidArgumentError(
      `Expected matchChild and toParent of "${key}" to have as many columns, but got ` +
        `[${quoteAll(attached.matchChild)}] and [${quoteAll(attached.toParent)}].`,
    );
  }
  return define(shape, [attached]);
}

export function addTree(shape: RecordedShape, key: unknown, parent: unknown): RecordedShape {
  const childColumns = checkKey("the parent column", parent);
  if (childColumns.length !== shape.keyBy.length) {
    throw new InvalidArgumentError(
      `Expected tree() to get one parent column for each column of the key, but got ` +
        `[${quoteAll(childColumns)}] for [${quoteAll(shape.keyBy)}].`,
    );
  }
  return withTree(shape, { ...collection("many", key), childColumns, parentColumns: shape.keyBy });
}

/** The tree's field replaces an earlier one of its name. */
export function withTree(shape: RecordedShape, tree: RecordedTree): RecordedShape {
  return { ...shape, tree, fields: shape.fields.filter(({ name }) => name !== tree.name) };
}

function collection(mode: unknown, key: unknown): { mode: Mode; name: string } {
  return {
    mode: checkOneOf("the mode", mode, ["many", "one", "oneOrThrow"]),
    name: checkName("the name of the collection", key),
  };
}

export function addSort(
  shape: RecordedShape,
  by: unknown,
  direction: unknown = "asc",
  nulls: unknown = direction === "asc" ? "last" : "first",
): RecordedShape {
  const sort: RecordedSort = {
    by: typeof by === "function" ? (by as Callback) : checkName("the order column", by),
    descending: checkOneOf("the order direction", direction, ["asc", "desc"]) === "desc",
    nullsFirst: checkOneOf("the place of nulls", nulls, ["first", "last"]) === "first",
  };
  return { ...shape, sorts: [...shape.sorts, sort] };
}

export function addMap(shape: RecordedShape, map: unknown): RecordedShape {
  return { ...shape, maps: [...shape.maps, checkFunction("the argument of map()", map)] };
}

export function mergeShapes(shape: RecordedShape, other: RecordedShape): RecordedShape {
  if (JSON.stringify(shape.keyBy) !== JSON.stringify(other.keyBy)) {
    throw new KeyByMismatchError(
      `Expected with() to get a hydrator keyed by ${quoteAll(shape.keyBy)}, but it is keyed by ` +
        `${quoteAll(other.keyBy)}. Give both the same keyBy.`,
    );
  }
  const merged = define(shape, other.fields);
  return {
    ...(other.tree ? withTree(merged, other.tree) : merged),
    sorts: [...shape.sorts, ...other.sorts],
    orderByKeys: other.orderByKeys ?? shape.orderByKeys,
    maps: other.maps,
  };
}
