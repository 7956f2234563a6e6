import type { OperationNode, SelectQueryNode } from "kysely";
import { SEPARATOR, type RecordedJoin, type RecordedLevel } from "../record/level.ts";
import {
  AmbiguousNameError,
  missingColumn,
  QueryTooComplexError,
  UnsupportedOperationError,
} from "../shared/errors.ts";
import {
  columnName,
  exposedName,
  hasSubquery,
  is,
  isStar,
  selectionsOf,
  tableName,
} from "../kysely/inspect.ts";
import { equalitiesOf, spelledNames } from "../kysely/raw-sql.ts";
import { and, column, enclosed, equals, modified, selection } from "../kysely/nodes.ts";
import { pluginsForSet } from "../plugins/choose.ts";
import { arePure } from "../plugins/known.ts";
import { translate } from "../plugins/translate.ts";
import { resolveBase } from "./base.ts";
import { noteRead, selectedByUser, selectedColumn } from "./columns.ts";
import { correlate, resolveCondition, type Visible } from "./conditions.ts";
import {
  throughColumn,
  treeColumns,
  type ColumnPair,
  type ResolvedBase,
  type ResolvedJoin,
  type ResolvedLevel,
} from "./level.ts";
import { pickedBase } from "./picked.ts";
import { readLevel, type Reading } from "./reading.ts";
import type { Place, Scope } from "./scope.ts";
import { expandStars } from "./selections.ts";
import { filterResult } from "./set-operations.ts";
import { cannotJoinWrite, writes } from "./writes.ts";

/** The level that a join hangs from. */
export interface Parent extends Pick<Place, "prefix" | "above" | "route"> {
  readonly recorded: RecordedLevel;
  readonly visible: Visible;
  readonly reading: Reading;
  /** Resolves the level below, which makes the two functions recursive. */
  resolveChild(
    level: RecordedLevel,
    reading: Reading,
    base: ResolvedBase,
    place: Place,
  ): ResolvedLevel;
}

/** A join whose SQL the plugins have seen, before either side has an alias. */
export interface PreparedJoin {
  readonly join: RecordedJoin;
  readonly child: Reading;
  readonly on: OperationNode | undefined;
}

export function prepareJoin(scope: Scope, parent: Reading, join: RecordedJoin): PreparedJoin {
  const { inline, db } = join.child;
  const plugins = inline
    ? parent.plugins
    : pluginsForSet(scope.running, scope.root.origin.home, db);
  const child = readLevel(join.child, plugins, cteNames(scope), scope);
  scope.pure &&= arePure(child.met);
  return { join, child, on: join.on && parent.fragment(join.on) };
}

/** `taken` holds the aliases of the `from` clause that the child will stand in. */
export function resolveJoin(
  scope: Scope,
  parent: Parent,
  prepared: PreparedJoin,
  taken: Set<string>,
): ResolvedJoin {
  const { join: recorded, child: reading, on } = prepared;
  const { visible, prefix, above } = parent;
  const { naming } = parent.reading;
  const path = `${visible.path}.${recorded.key}`;
  const key = naming.toDatabase(recorded.key);
  checkJoin(scope, recorded, path);
  if (on && key === visible.name) {
    throw new AmbiguousNameError(
      `Expected the name of ${path} to differ from its parent's alias, since the join condition ` +
        `uses both, but each is "${recorded.key}". Rename one.`,
    );
  }

  const lateralReads = new Set<string>();
  const query = childQuery(scope, prepared, path);
  const base = resolveBase(recorded.lateral ? correlate(query, visible, lateralReads) : query, {
    dialect: scope.dialect,
    path,
    keepsOrder: !recorded.child.orderByKeys && recorded.child.orders.length === 0,
    lateral: recorded.lateral,
    around: [],
  });
  const names = [key, naming.toDatabase(recorded.child.alias)];
  const route = { join: recorded, parent: parent.recorded, above: parent.route };
  const picked = pickedBase(base, recorded.child, route, reading.naming, path);
  const converted = scope.conversions?.base(picked, recorded.child.resultWhere.length > 0, visible);
  const child = parent.resolveChild(recorded.child, reading, converted ?? picked, {
    path,
    route,
    prefix: prefix + key + SEPARATOR,
    names: prefix === "" ? names : names.filter((name) => !scope.reserved.includes(name)),
    mentions: on ? [{ node: on, name: key }] : [],
    taken,
    above,
    helpers: recorded.recursion ? Object.values(treeColumns(recorded)).flat() : [],
  });

  const hasRawSql = on !== undefined && spelledNames(on) !== "";
  scope.hasRawSql ||= hasRawSql || recorded.lateral || (on !== undefined && hasSubquery(on));
  const { alias, joins, aggregates, needs } = child;
  const seen = { name: key, alias, path, base: child.base, needs, joins, aggregates };
  const condition = on && resolveCondition(on, visible, seen, naming);
  const { reads = [], childReads = [] } = condition ?? {};
  const encoded =
    condition && (scope.conversions?.encode(condition.on, [visible, child]) ?? condition.on);
  const isEquiJoin = comparesColumns(on) && reads.length === 1 && childReads.length === 1;
  const join: ResolvedJoin = {
    recorded,
    key,
    child,
    on: encoded && (comparesColumns(on) ? encoded : enclosed(encoded)),
    reads: [...new Set([...reads, ...lateralReads])],
    childReads,
    hasRawSql,
    isEquiJoin,
    pairs: condition ? pairsIn(condition.on, visible.alias, child.alias) : [],
    links: [],
  };
  if (recorded.junction) return throughJunction(scope, parent, join, recorded.junction);
  return recorded.recursion ? withLinks(parent, join) : join;
}

