import { ExpressionWrapper } from "kysely";
import { shapeOf } from "../hydrator/create-hydrator.ts";
import {
  addAttached,
  addExtension,
  addExtras,
  addFields,
  addMap,
  addOmissions,
  mergeShapes,
  type RecordedShape,
} from "../hydrator/recorded-shape.ts";
import type { Mode } from "../hydrator/types.ts";
import { toAmount } from "../record/amount.ts";
import { checkDb, createLevel, kindOf, rebase, toBase, type BaseKind } from "../record/base.ts";
import {
  addAggregate,
  addFilter,
  addJoin,
  findAttached,
  matchOf,
  modifyJoin,
  replaceFetch,
  reshape,
  unload,
} from "../record/collections.ts";
import { RecordHolder } from "../record/holder.ts";
import {
  hasMarker,
  type RecordedAggregate,
  type RecordedLevel,
  type RecordedMatch,
} from "../record/level.ts";
import { Placeholder } from "../record/placeholder.ts";
import { toWritable } from "../record/writable.ts";
import { checkBoolean, checkFunction, checkName, invalidArgument } from "../shared/arguments.ts";
import { UnsupportedOperationError } from "../shared/errors.ts";
import { hasWhere, isSetOperation } from "../kysely/inspect.ts";
import { readWithoutPlugins } from "../kysely/internals.ts";
import { raw } from "../kysely/nodes.ts";
import { keepingSchema } from "../plugins/choose.ts";
import { deferringPlugins } from "../plugins/deferred.ts";
import {
  checkColumns,
  sharedBuilder,
  checkedNode,
  toOrder,
  toWhere,
  toWriteBase,
} from "./arguments.ts";
import { toCondition, toRecursion } from "./join-conditions.ts";
import { JOIN_KINDS, type JoinName } from "./join-kinds.ts";
import { toAttachedSet, toChild } from "./nested-sets.ts";
import { pick } from "./pick.ts";
import { RunnableImpl } from "./runnable.ts";

// The untyped bodies behind the interfaces in `types/`, which hold the documentation.

const { read } = RecordHolder;

export function toSet(level: RecordedLevel): MappedQuerySetImpl {
  return level.shape.maps.length > 0 ? new MappedQuerySetImpl(level) : new QuerySetImpl(level);
}

class MappedQuerySetImpl extends RunnableImpl {
  where(...args: unknown[]): unknown {
    const { base, alias, db, resultWhere } = read(this);
    if (!base.where) {
      throw new UnsupportedOperationError(
        `Expected where() to have a select, update or delete to filter, but ${alias} is an insert. ` +
          "Put the condition in its onConflict(), or in the select that it inserts from.",
      );
    }
    if (!isSetOperation(readWithoutPlugins(base, db).node))
      return this.#change({ base: base.where(...args) });
    return this.#change({ resultWhere: [...resultWhere, toWhere(args)] });
  }

  modify(change: unknown): unknown {
    const level = read(this);
    const changed = checkFunction("the argument of modify()", change)(level.base);
    return toSet(rebase(level, toBase(kindOf(level.base), changed)));
  }

  filter(...args: unknown[]): unknown {
    const level = read(this);
    const matches: RecordedMatch[] = [];
    const has = (key: string, filter?: unknown): unknown =>
      new ExpressionWrapper(hasMarker(matches.push(toMatch(level, key, "has", filter)) - 1));
    const [build] = args;
    const isCallback = args.length === 1 && typeof build === "function";
    const given = isCallback ? [build(sharedBuilder(), has)] : args;
    if (given.length !== 3) checkedNode("the condition of filter()", given[0]);
    return toSet(addFilter(level, checkColumns("the filter column", toWhere(given)), matches));
  }

  whereHas(key: string, filter?: unknown): unknown {
    const match = toMatch(read(this), key, "whereHas", filter);
    return toSet(addFilter(read(this), hasMarker(0), [match]));
  }

  whereHasNot(key: string, filter?: unknown): unknown {
    const match = toMatch(read(this), key, "whereHasNot", filter);
    return toSet(addFilter(read(this), raw`not ${hasMarker(0)}`, [match]));
  }

  orderBy(column: unknown, how?: unknown): unknown {
    return this.#change({ orders: [...read(this).orders, toOrder(column, how)] });
  }

  clearOrderBy(): unknown {
    return this.#change({ orders: [] });
  }

