import type { KyselyPlugin, OperationNode, RootOperationNode, SelectQueryNode } from "kysely";
import { forEachNode, rewriteChildren, someNode } from "../kysely/inspect.ts";
import { resultName, traitsOf } from "../plugins/known.ts";
import { databaseName } from "../plugins/translate.ts";
import type { Conversions, ConvertedLevel, Decoder, Setting } from "../resolve/conversions.ts";
import {
  loadedJoins,
  loadedLevels,
  type ResolvedBase,
  type ResolvedLevel,
} from "../resolve/level.ts";
import type { ResolvedSet } from "../resolve/resolve.ts";
import { Memo } from "../shared/memo.ts";
import {
  findNamed,
  renameTables,
  type Column,
  type Columns,
  type Entity,
  type Tables,
} from "./columns.ts";
import { fromStored, toStored, orNull, takesNull, type Conversion } from "./conversion.ts";
import { encodeValues } from "./encode.ts";
import { asRenamed } from "./nodes.ts";
import { expectColumns, withLabel } from "./pairing.ts";
import {
  traceColumns,
  enter,
  selectedConversion,
  topScope,
  scopeWithCtes,
  type Scope,
  type Source,
} from "./trace.ts";

/**
 * The plugin's part in one statement of a set. It has seen each level's query alone, as any plugin
 * does. This adds what lies between the levels, so that the finished SQL need not be traced.
 */
export class SetConversions implements Conversions {
  readonly #scope: Scope;
  readonly #before: readonly KyselyPlugin[];
  readonly #after: readonly KyselyPlugin[];
  readonly #bases = new Map<ResolvedBase, Columns>();
  /** Of two columns with one name, an SQLite subquery keeps the first. */
  readonly #firstStarWins: boolean;

  constructor(tables: Tables, setting: Setting) {
    const { plugins, ctes } = setting;
    const at = plugins.findIndex((plugin) => traitsOf(plugin).converter);
    const isRenamed = !plugins.every((plugin) => traitsOf(plugin).pure);
    const top = topScope(inDatabaseNames(tables, plugins), isRenamed);
    this.#scope = ctes ? scopeWithCtes(ctes, top) : top;
    this.#before = plugins.slice(0, at);
    this.#after = plugins.slice(at + 1);
    this.#firstStarWins = setting.dialect.suffixesDuplicateColumns;
  }

