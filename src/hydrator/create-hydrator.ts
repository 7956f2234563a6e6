import { checkBoolean, checkObject, checkOneOf, invalidArgument } from "../shared/arguments.ts";
import { foldInput, foldRoots, groupRoots } from "./fold.ts";
import type { FullHydrator, Hydrator } from "./hydrator.ts";
import { resolveShape } from "./resolved-shape.ts";
import {
  addAttached,
  addExtension,
  addExtras,
  addFields,
  addMap,
  addNested,
  addOmissions,
  addSort,
  addTree,
  createShape,
  mergeShapes,
  type RecordedShape,
} from "./recorded-shape.ts";
import type { KeyBy, KeyByArgument } from "./types.ts";

/**
 * Creates an empty hydrator: its output has only what you add.
 *
 * ```ts
 * const users = createHydrator<UserRow>("id").fields(["id", "name"]);
 * ```
 */
export function createHydrator<Row extends { readonly id: unknown }>(
  keyBy?: KeyBy<Row>,
): FullHydrator<Row, {}>;
export function createHydrator<Row>(...keyBy: KeyByArgument<Row>): FullHydrator<Row, {}>;
export function createHydrator(keyBy?: unknown): unknown {
  return new FullHydratorImpl(createShape(keyBy));
}

/**
 * Tells whether a hydrator can still be reshaped, which ends at `map`.
 *
 * ```ts
 * isFullHydrator(createHydrator<UserRow>().map(String)); // false
 * ```
 */
export function isFullHydrator<Input, Output>(
  hydrator: Hydrator<Input, Output>,
): hydrator is FullHydrator<Input, Output> {
  return hydrator instanceof FullHydratorImpl;
}

/** Reads a hydrator, or the one that a factory builds. */
export function shapeOf(hydrator: unknown): RecordedShape {
  const built: unknown = typeof hydrator === "function" ? hydrator(createHydrator) : hydrator;
  if (built instanceof MappedHydratorImpl) return MappedHydratorImpl.shapeOf(built);
  throw invalidArgument("the hydrator", "a hydrator, or a function that returns one", built);
}

/** The hydrator that holds a shape: a mapped one if the shape has a `map`. */
export function fromShape(shape: RecordedShape): MappedHydratorImpl {
  return shape.maps.length > 0 ? new MappedHydratorImpl(shape) : new FullHydratorImpl(shape);
}

class MappedHydratorImpl {
  readonly #shape: RecordedShape;

  constructor(shape: RecordedShape) {
    this.#shape = shape;
  }

  static shapeOf(hydrator: MappedHydratorImpl): RecordedShape {
    return hydrator.#shape;
  }

  async hydrate(input: unknown, options: unknown = {}): Promise<unknown> {
    const { sort = "all" } = checkObject("the options", options);
    const levels = checkOneOf("sort", sort, ["all", "nested", "none"]);
    const shape = resolveShape(this.#shape, "root", levels);
    return foldInput(input, (rows) => foldRoots(shape, groupRoots(shape, rows), {}));
  }

  map(map: unknown): MappedHydratorImpl {
    return fromShape(addMap(this.#shape, map));
  }

  orderBy(by: unknown, direction?: unknown, nulls?: unknown): MappedHydratorImpl {
    return fromShape(addSort(this.#shape, by, direction, nulls));
  }

  clearOrderBy(): MappedHydratorImpl {
    return fromShape({ ...this.#shape, sorts: [] });
  }

  orderByKeys(on: unknown = true): MappedHydratorImpl {
    const orderByKeys = checkBoolean("the argument of orderByKeys()", on);
    return fromShape({ ...this.#shape, orderByKeys });
  }
}

class FullHydratorImpl extends MappedHydratorImpl {
  fields(fields: unknown): MappedHydratorImpl {
    return fromShape(addFields(shapeOf(this), fields));
  }

  extras(extras: unknown): MappedHydratorImpl {
    return fromShape(addExtras(shapeOf(this), extras));
  }

  extend(extend: unknown): MappedHydratorImpl {
    return fromShape(addExtension(shapeOf(this), extend));
  }

  omit(columns: unknown): MappedHydratorImpl {
    return fromShape(addOmissions(shapeOf(this), columns));
  }

  with(other: unknown): MappedHydratorImpl {
    return fromShape(mergeShapes(shapeOf(this), shapeOf(other)));
  }

  tree(key: unknown, parentColumn: unknown): MappedHydratorImpl {
    return fromShape(addTree(shapeOf(this), key, parentColumn));
  }

  has(mode: unknown, key: unknown, prefix: unknown, child: unknown): MappedHydratorImpl {
    return fromShape(addNested(shapeOf(this), mode, key, prefix, shapeOf(child)));
  }

  hasMany(key: unknown, prefix: unknown, child: unknown): MappedHydratorImpl {
    return this.has("many", key, prefix, child);
  }

  hasOne(key: unknown, prefix: unknown, child: unknown): MappedHydratorImpl {
    return this.has("one", key, prefix, child);
  }

  hasOneOrThrow(key: unknown, prefix: unknown, child: unknown): MappedHydratorImpl {
    return this.has("oneOrThrow", key, prefix, child);
  }

  attach(mode: unknown, key: unknown, fetch: unknown, match: unknown): MappedHydratorImpl {
    return fromShape(addAttached(shapeOf(this), mode, key, fetch, match));
  }

  attachMany(key: unknown, fetch: unknown, match: unknown): MappedHydratorImpl {
    return this.attach("many", key, fetch, match);
  }

  attachOne(key: unknown, fetch: unknown, match: unknown): MappedHydratorImpl {
    return this.attach("one", key, fetch, match);
  }

  attachOneOrThrow(key: unknown, fetch: unknown, match: unknown): MappedHydratorImpl {
    return this.attach("oneOrThrow", key, fetch, match);
  }
}
