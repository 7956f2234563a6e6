import { dialectOf } from "../../dialects/detect.ts";
import type { Children, MatchId } from "../../hydrator/attach.ts";
import { matchKey } from "../../hydrator/keys.ts";
import type { Callback, Row } from "../../hydrator/recorded-shape.ts";
import { handlePlugins, traitsOf } from "../../plugins/known.ts";
import { addFilter } from "../../record/collections.ts";
import type { RecordedLevel } from "../../record/level.ts";
import { selectedColumn } from "../../resolve/columns.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import { resolveNow, type RunContext } from "../context.ts";
import type { Read, Values } from "../read.ts";
import { rootsOf } from "../rows/hydration.ts";
import { isTooLarge } from "../send.ts";
import { amongValues, type Match } from "./among.ts";
import { takeBatch, toGroups, type Group } from "./batches.ts";

/** `Read.all`. It is passed in because `read.ts` loads attaches, so an import would be a cycle. */
export type ReadAll = (set: ResolvedSet) => Read;

/** Every server takes this many parameters with room to spare for the set's own. */
const MAX_VALUES = 20_000;

/** What is tried, and then halved, where SQLite refuses that many. Cloudflare D1 takes 100 in all. */
const FEW_VALUES = 50;

/**
 * Loads a set that is attached in place of a `fetch`, filtered to its parents' values. `identify`
 * gives what a value of either side is compared by.
 */
export async function loadSet(
  level: RecordedLevel,
  field: Match,
  parents: readonly Row[],
  context: RunContext,
  readAll: ReadAll,
  values: Values | undefined,
  identify: Callback | undefined = field.normalize,
): Promise<Children> {
  const { matchChild, toParent, normalize } = field;
  const dialect = dialectOf(level.db, level.origin.dialect);
  // The base query may give one child twice, once for each of two parents. Adding the matched
  // columns to the key keeps those two rows from merging.
  const keyBy = [...new Set([...level.shape.keyBy, ...matchChild])];
  const keyed = { ...level, shape: { ...level.shape, keyBy } };
  const match = {
    matchChild,
    toParent,
    normalize,
    encoders: encodersOf(keyed, matchChild, values),
  };
  const children: unknown[] = [];
  const ids: MatchId[] = [];

  const loadBatch = async (batch: readonly Group[]): Promise<void> => {
    const groups = batch.map((group) => group.flatMap((each) => each.parents));
    const filter = amongValues(match, groups, dialect);
    const read = readAll(resolveNow(addFilter(keyed, filter, []), values));
    const fetched = await read.fetch(context, values);
    if (!fetched) return;
    const { shape } = fetched;
    const roots = rootsOf(fetched);
    const sources = matchChild.map((name) =>
      shape.columns.source(shape.keyBy[keyBy.indexOf(name)]!),
    );
    const childKeyOf = matchKey(sources, identify);
    const wanted = new Set<MatchId>(batch.flat().map(({ id }) => id));
    const bounds: number[] = [];
    for (let i = 0; i < roots.bounds.length; i += 2) {
      const id = childKeyOf(roots.rows[roots.bounds[i]!]!);
      if (!wanted.has(id)) continue;
      bounds.push(roots.bounds[i]!, roots.bounds[i + 1]!);
      ids.push(id);
    }
    for (const child of await read.fold(shape, { ...roots, bounds }, context, values))
      children.push(child);
  };

  let left = toGroups(parents, match, identify, dialect);
  let most = MAX_VALUES;
  while (left.length > 0) {
    const size = Math.ceil(most / matchChild.length);
    const [batch, rest] = takeBatch(left, size);
    const loaded = ids.length;
    try {
      await loadBatch(batch);
      left = rest;
    } catch (error) {
      if (size === 1 || ids.length > loaded || !isTooLarge(dialect, error)) throw error;
      most = Math.min(FEW_VALUES, most / 2);
    }
  }
  return { children, ids };
}

function encodersOf(
  level: RecordedLevel,
  names: readonly string[],
  values: Values | undefined,
): Match["encoders"] {
  if (!handlePlugins(level.db).some((plugin) => traitsOf(plugin).converter)) return undefined;
  const { root, conversions, toDatabase } = resolveNow(level, values);
  return names.map((name) => {
    const column = selectedColumn(root, toDatabase(name));
    return column === undefined ? undefined : conversions?.decoder(root, column)?.encode;
  });
}
