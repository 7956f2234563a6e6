import type { Dialect } from "../../dialects/dialect.ts";
import { matchKey, type KeyId } from "../../hydrator/keys.ts";
import type { Callback, Row } from "../../hydrator/recorded-shape.ts";
import { isInexact, type Match } from "./among.ts";

// One `in` list finds the children of any number of parents that differ in one column. Parents
// that differ in several, or in a timestamp, need a condition each, or the statement would fetch
// every mix of their values and all that lies between them.

/** The parents that have the same children. */
export interface Wanted {
  readonly id: KeyId;
  readonly parents: Row[];
}

/** Those that share a condition. */
export type Group = readonly Wanted[];

/** Each further condition slows the planner, and the test of every row that no index finds. */
const MAX_GROUPS = 250;
const MAX_LISTS = 50;

export function toGroups(
  parents: readonly Row[],
  { toParent: columns, encoders }: Match,
  identify: Callback | undefined,
  dialect: Dialect,
): Group[] {
  const idOf = matchKey(columns, identify);
  const all = Array.from(groupBy(parents, idOf), ([id, alike]) => ({ id, parents: alike }));
  if (all.length === 0) return [];
  const valueOf = (wanted: Wanted, name: string): unknown => wanted.parents[0]![name];
  const ranged = columns.filter((name, i) => {
    const stored = encoders?.[i] ?? ((value: unknown) => value);
    return all.some((each) => isInexact(stored(valueOf(each, name)), dialect));
  });
  if (columns.length === 1 && ranged.length === 0) return [all];

  const variety = (name: string): number => new Set(parents.map(matchKey([name], identify))).size;
  const [listed] = columns
    .filter((name) => !ranged.includes(name))
    .toSorted((a, b) => variety(b) - variety(a));
  const groupOf = matchKey(
    columns.filter((name) => name !== listed),
    identify,
  );
  const grouped = (): Group[] => [...groupBy(all, (each) => groupOf(each.parents[0]!)).values()];
  const [first] = ranged;
  if (first === undefined) return merged(grouped());
  // In order, each batch covers a short stretch of the ranged column.
  all.sort((a, b) => Number(valueOf(a, first)) - Number(valueOf(b, first)));
  return grouped();
}

/** Lists can be joined at the price of a few stray rows, which is less than that of more statements. */
function merged(groups: readonly Group[]): Group[] {
  const size = Math.ceil(groups.length / MAX_LISTS);
  return Array.from({ length: Math.ceil(groups.length / size) }, (_, i) =>
    groups.slice(i * size, (i + 1) * size).flat(),
  );
}

/** Takes up to `size` of the wanted values for one statement, and gives what is left. */
export function takeBatch(groups: readonly Group[], size: number): [batch: Group[], rest: Group[]] {
  const batch: Group[] = [];
  let room = size;
  for (const group of groups) {
    if (room === 0 || batch.length === MAX_GROUPS) break;
    batch.push(group.slice(0, room));
    if (group.length > room) return [batch, [group.slice(room), ...groups.slice(batch.length)]];
    room -= group.length;
  }
  return [batch, groups.slice(batch.length)];
}

function groupBy<T>(items: readonly T[], idOf: (item: T) => KeyId | undefined): Map<KeyId, T[]> {
  const groups = new Map<KeyId, T[]>();
  for (const item of items) {
    const id = idOf(item);
    if (id === undefined) continue;
    if (groups.has(id)) groups.get(id)!.push(item);
    else groups.set(id, [item]);
  }
  return groups;
}
