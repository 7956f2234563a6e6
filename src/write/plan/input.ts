import type { OperationNode } from "kysely";
import { isLimited } from "../../record/amount.ts";
import { findAttached } from "../../record/collections.ts";
import type { RecordedJoin } from "../../record/level.ts";
import { invalidArgument, isRecord } from "../../shared/arguments.ts";
import {
  InvalidArgumentError,
  QueryTooComplexError,
  quoteAll,
  UnsupportedOperationError,
} from "../../shared/errors.ts";
import { namesOf, toValueNode } from "../values.ts";
import { cannotNest, relationOf, type Relation } from "./relation.ts";
import { childTarget, type Target } from "./target.ts";

// Takes nested values apart, place by place in the set. It needs no database, so values of the
// wrong shape are refused before anything is sent.

export type Call = "insert" | "update" | "upsert";

/** All the values that were given for one place in the set. */
export interface Input {
  readonly target: Target;
  /** How its rows are tied to their parents. The root has none. */
  readonly relation: Relation | undefined;
  readonly entries: Entry[];
  /** Each column that was given, with the place of the first entry that has it. */
  readonly columns: Map<string, string>;
  readonly below: Map<RecordedJoin, Input>;
}

/** One object or bare key among the values. */
export interface Entry {
  /** Where it is, for errors: `order.lines[2]`. */
  readonly place: string;
  /**
   * A `new` row is inserted, a `known` one has to exist, and `either` is inserted unless it does.
   * A `key` names a row to link, and `gone` one to remove.
   */
  readonly role: "new" | "known" | "either" | "key" | "gone";
  readonly values: ReadonlyMap<string, OperationNode>;
  readonly related: ReadonlyMap<Input, Related> | undefined;
}

/** What one entry has under the name of one join. */
export interface Related {
  readonly entries: readonly Entry[];
  /** Whether these are to be the only rows of the relation. */
  readonly replaces: boolean;
}

interface Reading {
  readonly call: Call;
  readonly root: Target;
  /** The objects on the way down to the one being read. */
  readonly above: Set<unknown>;
}

/** Each level of values takes a statement, and a tree is read no deeper than this. */
const MAX_DEPTH = 1000;

const ROOT_ROLES = { insert: "new", update: "known", upsert: "either" } as const;

export function readInput(root: Target, call: Call, values: unknown): Input {
  const reading = { call, root, above: new Set() };
  const input = inputOf(root, undefined);
  const isList = call !== "update" && Array.isArray(values);
  if (!isList) addObject(reading, input, values, root.path, ROOT_ROLES[call]);
  for (let i = 0; isList && i < values.length; i++) {
    addObject(reading, input, values[i], `${root.path}[${i}]`, ROOT_ROLES[call]);
  }
  return input;
}

/** The columns by which an object is found among existing rows. */
export function matchByOf({ level, keys }: Target): readonly string[] {
  return level.writable?.matchBy ?? keys;
}

/** Whether values may set a column of a row that exists, or write under a join. */
export function isField({ level }: Target, name: string): boolean {
  return level.writable?.fields?.includes(name) ?? true;
}

/** The key columns that are given though they may not be written, as when a form sends back an id. */
export function readOnlyKeys({ target, columns }: Input): string[] {
  return target.keys.filter((name) => columns.has(name) && !isField(target, name));
}

function inputOf(target: Target, relation: Relation | undefined): Input {
  return { target, relation, entries: [], columns: new Map(), below: new Map() };
}

function addObject(
  reading: Reading,
  input: Input,
  given: unknown,
  place: string,
  role: Entry["role"],
): Entry {
  if (!isRecord(given)) throw invalidArgument(`the values of ${place}`, "an object", given);
  const { call, above } = reading;
  const { target, relation } = input;
  const values = new Map<string, OperationNode>();
  let related: Map<Input, Related> | undefined;

  for (const name of namesOf(given)) {
    const value = given[name];
    if (value === undefined) continue;
    // Forms give a new row a null key.
    const isWholeKey = target.keys.length === 1 && target.keys[0] === name;
    if (value === null && isWholeKey && role !== "known" && target.level.writable) continue;
    const repeated = relation?.join.recursion && relation.join.key === name && relation.join;
    if (!repeated && !isField(target, name)) checkFinds(reading, input, role, place, name);
    const join = repeated || target.level.joins.find(({ key }) => key === name);
    // A join that a save may not write can have the name of a column.
    if (join && (call === "insert" || join.child.writable)) {
      if (above.has(given) || above.size === MAX_DEPTH) throw tooDeep(target.path);
      const below = inputUnder(reading, input, join);
      above.add(given);
      (related ??= new Map()).set(below, readRelated(reading, below, value, `${place}.${name}`));
      above.delete(given);
      continue;
    }
    if (!input.columns.has(name)) {
      if (call === "insert" && findAttached(target.level, name)) {
        throw cannotNest(`${place}.${name}`, "it is an attach");
      }
      input.columns.set(name, place);
    }
    values.set(name, toValueNode(value, place, name));
  }
  const entry = { place, role, values, related };
  input.entries.push(entry);
  return entry;
}

