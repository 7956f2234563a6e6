import type { ExactValue } from "../dialects/exact-values.ts";
import type { Range } from "../record/amount.ts";
import type { ResolvedLevel, ResolvedOrder } from "../resolve/level.ts";
import { reversed, totalOrder } from "../resolve/orders.ts";
import type { ResolvedSet } from "../resolve/resolve.ts";

/** Which root entities to read, and for what. */
export interface Request extends Range {
  /** Selects each root's exact position, and starts from one if given. */
  readonly seek?: Seek;
  /**
   * `flat` is what `toQuery()` gives, and `joined` the same with siblings that multiply.
   * `runs` keeps each root's rows together. `lean` is any form that gives the same entities.
   */
  readonly form: "flat" | "joined" | "runs" | "lean";
}

/** The entities that a set's own limit and offset leave. */
export function ownRange({ root }: ResolvedSet, form: Request["form"]): Request {
  const { limit, offset } = root.recorded;
  return { limit, offset, form };
}

/** `flat()` promises that the execute calls send `toQuery()` itself, with nothing added. */
export function sendsFlatQuery({ root }: ResolvedSet, { form }: Request): boolean {
  return form === "lean" && root.recorded.flat;
}

/** A place in an order: the values that one entity has for its columns. */
export interface Position {
  readonly values: readonly ExactValue[];
  /** Whether that entity itself belongs to a page that starts here. */
  readonly inclusive: boolean;
}

/** Where a cursor page starts, and which way it goes. */
export interface Seek {
  readonly from: Position | undefined;
  readonly backward: boolean;
}

/** A level's order as a page walks it. */
export function walkedOrder(
  level: ResolvedLevel,
  seek: Seek | undefined,
): readonly ResolvedOrder[] {
  return seek?.backward ? totalOrder(level).map(reversed) : totalOrder(level);
}
