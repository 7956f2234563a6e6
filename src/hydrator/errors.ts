/**
 * The base class of every error this library throws. Errors from the database
 * and from your own callbacks pass through unchanged.
 *
 * ```ts
 * const isOurs = (error: unknown) => error instanceof KyselyHydrateError;
 * ```
 */
export class KyselyHydrateError extends Error {
  override readonly name: string = "KyselyHydrateError";
}

/** A method was given a value it cannot use. */
export class InvalidArgumentError extends KyselyHydrateError {
  override readonly name: string = "InvalidArgumentError";
}

/** A column that a key, an order or a condition needs is not there. */
export class MissingColumnError extends KyselyHydrateError {
  override readonly name: string = "MissingColumnError";
}

/** A root row of a query set has a null key. */
export class NullKeyError extends KyselyHydrateError {
  override readonly name: string = "NullKeyError";
}

/** A to-one collection matched several entities. */
export class CardinalityViolationError extends KyselyHydrateError {
  override readonly name: string = "CardinalityViolationError";
}

/** A to-one collection that must have an entity matched none. */
export class ExpectedOneItemError extends KyselyHydrateError {
  override readonly name: string = "ExpectedOneItemError";
}

/** `with` was given a hydrator that has another `keyBy`. */
export class KeyByMismatchError extends KyselyHydrateError {
  override readonly name: string = "KeyByMismatchError";
}

export function missingColumn(
  role: string,
  column: string,
  path: string,
  present: Iterable<string>,
): MissingColumnError {
  return new MissingColumnError(
    `Expected the ${role} "${column}" at ${path}, but the columns there are: ` +
      `${quoteAll(present)}. Select it, or name one of those.`,
  );
}

export function quoteAll(names: Iterable<string>): string {
  return Array.from(names, (name) => `"${name}"`).join(", ") || "(none)";
}
