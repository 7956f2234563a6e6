import type { KyselyPlugin } from "kysely";
import type { Db } from "../record/level.ts";
import { DEFERRING } from "./deferred.ts";
import { handlePlugins, schemaIn, traitsOf } from "./known.ts";

// Which plugins a part of a set meets: the running handle's, and any that only the part has.

type Plugins = readonly KyselyPlugin[];

/** The plugins for a nested set, which was defined on `own` and sits in a set defined on `home`. */
export function pluginsForSet(running: Plugins, home: Db, own: Db): Plugins {
  if (own === home) return running;
  const shared = handlePlugins(home);
  const extra = handlePlugins(own).filter((plugin) => !shared.includes(plugin));
  return combinePlugins(running, extra, shared, handlePlugins(own));
}

/** The plugins for a query that brings its own, in a set that was defined on `home`. */
export function pluginsForQuery(running: Plugins, home: Db, own: Plugins): Plugins {
  const extra = own.filter((plugin) => plugin !== DEFERRING && !running.includes(plugin));
  return combinePlugins(running, extra, handlePlugins(home), own);
}

/** The handle for a set that moves from `before` to `db`. If that has no schema, the set's stays. */
export function keepingSchema(db: Db, before: Db): Db {
  const running = handlePlugins(db);
  const schema = schemaIn(running) ? undefined : schemaIn(handlePlugins(before));
  return schema ? withPlugins(db, [schema, ...running]) : db;
}

/** The same connection under other plugins. */
export function withPlugins(db: Db, plugins: Plugins): Db {
  return plugins.reduce((handle, plugin) => handle.withPlugin(plugin), db.withoutPlugins());
}

function combinePlugins(running: Plugins, extra: Plugins, home: Plugins, own: Plugins): Plugins {
  if (extra.length === 0) return running;
  const combined = [...running];
  for (const plugin of extra) {
    const { schema, camelCase } = traitsOf(plugin);
    if (schema !== undefined) {
      // The set's own schema follows the running handle. Any other was asked for, and stays.
      const isAskedFor = plugin === schemaIn(own) && schema !== schemaName(home);
      if (isAskedFor) combined.unshift(plugin);
    } else if (!camelCase || !running.some((each) => traitsOf(each).camelCase)) {
      // It keeps its place after the plugins that it followed, whose work it may expect.
      const before = own.slice(0, own.indexOf(plugin));
      const follows = (each: KyselyPlugin): boolean =>
        traitsOf(each).schema !== undefined ||
        before.some((b) => b === each || (traitsOf(b).camelCase && traitsOf(each).camelCase));
      combined.splice(combined.findLastIndex(follows) + 1, 0, plugin);
    }
  }
  return combined;
}

export function schemaName(plugins: Plugins): string | undefined {
  const plugin = schemaIn(plugins);
  return plugin && traitsOf(plugin).schema;
}
