import type { NotNull } from "kysely";

/** Shows a message where a type would be. Early releases of Kysely 0.28 do not export theirs. */
export type KyselyTypeError<Message extends string> = { readonly __error__: Message };

/** `Output`, with the properties that `Narrowing` names made more exact. */
export type Narrowed<Output, Narrowing> = {
  [K in keyof Output]: K extends keyof Narrowing
    ? Narrowing[K] extends NotNull
      ? Exclude<Output[K], null>
      : Narrowing[K] extends Output[K]
        ? Narrowing[K]
        : KyselyTypeError<`$narrowType() call failed: passed type does not exist in '${K & string}'s type union`>
    : Output[K];
} & {};

export type Asserted<Output, T, Set> = [Output] extends [T]
  ? Set
  : KyselyTypeError<"$assertType() call failed: the type passed in is not equal to the output type of the set.">;
