import type { KyselyPlugin, QueryId } from "kysely";
import type { Row } from "../../hydrator/recorded-shape.ts";
import { SEPARATOR } from "../../record/level.ts";
import { resultName } from "../../plugins/known.ts";

/** From a name in the statement to the name that plugins give it in results. */
export type Rename = (name: string) => string;

/** The names that a statement selects, and the further ones that its shape depends on. */
export interface Names {
  readonly selected: readonly string[];
  readonly others: readonly string[];
  /** Whether a `*` adds columns that are not listed. */
  readonly star: boolean;
}

/**
 * Learns what plugins of the user's own did to the names. Few do anything, so the real rows are
 * looked at first. `present` has every property that some row has.
 */
export async function learnNames(
  plugins: readonly KyselyPlugin[],
  queryId: QueryId,
  { selected, others, star }: Names,
  present: ReadonlySet<string>,
): Promise<Rename> {
  const known: Rename = (name) => resultName(plugins, name);
  const expected = new Set(selected.map(known));
  const missing = selected.filter((name) => !present.has(known(name)));
  const unknown = [...present].filter((name) => !expected.has(name));
  // With nothing in their place, missing columns were taken out, as by a plugin that strips nulls.
  const suspects = star ? unknown.filter((name) => name.includes(SEPARATOR)) : unknown;
  const lacksOwn = missing.some((name) => !name.includes(SEPARATOR));
  if (missing.length === 0 || (suspects.length === 0 && !(star && lacksOwn))) return known;

  const respelled = respellings(missing, unknown);
  if (respelled) return (name) => respelled.get(name) ?? known(name);
  const probed = await probe(plugins, queryId, [...new Set([...selected, ...others])]);
  return (name) => probed.get(name) ?? name;
}

/** Pairs names that differ only in case and underscores, if that accounts for every one. */
function respellings(
  missing: readonly string[],
  unknown: readonly string[],
): Map<string, string> | undefined {
  const letters = (name: string): string => name.toLowerCase().replaceAll("_", "");
  const pairs = new Map<string, string>();
  for (const name of missing) {
    const [found, ...rivals] = unknown.filter((each) => letters(each) === letters(name));
    if (found === undefined || rivals.length > 0) return undefined;
    pairs.set(name, found).set(name.split(SEPARATOR).at(-1)!, found.split(SEPARATOR).at(-1)!);
  }
  return pairs;
}

/** The last resort: shows each plugin rows of one column each, and sees what it calls them. */
async function probe(
  plugins: readonly KyselyPlugin[],
  queryId: QueryId,
  names: readonly string[],
): Promise<Map<string, string>> {
  let current = names;
  for (const plugin of plugins) {
    const result = { rows: current.map((name): Row => ({ [name]: null })) };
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
