import { createQueryId, type KyselyPlugin, type OperationNode, type QueryId } from "kysely";
import type { Db } from "../record/level.ts";
import { Placeholder } from "../record/placeholder.ts";
import { columnName, is, rewrite, tableName, type QueryNode } from "../kysely/inspect.ts";
import { column, raw, table } from "../kysely/nodes.ts";
import { schemaName } from "./choose.ts";
import { arePure, handlePlugins, traitsOf } from "./known.ts";
import { splitMarks, type Marks } from "./marks.ts";
import { passThrough, runOnPart, runPlugins } from "./pass.ts";

/**
 * One level's SQL and names, each taken through its plugins once. The statement is put
 * together afterwards, in the database's names, because a second pass can corrupt them.
 */
export interface Translation {
  readonly query: QueryNode;
  readonly marks?: Marks | undefined;
  /** A join condition, a filter or another piece of SQL that was listed in the request. */
  fragment(node: OperationNode): OperationNode;
  /** What the database calls a name that the user wrote. */
  name(name: string): string;
}

export interface TranslationRequest {
  readonly query: QueryNode;
  /** Every fragment and name that may be asked for. Needed only under plugins of the user's own. */
  parts(): { fragments: OperationNode[]; names: string[] };
  readonly plugins: readonly KyselyPlugin[];
  /** The handle that the level was defined on. */
  readonly home: Db;
  /** The statement's own CTEs, which a plugin that sees only this level takes for tables. */
  readonly ctes: readonly string[];
}

/** What is the same for every level of one execution. */
export interface Execution {
  readonly queryId: QueryId;
  /** The values of a prepared set, where plugins have to see them. */
  readonly values?: Readonly<Record<string, unknown>> | undefined;
}

export function translate(request: TranslationRequest, execution: Execution): Translation {
  const { plugins } = request;
  if (plugins.length === 0) return { query: request.query, fragment: same, name: same };
  const translation = (arePure(plugins) ? onDemand : atOnce)(request, execution);
  const to = schemaName(plugins);
  if (to === undefined) return translation;

  const from = schemaName(handlePlugins(request.home));
  if (request.ctes.length === 0 && (from ?? to) === to) return translation;
  const schemas = [to, from ?? to].map(translation.name);
  const place = <Node extends OperationNode>(node: Node): Node =>
    moveTables(node, schemas, request.ctes);
  return {
    name: translation.name,
    marks: translation.marks,
    query: place(translation.query),
    fragment: (node) => place(translation.fragment(node)),
  };
}

/** Kysely's own plugins only rename, so they can be given each piece when it is needed. */
function onDemand({ query, plugins }: TranslationRequest, { queryId }: Execution): Translation {
  return {
    query: runOnPart(plugins, queryId, query),
    fragment: (node) => runPlugins(plugins, queryId, raw`${node}`).parameters[0]!,
    name: (name) => databaseName(plugins, name),
  };
}

function atOnce(request: TranslationRequest, { queryId, values }: Execution): Translation {
  const { fragments, names: listed } = request.parts();
  const schemas = [request.plugins, handlePlugins(request.home)].flatMap(
    (p) => schemaName(p) ?? [],
  );
  const names = [...new Set([...listed, ...schemas])];
  const bind = <Node extends OperationNode>(root: Node): Node =>
    rewrite(root, (node) =>
      values && is(node, "ValueNode") && node.value instanceof Placeholder
        ? { ...node, value: node.value.read(values) }
        : undefined,
    );

  const { query: marked, parts } = passThrough(request.plugins, queryId, {
    query: bind(request.query),
    parts: [...fragments.map(bind), ...names.map((name) => column(undefined, name))],
  });
  const [query, marks] = splitMarks(marked);
  return {
    query,
    marks,
    fragment: (node) => parts[fragments.indexOf(node)]!,
    name(name) {
      const index = names.indexOf(name);
      return (index < 0 ? undefined : columnName(parts[fragments.length + index]!)) ?? name;
    },
  };
}

/** What Kysely's own renaming makes of a name that the user wrote. */
export function databaseName(plugins: readonly KyselyPlugin[], name: string): string {
  return plugins.reduce(renamed, name);
}

const renamings: WeakMap<KyselyPlugin, Map<string, string>> = new WeakMap();

/** Names can come from requests, so only so many are remembered. */
const MAX_REMEMBERED = 10_000;

function renamed(name: string, plugin: KyselyPlugin): string {
  if (!traitsOf(plugin).camelCase) return name;
  let names = renamings.get(plugin);
  if (!names || names.size > MAX_REMEMBERED) renamings.set(plugin, (names = new Map()));
  let result = names.get(name);
  if (result === undefined) {
    const { parameters } = runPlugins([plugin], createQueryId(), raw`${column(undefined, name)}`);
    names.set(name, (result = columnName(parameters[0]!)!));
  }
  return result;
}

/**
 * Moves the tables of any of `schemas` to the first. A subquery made from a handle got that
 * handle's schema when it was written, and has to follow `withDb` as well.
 */
function moveTables<Node extends OperationNode>(
  root: Node,
  schemas: readonly string[],
  ctes: readonly string[],
): Node {
  return rewrite(root, (node) => {
    if (!is(node, "TableNode")) return undefined;
    const schema = node.table.schema?.name;
    if (schema === undefined || !schemas.includes(schema)) return node;
    return table(tableName(node), ctes.includes(tableName(node)) ? undefined : schemas[0]);
  });
}

function same<T>(value: T): T {
  return value;
}
