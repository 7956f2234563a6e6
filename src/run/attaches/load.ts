import { fetchChildren, type AttachOptions, type Executable } from "../../hydrator/attach.ts";
import { executeInstead } from "../../kysely/internals.ts";
import { RecordHolder } from "../../record/holder.ts";
import type { Db, RecordedLevel } from "../../record/level.ts";
import type { RunContext } from "../context.ts";
import type { Values } from "../read.ts";
import { belongsWith, handleFor } from "./follow.ts";
import { loadSet, type ReadAll } from "./set.ts";

type Load = NonNullable<AttachOptions["load"]>;

/** How the attaches of a running set fetch their children. */
export function attachLoader(
  root: RecordedLevel,
  context: RunContext,
  readAll: ReadAll,
  values: Values | undefined,
): Load {
  const { db, signal, around, whileFolding } = context;
  const follow = (set: RecordedLevel): Db => handleFor(set, { ...root, db });

  const execute = (query: Executable): unknown => {
    const set = query instanceof RecordHolder ? RecordHolder.read(query) : undefined;
    // On its own handle, a query would miss what the caller's transaction has just written.
    const moved = whileFolding && !set && executeInstead(db, query, signal);
    if (moved) return moved;
    const movable = query as Executable & { withDb(db: Db): Executable };
    const bound = set && belongsWith(set, root) ? movable.withDb(follow(set)) : query;
    return signal ? bound.execute({ signal }) : bound.execute();
  };

  const load: Load = async (field, parents) => {
    signal?.throwIfAborted();
    const returned = field.fetch(parents, { db, signal });
    if (!field.unfiltered) return fetchChildren(field, returned, execute);
    const set = RecordHolder.read(returned as RecordHolder);
    const handle = follow(set);
    return loadSet(
      { ...set, db: handle },
      field,
      parents,
      { ...context, db: handle },
      readAll,
      values,
    );
  };
  return around ? (field, parents) => around(field, () => load(field, parents)) : load;
}
