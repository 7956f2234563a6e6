import {
  CamelCasePlugin,
  type KyselyPlugin,
  type OperationNode,
  type QueryId,
  type SelectModifierNode,
} from "kysely";
import { UnsupportedOperationError } from "../../shared/errors.ts";
import { joinsUsedBy, SEPARATOR, type RecordedLevel } from "../../record/level.ts";
import { exposedName, is, selectionsOf, unaliased, type QueryNode } from "../kysely/inspect.ts";
import { pluginsOf } from "../kysely/internals.ts";
import { aliased, column, raw, select } from "../kysely/nodes.ts";
import { isSchemaPlugin, moveToSchema, schemaOf } from "./schema.ts";

/**
 * The user's names and SQL fragments, each taken through the running handle's
 * plugins once. The statement is put together afterwards, in the database's
 * names, because a second pass can corrupt names and values.
 */
export interface Translation {
  name(name: string): string;
  base(level: RecordedLevel): QueryNode;
  /** A join condition or modifier of `level`. */
  fragment(level: RecordedLevel, node: OperationNode): OperationNode;
  /** With no plugins to run, the nested sets' queries: all that may change between executions. */
  readonly nested?: readonly OperationNode[];
}

const MARKER = "/* kysely-queryset */";

export function translate(root: RecordedLevel, queryId: QueryId): Translation {
  const levels = new Set([root]);
  for (const level of levels) for (const { child } of joinsUsedBy(level)) levels.add(child);
  const plugins = pluginsOf(root.db);
  const homes = new Set(Array.from(levels, ({ origin }) => origin.home));
  if (plugins.length === 0 && [...homes].every((home) => pluginsOf(home).length === 0)) {
    return untranslated(levels);
  }

  const schemas = new Map([...homes, root.db].map((db) => [db, schemaOf(db)]));
  const bases = new Map(Array.from(levels, (level) => [level, readBase(level)]));
  const names = new Set([...[...levels].flatMap(namesOf), ...schemas.values()]);
  const nameNodes = new Map<string | undefined, OperationNode>();
  for (const name of names) if (name !== undefined) nameNodes.set(name, column(undefined, name));

  const fresh = [...bases.values()].filter(({ bound }) => !bound).map(({ node }) => node);
  const passed = runPlugins(plugins, queryId, [
    ...fresh,
    ...[...levels].flatMap(fragmentsOf),
    ...nameNodes.values(),
  ]);

  const name = (original: string): string =>
    exposedName(passed.get(nameNodes.get(original)!)!) ?? original;
  const schema = (db: RecordedLevel["db"]): string | undefined => {
    const original = schemas.get(db);
    return original === undefined ? undefined : name(original);
  };

  const translated = new Map<RecordedLevel, QueryNode>();
  for (const [level, { node, bound }] of bases) {
    const result = bound ? runPlugins(pluginsUnseenBy(level, plugins), queryId, [node]) : passed;
    translated.set(level, result.get(node) as QueryNode);
  }

  const shared = root.sharesCtes ? translated.get(root)!.with?.expressions : undefined;
  const ctes = new Set(shared?.map((cte) => cte.name.table.table.identifier.name));
  const place = <Node extends OperationNode>(
    level: RecordedLevel,
    node: Node,
    bound: boolean,
  ): Node => {
    const own = schema(level.origin.home);
    // A set joined in from another schema stays there; the rest follow `withDb`.
    const foreign = own !== undefined && own !== schema(root.origin.home);
    const to = foreign ? own : (schema(root.db) ?? own ?? schema(root.origin.home));
    if (to === undefined) return node;
    const declaresCtes = node === (translated.get(root) as OperationNode);
    return moveToSchema(node, bound ? own : schema(root.db), to, declaresCtes ? new Set() : ctes);
  };

  return {
    name,
    base: (level) => place(level, translated.get(level)!, bases.get(level)!.bound),
    fragment: (level, node) => place(level, passed.get(node)!, false),
  };
}