  orderByKeys(on: unknown = true): unknown {
    return this.#change({ orderByKeys: checkBoolean("the argument of orderByKeys()", on) });
  }

  limit(limit: unknown): unknown {
    return this.#change({ limit: toAmount("limit", limit) });
  }

  offset(offset: unknown): unknown {
    return this.#change({ offset: toAmount("offset", offset) });
  }

  clearLimit(): unknown {
    return this.limit(null);
  }

  clearOffset(): unknown {
    return this.offset(null);
  }

  modifyFront(modifier: unknown): unknown {
    return this.#change({ front: [...read(this).front, checkedNode("the modifier", modifier)] });
  }

  modifyEnd(modifier: unknown): unknown {
    return this.#change({ end: [...read(this).end, checkedNode("the modifier", modifier)] });
  }

  map(map: unknown): unknown {
    return this.#change({ shape: addMap(read(this).shape, map) });
  }

  compact(): unknown {
    return this.#change({ compact: true });
  }

  flat(): unknown {
    return this.#change({ flat: true });
  }

  assumeUniqueKey(): unknown {
    return this.#change({ assumesUniqueKey: true });
  }

  writable(options: unknown = {}): unknown {
    return this.#change({ writable: toWritable(read(this).writable, options) });
  }

  withDb(db: unknown): unknown {
    return this.#change({ db: keepingSchema(checkDb(db), read(this).db) });
  }

  insert(query: unknown): unknown {
    return this.#swap("insert", query);
  }

  update(query: unknown): unknown {
    return this.#swap("update", query);
  }

  delete(query: unknown): unknown {
    return this.#swap("delete", query);
  }

  write(first: unknown, second?: unknown): unknown {
    return this.#swap("select", toWriteBase(read(this).origin.home, first, second));
  }

  $call(callback: unknown): unknown {
    return checkFunction("the argument of $call()", callback)(this);
  }

  $if(condition: unknown, callback: unknown): unknown {
    const change = checkFunction("the second argument of $if()", callback);
    if (condition instanceof Placeholder) {
      throw invalidArgument("the condition of $if()", "known when the set is prepared", condition);
    }
    if (!condition) return this;
    const changed = change(this);
    if (changed instanceof RecordHolder) return changed;
    throw invalidArgument("what the callback of $if() returns", "a query set", changed);
  }

  $castTo(): unknown {
    return this;
  }

  $narrowType(): unknown {
    return this;
  }

  $assertType(): unknown {
    return this;
  }

  #change(changes: Partial<RecordedLevel>): MappedQuerySetImpl {
    return toSet({ ...read(this), ...changes });
  }

  #swap(kind: BaseKind, query: unknown): MappedQuerySetImpl {
    const level = read(this);
    const base = toBase(kind, query, () => deferringPlugins(level.origin.home));
    const hadWhere =
      level.resultWhere.length > 0 || hasWhere(readWithoutPlugins(level.base, level.db).node);
    const droppedWhere = level.droppedWhere || hadWhere;
    return toSet({ ...rebase(level, base), sharesCtes: true, resultWhere: [], droppedWhere });
  }
}

class QuerySetImpl extends MappedQuerySetImpl {
  static {
    for (const name of Object.keys(JOIN_KINDS) as JoinName[]) {
      const value = function (this: QuerySetImpl, ...args: unknown[]): unknown {
        return this.#join(name, args);
      };
      Object.defineProperty(this.prototype, name, { value, writable: true, configurable: true });
    }
  }

  leftJoinManyRecursive(...args: unknown[]): unknown {
    return this.#join("leftJoinMany", args, true);
  }

  leftJoinOneRecursive(...args: unknown[]): unknown {
    return this.#join("leftJoinOne", args, true);
  }

  override modify(key: unknown, callback?: unknown): unknown {
    if (typeof key !== "string") return super.modify(key);
    const level = read(this);
    const change = checkFunction("the second argument of modify()", callback);
    const attached = findAttached(level, key);
    if (!attached) return toSet(modifyJoin(level, key, nestedChange(level, key, change)));

    const { fetch, unfiltered, matchChild } = attached;
    const set = unfiltered && toAttachedSet(level, key, change(fetch([], undefined)), matchChild);
    return toSet(replaceFetch(level, attached, (...args) => set || change(fetch(...args))));
  }

  withCount(key: string, name: unknown, filter?: unknown): unknown {
    return this.#aggregate("withCount", key, name, "count", filter);
  }

