import type { CommonTableExpressionNode, OperationNode, SelectQueryNode } from "kysely";
import {
  AmbiguousNameError,
  InvalidJoinedQuerySetError,
  missingColumn,
  UnsupportedOperationError,
} from "../../shared/errors.ts";
import { joinsUsedBy, type RecordedJoin, type RecordedLevel } from "../../record/level.ts";
import { spendTable } from "../budget.ts";
import type { Dialect } from "../dialect.ts";
import { is, isStar, selectionsOf, tableName, writes, type QueryNode } from "../kysely/inspect.ts";
import { modified, parens } from "../kysely/nodes.ts";
import type { Link, Relation } from "../relation.ts";
import { modifiersOf, type Translation } from "./plugins.ts";
import {
  chooseAlias,
  rawText,
  redirect,
  resolveCondition,
  type Mention,
  type Visible,
} from "./references.ts";
import { expandStars, nameOfSelection, withSelections } from "./selections.ts";
import { resolveTerm } from "./terms.ts";
import { hasUniqueKey } from "./uniqueness.ts";

export interface Scope {
  readonly root: RecordedLevel;
  readonly dialect: Dialect;
  readonly translation: Translation;
  readonly ctes: readonly CommonTableExpressionNode[];
}

interface Context extends Scope {
  tables: number;
  opaque: boolean;
}

/** A join with its fragments translated, before its child has an alias. */
interface Pending {
  readonly join: RecordedJoin;
  readonly base: QueryNode;
  readonly on: OperationNode | undefined;
}

/** Where a level stands in the tree. */
interface Place {
  readonly path: string;
  readonly names: readonly string[];
  readonly mentions: readonly Mention[];
  readonly unique: (keys: readonly string[]) => boolean;
  readonly taken: Set<string>;
  readonly above: readonly string[];
}

/** What a whole tree resolves to. */
export interface Tree {
  readonly root: Relation;
  /** Some join condition has raw SQL, so no table may show more columns than were selected. */
  readonly opaque: boolean;
}

/** `select` reads the rows of `base`, which may be a write. */
export function resolveTree(scope: Scope, base: QueryNode, select: SelectQueryNode): Tree {
  const { root: level, translation } = scope;
  const context: Context = { ...scope, tables: 0, opaque: false };
  const named = withSelections(select, selectionsOf(select), level.alias);
  const root = resolveLevel(context, level, named, {
    path: level.alias,
    names: [translation.name(level.alias)],
    mentions: [],
    unique: (keys) => hasUniqueKey(base, keys, []),
    taken: new Set(),
    above: [],
  });
  return { root, opaque: context.opaque };
}

function resolveLevel(
  context: Context,
  level: RecordedLevel,
  base: SelectQueryNode,
  place: Place,
): Relation {
  const { translation } = context;
  const { path } = place;
  spendTable(context, path);

  const selections = selectionsOf(base);
  const star = selections.some(isStar);
  const columns = selections.filter((n) => !isStar(n)).map((n) => nameOfSelection(n, path));
  const keys = level.shape.keyBy.map((key) => {
    if (star || columns.includes(translation.name(key))) return translation.name(key);
    throw missingColumn("key column", key, path, columns);
  });

  const name = translation.name(level.alias);
  const pending = new Map(joinsUsedBy(level).map((join) => [join, prepare(context, level, join)]));
  const mentions = [...pending.values()]
    .flatMap((each) => [each.on, each.join.lateral ? each.base : undefined])
    .flatMap((node) => (node ? [{ node, name }] : []));
  const alias = chooseAlias(place.names, [...place.mentions, ...mentions], place.taken, path);

  const self: Visible = { name, alias, path, columns, star };
  const above = [...place.above, alias.toLowerCase()];
  const links = level.joins.map((join) =>
    resolveLink(context, self, pending.get(join)!, place.taken, above),
  );
  // Filters and counts are subqueries, whose aliases need only differ from those above them.
  const inSubquery = (join: RecordedJoin): Link =>
    links.find((link) => link.join === join) ??
    resolveLink(context, self, pending.get(join)!, new Set(above), above);

  const filters = level.filters.map(({ join, negated }) => ({ link: inSubquery(join), negated }));
  const counts = level.counts.map((count) => {
    const column = translation.name(count.name);
    if (!columns.includes(column))
      return { name: count.name, column, link: inSubquery(count.join) };
    throw new AmbiguousNameError(
      `Expected a new name for the count "${count.name}" at ${path}, but a selected column has it.`,
    );
  });

  const relation = { level, path, alias, base, columns, star, keys, links, filters, counts };
  const terms = level.orders.map((order) => resolveTerm(relation, order, translation));
  return { ...relation, terms, unique: place.unique(keys) };
}

function prepare({ translation }: Context, parent: RecordedLevel, join: RecordedJoin): Pending {
  const on = join.on && translation.fragment(parent, join.on);
  return { join, base: translation.base(join.child), on };
}

function resolveLink(
  context: Context,
  parent: Visible,
  { join, base, on }: Pending,
  taken: Set<string>,
  above: readonly string[],
): Link {
  const { translation, dialect, ctes } = context;
  const path = `${parent.path}.${join.key}`;
  const key = translation.name(join.key);
  if (base.kind !== "SelectQueryNode" || writes(base)) throw cannotJoinWrite(path);
  if (join.lateral && !dialect.lateral) {
    throw new UnsupportedOperationError(
      `Expected a database with lateral joins for ${path}, but this is ${dialect.label}. Use the ` +
        "method without Lateral, with the correlation as its condition: limits there are per parent too.",
    );
  }
  if (on && key === parent.name) {
    throw new AmbiguousNameError(
      `Expected the key of ${path} to differ from its parent's alias, since the join condition ` +
        `uses both, but each is "${join.key}". Rename one.`,
    );
  }

  const tables = join.child.origin.tables ?? context.root.origin.tables;
  const listed = withSelections(base, expandStars(base, { path, tables, ctes }), path);
  const { front, end } = modifiersOf(translation, join.child);
  const select = modified(join.lateral ? redirect(listed, [parent]) : listed, front, end);
  const child = resolveLevel(context, join.child, select, {
    path,
    names: [key, translation.name(join.child.alias)],
    mentions: on ? [{ node: on, name: key }] : [],
    unique: (keys) =>
      hasUniqueKey(
        base,
        keys,
        ctes.map((cte) => tableName(cte.name.table)),
      ),
    taken,
    above,
  });
  if (!on) return { join, key, child, on, reads: [], opaque: false, strict: false };

  const resolved = resolveCondition(on, parent, { ...child, name: key });
  const opaque = rawText(on) !== "";
  const simple = comparesColumns(on);
  context.opaque ||= opaque;
  return {
    join,
    key,
    child,
    on: simple || is(on, "ParensNode") ? resolved.on : parens(resolved.on),
    reads: resolved.reads,
    opaque,
    strict: simple && resolved.reads.length > 0,
  };
}

function comparesColumns(node: OperationNode): boolean {
  return (
    is(node, "BinaryOperationNode") &&
    is(node.operator, "OperatorNode") &&
    node.operator.operator === "=" &&
    is(node.leftOperand, "ReferenceNode") &&
    is(node.rightOperand, "ReferenceNode")
  );
}

export function cannotJoinWrite(path: string): InvalidJoinedQuerySetError {
  return new InvalidJoinedQuerySetError(
    `Expected a set that only reads at ${path}, but this one writes. Put the write in the root's ` +
      '"with" clause through writeAs() or write(), and join a select from that CTE.',
  );
}
