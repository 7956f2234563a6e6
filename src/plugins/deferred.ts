import type { KyselyPlugin, OperationNode } from "kysely";
import type { Db } from "../record/level.ts";

// A base given as `(db) => ...` takes the plugins of whichever handle it later runs on. So its
// function gets a handle with none, and we note each subquery that was made from that handle:
// plain Kysely would have shown those to the plugins as queries of their own.

const deferred: WeakSet<OperationNode> = new WeakSet();
const handles: WeakMap<Db, Db> = new WeakMap();

/** The one plugin of a handle from `deferringPlugins`. */
export const DEFERRING: KyselyPlugin = {
  transformQuery({ node }) {
    deferred.add(node);
    return node;
  },
  transformResult: async ({ result }) => result,
};

export function deferringPlugins(db: Db): Db {
  let handle = handles.get(db);
  if (!handle) handles.set(db, (handle = db.withoutPlugins().withPlugin(DEFERRING)));
  return handle;
}

export function isDeferred(node: OperationNode): boolean {
  return deferred.has(node);
}
