import { expressionBuilder } from "kysely";
import { InvalidJoinedQuerySetError, UnsupportedOperationError } from "../shared/errors.ts";
import { checkBoolean, checkFunction, checkName } from "../shared/arguments.ts";
import { shapeOf } from "../hydrator/create-hydrator.ts";
import {
  addAttached,
  addExtension,
  addExtras,
  addFields,
  addMap,
  addOmissions,
  merge,
  type RecordedShape,
} from "../hydrator/shape.ts";
import { toAmount } from "../record/amount.ts";
import { checkDb, createLevel, kindOf, rebase, toBase, type BaseKind } from "../record/base.ts";
import {
  addCount,
  addFilter,
  addJoin,
  modifyCollection,
  reshape,
  unload,
} from "../record/collections.ts";
import { RecordHolder } from "../record/holder.ts";
import type { RecordedLevel } from "../record/level.ts";
import { writes } from "../sql/kysely/inspect.ts";
import { cannotJoinWrite } from "../sql/resolve/tree.ts";
import { toCondition, toNode, toOrder, toWriteBase } from "./arguments.ts";
import { JOIN_KINDS, type JoinName } from "./join-kinds.ts";
import { RunnableImpl } from "./runnable.ts";

// The untyped bodies behind the interfaces in `types/`, which hold the documentation.

const { read } = RecordHolder;

export function toSet(level: RecordedLevel): MappedQuerySetImpl {
  return level.shape.maps.length > 0 ? new MappedQuerySetImpl(level) : new QuerySetImpl(level);
}

class MappedQuerySetImpl extends RunnableImpl {
  where(...args: unknown[]): unknown {
    const { base, alias } = read(this);
    if (base.where) return this.#change({ base: base.where(...args) });
    throw new UnsupportedOperationError(
      `Expected where() to have a select, update or delete to filter, but ${alias} is an insert. ` +
        "Put the condition in its onConflict(), or in the select that it inserts from.",
    );
  }

  modify(change: unknown): unknown {
    const level = read(this);
    const changed = checkFunction("the argument of modify()", change)(level.base);
    return toSet(rebase(level, toBase(kindOf(level.base), changed)));
  }

  whereHas(key: string, filter?: unknown): unknown {
    return toSet(addFilter(read(this), key, false, nestedChange(read(this), key, filter ?? keep)));
  }

  whereHasNot(key: string, filter?: unknown): unknown {
    return toSet(addFilter(read(this), key, true, nestedChange(read(this), key, filter ?? keep)));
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
    return this.#change({ front: [...read(this).front, toNode("the modifier", modifier)] });
  }

  modifyEnd(modifier: unknown): unknown {
    return this.#change({ end: [...read(this).end, toNode("the modifier", modifier)] });
  }

  map(map: unknown): unknown {
    return this.#change({ shape: addMap(read(this).shape, map) });
  }

  compact(): unknown {
    return this.#change({ compact: true });
  }

  withDb(db: unknown): unknown {
    return this.#change({ db: checkDb(db) });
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
    return toSet({ ...rebase(level, toBase(kind, query, level.origin.home)), sharesCtes: true });
  }
}

class QuerySetImpl extends MappedQuerySetImpl {
  static {
    for (const name of Object.keys(JOIN_KINDS) as JoinName[]) {
      const value = function (this: QuerySetImpl, ...args: unknown[]): unknown {
        return toSet(join(read(this), name, args));
      };
      Object.defineProperty(this.prototype, name, { value, writable: true, configurable: true });
    }
  }

  override modify(first: unknown, change?: unknown): unknown {
    if (typeof first !== "string") return super.modify(first);
    const level = read(this);
    const changeFetched = checkFunction("the second argument of modify()", change);
    return toSet(modifyCollection(level, first, nestedChange(level, first, change), changeFetched));
  }

  withCount(key: string, name: unknown): unknown {
    return toSet(addCount(read(this), key, checkName("the name of the count", name)));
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

  with(hydrator: unknown): unknown {
    return this.#reshape((shape) => merge(shape, shapeOf(hydrator)));
  }

  attachMany(key: unknown, fetch: unknown, match: unknown): unknown {
    return this.#reshape((shape) => addAttached(shape, "many", key, fetch, match));
  }

  attachOne(key: unknown, fetch: unknown, match: unknown): unknown {
    return this.#reshape((shape) => addAttached(shape, "one", key, fetch, match));
  }

  attachOneOrThrow(key: unknown, fetch: unknown, match: unknown): unknown {
    return this.#reshape((shape) => addAttached(shape, "oneOrThrow", key, fetch, match));
  }

  #reshape(change: (shape: RecordedShape) => RecordedShape): MappedQuerySetImpl {
    return toSet(reshape(read(this), change(read(this).shape)));
  }
}

function join(
  parent: RecordedLevel,
  name: JoinName,
  [given, nested, ...condition]: unknown[],
): RecordedLevel {
  const key = checkName("the collection key", given);
  const eb = expressionBuilder();
  const qs = (select: unknown, keyBy?: unknown): MappedQuerySetImpl =>
    toSet(createLevel(parent.origin, key, toBase("select", select, eb), keyBy, false));

  const child = toChild(parent, key, typeof nested === "function" ? nested({ eb, qs }) : nested);
  const on = name.startsWith("cross") ? undefined : toCondition([key, parent.alias], condition);
  return addJoin(parent, { ...JOIN_KINDS[name], key, child, on });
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

function toChild(parent: RecordedLevel, key: string, set: unknown): RecordedLevel {
  const path = `${parent.alias}.${key}`;
  if (!(set instanceof RecordHolder)) {
    throw new InvalidJoinedQuerySetError(
      `Expected a query set at ${path}, but got something else. Wrap a Kysely select in qs(...).`,
    );
  }
  const child = read(set);
  if (child.sharesCtes && writes(child.base.toOperationNode())) throw cannotJoinWrite(path);
  return child;
}

function keep(value: unknown): unknown {
  return value;
}
