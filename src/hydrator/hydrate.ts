import { fromShape, shapeOf } from "./create-hydrator.ts";
import type { HydratorFactory, TypedHydrator } from "./hydrator.ts";

/**
 * Folds rows with a hydrator, or with one that a function builds. An iterable of
 * rows gives an array, and one row gives one entity.
 *
 * ```ts
 * await hydrate(rows, (h) => h("id").fields(["id", "name"]));
 * ```
 */
export function hydrate<Row, Output>(
  input: Iterable<Row>,
  hydrator: TypedHydrator<Row, Output> | HydratorFactory<Row, Output>,
): Promise<Output[]>;
export function hydrate<Row, Output>(
  input: Row,
  hydrator: TypedHydrator<Row, Output> | HydratorFactory<Row, Output>,
): Promise<Output>;
export async function hydrate(input: unknown, hydrator: unknown): Promise<unknown> {
  return fromShape(shapeOf(hydrator)).hydrate(input);
}