  base(given: ResolvedBase, filtersResult: boolean, parent?: ConvertedLevel): ResolvedBase {
    const levels = parent && given.lateral ? [parent] : [];
    const scope = { ...this.#scope, sources: levels.map((level) => this.#sourceOf(level)) };
    let { select } = given;
    if (levels.length + scope.ctes.length > 0) select = this.encode(select, levels);
    if (filtersResult && select.where)
      select = { ...select, where: encodeValues(select.where, enter(select, scope)) };

    const base = select === given.select ? given : { ...given, select };
    const columns = traceColumns(select, scope);
    const known = this.#firstStarWins ? columns.known.toReversed() : columns.known;
    this.#bases.set(base, { known, isOpen: columns.isOpen });
    return base;
  }

  identify(base: ResolvedBase): unknown[] {
    const items: unknown[] = [];
    for (const { name, conversion } of this.#bases.get(base)!.known) {
      if (conversion) items.push(name, conversion.declared);
      for (const each of conversion?.maps ?? []) items.push(each.convert, each.takesNull);
    }
    return items;
  }

  encode<Node extends OperationNode>(node: Node, levels: readonly ConvertedLevel[]): Node {
    // Its tables have had their turn. What later plugins added for them is not ours to encode.
    const sources = levels.map((level) => this.#sourceOf(level));
    return encodeValues(node, { ...this.#scope, tables: new Map(), sources });
  }

  decoder(level: ConvertedLevel, column: string): Decoder | undefined {
    const conversion = this.#conversionOf(level, column);
    if (!conversion) return undefined;
    const renamers = this.#after.flatMap((plugin) => traitsOf(plugin).camelCaseKeys ?? []);
    const decoder: TracedDecoder = {
      conversion,
      takesNull: takesNull(conversion),
      encode: (value) => toStored(conversion, value),
      decode(stored) {
        let value = fromStored(conversion, stored);
        // In a flat row, `CamelCasePlugin` would go on to rename the keys of an object.
        if (renamers.length > 0 && typeof value === "object")
          for (const rename of renamers) value = rename(value);
        return value;
      },
    };
    return decoder;
  }

  expect({ root, queryId }: ResolvedSet): void {
    expectColumns(queryId, this.#rowColumns(root));
  }

  decodesEntities({ root, pure }: ResolvedSet): boolean {
    // Neither a later plugin nor a callback may see a stored value, and keys compare as decoded.
    if (!pure || root.base.starAt !== undefined) return false;
    if (this.#after.some((plugin) => traitsOf(plugin).camelCase)) return false;
    return loadedLevels(root).every(
      ({ recorded: { shape }, outputs, keys }) =>
        shape.sorts.length === 0 &&
        shape.fields.every(({ kind }) => kind === "omitted") &&
        !outputs.some(({ column, decoder }) => decoder && keys.includes(column)),
    );
  }

  extend(set: ResolvedSet, finished: OperationNode, given: RootOperationNode): RootOperationNode {
    if (given.kind !== "SelectQueryNode") return given;
    // It may become a subquery, of a query that has the user's names.
    const renames = [...this.#before, ...this.#after].some((each) => traitsOf(each).camelCase);
    const node = renames ? asRenamed(given) : given;
    if (given === finished) return node;
    const ours = new Set<OperationNode>();
    forEachNode(finished, (part) => ours.add(part));
    const isOurs = (part: OperationNode): boolean => ours.has(part);

    const scope = enter(node, this.#scope);
    const encoded = rewriteChildren(node, (part) => {
      if (isOurs(part)) return part;
      return someNode(part, isOurs) ? undefined : encodeValues(part, scope);
    });
    const selections = encoded.selections?.filter((each) => !isOurs(each));
    if (!selections?.length) return encoded;
    const added = traceColumns({ ...encoded, selections } as SelectQueryNode, this.#scope);
    const known = [
      ...this.#rowColumns(set.root).known,
      ...added.known.map((each) => ({ ...each, name: this.#inRows(each.name) })),
    ];
    const label = expectColumns(set.queryId, { known, isOpen: true });
    return label === undefined ? encoded : withLabel(encoded, label);
  }

  /** What a name of the statement is by the time that the plugin gets the rows. */
  #inRows(name: string): string {
    return resultName(this.#before, name);
  }

  #rowColumns(root: ResolvedLevel): Columns {
    const { starAt, columns: listed } = root.base;
    if (starAt === undefined) {
      return (
        flatRows.find(root.outputs, []) ??
        flatRows.add(root.outputs, [], { known: this.#flatColumns(root, []), isOpen: true })
      );
    }
    const known = this.#flatColumns(root, []);
    const entity = this.#entityOf(root, []);
    const others = this.#bases
      .get(root.base)!
      .known.filter(({ name }) => !listed.includes(name))
      // An aggregate replaces a column of the `*` wherever it stands.
      .filter(({ name }) => !root.aggregates.some(({ output }) => output === name))
      .map((each) => ({ ...each, name: this.#inRows(each.name), entity }));
    return { known: known.toSpliced(starAt, 0, ...others), isOpen: true };
  }

  #flatColumns(level: ResolvedLevel, above: readonly string[]): Column[] {
    const entity = this.#entityOf(level, above);
    const own = level.outputs.map(({ flat, decoder }) => ({
      name: this.#inRows(flat),
      conversion: (decoder as TracedDecoder | undefined)?.conversion,
      entity,
    }));
    const below = loadedJoins(level).flatMap(({ child }) => this.#flatColumns(child, entity.path));
    return [...own, ...below];
  }

  #entityOf({ outputs, keys: columns }: ResolvedLevel, above: readonly string[]): Entity {
    const keys = columns.map((key) =>
      this.#inRows(outputs.find(({ column }) => column === key)?.flat ?? key),
    );
    return { keys, path: [...above, ...keys] };
  }

  #sourceOf(level: ConvertedLevel): Source {
    const { known, isOpen } = this.#bases.get(level.base)!;
    const added = [...level.aggregates, ...level.needs.liftedColumns].map(({ column }): Column => ({
      name: column,
      conversion: this.#conversionOf(level, column),
    }));
    return { name: level.alias, columns: { known: [...known, ...added], isOpen } };
  }

  #conversionOf(level: ConvertedLevel, column: string): Conversion | undefined {
    const lifted = level.needs.liftedColumns.find((each) => each.column === column);
    if (lifted) return orNull(this.#conversionOf(lifted.join.child, lifted.source));
    const aggregate = level.aggregates.find((each) => each.column === column);
    if (!aggregate)
      return findNamed(this.#bases.get(level.base)!, column, this.#scope.isRenamed)?.conversion;
    const { value, join } = aggregate;
    if (typeof value === "string") return undefined;
    return selectedConversion(column, value, {
      ...this.#scope,
      sources: [this.#sourceOf(join.child)],
    });
  }
}

interface TracedDecoder extends Decoder {
  readonly conversion: Conversion;
}

/** Levels are remembered along with their plugins and conversions, so their outputs say it all. */
const flatRows: Memo<Columns> = /* @__PURE__ */ new Memo();

const renamed: WeakMap<Tables, WeakMap<KyselyPlugin, Tables>> = new WeakMap();

/** A set knows its handle's plugins, so it can ask them what the database calls a column. */
function inDatabaseNames(declared: Tables, plugins: readonly KyselyPlugin[]): Tables {
  return plugins.reduce((tables, plugin) => {
    if (!traitsOf(plugin).camelCase) return tables;
    const known = renamed.get(tables) ?? renamed.set(tables, new WeakMap()).get(tables)!;
    if (!known.has(plugin))
      known.set(
        plugin,
        renameTables(tables, (name) => databaseName([plugin], name)),
      );
    return known.get(plugin)!;
  }, declared);
}
