import type { OperationNode } from "kysely";
import { define, type AttachedField, type RecordedShape } from "../hydrator/recorded-shape.ts";
import {
  QueryTooComplexError,
  quoteAll,
  UnknownCollectionError,
  UnsupportedOperationError,
} from "../shared/errors.ts";
import { isLimited } from "./amount.ts";
import {
  joinsUsedBy,
  type RecordedAggregate,
  type RecordedJoin,
  type RecordedLevel,
  type RecordedMatch,
} from "./level.ts";

const MAX_DEPTH = 32;

type ChangeChild = (child: RecordedLevel) => RecordedLevel;

/** Declares a join, in place of anything else of its name, and works out its depth. */
export function addJoin(level: RecordedLevel, declared: RecordedJoin): RecordedLevel {
  const rest = forget(level, declared.key);
  const join = withChild(declared, declared.child);
  return { ...rest, joins: [...rest.joins, join] };
}

/** Takes on a new shape, whose collections replace joins of the same name. */
export function reshape(level: RecordedLevel, shape: RecordedShape): RecordedLevel {
  const replaced = (key: string): boolean =>
    shape.fields.some(({ kind, name }) => name === key && ["nested", "attached"].includes(kind));
  return { ...level, shape, joins: level.joins.filter(({ key }) => !replaced(key)) };
}

export function modifyJoin(level: RecordedLevel, key: string, change: ChangeChild): RecordedLevel {
  const join = findJoin(level, key, "modify");
  return replaceJoin(level, join, withChild(join, change(join.child)));
}

export function replaceFetch(
  level: RecordedLevel,
  attached: AttachedField,
  fetch: AttachedField["fetch"],
): RecordedLevel {
  return { ...level, shape: define(level.shape, [{ ...attached, fetch }]) };
}

export function unload(
  level: RecordedLevel,
  key: string,
  isUnpicked: boolean = false,
): RecordedLevel {
  if (findAttached(level, key)) return forget(level, key);
  const join = findJoin(level, key, "without");
  return replaceJoin(level, join, { ...join, loaded: false, isUnpicked });
}

/** `method` is the user's call, for errors. */
export function matchOf(
  level: RecordedLevel,
  key: string,
  method: string,
  narrow: ChangeChild,
): RecordedMatch {
  return narrowed(findJoin(level, key, method), narrow);
}

export function addFilter(
  level: RecordedLevel,
  condition: OperationNode,
  matches: readonly RecordedMatch[],
): RecordedLevel {
  return { ...level, filters: [...level.filters, { condition, matches }] };
}

export function addAggregate(level: RecordedLevel, aggregate: RecordedAggregate): RecordedLevel {
  const rest = forget(level, aggregate.name);
  return { ...rest, aggregates: [...rest.aggregates, aggregate] };
}

export function findAttached(level: RecordedLevel, key: string): AttachedField | undefined {
  const field = level.shape.fields.find(({ name }) => name === key);
  return field?.kind === "attached" ? field : undefined;
}

function forget(level: RecordedLevel, name: string): RecordedLevel {
  const fields = level.shape.fields.filter((field) => field.name !== name);
  return {
    ...level,
    shape: { ...level.shape, fields },
    joins: level.joins.filter(({ key }) => key !== name),
    aggregates: level.aggregates.filter((aggregate) => aggregate.name !== name),
  };
}

function narrowed(declared: RecordedJoin, narrow: ChangeChild): RecordedMatch {
  const child = narrow(declared.child);
  const join = child === declared.child ? declared : withChild(declared, child);
  return { declared, narrow, join };
}

/** Filters and aggregates follow the join they were declared on, so call order does not matter. */
function replaceJoin(level: RecordedLevel, old: RecordedJoin, join: RecordedJoin): RecordedLevel {
  const follow = (match: RecordedMatch): RecordedMatch => {
    if (match.declared !== old) return match;
    const isSame = join.child === old.child && match.join !== old;
    return isSame ? { ...match, declared: join } : narrowed(join, match.narrow);
  };
  return {
    ...level,
    joins: level.joins.map((each) => (each === old ? join : each)),
    aggregates: level.aggregates.map((each) => ({ ...each, match: follow(each.match) })),
    filters: level.filters.map((each) => ({ ...each, matches: each.matches.map(follow) })),
  };
}

function withChild(join: RecordedJoin, child: RecordedLevel): RecordedJoin {
  if (join.recursion && isLimited(child)) {
    throw new UnsupportedOperationError(
      `Expected the set of the recursive join "${join.key}" to have no limit or offset, but it ` +
        "has one. Use maxDepth to bound the tree, or nest ordinary joins to a fixed depth.",
    );
  }
  const depth = 1 + Math.max(0, ...joinsUsedBy(child).map((below) => below.depth));
  if (depth <= MAX_DEPTH) return { ...join, child, depth };
  throw new QueryTooComplexError(
    `Expected joins to nest at most ${MAX_DEPTH} deep, but "${join.key}" makes it ${depth}. ` +
      "Load the deeper levels with an attach or a recursive join.",
  );
}

function findJoin(level: RecordedLevel, key: string, method: string): RecordedJoin {
  const join = level.joins.find((each) => each.key === key);
  if (join) return join;
  throw new UnknownCollectionError(
    `Expected ${method}() to name a join of ${level.alias}, but got "${String(key)}". ` +
      `Its joins are: ${quoteAll(level.joins.map((each) => each.key))}. Declare the join first.`,
  );
}
