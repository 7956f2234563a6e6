import type { Db, RecordedLevel } from "../../record/level.ts";
import { dialectIdentity } from "../../kysely/internals.ts";
import { pluginsForSet, withPlugins } from "../../plugins/choose.ts";
import { handlePlugins, traitsOf } from "../../plugins/known.ts";

/**
 * Whether a set that a `fetch` returned should run on the root's connection. One that was defined
 * on another database, such as a replica, should not.
 */
export function belongsWith(set: RecordedLevel, root: RecordedLevel): boolean {
  if (set.db === root.origin.home) return true;
  const isSameDatabase = [root.db, root.origin.home].some(
    (db) => dialectIdentity(db) === dialectIdentity(set.db),
  );
  return isSameDatabase && !set.db.isTransaction;
}

/**
 * The root's connection, with the plugins that the set would meet if it were joined to the root.
 */
export function handleFor(set: RecordedLevel, root: RecordedLevel): Db {
  const { home } = root.origin;
  const renames = (db: Db): boolean =>
    handlePlugins(db).some((plugin) => traitsOf(plugin).camelCase);
  // A set that was written in the database's own names keeps them.
  const keepsNames = renames(home) && !renames(set.db);
  const running = handlePlugins(root.db);
  const plugins = pluginsForSet(running, home, set.db).filter(
    (plugin) => !keepsNames || !traitsOf(plugin).camelCase,
  );
  const isSame =
    plugins.length === running.length && plugins.every((plugin, i) => plugin === running[i]);
  return isSame ? root.db : withPlugins(root.db, plugins);
}
