import { setOwn } from "../hydrator/columns.ts";
import { matchKey } from "../hydrator/keys.ts";
import type { Row } from "../hydrator/recorded-shape.ts";
import { isLimited } from "../record/amount.ts";
import type { RecordedLevel } from "../record/level.ts";
import { invalidArgument, isObject } from "../shared/arguments.ts";
import { quoteAll, UnsupportedOperationError } from "../shared/errors.ts";
import { loadSet } from "./attaches/set.ts";
import { resolveRead, runContext } from "./context.ts";
import { Read } from "./read.ts";

/** Loads the set as if it were attached to one parent for each key. */
export async function executeByKeys(
  level: RecordedLevel,
  keys: unknown,
  options: unknown,
): Promise<unknown[]> {
  const { keyBy } = level.shape;
  const context = runContext(level, options);
  if (!Array.isArray(keys)) throw invalidArgument("the keys", "an array", keys);
  const parents = Array.from(keys, (key, i) => toParent(key, i, keyBy));
  checkLoadable(level);
  context.signal?.throwIfAborted();

  const match = { matchChild: keyBy, toParent: keyBy, normalize: undefined };
  const idOf = matchKey(keyBy, loosely);
  const entities = new Map<Row, unknown>();
  for (const round of inRounds(parents, keyBy)) {
    const { children, ids } = await loadSet(
      level,
      match,
      round,
      context,
      Read.all,
      undefined,
      loosely,
    );
    const found = new Map(ids.map((id, i) => [id, children[i]]));
    for (const parent of round) entities.set(parent, found.get(idOf(parent)));
  }
  return parents.map((parent) => entities.get(parent));
}

function checkLoadable(level: RecordedLevel): void {
  resolveRead(level, "executeByKeys");
  if (!isLimited(level)) return;
  throw new UnsupportedOperationError(
    `Expected executeByKeys() to be called on a set with no limit or offset, but ${level.alias} ` +
      "has one. The keys say which entities to load: call clearLimit() and clearOffset().",
  );
}

function toParent(key: unknown, index: number, keyBy: readonly string[]): Row {
  const parts: unknown = keyBy.length === 1 || key === null ? keyBy.map(() => key) : key;
  if (!Array.isArray(parts))
    throw invalidArgument(`keys[${index}]`, `an array of values for ${quoteAll(keyBy)}`, key);
  if (parts.length !== keyBy.length) {
    const expected = `${keyBy.length}, one value for each of ${quoteAll(keyBy)}`;
    throw invalidArgument(`the length of keys[${index}]`, expected, parts.length);
  }
  const parent: Row = {};
  keyBy.forEach((name, i) => {
    if (isValue(parts[i])) return setOwn(parent, name, parts[i]);
    const place = `keys[${index}]${keyBy.length === 1 ? "" : `[${i}]`}`;
    throw invalidArgument(place, `a single value of "${name}"`, parts[i]);
  });
  return parent;
}

/** Dates, bytes and decimals are values. A row, a list or a piece of SQL is a mistake. */
function isValue(part: unknown): boolean {
  if (!isObject(part)) return !["undefined", "function", "symbol"].includes(typeof part);
  const isRecord = [Object.prototype, null].includes(Object.getPrototypeOf(part));
  return !isRecord && !Array.isArray(part) && !("toOperationNode" in part);
}

/**
 * The database may find a key under another spelling: a UUID in capitals, "7.0" for 7, or "ada" for
 * "Ada" under some collations. This gives all such spellings one form. It only pairs the rows that
 * came with the keys that were sent, so the database still decides what is equal.
 */
function loosely(value: unknown): unknown {
  if (typeof value !== "string") return value;
  const text = value.normalize("NFKD").toUpperCase().replaceAll(/\p{M}/gu, "").trim();
  const [, sign, whole, fraction = ""] = /^(?:\+|(-))?(\d+)(?:\.(\d*))?$/.exec(text) ?? [];
  if (whole === undefined)
    return /^\{?[\dA-F-]{32,39}\}?$/.test(text) ? text.replaceAll(/\W/g, "") : text;
  const digits = fraction.slice(0, [...fraction].findLastIndex((digit) => digit !== "0") + 1);
  return `${sign ?? ""}${whole.replace(/^0+(?=\d)/, "")}${digits && `.${digits}`}`;
}

/**
 * Puts spellings that `loosely` cannot tell apart, such as "a" and "A", in different rounds, since
 * they may be two entities. There is nearly always one round.
 */
function inRounds(parents: readonly Row[], keyBy: readonly string[]): Row[][] {
  const columns = keyBy.map((name) => ({
    exactOf: matchKey([name]),
    looseOf: matchKey([name], loosely),
    spellings: new Map<unknown, Map<unknown, number>>(),
  }));
  const rounds = new Map<string, Row[]>();
  for (const parent of parents) {
    const turns = columns.map(({ exactOf, looseOf, spellings }) => {
      const [exact, loose] = [exactOf(parent), looseOf(parent)];
      const seen = spellings.get(loose) ?? new Map<unknown, number>();
      spellings.set(loose, seen);
      if (!seen.has(exact)) seen.set(exact, seen.size);
      return seen.get(exact);
    });
    const round = rounds.get(turns.join()) ?? [];
    rounds.set(turns.join(), round);
    round.push(parent);
  }
  return [...rounds.values()];
}