/** Each query is still read anew, since it may have been made from a handle that has plugins. */
function untranslated(levels: ReadonlySet<RecordedLevel>): Translation {
  const bases = new Map<RecordedLevel, QueryNode>();
  for (const level of levels) bases.set(level, level.base.toOperationNode() as QueryNode);
  return {
    name: (name) => name,
    base: (level) => bases.get(level)!,
    fragment: (_, node) => node,
    nested: [...bases.values()].slice(1),
  };
}

/**
 * A query made from a handle comes with that handle's plugins applied, and one
 * made from `eb` comes bare. A marker tells which: a plugin would have copied it.
 */
function readBase({ base }: RecordedLevel): { node: QueryNode; bound: boolean } {
  const marker = raw([MARKER]);
  const expression = { expressionType: undefined, toOperationNode: () => marker };
  const marked = base.modifyEnd(expression).toOperationNode() as QueryNode;
  const modifiers: readonly OperationNode[] = marked.endModifiers ?? [];
  // A select wraps each modifier in a node of its own.
  const inner = modifiers.map((each) => (each as SelectModifierNode).rawModifier ?? each);
  const index = inner.findLastIndex(
    (each) => is(each, "RawNode") && each.sqlFragments[0] === MARKER,
  );
  const endModifiers = modifiers.filter((_, i) => i !== index);
  return { node: { ...marked, endModifiers } as QueryNode, bound: inner[index] !== marker };
}

/** The running plugins that a query made from `level`'s own handle has yet to meet. */
function pluginsUnseenBy(level: RecordedLevel, running: readonly KyselyPlugin[]): KyselyPlugin[] {
  const seen = pluginsOf(level.origin.home);
  const renamed = seen.some((plugin) => plugin instanceof CamelCasePlugin);
  return running.filter(
    (plugin) =>
      !seen.includes(plugin) &&
      !isSchemaPlugin(plugin) &&
      !(renamed && plugin instanceof CamelCasePlugin),
  );
}

/** Runs plugins over many nodes in one pass, as the selections of one select. */
function runPlugins(
  plugins: readonly KyselyPlugin[],
  queryId: QueryId,
  nodes: readonly OperationNode[],
): Map<OperationNode, OperationNode> {
  const distinct = [...new Set(nodes)];
  let carrier = select(distinct.map((node) => aliased(node, "part")));
  for (const plugin of plugins) {
    carrier = plugin.transformQuery({ node: carrier, queryId }) as typeof carrier;
  }
  // A plugin may have added selections of its own, which have other names.
  const results = selectionsOf(carrier).filter((node) => /part/i.test(exposedName(node) ?? ""));
  if (results.length !== distinct.length) {
    throw new UnsupportedOperationError(
      "Expected plugins to keep the selections of a select, but one added or removed some. " +
        "Give querySet() a handle without that plugin.",
    );
  }
  return new Map(distinct.map((node, i) => [node, unaliased(results[i]!)]));
}

function fragmentsOf(level: RecordedLevel): OperationNode[] {
  const conditions = joinsUsedBy(level).flatMap(({ on }) => on ?? []);
  return [...conditions, ...level.front, ...level.end];
}

function namesOf(level: RecordedLevel): string[] {
  // Which part of "artist$$name" is the column depends on the joins, so every ending is included.
  const ordered = level.orders.flatMap(({ column: name, collation }) => [
    ...name.split(SEPARATOR).map((_, i, parts) => parts.slice(i).join(SEPARATOR)),
    ...(collation === undefined ? [] : [collation]),
  ]);
  return [
    level.alias,
    ...level.shape.keyBy,
    ...joinsUsedBy(level).map(({ key }) => key),
    ...level.counts.map(({ name }) => name),
    ...ordered,
  ];
}

export function modifiersOf(
  translation: Translation,
  level: RecordedLevel,
): Record<"front" | "end", OperationNode[]> {
  const translated = (node: OperationNode): OperationNode => translation.fragment(level, node);
  return { front: level.front.map(translated), end: level.end.map(translated) };
}
