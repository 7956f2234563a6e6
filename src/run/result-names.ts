import type { QueryId } from "kysely";
import type { Db } from "../record/level.ts";
import { pluginsOf } from "../sql/kysely/internals.ts";

/**
 * Asks a handle's plugins what they call each result column, by showing them
 * rows of one null each. Their rules cannot be copied, since users subclass them.
 */
export async function resultNames(
  db: Db,
  queryId: QueryId,
  names: readonly string[],
): Promise<Map<string, string>> {
  let current = names;
  for (const plugin of pluginsOf(db)) {
    const result = { rows: current.map((name) => ({ [name]: null })) };
    try {
      const { rows } = await plugin.transformResult({ result, queryId });
      current = current.map((name, i) => {
        const keys = Object.keys(rows[i] ?? {});
        return keys.includes(name) ? name : (keys[0] ?? name);
      });
    } catch {
      // A plugin that rejects made-up rows checks values; it has already accepted the real ones.
    }
  }
  return new Map(names.map((name, i) => [name, current[i]!]));
}
