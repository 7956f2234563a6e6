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

/** A nested set uses `selectAll()`, and its columns cannot be listed. */
export class UnexpectedSelectAllError extends KyselyHydrateError {
  override readonly name: string = "UnexpectedSelectAllError";
}

/** A selection has no name that can be known before the query runs. */
export class UnexpectedComplexAliasError extends KyselyHydrateError {
  override readonly name: string = "UnexpectedComplexAliasError";
}

/** What was given to a join cannot be joined, as a set that writes cannot. */
export class InvalidJoinedQuerySetError extends KyselyHydrateError {
  override readonly name: string = "InvalidJoinedQuerySetError";
}

/** One name could mean two columns or two tables. */
export class AmbiguousNameError extends KyselyHydrateError {
  override readonly name: string = "AmbiguousNameError";
}

/** No suitable collection has the given name. */
export class UnknownCollectionError extends KyselyHydrateError {
  override readonly name: string = "UnknownCollectionError";
}

/** This database, or this kind of set, cannot do what was asked. Nothing was sent. */
export class UnsupportedOperationError extends KyselyHydrateError {
  override readonly name: string = "UnsupportedOperationError";
}

/** A set is nested too deeply, or would compile to too large a statement. */
export class QueryTooComplexError extends KyselyHydrateError {
  override readonly name: string = "QueryTooComplexError";
}

/** A cursor is malformed, too long, or was made for another order. */
export class InvalidCursorError extends KyselyHydrateError {
  override readonly name: string = "InvalidCursorError";
}

/** A prepared set was run without a value for one of its placeholders. */
export class MissingParameterError extends KyselyHydrateError {
  override readonly name: string = "MissingParameterError";
}

/** A tree leads back to one of its own entities. */
export class CycleError extends KyselyHydrateError {
  override readonly name: string = "CycleError";
}

/** A written row could not be found again, or linked to. The call's writes were undone. */
export class UnconfirmedWriteError extends KyselyHydrateError {
  override readonly name: string = "UnconfirmedWriteError";
}

/**
 * A write was committed, and then an attach's `fetch`, or a callback that waits for it, threw. The
 * `cause` is that error.
 */
export class CommittedWriteError extends KyselyHydrateError {
  override readonly name: string = "CommittedWriteError";
}

/** A value names a row that is absent, or that the set's filters hide. Nothing was written. */
export class RowNotFoundError extends KyselyHydrateError {
  override readonly name: string = "RowNotFoundError";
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
