import type {
  BinaryOperationNode,
  CastNode,
  JoinNode,
  OperationNode,
  SelectQueryNode,
  TableNode,
  WithNode,
} from "kysely";
import {
  columnName,
  exposedName,
  is,
  isStar,
  rewrite,
  selectionsOf,
  tableName,
  unaliased,
} from "../kysely/inspect.ts";
import {
  areRespelled,
  checkSpelling,
  declaredColumns,
  findNamed,
  UNKNOWN,
  type Column,
  type Columns,
  type Tables,
} from "./columns.ts";
import { areAlike, isMapped, orNull, type Conversion } from "./conversion.ts";
import { lostMap, mapIn } from "./map.ts";
import {
  callOf,
  choicesOf,
  isAggregate,
  isNullPadding,
  isQuery,
  plainNode,
  withoutParens,
  type Query,
} from "./nodes.ts";

// Follows a name back to a declared column, by the rules that the database resolves it by.

/** What the names in one place of a query can mean. */
export interface Scope {
  readonly tables: Tables;
  /** Whether some of the query's names may have been through `CamelCasePlugin`. */
  readonly isRenamed: boolean;
  readonly ctes: readonly Source[];
  readonly sources: readonly Source[];
  /** The scope of the query that this one is a subquery of. */
  readonly outer: Scope | undefined;
  /** Set in the clauses where SQLite or MySQL lets a bare name be an alias of the select list. */
  readonly aliases?: { readonly select: SelectQueryNode; readonly isHaving: boolean } | undefined;
}

/** A table, a CTE or a subquery, under the name by which a query refers to it. */
export interface Source {
  readonly name: string | undefined;
  readonly schema?: string | undefined;
  readonly columns: Columns;
  /** Whether a write's bare column names are its own. */
  readonly isWritten?: boolean;
}

/** The scope of a query's own clauses, and that of each part of it that sees less. */
export interface QueryScope extends Scope {
  readonly parts: ReadonlyMap<OperationNode, Scope>;
}

export function topScope(tables: Tables, isRenamed: boolean): Scope {
  return { tables, isRenamed, ctes: [], sources: [], outer: undefined };
}

/** Inside an aggregate of a `having`, a name is a column again. */
export function withoutAliases(scope: Scope): Scope {
  return scope.aliases?.isHaving ? { ...scope, aliases: undefined } : scope;
}

export function enter(query: Query, around: Scope): QueryScope {
  const parts = new Map<OperationNode, Scope>();
  const outer = query.with ? scopeWithCtes(query.with, around, parts) : around;
  const { tables, isRenamed, ctes } = outer;
  let sources: Source[] = [];
  const scope = (): QueryScope => ({ tables, isRenamed, ctes, sources, outer, parts });

  const add = (node: OperationNode, joinType = "", isWritten = false): void => {
    const seen = /Lateral|Apply/.test(joinType) ? scope() : outer;
    parts.set(node, seen);
    const { name, schema, columns } = traceSource(node, seen);
    const isOptional = /Left|Full|Outer/.test(joinType);
    if (/Right|Full/.test(joinType))
      sources = sources.map((each) => ({ ...each, columns: allOrNull(each.columns) }));
    sources = [
      ...sources,
      { name, schema, columns: isOptional ? allOrNull(columns) : columns, isWritten },
    ];
  };
  const join = (nodes: readonly JoinNode[] = [], isWritten = false): void =>
    nodes.forEach(({ table, joinType }) => add(table, joinType, isWritten));

  switch (query.kind) {
    case "SelectQueryNode":
      query.from?.froms.forEach((each) => add(each));
      join(query.joins);
      for (const { expression } of query.setOperations ?? []) parts.set(expression, outer);
      if (!query.selections?.some(({ selection }) => is(selection, "AliasNode"))) break;
      for (const part of [query.where, query.groupBy, query.having, query.orderBy]) {
        const aliases = { select: query, isHaving: part === query.having };
        if (part) parts.set(part, { ...scope(), aliases });
      }
      break;
    case "DeleteQueryNode":
      [...query.from.froms, ...(query.using?.tables ?? [])].forEach((each) => add(each));
      join(query.joins);
      break;
    case "UpdateQueryNode": {
      const { table } = query;
      for (const each of is(table, "ListNode") ? table.items : table ? [table] : [])
        add(each, "", true);
      query.from?.froms.forEach((each) => add(each));
      // MySQL has no `from` here, and may write the tables that it joins.
      join(query.joins, !query.from);
      break;
    }
    case "InsertQueryNode":
      if (query.into) add(query.into, "", true);
      if (query.values) parts.set(query.values, outer);
      if (query.onConflict) {
        const excluded = { name: "excluded", columns: sources[0]?.columns ?? UNKNOWN };
        parts.set(query.onConflict, { ...scope(), sources: [...sources, excluded] });
      }
      break;
    case "MergeQueryNode":
      add(query.into, "", true);
      join(query.using && [query.using]);
  }
  return scope();
}

