import { modified } from "../../kysely/nodes.ts";
import type { Request } from "../../plan/request.ts";
import { planRows } from "../../plan/statements.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import { Context } from "../compose/context.ts";
import { positionNames, type Statement } from "./columns.ts";
import { flatSelect } from "./flat.ts";
import { packedSelect, withOpaqueLimits } from "./packed.ts";

/** The one statement that reads a set's entities. */
export function rowsStatement(set: ResolvedSet, request: Request): Statement {
  const { root, plainWrite } = set;
  set.conversions?.expect(set);
  if (plainWrite) return { node: plainWrite, position: [], packed: false };

  const plan = planRows(set, request);
  const { rows } = plan;
  const context = new Context(set);
  const packed = rows.form === "packed";
  const query = packed ? packedSelect(context, plan, rows) : flatSelect(context, plan, rows);
  const node = context.finish(modified(query, set.front, set.end));
  return {
    node: packed ? withOpaqueLimits(node) : node,
    position: positionNames(root, request),
    packed,
  };
}
