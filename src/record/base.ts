import { invalidArgument, isObject } from "../shared/arguments.ts";
import { createShape } from "../hydrator/recorded-shape.ts";
import type { BaseQuery, Db, RecordedLevel, Origin } from "./level.ts";

export type BaseKind = "select" | "insert" | "update" | "delete";

// Builders are told apart by their methods: their classes differ between copies of Kysely.
const MARKS: Readonly<Record<BaseKind, string>> = {
  select: "isSelectQueryBuilder",
  insert: "onConflict",
  update: "set",
  delete: "using",
};

export function kindOf(base: object): BaseKind | undefined {
  if (!("modifyEnd" in base)) return undefined;
  return (Object.keys(MARKS) as BaseKind[]).find((kind) => MARKS[kind] in base);
}

/** Takes a query, or a function that makes one from what `creator` gives. */
export function toBase(
  kind: BaseKind | undefined,
  query: unknown,
  creator?: () => unknown,
): BaseQuery {
  const base: unknown = typeof query === "function" ? query(creator?.()) : query;
  if (isObject(base) && kindOf(base) === kind) return base as unknown as BaseQuery;
  throw invalidArgument("the base query", `a Kysely ${kind} query`, base);
}

export function createLevel(
  origin: Origin,
  alias: string,
  base: BaseQuery,
  keyBy: unknown,
  sharesCtes: boolean,
): RecordedLevel {
  return {
    origin,
    db: origin.home,
    inline: false,
    compact: false,
    flat: false,
    assumesUniqueKey: false,
    writable: undefined,
    alias,
    base,
    resultWhere: [],
    sharesCtes,
    droppedWhere: false,
    mappedBase: undefined,
    picked: undefined,
    shape: createShape(keyBy),
    joins: [],
    filters: [],
    aggregates: [],
    orders: [],
    orderByKeys: true,
    limit: undefined,
    offset: undefined,
    front: [],
    end: [],
  };
}

/** Swaps in a base that may select other columns. */
export function rebase(level: RecordedLevel, base: BaseQuery): RecordedLevel {
  const mapped = level.shape.maps.length > 0;
  return { ...level, base, mappedBase: mapped ? (level.mappedBase ?? level.base) : undefined };
}

/** Handles are taken by shape, since a read-only one is not a `Kysely`. */
export function checkDb(db: unknown): Db {
  if (isObject(db) && typeof db["getExecutor"] === "function") return db as unknown as Db;
  throw invalidArgument("the database", "a Kysely instance or transaction", db);
}