export function scopeWithCtes(
  node: WithNode,
  around: Scope,
  parts?: Map<OperationNode, Scope>,
): Scope {
  let scope = around;
  for (const { name, expression } of node.expressions) {
    const before = scope;
    const declaring = (columns: Columns): Scope => {
      const names = name.columns?.map((each) => columnName(each)!);
      const cte = {
        name: tableName(name.table),
        columns: names ? namedByPosition(columns, names) : columns,
      };
      return { ...before, ctes: [cte, ...before.ctes] };
    };
    // A recursive CTE reads the rows of its first arm.
    const body = withoutParens(expression);
    const isRecursive = node.recursive && is(body, "SelectQueryNode") && body.setOperations;
    const first = isRecursive && ({ ...body, setOperations: undefined } as SelectQueryNode);
    const seen = first ? declaring(traceColumns(first, before)) : before;
    parts?.set(expression, seen);
    scope = declaring(traceColumns(expression, seen));
  }
  return scope;
}

/** A list of names goes by position, and those of a table's `*` are not known. */
function namedByPosition({ known, isOpen }: Columns, names: readonly string[]): Columns {
  const lost = isOpen && known.find(({ conversion }) => isMapped(conversion));
  if (lost) throw lostMap(lost.name, "renamed beside a *", "List the columns of the CTE's select.");
  const conversionAt = (i: number): Conversion | undefined =>
    isOpen ? undefined : known[i]?.conversion;
  return { known: names.map((name, i) => ({ name, conversion: conversionAt(i) })), isOpen: false };
}

function traceSource(node: OperationNode, scope: Scope): Source {
  const [name, source] = [exposedName(node), unaliased(node)];
  if (!is(source, "TableNode")) return { name, columns: traceColumns(source, scope) };
  const schema = source.table.schema?.name;
  const cte = schema === undefined ? findSource(scope.ctes, source, scope) : undefined;
  const columns = cte?.columns ?? declaredColumns(scope.tables, source, scope.isRenamed);
  return { name, schema: source === node ? schema : undefined, columns };
}

function findSource(
  sources: readonly Source[],
  table: TableNode,
  { isRenamed }: Scope,
): Source | undefined {
  const [name, schema] = [tableName(table), table.table.schema?.name];
  const find = (areSame: (a: string, b: string) => boolean): Source | undefined =>
    sources.find(
      (each) =>
        areSame(each.name ?? "", name) && (!schema || !each.schema || areSame(each.schema, schema)),
    );
  return find(Object.is) ?? (isRenamed ? find(areRespelled) : undefined);
}

function allOrNull({ known, isOpen }: Columns): Columns {
  return { known: known.map((each) => ({ ...each, conversion: orNull(each.conversion) })), isOpen };
}

/** The columns that a query selects or returns. */
export function traceColumns(node: OperationNode, around: Scope): Columns {
  const query = withoutParens(node);
  return isQuery(query) ? columnsIn(query, enter(query, around)) : UNKNOWN;
}

/** A selected null has no conversion, and yet agrees with any in another arm of a union. */
interface Selected extends Column {
  readonly isNull?: boolean;
}

