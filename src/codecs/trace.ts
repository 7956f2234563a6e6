import type { JoinNode, OperationNode, SelectQueryNode, TableNode, WithNode } from "kysely";
import { columnName, exposedName, is, isStar, tableName, unaliased } from "../kysely/inspect.ts";
import {
  areRespelled,
  declaredColumns,
  findNamed,
  UNKNOWN,
  type Column,
  type Columns,
  type Tables,
} from "./columns.ts";
import { areAlike, orNull, type Conversion } from "./conversion.ts";
import { mapIn } from "./map.ts";
import { choicesOf, isNull, isQuery, withoutParens, type Query } from "./nodes.ts";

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

export function enter(query: Query, around: Scope): QueryScope {
  const parts = new Map<OperationNode, Scope>();
  const outer = query.with ? withCtes(query.with, around, parts) : around;
  const { tables, isRenamed, ctes } = outer;
  let sources: Source[] = [];
  const scope = (): QueryScope => ({ tables, isRenamed, ctes, sources, outer, parts });

  const add = (node: OperationNode, joinType = "", isWritten = false): void => {
    const seen = /Lateral|Apply/.test(joinType) ? scope() : outer;
    parts.set(node, seen);
    const { name, schema, columns } = sourceOf(node, seen);
    const isOptional = /Left|Full|Outer/.test(joinType);
    if (/Right|Full/.test(joinType))
      sources = sources.map((each) => ({ ...each, columns: optional(each.columns) }));
    sources = [
      ...sources,
      { name, schema, columns: isOptional ? optional(columns) : columns, isWritten },
    ];
  };
  const join = (nodes: readonly JoinNode[] = [], isWritten = false): void =>
    nodes.forEach(({ table, joinType }) => add(table, joinType, isWritten));

  switch (query.kind) {
    case "SelectQueryNode":
      query.from?.froms.forEach((each) => add(each));
      join(query.joins);
      for (const { expression } of query.setOperations ?? []) parts.set(expression, outer);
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

export function withCtes(node: WithNode, around: Scope, parts?: Map<OperationNode, Scope>): Scope {
  let scope = around;
  for (const { name, expression } of node.expressions) {
    const before = scope;
    const declaring = (columns: Columns): Scope => {
      const names = name.columns?.map((each) => columnName(each)!);
      const cte = { name: tableName(name.table), columns: names ? named(columns, names) : columns };
      return { ...before, ctes: [cte, ...before.ctes] };
    };
    // A recursive CTE reads the rows of its first arm.
    const body = withoutParens(expression);
    const isRecursive = node.recursive && is(body, "SelectQueryNode") && body.setOperations;
    const first = isRecursive && ({ ...body, setOperations: undefined } as SelectQueryNode);
    const seen = first ? declaring(columnsOf(first, before)) : before;
    parts?.set(expression, seen);
    scope = declaring(columnsOf(expression, seen));
  }
  return scope;
}

/** A list of names goes by position, and those of a table's `*` are not known. */
function named({ known, isOpen }: Columns, names: readonly string[]): Columns {
  const conversionAt = (i: number): Conversion | undefined =>
    isOpen ? undefined : known[i]?.conversion;
  return { known: names.map((name, i) => ({ name, conversion: conversionAt(i) })), isOpen: false };
}

function sourceOf(node: OperationNode, scope: Scope): Source {
  const [name, source] = [exposedName(node), unaliased(node)];
  if (!is(source, "TableNode")) return { name, columns: columnsOf(source, scope) };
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

function optional({ known, isOpen }: Columns): Columns {
  return { known: known.map((each) => ({ ...each, conversion: orNull(each.conversion) })), isOpen };
}

/** The columns that a query selects or returns. */
export function columnsOf(node: OperationNode, around: Scope): Columns {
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
      known.push({ name, conversion: conversionOf(value, scope), isNull: isNull(value) });
    }
  }
  const arms = (isSelect && query.setOperations) || [];
  return arms.reduce<Columns>(
    (columns, { expression }) => agreed(columns, columnsOf(expression, scope.outer!), scope),
    { known, isOpen },
  );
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
  return { known, isOpen: first.isOpen };
}

export function conversionOf(given: OperationNode, scope: Scope): Conversion | undefined {
  const node = withoutParens(given);
  const name = columnName(node);
  if (name !== undefined)
    return lookUp(is(node, "ReferenceNode") ? node.table : undefined, name, scope)?.conversion;
  if (is(node, "SelectQueryNode")) {
    const { known, isOpen } = columnsOf(node, scope);
    return known.length === 1 && !isOpen ? orNull(known[0]!.conversion) : undefined;
  }

  const mapped = mapIn(node);
  if (mapped) {
    const { declared, maps = [] } = conversionOf(mapped.expression, scope) ?? {};
    return { declared, maps: [...maps, { convert: mapped.convert, takesNull: true }] };
  }

  // Values and raw SQL, as in `coalesce(column, 0)`, take the conversion of the columns beside them.
  const [first, ...others] = (choicesOf(node) ?? [])
    .filter((each) => !is(each, "ValueNode") && (!is(each, "RawNode") || mapIn(each)))
    .map((each) => conversionOf(each, scope));
  return others.every((each) => areAlike(first, each)) ? orNull(first) : undefined;
}

function lookUp(table: TableNode | undefined, name: string, scope: Scope): Column | undefined {
  const source = table && findSource(scope.sources, table, scope);
  const sources = table ? (source ? [source] : []) : scope.sources;
  // The database refuses a name that two tables have, so any table that has it is the one.
  for (const { columns } of sources) {
    const found = findNamed(columns, name, scope.isRenamed);
    if (found) return found;
  }
  // A table may have columns that we do not know, and they come before those of an outer query.
  const mayBeHere = sources.some(({ columns }) => table !== undefined || columns.isOpen);
  return mayBeHere || !scope.outer ? undefined : lookUp(table, name, scope.outer);
}

/** The conversion of a column that an insert or an update sets. */
export function writtenConversion(column: OperationNode, scope: Scope): Conversion | undefined {
  if (is(column, "ReferenceNode") && column.table) return conversionOf(column, scope);
  const sources = scope.sources.filter(({ isWritten }) => isWritten);
  // The writes in a merge name no table of their own.
  if (sources.length === 0) return scope.outer && writtenConversion(column, scope.outer);
  return conversionOf(column, { ...scope, sources, outer: undefined });
}