function checkJoin({ dialect }: Scope, { lateral, recursion }: RecordedJoin, path: string): void {
  if (lateral && !dialect.lateral) {
    throw new UnsupportedOperationError(
      `Expected a database with lateral joins for ${path}, but this is ${dialect.label}. Use the ` +
        "method without Lateral, with the correlation as its condition: limits there are per parent too.",
    );
  }
  if ((recursion?.maxDepth ?? 0) > dialect.maxRecursion) {
    throw new QueryTooComplexError(
      `Expected a maxDepth of at most ${dialect.maxRecursion} at ${path}, since ${dialect.label} ` +
        `recurses no further, but got ${recursion!.maxDepth}.`,
    );
  }
}

/** The child's query with every column listed, since each needs a flat name. */
function childQuery(scope: Scope, { join, child }: PreparedJoin, path: string): SelectQueryNode {
  const { query, fragment, naming } = child;
  if (query.kind !== "SelectQueryNode" || writes(query)) throw cannotJoinWrite(path);
  const { origin, resultWhere, front, end } = join.child;
  const known = { path, tables: origin.tables ?? scope.root.origin.tables, ctes: scope.ctes };
  const hasStar = selectionsOf(query).some(isStar);
  const listed = hasStar
    ? { ...query, selections: expandStars(query, known).map(selection) }
    : query;
  const filtered = filterResult(listed, resultWhere.map(fragment), path, naming);
  return modified(filtered, front.map(fragment), end.map(fragment));
}

/** The junction becomes part of the child, and the join a plain equality with its other side. */
function throughJunction(
  scope: Scope,
  { reading, visible }: Parent,
  join: ResolvedJoin,
  query: SelectQueryNode,
): ResolvedJoin {
  const parts = (): { fragments: []; names: [] } => ({ fragments: [], names: [] });
  const request = {
    query,
    parts,
    plugins: reading.met,
    home: scope.root.origin.home,
    ctes: cteNames(scope),
  };
  const select = translate(request, scope).query as SelectQueryNode;
  const sides = selectionsOf(select).map((node) => exposedName(node)!);
  const junction = {
    select,
    parentSides: sides.slice(0, join.pairs.length),
    childSides: sides.slice(join.pairs.length),
    to: join.pairs.map(({ child }) => child),
  };
  const pairs = join.pairs.map(({ parent }, i) => ({ parent, child: throughColumn(i) }));
  return {
    ...join,
    child: { ...join.child, junction },
    on: and(
      pairs.map(({ parent, child }) =>
        equals(column(join.child.alias, child), column(visible.alias, parent)),
      ),
    ),
    childReads: pairs.map(({ child }) => child),
    pairs,
  };
}

/** Below the first level, the child is its own parent, and so needs the parent's columns too. */
function withLinks({ visible, reading: { naming } }: Parent, join: ResolvedJoin): ResolvedJoin {
  const { child } = join;
  const links = join.pairs.map(({ parent }) => {
    const name = visible.base.selected.find((each) => each.column === parent)?.name ?? parent;
    const link = selectedColumn(child, name);
    if (link !== undefined) return noteRead(child, link);
    const selected = selectedByUser(child, naming);
    throw missingColumn("parent column", naming.toUser(name), child.path, selected);
  });
  return { ...join, links };
}

function pairsIn(on: OperationNode, parentAlias: string, childAlias: string): ColumnPair[] {
  const pairs: ColumnPair[] = [];
  for (const sides of equalitiesOf(on)) {
    const sideAt = (alias: string): string | undefined => {
      const side = sides.find(
        (s) => is(s, "ReferenceNode") && s.table && tableName(s.table) === alias,
      );
      return side && columnName(side);
    };
    const [parent, child] = [sideAt(parentAlias), sideAt(childAlias)];
    if (parent !== undefined && child !== undefined) pairs.push({ parent, child });
  }
  return pairs;
}

function cteNames({ ctes }: Scope): string[] {
  return ctes.map((cte) => tableName(cte.name.table));
}

function comparesColumns(node: OperationNode | undefined): boolean {
  return (
    is(node, "BinaryOperationNode") &&
    is(node.operator, "OperatorNode") &&
    node.operator.operator === "=" &&
    is(node.leftOperand, "ReferenceNode") &&
    is(node.rightOperand, "ReferenceNode")
  );
}
