import { QueryTooComplexError, quoteAll, UnknownCollectionError } from "../shared/errors.ts";
import { define, type Attached, type RecordedShape } from "../hydrator/shape.ts";
import { joinsUsedBy, type RecordedJoin, type RecordedLevel } from "./level.ts";

const MAX_DEPTH = 32;

/** Declares a join, in place of anything else of its name. */
export function addJoin(
  level: RecordedLevel,
  declared: Omit<RecordedJoin, "depth" | "loaded">,
): RecordedLevel {
  const { key, child } = declared;
  const join: RecordedJoin = { ...declared, loaded: true, depth: depthThrough(key, child) };
  const rest = forget(level, key);
  return { ...rest, joins: [...rest.joins, join] };
}

/** Takes on a new shape, whose collections replace joins of the same key. */
export function reshape(level: RecordedLevel, shape: RecordedShape): RecordedLevel {
  const replaced = (key: string): boolean =>
    shape.outputs.some(({ kind, name }) => name === key && ["nested", "attached"].includes(kind));
  return { ...level, shape, joins: level.joins.filter(({ key }) => !replaced(key)) };
}

/** Changes a joined set, or what an attach's fetch returns. */
export function modifyCollection(
  level: RecordedLevel,
  key: string,
  changeSet: (child: RecordedLevel) => RecordedLevel,
  changeFetched: (fetched: unknown) => unknown,
): RecordedLevel {
  const attached = findAttached(level, key);
  if (!attached) {
    const join = findJoin(level, key, "modify");
    return replaceJoin(level, join, withChild(join, changeSet(join.child)));
  }
  const fetch: Attached["fetch"] = (...args) => changeFetched(attached.fetch(...args));
  return { ...level, shape: define(level.shape, [{ ...attached, fetch }]) };
}

export function unload(level: RecordedLevel, key: string): RecordedLevel {
  if (findAttached(level, key)) return forget(level, key);
  const join = findJoin(level, key, "without");
  return replaceJoin(level, join, { ...join, loaded: false });
}

export function addFilter(
  level: RecordedLevel,
  key: string,
  negated: boolean,
  narrow: (child: RecordedLevel) => RecordedLevel,
): RecordedLevel {
  const declared = findJoin(level, key, negated ? "whereHasNot" : "whereHas");
  const join = withChild(declared, narrow(declared.child));
  return { ...level, filters: [...level.filters, { declared, narrow, join, negated }] };
}

export function addCount(level: RecordedLevel, key: string, name: string): RecordedLevel {
  const join = findJoin(level, key, "withCount");
  const rest = forget(level, name);
  return { ...rest, counts: [...rest.counts, { name, join }] };
}

function forget(level: RecordedLevel, name: string): RecordedLevel {
  const outputs = level.shape.outputs.filter((output) => output.name !== name);
  return {
    ...level,
    shape: { ...level.shape, outputs },
    joins: level.joins.filter(({ key }) => key !== name),
    counts: level.counts.filter((count) => count.name !== name),
  };
}

/** Filters and counts follow the join they were declared on, so call order does not matter. */
function replaceJoin(level: RecordedLevel, old: RecordedJoin, join: RecordedJoin): RecordedLevel {
  return {
    ...level,
    joins: level.joins.map((each) => (each === old ? join : each)),
    counts: level.counts.map((count) => (count.join === old ? { ...count, join } : count)),
    filters: level.filters.map((filter) => {
      if (filter.declared !== old) return filter;
      const child = join.child === old.child ? filter.join.child : filter.narrow(join.child);
      return { ...filter, declared: join, join: withChild(join, child) };
    }),
  };
}

function withChild(join: RecordedJoin, child: RecordedLevel): RecordedJoin {
  return { ...join, child, depth: depthThrough(join.key, child) };
}

function depthThrough(key: string, child: RecordedLevel): number {
  const depth = 1 + Math.max(0, ...joinsUsedBy(child).map((join) => join.depth));
  if (depth <= MAX_DEPTH) return depth;
  throw new QueryTooComplexError(
    `Expected joins to nest at most ${MAX_DEPTH} deep, but "${key}" makes it ${depth}. ` +
      "Load the deeper levels with an attach, or use a recursive CTE as the base query.",
  );
}

function findAttached(level: RecordedLevel, key: string): Attached | undefined {
  const output = level.shape.outputs.find(({ name }) => name === key);
  return output?.kind === "attached" ? output : undefined;
}

function findJoin(level: RecordedLevel, key: string, method: string): RecordedJoin {
  const join = level.joins.find((each) => each.key === key);
  if (join) return join;
  throw new UnknownCollectionError(
    `Expected ${method}() to name a join of ${level.alias}, but got "${String(key)}". ` +
      `Its joins are: ${quoteAll(level.joins.map((each) => each.key))}. Declare the join first.`,
  );
}
