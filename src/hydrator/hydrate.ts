import { fromShape, shapeOf } from "./create-hydrator.ts";
import type { HydratorFactory, TypedHydrator } from "./hydrator.ts";

// A factory's types are settled by the first overload that fits the input. `Row | Row[]` would
// fit the overload for one row, so an earlier one picks it out with these two types.
type SometimesIterable<Input> = unknown extends Input
  ? never
  : [Extract<Input, Iterable<unknown>>] extends [never]
    ? never
    : unknown;
type RowIn<Input> = Input extends Iterable<infer Row> ? Row : Input;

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
export function hydrate<Input, Output>(
  input: Input & SometimesIterable<Input>,
  hydrator: HydratorFactory<RowIn<Input>, Output>,
): Promise<Output | Output[]>;
export function hydrate<Row, Output>(
  input: Row,
  hydrator: TypedHydrator<Row, Output> | HydratorFactory<Row, Output>,
): Promise<Output>;
export function hydrate<Row, Output>(
  input: Row | Iterable<Row>,
  hydrator: TypedHydrator<Row, Output> | HydratorFactory<Row, Output>,
): Promise<Output | Output[]>;
export async function hydrate(input: unknown, hydrator: unknown): Promise<unknown> {
  return fromShape(shapeOf(hydrator)).hydrate(input);
}
