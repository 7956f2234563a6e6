import type { SelectQueryNode } from "kysely";
import { ordered } from "../../kysely/nodes.ts";
import type { PlannedLevel } from "../../plan/plan.ts";
import type { Context } from "../compose/context.ts";
import { limited, sortOf } from "../compose/order.ts";
import { candidatesOf, type PageRequest } from "./candidates.ts";

/** Chooses entities where each row is one: `order by ... limit`. */
export function plainPage(
  context: Context,
  level: PlannedLevel,
  page: PageRequest,
): SelectQueryNode {
  const { dialect } = context;
  return limited(
    dialect,
    ordered(candidatesOf(context, level, page), sortOf(dialect, level)),
    page,
  );
}
