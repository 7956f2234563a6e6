import { catalogOf } from "../catalog/catalog.ts";
import { Knowledge } from "../catalog/knowledge.ts";
import type { Dialect } from "../dialects/dialect.ts";
import type { ResolvedSet } from "../resolve/resolve.ts";
import type { Request } from "./request.ts";
import { mayRunTwice } from "./volatility.ts";

/** What every decision about one statement goes by. */
export interface Planner {
  readonly set: ResolvedSet;
  readonly dialect: Dialect;
  readonly knowledge: Knowledge;
  /** It is absent for a statement that loads no entities, such as a count. */
  readonly request: Request | undefined;
}

/** For a statement that we do not send ourselves, and so can ask nothing. */
export function whatIsKnown({ root: { recorded } }: ResolvedSet): Knowledge {
  return new Knowledge(recorded.origin.catalog ? catalogOf(recorded.db) : undefined);
}

/** For a statement that we send. One that writes or locks must never be sent again, so cannot ask. */
export function whatCanBeLearnt(set: ResolvedSet): Knowledge {
  const { recorded, base } = set.root;
  if (!recorded.origin.catalog || set.writes || base.locked) return whatIsKnown(set);
  return new Knowledge(catalogOf(recorded.db), { mayAsk: true, mayGuess: () => mayRunTwice(set) });
}
