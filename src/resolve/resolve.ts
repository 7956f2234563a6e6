import type { OperationNode, QueryId } from "kysely";
import { dialectOf } from "../dialects/detect.ts";
import type { Dialect } from "../dialects/dialect.ts";
import { readWithoutPlugins } from "../kysely/internals.ts";
import { modified, modifier } from "../kysely/nodes.ts";
import { isLock, isStatementHint } from "../kysely/raw-sql.ts";
import { DEFERRING } from "../plugins/deferred.ts";
import { arePure, handlePlugins } from "../plugins/known.ts";
import { withMarks, type Marks } from "../plugins/marks.ts";
import type { Execution } from "../plugins/translate.ts";
import { joinsUsedBy, type RecordedLevel } from "../record/level.ts";
import { AmbiguousNameError } from "../shared/errors.ts";
import { Memo } from "../shared/memo.ts";
import { resolveBase } from "./base.ts";
import { beginConversions, type Conversions } from "./conversions.ts";
import { loadedLevels, type ResolvedBase, type ResolvedLevel } from "./level.ts";
import { pickedBase, pickInputs } from "./picked.ts";
import { readLevel, type Reading } from "./reading.ts";
import { resolveLevel } from "./resolve-level.ts";
import type { Scope } from "./scope.ts";
import { withListedStars } from "./selections.ts";
import { filterResult } from "./set-operations.ts";
import { checkFiltered, splitBase, writes, type SplitBase } from "./writes.ts";

/** A set that has been checked and put in the database's names: all that composing SQL needs. */
export interface ResolvedSet extends Tree, Omit<SplitBase, "select"> {
  readonly dialect: Dialect;
  readonly queryId: QueryId;
  readonly writes: boolean;
  /** What plugins put on the root's node, which belongs on the statement's. */
  readonly marks: Marks | undefined;
  readonly conversions: Conversions | undefined;
  readonly front: readonly OperationNode[];
  readonly end: readonly OperationNode[];
  /** What the database calls a name that the user wrote at the root. */
  toDatabase(name: string): string;
}

interface Tree extends Pick<Readonly<Scope>, "hasRawSql" | "pure"> {
  readonly root: ResolvedLevel;
}

const trees: Memo<Tree> = new Memo();

export function resolve(level: RecordedLevel, execution: Execution): ResolvedSet {
  const dialect = dialectOf(level.db, level.origin.dialect);
  checkFiltered(level, readWithoutPlugins(level.base, level.db).node);
  const reading = readRoot(level, execution);
  const { query, fragment, naming } = reading;
  const { select, with: ctes, plainWrite } = splitBase(level, query, dialect);

  // A lock given to `modifyEnd` belongs with the limit. With no joins, both can go in the base.
  const modifiers = level.end.map(fragment);
  const locks = modifiers.some((each) => isLock(modifier(each)));
  const movesIn = locks && level.joins.length === 0;
  const hints = select.frontModifiers?.filter(isStatementHint) ?? [];
  const frontModifiers = select.frontModifiers?.filter((each) => !hints.includes(each));
  const listed = withListedStars(
    hints.length > 0 ? { ...select, frontModifiers } : select,
    {
      path: level.alias,
      tables: level.origin.tables,
      ctes: ctes?.expressions ?? [],
    },
    level.picked !== undefined,
  );
  const base = resolveBase(movesIn ? modified(listed, [], modifiers) : listed, {
    dialect,
    path: level.alias,
    keepsOrder: !level.orderByKeys && level.orders.length === 0,
    lateral: false,
    around: [
      ...(ctes ? [ctes] : []),
      ...level.joins.map(({ on }) => on).filter((on) => on !== undefined),
    ],
  });

  const conversions = beginConversions({ plugins: reading.plugins, dialect, ctes });
  const scope: Scope = {
    conversions,
    queryId: execution.queryId,
    values: execution.values,
    root: level,
    running: reading.plugins,
    dialect,
    ctes: ctes?.expressions ?? [],
    // The columns of a plain write come back under their own names.
    maxNameBytes: plainWrite ? Infinity : dialect.maxNameBytes,
    reserved: level.joins.map(({ key }) => naming.toDatabase(key)),
    tables: 0,
    hasRawSql: false,
    pure: arePure(reading.met),
  };
  // The fields are listed, since V8 is slow to add properties to a spread object.
  const { root, hasRawSql, pure } = recallTree(
    scope,
    reading,
    pickedBase(locks ? { ...base, locked: true } : base, level, undefined, naming, level.alias),
  );
  return {
    root,
    hasRawSql,
    pure,
    dialect,
    queryId: execution.queryId,
    front: [...hints.map(({ rawModifier }) => rawModifier!), ...level.front.map(fragment)],
    end: movesIn ? [] : modifiers,
    with: ctes,
    plainWrite: plainWrite && withMarks(plainWrite, reading.marks),
    marks: reading.marks,
    writes: writes(query),
    conversions,
    toDatabase: naming.toDatabase,
  };
}