/** A column that is no field may still find a row, or help to make one. */
function checkFinds(
  { call }: Reading,
  { target, relation }: Input,
  role: Entry["role"],
  place: string,
  name: string,
): void {
  const { fields, matchBy } = target.level.writable!;
  const isKey = target.keys.includes(name) && (call !== "insert" || role !== "new");
  if (isKey || ((relation || call !== "update") && matchBy?.includes(name))) return;
  throw new InvalidArgumentError(
    `Expected only writable fields at ${place}, but got ${place}.${name}. The fields are: ` +
      `${quoteAll(fields!)}. Leave it out, or add it to the fields of writable().`,
  );
}

function readRelated(reading: Reading, input: Input, given: unknown, place: string): Related {
  const { join, junction } = input.relation!;
  const isSave = reading.call !== "insert";
  const isMany = join.mode === "many";
  // Rows that several parents may share can be named by their keys.
  const isShared = junction !== undefined || !isMany;
  const role = join.child.writable && (isSave || isShared) ? "either" : "new";
  const add = (item: unknown, at: string, as: Entry["role"]): Entry => {
    const takesKey = junction !== undefined || (!isMany && role === "either");
    const isKey = as === "gone" || (takesKey && !isRecord(item));
    return isKey
      ? addKey(input, item, at, as === "gone" ? as : "key")
      : addObject(reading, input, item, at, as);
  };
  const addAll = (items: unknown, at: string, as: Entry["role"]): Entry[] => {
    if (!Array.isArray(items)) throw invalidArgument(`the values of ${at}`, "an array", items);
    return Array.from(items, (item, i) => add(item, `${at}[${i}]`, as));
  };

  if (isMany && isSave && isRecord(given)) {
    const roles: Record<string, Entry["role"]> = junction
      ? { add: "either", remove: "gone" }
      : { add: "new", update: "known", remove: "gone" };
    const entries = namesOf(given).flatMap((name) => {
      if (given[name] === undefined) return [];
      if (Object.hasOwn(roles, name)) return addAll(given[name], `${place}.${name}`, roles[name]!);
      const expected = `one of ${quoteAll(Object.keys(roles))}`;
      throw invalidArgument(`each property of ${place}`, expected, name);
    });
    return { entries, replaces: false };
  }
  if (isSave && isLimited(join.child)) throw cannotReplace(place);
  if (isMany) return { entries: addAll(given, place, role), replaces: true };
  const isAbsent = given === null && join.mode === "one" && !join.required;
  return { entries: isAbsent ? [] : [add(given, place, role)], replaces: true };
}

/** Through a junction, a bare key is a value of the `to` column. A composite one is an array. */
function addKey(input: Input, given: unknown, place: string, role: Entry["role"]): Entry {
  const { target, relation, columns } = input;
  const names = relation!.junction ? relation!.links.map(({ child }) => child) : target.keys;
  const parts: unknown[] = names.length > 1 && Array.isArray(given) ? Array.from(given) : [given];
  const isValue = (part: unknown): boolean =>
    part !== null && part !== undefined && !Array.isArray(part) && !isRecord(part);
  if (parts.length !== names.length || !parts.every(isValue)) {
    const key = names.length > 1 ? `an array of values for ${quoteAll(names)}` : "a key";
    throw invalidArgument(place, role === "gone" ? key : `an object or ${key}`, given);
  }
  for (const name of names) if (!columns.has(name)) columns.set(name, place);
  const values = new Map(names.map((name, i) => [name, toValueNode(parts[i], place, name)]));
  const entry = { place, role, values, related: undefined };
  input.entries.push(entry);
  return entry;
}

function inputUnder({ root }: Reading, parent: Input, join: RecordedJoin): Input {
  const known = parent.below.get(join);
  if (known) return known;
  if (!join.loaded && !join.isUnpicked) {
    throw new InvalidArgumentError(
      `Expected no values under ${parent.target.path}.${join.key}, since without() took that ` +
        "join out, but there are some. Leave them out, or write through a set that loads it.",
    );
  }
  const target = childTarget(root, parent.target, join);
  const input = inputOf(target, relationOf(parent.target, join, target));
  parent.below.set(join, input);
  return input;
}

function cannotReplace(place: string): UnsupportedOperationError {
  return new UnsupportedOperationError(
    `Expected the set under ${place} to have no limit or offset, since these values replace all ` +
      "its rows, but it has one. Give { add, update, remove }, or save through a set without it.",
  );
}

function tooDeep(path: string): QueryTooComplexError {
  return new QueryTooComplexError(
    `Expected the values at ${path.slice(0, 200)} to nest at most ${MAX_DEPTH} deep, but they ` +
      "go on, or contain themselves.",
  );
}