  withExists(key: string, name: unknown, filter?: unknown): unknown {
    return this.#aggregate("withExists", key, name, "exists", filter);
  }

  withAggregate(key: string, name: unknown, aggregate: unknown, filter?: unknown): unknown {
    const built = typeof aggregate === "function" ? aggregate(sharedBuilder()) : aggregate;
    const value = checkColumns("the aggregate column", checkedNode("the aggregate", built));
    return this.#aggregate("withAggregate", key, name, value, filter);
  }

  without(key: string): unknown {
    return toSet(unload(read(this), key));
  }

  mapFields(converters: unknown): unknown {
    return this.#reshape((shape) => addFields(shape, converters));
  }

  extras(extras: unknown): unknown {
    return this.#reshape((shape) => addExtras(shape, extras));
  }

  extend(extend: unknown): unknown {
    return this.#reshape((shape) => addExtension(shape, extend));
  }

  omit(columns: unknown): unknown {
    return this.#reshape((shape) => addOmissions(shape, columns));
  }

  pick(fields: unknown): unknown {
    return toSet(pick(read(this), fields));
  }

  with(hydrator: unknown): unknown {
    const other = shapeOf(hydrator);
    if (!other.tree) return this.#reshape((shape) => mergeShapes(shape, other));
    throw new UnsupportedOperationError(
      "Expected with() to get a hydrator without tree(), since a set's limits and counts would " +
        "not see that nesting. Use leftJoinManyRecursive().",
    );
  }

  attachMany(key: unknown, fetch: unknown, match: unknown): unknown {
    return this.#attach("many", key, fetch, match);
  }

  attachOne(key: unknown, fetch: unknown, match: unknown): unknown {
    return this.#attach("one", key, fetch, match);
  }

  attachOneOrThrow(key: unknown, fetch: unknown, match: unknown): unknown {
    return this.#attach("oneOrThrow", key, fetch, match);
  }

  #join(name: JoinName, [given, nested, ...rest]: unknown[], recursive = false): unknown {
    const parent = read(this);
    const key = checkName("the name of the join", given);
    const eb = sharedBuilder();
    const qs = (select: unknown, keyBy?: unknown): MappedQuerySetImpl => {
      const base = toBase("select", select, () => eb);
      return toSet({ ...createLevel(parent.origin, key, base, keyBy, false), inline: true });
    };

    const child = toChild(parent, key, typeof nested === "function" ? nested({ eb, qs }) : nested);
    const { mode, required, lateral } = JOIN_KINDS[name];
    const { on, links, junction, recursion } = recursive
      ? toRecursion(key, parent.alias, rest)
      : toCondition(name, key, parent.alias, rest);
    const join = {
      mode,
      required,
      lateral,
      key,
      child,
      on,
      links,
      junction,
      recursion,
      loaded: true,
      depth: 0,
    };
    return toSet(addJoin(parent, join));
  }

  #aggregate(
    method: string,
    key: string,
    given: unknown,
    value: RecordedAggregate["value"],
    filter: unknown,
  ): unknown {
    const name = checkName(`the name given to ${method}()`, given);
    const match = toMatch(read(this), key, method, filter);
    return toSet(addAggregate(read(this), { name, value, match }));
  }

  #attach(mode: Mode, key: unknown, source: unknown, match: unknown): unknown {
    const isSet = source instanceof RecordHolder;
    const fetch = isSet ? () => source : source;
    const set = this.#reshape((shape) => addAttached(shape, mode, key, fetch, match, isSet));
    if (isSet) {
      const { name, matchChild } = findAttached(read(set), key as string)!;
      toAttachedSet(read(this), name, source, matchChild);
    }
    return set;
  }

  #reshape(change: (shape: RecordedShape) => RecordedShape): MappedQuerySetImpl {
    return toSet(reshape(read(this), change(read(this).shape)));
  }
}

function toMatch(
  parent: RecordedLevel,
  key: string,
  method: string,
  filter: unknown,
): RecordedMatch {
  return matchOf(parent, key, method, nestedChange(parent, key, filter ?? ((set: unknown) => set)));
}

/** Turns a user's `(nested) => nested...` into a change of the nested record. */
function nestedChange(
  parent: RecordedLevel,
  key: string,
  callback: unknown,
): (child: RecordedLevel) => RecordedLevel {
  const change = checkFunction(`the callback for "${key}"`, callback);
  return (child) => toChild(parent, key, change(toSet(child)));
}
