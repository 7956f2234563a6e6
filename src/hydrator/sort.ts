import type { Groups } from "./groups.ts";
import { bytesOf } from "./keys.ts";
import type { Row } from "./recorded-shape.ts";

export interface ResolvedSort {
  readonly read: (row: Row) => unknown;
  readonly descending: boolean;
  readonly nullsFirst: boolean;
}

/** A stable sort of entities by their first rows, which reads each value once. */
export function sortGroups({ rows, bounds }: Groups, keys: readonly ResolvedSort[]): Groups {
  const entities: { start: number; end: number; values: unknown[] }[] = [];
  for (let i = 0; i < bounds.length; i += 2) {
    const start = bounds[i]!;
    const values = keys.map((key) => key.read(rows[start]!) ?? null);
    entities.push({ start, end: bounds[i + 1]!, values });
  }

  entities.sort((left, right) => {
    for (let i = 0; i < keys.length; i++) {
      const a = left.values[i];
      const b = right.values[i];
      if (a === b) continue;
      if (a === null || b === null) return (a === null) === keys[i]!.nullsFirst ? -1 : 1;
      const order = compare(a, b);
      if (order !== 0) return keys[i]!.descending ? -order : order;
    }
    return 0;
  });
  return { rows, bounds: entities.flatMap(({ start, end }) => [start, end]) };
}

/** A total order, since `<` alone is not one over mixed types or NaN. */
function compare(a: unknown, b: unknown): number {
  const rank = typeRank(a);
  if (rank !== typeRank(b)) return rank - typeRank(b);
  if (rank === LIST) return compareLists(asList(a)!, asList(b)!);
  const [x, y] = rank === NUMBER ? [a as number, b as number] : [String(a), String(b)];
  return x < y ? -1 : x > y ? 1 : 0;
}

const NUMBER = 0;
const NOT_A_NUMBER = 1;
const TEXT = 2;
const LIST = 3;

function typeRank(value: unknown): number {
  if (typeof value === "string") return TEXT;
  if (typeof value === "bigint" || typeof value === "boolean") return NUMBER;
  if (typeof value === "number" || value instanceof Date) {
    return Number.isNaN(Number(value)) ? NOT_A_NUMBER : NUMBER;
  }
  return asList(value) ? LIST : TEXT;
}

function asList(value: unknown): ArrayLike<unknown> | undefined {
  return Array.isArray(value) ? value : bytesOf(value);
}

function compareLists(a: ArrayLike<unknown>, b: ArrayLike<unknown>): number {
  for (let i = 0; i < a.length && i < b.length; i++) {
    const order = compare(a[i], b[i]);
    if (order !== 0) return order;
  }
  return a.length - b.length;
}
