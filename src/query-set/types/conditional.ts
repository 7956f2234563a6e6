import type { Plain } from "../../hydrator/types.ts";

export type IsSame<A, B> =
  (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;

/** An entity that is either `A` or `B`, as one object. A field that only one has is optional. */
export type Either<A, B> = Plain<
  Pick<A | B, keyof A & keyof B> & Partial<Omit<A, keyof B>> & Partial<Omit<B, keyof A>>
>;
