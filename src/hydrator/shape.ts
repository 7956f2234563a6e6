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

/** What one level of entities looks like. The builders only record it; `plan.ts` runs it. */
export interface RecordedShape {
  readonly keyBy: readonly string[];
  /** In the order they were defined, with at most one for each name. */
  readonly outputs: readonly Output[];
  readonly orderings: readonly Ordering[];
  readonly orderByKeys?: boolean | undefined;
  readonly maps: readonly Callback[];
}

export type Output =
  | { readonly kind: "column"; readonly name: string; readonly convert?: Callback }
  | { readonly kind: "omitted"; readonly name: string }
  | { readonly kind: "extra"; readonly name: string; readonly compute: Callback }
  | { readonly kind: "extension"; readonly name?: undefined; readonly compute: Callback }
  | Nested
  | Attached;

export interface Nested {
  readonly kind: "nested";
  readonly name: string;
  readonly mode: Mode;
  readonly prefix: string;
  readonly shape: RecordedShape;
}

export interface Attached {
  readonly kind: "attached";
  readonly name: string;
  readonly mode: Mode;
  readonly fetch: (parents: Row[], context: unknown) => unknown;
  readonly matchChild: readonly string[];
  readonly toParent: readonly string[];
  readonly batchSize: number;
}

export interface Ordering {
  readonly by: string | Callback;
  readonly descending: boolean;
  readonly nullsFirst: boolean;
}

export function createShape(keyBy: unknown = "id"): RecordedShape {
  return { keyBy: checkKey("keyBy", keyBy), outputs: [], orderings: [], maps: [] };
}

/** Adds outputs. Each replaces an earlier one of the same name, of whichever kind. */
export function define(shape: RecordedShape, outputs: readonly Output[]): RecordedShape {
  const names = new Set(outputs.map((output) => output.name));
  const kept = shape.outputs.filter(({ name }) => name === undefined || !names.has(name));
  return { ...shape, outputs: [...kept, ...outputs] };
}

export function addFields(shape: RecordedShape, fields: unknown): RecordedShape {
  const entries: [string, unknown][] = Array.isArray(fields)
    ? checkNames("the fields", fields).map((name) => [name, true])
    : Object.entries(checkObject("the fields", fields));
  return define(
    shape,
    entries.map(([name, field]): Output => {
      if (field === true) return { kind: "column", name };
      return { kind: "column", name, convert: checkFunction(`the converter of "${name}"`, field) };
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
): RecordedShape {
  const { matchChild, toParent, batchSize } = checkObject(`the match of "${key}"`, match);
  const attached: Attached = {
    kind: "attached",
    ...collection(mode, key),
    fetch: checkFunction(`the fetch of "${key}"`, fetch),
    matchChild: checkKey("matchChild", matchChild),
    toParent: toParent === undefined ? shape.keyBy : checkKey("toParent", toParent),
    batchSize: batchSize === undefined ? Infinity : checkPositiveInteger("batchSize", batchSize),
  };
  if (attached.matchChild.length !== attached.toParent.length) {
    throw new InvalidArgumentError(
      `Expected matchChild and toParent of "${key}" to have as many columns, but got ` +
        `[${quoteAll(attached.matchChild)}] and [${quoteAll(attached.toParent)}].`,
    );
  }
  return define(shape, [attached]);
}

function collection(mode: unknown, key: unknown): { mode: Mode; name: string } {
  return {
    mode: checkOneOf("the mode", mode, ["many", "one", "oneOrThrow"]),
    name: checkName("the collection key", key),
  };
}

export function addOrdering(
  shape: RecordedShape,
  by: unknown,
  direction: unknown = "asc",
  nulls: unknown = direction === "asc" ? "last" : "first",
): RecordedShape {
  const ordering: Ordering = {
    by: typeof by === "function" ? (by as Callback) : checkName("the order column", by),
    descending: checkOneOf("the order direction", direction, ["asc", "desc"]) === "desc",
    nullsFirst: checkOneOf("the place of nulls", nulls, ["first", "last"]) === "first",
  };
  return { ...shape, orderings: [...shape.orderings, ordering] };
}

export function addMap(shape: RecordedShape, map: unknown): RecordedShape {
  return { ...shape, maps: [...shape.maps, checkFunction("the argument of map()", map)] };
}

export function merge(shape: RecordedShape, other: RecordedShape): RecordedShape {
  if (JSON.stringify(shape.keyBy) !== JSON.stringify(other.keyBy)) {
    throw new KeyByMismatchError(
      `Expected with() to get a hydrator keyed by ${quoteAll(shape.keyBy)}, but it is keyed by ` +
        `${quoteAll(other.keyBy)}. Give both the same keyBy.`,
    );
  }
  return {
    ...define(shape, other.outputs),
    orderings: [...shape.orderings, ...other.orderings],
    orderByKeys: other.orderByKeys ?? shape.orderByKeys,
    maps: other.maps,
  };
}