function columnsIn(query: Query, scope: QueryScope): Columns {
  const isSelect = query.kind === "SelectQueryNode";
  const known: Selected[] = [];
  let isOpen = false;
  for (const { selection } of (isSelect ? query.selections : query.returning?.selections) ?? []) {
    if (isStar(selection)) {
      const table = is(selection, "ReferenceNode") ? selection.table : undefined;
      for (const source of table ? [findSource(scope.sources, table, scope)] : scope.sources) {
        known.push(...(source?.columns.known ?? []));
        isOpen ||= source?.columns.isOpen ?? true;
      }
    } else {
      const value = unaliased(selection);
      const name = exposedName(selection) ?? "";
      known.push({
        name,
        conversion: selectedConversion(name, value, scope),
        isNull: isNullPadding(value),
      });
    }
  }
  const arms = (isSelect && query.setOperations) || [];
  return arms.reduce<Columns>(
    (columns, { expression }) => agreed(columns, traceColumns(expression, scope.outer!), scope),
    { known, isOpen },
  );
}

/** Like `conversionOf`, but it refuses an expression that would lose a `map`. */
export function selectedConversion(
  name: string,
  value: OperationNode,
  scope: Scope,
): Conversion | undefined {
  const conversion = conversionOf(value, scope);
  let inner = value;
  for (let mapped; (mapped = mapIn(plainNode(inner)));) inner = mapped.expression;
  const isTraced = inner === value ? conversion : conversionOf(inner, scope);
  if (!isTraced && holdsMap(inner, scope))
    throw lostMap(name, "inside other SQL", "Move the map() to the outside of that.");
  return conversion && isMapped(conversion) ? { ...conversion, name } : conversion;
}

/**
 * Whether an expression is built from the value of a `map`. SQL may still compute with a column
 * that a subquery has mapped, as it may with one that has a codec.
 */
function holdsMap(given: OperationNode, scope: Scope): boolean {
  const node = plainNode(unaliased(given));
  if (mapIn(node)) return true;
  // A table stands for its rows in `json_agg(table)`.
  const table = is(node, "TableNode") ? findSource(scope.sources, node, scope) : undefined;
  const { known } = table?.columns ?? traceColumns(node, scope);
  return (
    known.some((each) => isMapped(each.conversion)) ||
    (choicesOf(node) ?? []).some((each) => isMapped(conversionOf(each, scope))) ||
    operandsOf(node).some((each) => holdsMap(each, scope))
  );
}

/** Those whose values go into an expression's own. A test or a count takes none. */
function operandsOf(node: OperationNode): readonly OperationNode[] {
  if (is(node, "RawNode")) return node.parameters;
  if (node.kind === "CastNode") return [(node as CastNode).expression];
  if (node.kind === "BinaryOperationNode") {
    const { leftOperand, operator, rightOperand } = node as BinaryOperationNode;
    const computes = is(operator, "OperatorNode") && /^([-+*/%]|\|\|)$/.test(operator.operator);
    return computes ? [leftOperand, rightOperand] : [];
  }
  const call = callOf(node);
  return choicesOf(node) ?? (call && call.name !== "count" ? call.operands : []);
}

/** Arms line up by position. Where both have a table's `*`, the names have to stand in for it. */
function agreed(first: Columns, other: Columns, { isRenamed }: Scope): Columns {
  const known = first.known.map((each: Selected, i): Selected => {
    const twin: Selected | undefined =
      first.isOpen || other.isOpen ? findNamed(other, each.name, isRenamed) : other.known[i];
    if (twin?.isNull) return { ...each, conversion: orNull(each.conversion) };
    if (each.isNull) return { name: each.name, conversion: orNull(twin?.conversion) };
    return areAlike(each.conversion, twin?.conversion) ? each : { ...each, conversion: undefined };
  });
  const mapsIn = (columns: readonly Column[]): Column[] =>
    columns.filter((each) => isMapped(each.conversion));
  for (const mapped of [mapsIn(first.known), mapsIn(other.known)]) {
    if (mapped.length <= mapsIn(known).length) continue;
    const lost = mapped.find(({ name }) => !mapsIn(known).some((each) => each.name === name));
    const advice = "Give every arm the very same function, or select from the union and map that.";
    throw lostMap((lost ?? mapped[0]!).name, "in a union whose arms convert differently", advice);
  }
  return { known, isOpen: first.isOpen };
}

