import type {
  CommonTableExpressionNode,
  OperationNode,
  SelectQueryNode,
  TableMetadata,
  TableNode,
} from "kysely";
import { UnexpectedComplexAliasError, UnexpectedSelectAllError } from "../shared/errors.ts";
import {
  columnName,
  exposedName,
  is,
  isStar,
  selectionsOf,
  sourcesOf,
  tableName,
  unaliased,
  type QueryNode,
} from "../kysely/inspect.ts";
import { column, selection } from "../kysely/nodes.ts";

/** What is known of the tables that a `*` can stand for. */
export interface StarSources {
  readonly path: string;
  readonly tables: readonly TableMetadata[] | undefined;
  readonly ctes: readonly CommonTableExpressionNode[];
}

export function nameOfSelection(node: OperationNode, path: string): string {
  const name = exposedName(node);
  if (name !== undefined) return name;
  throw new UnexpectedComplexAliasError(
    `Expected every selection at ${path} to have a plain name, but one is an expression with ` +
      'no alias, or with an alias made of SQL. Name it with .as("name").',
  );
}

/**
 * Spells out a root's `*`, where its columns are known and that helps: over several tables, whose
 * names may clash, or under `pick`, which leaves some out.
 */
export function withListedStars(
  query: SelectQueryNode,
  known: StarSources,
  isPicked: boolean,
): SelectQueryNode {
  const stars = known.tables ? selectionsOf(query).filter(isStar) : [];
  const tables = stars.some((star) => !is(star, "ReferenceNode")) ? sourcesOf(query) : stars;
  if (tables.length < (isPicked ? 1 : 2)) return query;
  try {
    return { ...query, selections: expandStars(query, known).map(selection) };
  } catch (error) {
    if (error instanceof UnexpectedSelectAllError) return query;
    throw error;
  }
}

/** A query's selections, with each `*` spelled out. */
export function expandStars(query: QueryNode, outer: StarSources): OperationNode[] {
  const known = { ...outer, ctes: [...outer.ctes, ...(query.with?.expressions ?? [])] };
  return selectionsOf(query).flatMap((node) => {
    if (!isStar(node)) return [node];
    const only = is(node, "ReferenceNode") ? node.table : undefined;
    const sources = sourcesOf(query).filter((source) => !only || isNamedBy(source, only));
    if (sources.length === 0) throw cannotList(known, "it names no table of that query");
    return sources.flatMap((source) =>
      columnNamesOf(unaliased(source), known).map((name) =>
        is(source, "TableNode")
          ? { ...column(undefined, name), table: source }
          : column(exposedName(source), name),
      ),
    );
  });
}

function isNamedBy(source: OperationNode, name: TableNode): boolean {
  if (exposedName(source) !== tableName(name)) return false;
  const schema = name.table.schema?.name;
  return !schema || !is(source, "TableNode") || source.table.schema?.name === schema;
}

function columnNamesOf(source: OperationNode, known: StarSources): string[] {
  if (/^(Select|Insert|Update|Delete)QueryNode$/.test(source.kind)) {
    return expandStars(source as QueryNode, known).map((n) => nameOfSelection(n, known.path));
  }
  if (!is(source, "TableNode")) throw cannotList(known, "it reads from raw SQL");

  const name = tableName(source);
  const schema = source.table.schema?.name;
  const index = known.ctes.findLastIndex((cte) => tableName(cte.name.table) === name);
  const cte = schema === undefined ? known.ctes[index] : undefined;
  if (cte) {
    const earlier = { ...known, ctes: known.ctes.slice(0, index) };
    return (
      cte.name.columns?.map((each) => columnName(each)!) ?? columnNamesOf(cte.expression, earlier)
    );
  }

  if (!known.tables) throw cannotList(known, "no tables were given");
  const candidates = known.tables
    .filter((each) => each.name === name && (!schema || (each.schema ?? schema) === schema))
    .map((each) => each.columns.map((metadata) => metadata.name));
  const [first] = candidates;
  if (!first) {
    const place = schema === undefined ? "" : ` of the schema "${schema}"`;
    throw cannotList(known, `"${name}" is not among the given tables${place}`);
  }
  if (new Set(candidates.map((names) => JSON.stringify(names.toSorted()))).size > 1) {
    throw cannotList(known, `"${name}" has different columns in several schemas of the tables`);
  }
  return first;
}

function cannotList({ path }: StarSources, reason: string): UnexpectedSelectAllError {
  return new UnexpectedSelectAllError(
    `Expected to know the columns of the selectAll() at ${path}, but ${reason}. List them with ` +
      "select([...]), or use querySet(db, { tables: await db.introspection.getTables() }).",
  );
}