/**
 * Whether a set is sure to give the same SQL each time, which Kysely's own plugins do not change.
 */
export function usesOnlyPurePlugins(root: RecordedLevel): boolean {
  const levels = new Set([root]);
  for (const level of levels) for (const { child } of joinsUsedBy(level)) levels.add(child);
  return [...levels].every(({ base, db }) => {
    const own = readWithoutPlugins(base, db).plugins.filter((plugin) => plugin !== DEFERRING);
    return arePure(handlePlugins(db)) && arePure(own);
  });
}

function readRoot(level: RecordedLevel, execution: Execution): Reading {
  const reading = readLevel(level, handlePlugins(level.db), [], execution);
  const { query, fragment, naming } = reading;
  if (query.kind !== "SelectQueryNode" || level.resultWhere.length === 0) return reading;
  return {
    ...reading,
    query: filterResult(query, level.resultWhere.map(fragment), level.alias, naming),
  };
}

/**
 * Most sets are defined once and run with another `where` or limit. Those variations share the same
 * resolved objects below the root, which later stages use as keys for their own caches.
 */
function recallTree(scope: Scope, reading: Reading, given: ResolvedBase): Tree {
  const { root: level, dialect, ctes, conversions } = scope;
  const base = conversions?.base(given, level.resultWhere.length > 0) ?? given;
  const { joins, filters, aggregates, orders, mappedBase, origin, shape } = level;
  const sorted = base.orders.length + orders.length > 0 && JSON.stringify([base.orders, orders]);
  const inputs = [
    dialect,
    origin,
    filters,
    aggregates,
    mappedBase,
    shape.keyBy,
    ...pickInputs(level),
    sorted,
    base.selected.length,
    ...base.selected.map(({ name }) => name),
    ...base.selected.map(({ column }) => column),
    ...base.volatile,
    base.starAt,
    ...reading.met,
    undefined,
    ...reading.plugins,
    ...(conversions?.identify(base) ?? []),
  ];

  const known = scope.pure && ctes.length === 0 ? trees.find(joins, inputs) : undefined;
  if (known) return { ...known, root: { ...known.root, recorded: level, base } };

  const root = resolveLevel(scope, level, reading, base, {
    path: level.alias,
    prefix: "",
    names: [reading.naming.toDatabase(level.alias)],
    mentions: [],
    taken: new Set(),
    above: [],
    helpers: [],
    route: undefined,
  });
  checkFlatNames(root, reading);
  const tree = { root, hasRawSql: scope.hasRawSql, pure: scope.pure };
  if (scope.pure && ctes.length === 0) trees.add(joins, inputs, tree);
  return tree;
}

function checkFlatNames(root: ResolvedLevel, { naming }: Reading): void {
  const owners = new Map<string, string>();
  for (const { outputs, path } of loadedLevels(root)) {
    for (const { flat } of outputs) {
      if (owners.has(flat)) {
        throw new AmbiguousNameError(
          `Expected each column to have a flat name of its own, but "${naming.toUser(flat)}" is ` +
            `that of one at ${owners.get(flat)} and of one at ${path}. Rename a column or a join.`,
        );
      }
      owners.set(flat, path);
    }
  }
}
