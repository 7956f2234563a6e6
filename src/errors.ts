import { KyselyHydrateError } from "./hydrator/errors.ts";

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

/** No suitable collection has the given key. */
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