export function conversionOf(given: OperationNode, scope: Scope): Conversion | undefined {
  const node = plainNode(given);
  const name = columnName(node);
  if (name !== undefined)
    return findConversion(is(node, "ReferenceNode") ? node.table : undefined, name, scope);
  if (is(node, "SelectQueryNode")) {
    const { known, isOpen } = traceColumns(node, scope);
    return known.length === 1 && !isOpen ? orNull(known[0]!.conversion) : undefined;
  }

  const mapped = mapIn(node);
  if (mapped) {
    const { declared, maps = [] } = conversionOf(mapped.expression, scope) ?? {};
    return { declared, maps: [...maps, { convert: mapped.convert, takesNull: true }] };
  }

  // Values and raw SQL, as in `coalesce(column, 0)`, take the conversion of the columns beside them.
  const inside = isAggregate(node) ? withoutAliases(scope) : scope;
  const [first, ...others] = (choicesOf(node) ?? [])
    .map(plainNode)
    .filter((each) => !is(each, "ValueNode") && (!is(each, "RawNode") || mapIn(each)))
    .map((each) => conversionOf(each, inside));
  return others.every((each) => areAlike(first, each)) ? orNull(first) : undefined;
}

function findConversion(
  table: TableNode | undefined,
  name: string,
  scope: Scope,
): Conversion | undefined {
  const source = table && findSource(scope.sources, table, scope);
  const sources = table ? (source ? [source] : []) : scope.sources;
  // The database refuses a name that two tables have, so any table that has it is the one.
  let found: Column | undefined;
  for (const { columns } of sources) found ??= findNamed(columns, name, scope.isRenamed);
  const alias = table ? undefined : aliasOrColumn(name, found, scope);
  if (alias ?? found) return (alias ?? found)!.conversion;

  for (const { columns } of sources)
    for (const each of columns.known) if (each.isDeclared) checkSpelling(each.name, name);
  // A table may have columns that we do not know, and they come before those of an outer query.
  const mayBeHere = sources.some(({ columns }) => table !== undefined || columns.isOpen);
  return mayBeHere || !scope.outer ? undefined : findConversion(table, name, scope.outer);
}

/**
 * What a bare name means where the select list has it as an alias, unless that is just `column`. A
 * column comes first, except in MySQL's `having`, and a table may have one that we do not know.
 */
function aliasOrColumn(name: string, column: Column | undefined, scope: Scope): Column | undefined {
  if (!scope.aliases) return undefined;
  const { select, isHaving } = scope.aliases;
  const isIt = (other: string | undefined): boolean =>
    other === name || (scope.isRenamed && other !== undefined && areRespelled(other, name));
  const alias = selectionsOf(select).find(
    (each) => is(each, "AliasNode") && isIt(exposedName(each)),
  );
  if (!alias) return undefined;
  const names = (nodes: readonly OperationNode[]): boolean =>
    nodes.flatMap(ownColumnsIn).some(isIt);
  const isColumn = column !== undefined || names(selectionsOf(select).map(unaliased));
  const prefersAlias = isHaving && !names(select.groupBy?.items ?? []);
  if (isColumn && !prefersAlias) return undefined;

  const conversion = selectedConversion(name, unaliased(alias), { ...scope, aliases: undefined });
  if (areAlike(conversion, column?.conversion)) return column ?? { name, conversion };
  if (prefersAlias && !isColumn) return { name, conversion };
  return { name, conversion: { declared: undefined, maps: [], name, isAmbiguous: true } };
}

/** The columns that an expression names outside its subqueries. */
function ownColumnsIn(root: OperationNode): (string | undefined)[] {
  const names: (string | undefined)[] = [];
  rewrite(root, (node) => {
    names.push(columnName(node));
    return isQuery(node) ? node : undefined;
  });
  return names;
}

/** The conversion of a column that an insert or an update sets. */
export function writtenConversion(column: OperationNode, scope: Scope): Conversion | undefined {
  if (is(column, "ReferenceNode") && column.table) return conversionOf(column, scope);
  const sources = scope.sources.filter(({ isWritten }) => isWritten);
  // The writes in a merge name no table of their own.
  if (sources.length === 0) return scope.outer && writtenConversion(column, scope.outer);
  return conversionOf(column, { ...scope, sources, outer: undefined });
}
