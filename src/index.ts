export {
  AmbiguousNameError,
  CardinalityViolationError,
  CommittedWriteError,
  CycleError,
  ExpectedOneItemError,
  InvalidArgumentError,
  InvalidCursorError,
  InvalidJoinedQuerySetError,
  KeyByMismatchError,
  KyselyHydrateError,
  MissingColumnError,
  MissingParameterError,
  NullKeyError,
  QueryTooComplexError,
  RowNotFoundError,
  UnconfirmedWriteError,
  UnexpectedComplexAliasError,
  UnexpectedSelectAllError,
  UnknownCollectionError,
  UnsupportedOperationError,
} from "./shared/errors.ts";
export { codecs, type Codec } from "./codecs/codec.ts";
export { CodecError } from "./codecs/conversion.ts";
export { map } from "./codecs/map.ts";
export { HydratePlugin } from "./codecs/plugin.ts";
export { createHydrator, isFullHydrator } from "./hydrator/create-hydrator.ts";
export { hydrate } from "./hydrator/hydrate.ts";
export type { FullHydrator, Hydrator, MappedHydrator, TreeHydrator } from "./hydrator/hydrator.ts";
export type { TreeNode } from "./hydrator/types.ts";
export { querySet } from "./query-set/create-query-set.ts";
export type { AnyQuerySet } from "./query-set/types/executable.ts";
export type { AttachContext } from "./query-set/types/attaches.ts";
export type { QuerySetCreator, QuerySetOptions } from "./query-set/types/creator.ts";
export type { MappedQuerySet } from "./query-set/types/mapped-query-set.ts";
export type { ExecuteOptions, Params, PreparedQuerySet } from "./query-set/types/prepared.ts";
export type { QuerySet } from "./query-set/types/query-set.ts";
export type { InferOutput } from "./query-set/types/tree.ts";
export type { InferInsert } from "./query-set/types/writable.ts";
export type { CursorPage } from "./run/cursors/page.ts";
export type { Page } from "./run/page.ts";
