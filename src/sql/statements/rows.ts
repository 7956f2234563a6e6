import { SEPARATOR } from "../../record/level.ts";
import { Context } from "../compose/context.ts";
import { modified } from "../../kysely/nodes.ts";
import {
  loadedJoins,
  loadedLevels,
  childrenDependOnRow,
  hydratorNeedsFlatRows,
  type ResolvedLevel,
} from "../../resolve/level.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import { flatSelect, type FlatForm } from "./flat.ts";
import { packedSelect, withOpaqueLimits } from "./packed.ts";
import { positionNames, type Request, type Statement } from "./request.ts";

/** The one statement that reads a set's entities. */
export function rowsStatement(set: ResolvedSet, request: Request): Statement {
  const { root, plainWrite } = set;
  if (plainWrite) return { node: plainWrite, position: [], packed: false };

  const context = new Context(set);
  const lean = request.form === "lean" && mayBeLean(set) ? set.dialect.leanForm : undefined;
  const packed = lean === "packed" && canPack(set);
  const rows = packed
    ? packedSelect(context, root, request)
    : flatSelect(context, root, request, flatForm(set, request, lean === "compact"));
  const node = context.finish(modified(rows, set.front, set.end));
  return {
    node: packed ? withOpaqueLimits(node) : node,
    position: positionNames(root, request),
    packed,
  };
}

/** Plugins of the user's own, modifiers and merged hydrators may all count on the flat rows. */
function mayBeLean({ root, pure, front, end }: ResolvedSet): boolean {
  if (root.recorded.flat || !pure || front.length + end.length > 0) return false;
  return loadedJoins(root).length > 0 && !loadedLevels(root).some(needsFlatRows);
}

/** A field or a sort that names a joined column looks for it in the entity's own flat row. */
export function needsFlatRows(level: ResolvedLevel): boolean {
  const { shape } = level.recorded;
  return (
    hydratorNeedsFlatRows(level) ||
    shape.sorts.length > 0 ||
    shape.fields.some(({ kind, name }) => kind === "column" && name.includes(SEPARATOR))
  );
}

function canPack({ root }: ResolvedSet): boolean {
  return loadedLevels(root).every(
    (level) =>
      !childrenDependOnRow(level) && !loadedJoins(level).some(({ recorded }) => recorded.recursion),
  );
}

function flatForm(
  { root, dialect }: ResolvedSet,
  { form, limit }: Request,
  lean: boolean,
): FlatForm {
  if (form === "joined") return { siblings: "multiply", compact: false };
  if (root.recorded.compact && dialect.leanForm === "compact")
    return { siblings: "zip", compact: true };
  if (!lean) return { siblings: "turns", compact: false };
  if (limit !== 1) return { siblings: "safeZip", compact: true };
  // For one root, planning the window of `selectCompact` costs more than its nulls save. Zipping by
  // lookup is safe too: with no index, it scans a child table once, as a join would.
  const isShallow = loadedJoins(root).every(({ child }) => loadedJoins(child).length === 0);
  return { siblings: isShallow ? "zip" : "safeZip", compact: false };
}
