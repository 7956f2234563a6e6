import { CamelCasePlugin, createQueryId, WithSchemaPlugin, type KyselyPlugin } from "kysely";
import type { Db } from "../record/level.ts";
import { is } from "../kysely/inspect.ts";
import { dialectIdentity, pluginsOf } from "../kysely/internals.ts";
import { select, table } from "../kysely/nodes.ts";

// The plugins whose work we know: Kysely's own two, which only rename, and `HydratePlugin`.

/** The property by which a `HydratePlugin` is known, also to another copy of this library. */
export const CONVERTER: symbol = Symbol.for("kysely-queryset.converter");

export interface Encoding {
  /** The half of the plugin that encodes, for a query whose rows are not those of a statement. */
  readonly encoder: KyselyPlugin;
}

/** What is known of a plugin. Any other may do anything. */
interface Traits {
  /** One of those, unchanged: it reads no outside state, and does not need a set's flat rows. */
  readonly pure: boolean;
  /** The schema that it puts tables in. */
  readonly schema: string | undefined;
  /** Given for a `CamelCasePlugin` or a subclass: what it calls a column in results. */
  readonly camelCase: ((name: string) => string) | undefined;
  /** Likewise: what it makes of an object or an array in a result. */
  readonly camelCaseKeys: ((value: unknown) => unknown) | undefined;
  /** Given for a `HydratePlugin`. */
  readonly converter: Encoding | undefined;
}

/** The methods that `CamelCasePlugin` gives its subclasses. */
interface CamelCase {
  camelCase(name: string): string;
  mapRow(row: object): object;
}

const schemaPrototypes: WeakSet<object> = new WeakSet([WithSchemaPlugin.prototype]);
const introduced: WeakSet<object> = new WeakSet();
const known: WeakMap<KyselyPlugin, Traits> = new WeakMap();
const CAMEL_CASE_METHODS: string = methodsOf(CamelCasePlugin.prototype);

/** A handle's plugins. It first learns the schema plugin's class in that handle's Kysely. */
export function handlePlugins(db: Db): readonly KyselyPlugin[] {
  if (!introduced.has(dialectIdentity(db))) {
    introduced.add(dialectIdentity(db));
    schemaPrototypes.add(Object.getPrototypeOf(pluginsOf(db.withSchema("any"))[0]));
  }
  return pluginsOf(db);
}

export function traitsOf(plugin: KyselyPlugin): Traits {
  let traits = known.get(plugin);
  if (!traits) known.set(plugin, (traits = examine(plugin)));
  return traits;
}

export function arePure(plugins: readonly KyselyPlugin[]): boolean {
  return plugins.every((plugin) => traitsOf(plugin).pure);
}

/** The first schema plugin fills in every table, so it is the one that counts. */
export function schemaIn(plugins: readonly KyselyPlugin[]): KyselyPlugin | undefined {
  return plugins.find((plugin) => traitsOf(plugin).schema !== undefined);
}

/** What Kysely's own renaming calls a column in results. */
export function resultName(plugins: readonly KyselyPlugin[], name: string): string {
  return plugins.reduce(
    (current, plugin) => traitsOf(plugin).camelCase?.(current) ?? current,
    name,
  );
}

function examine(plugin: KyselyPlugin): Traits {
  const chain: object[] = [];
  for (let each = plugin; each; each = Object.getPrototypeOf(each)) chain.push(each);
  // The class that extends nothing but `Object`.
  const first = chain.at(-2);
  // An application that `require`s Kysely has another copy of it than ours, where `instanceof`
  // fails, and a bundler renames classes.
  const isSchema = first !== undefined && schemaPrototypes.has(first);
  const isCamel =
    plugin instanceof CamelCasePlugin ||
    (first !== undefined && methodsOf(first) === CAMEL_CASE_METHODS);
  const isChanged = chain.length > 3 || Object.values(plugin).some((v) => typeof v === "function");
  const camel = plugin as unknown as CamelCase;
  const converter = Reflect.get(plugin, CONVERTER) as Encoding | undefined;
  return {
    pure: (isSchema || isCamel || converter !== undefined) && !isChanged,
    schema: isSchema ? schemaOf(plugin) : undefined,
    camelCase: isCamel ? (name) => camel.camelCase(name) : undefined,
    camelCaseKeys: isCamel ? (value) => Object.values(camel.mapRow({ value }))[0] : undefined,
    converter,
  };
}

function methodsOf(prototype: object): string {
  return Object.getOwnPropertyNames(prototype).join();
}

function schemaOf(plugin: KyselyPlugin): string | undefined {
  const node = select([], { from: table("t") });
  const placed = plugin.transformQuery({ node, queryId: createQueryId() });
  const source = is(placed, "SelectQueryNode") ? placed.from?.froms[0] : undefined;
  return is(source, "TableNode") ? source.table.schema?.name : undefined;
}
