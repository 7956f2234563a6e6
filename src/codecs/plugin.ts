import type {
  InsertType,
  KyselyPlugin,
  PluginTransformQueryArgs,
  PluginTransformResultArgs,
  QueryId,
  QueryResult,
  RootOperationNode,
  SelectType,
  UnknownRow,
} from "kysely";
import { CONVERTER, traitsOf } from "../plugins/known.ts";
import type { Converter } from "../resolve/conversions.ts";
import type { Codec } from "./codec.ts";
import { mergeTables, toTables, type Tables } from "./columns.ts";
import { decodeRows } from "./decode.ts";
import { encodeValues } from "./encode.ts";
import { isQuery, mayBeRenamed } from "./nodes.ts";
import { expectColumns, expectedColumns, withLabel } from "./pairing.ts";
import { SetConversions } from "./sets.ts";
import { traceColumns, topScope } from "./trace.ts";

type ColumnCodecs<DB> = {
  readonly [Table in keyof DB]?: {
    readonly [Name in keyof DB[Table]]?: CodecFor<DB[Table][Name]>;
  };
};

/** Which of the JSON codecs give back a value of this type. Each names what it holds. */
type JsonFor<Value> = unknown extends Value
  ? string
  : [Extract<Value, Date | bigint | Uint8Array>] extends [never]
    ? [Value] extends [object]
      ? string
      : "any JSON value"
    : "a type that JSON cannot hold";

type CodecOf<Value> = Codec<NonNullable<Value>, any> & {
  readonly stringifies?: JsonFor<NonNullable<Value>>;
};

/** `JSONColumnType` is read as an object but written as text, which a JSON codec would quote. */
type CodecFor<Column> = [NonNullable<InsertType<Column>>] extends [never]
  ? CodecOf<SelectType<Column>>
  : [NonNullable<SelectType<Column>>] extends [InsertType<Column>]
    ? CodecOf<SelectType<Column>>
    : {
        fromDriver(stored: any): SelectType<Column>;
        toDriver(value: NonNullable<InsertType<Column>>): unknown;
        readonly stringifies?: false;
      };

/** Marks a result as decoded, for a handle that has two of these plugins, or one of them twice. */
const DECODED: symbol = /* @__PURE__ */ Symbol("decoded");

/** The declarations of each such plugin that a query has met. The first to see its result uses all. */
const met: WeakMap<QueryId, Tables[]> = new WeakMap();

/**
 * A Kysely plugin that converts the named columns both ways: in results, in writes and in
 * comparisons, for plain Kysely queries and at every level of a set.
 *
 * ```ts
 * interface Database {
 *   users: { id: number; isAdmin: boolean; createdAt: Date };
 * }
 * const values = new HydratePlugin<Database>({
 *   users: { isAdmin: codecs.boolean, createdAt: codecs.isoDate },
 * });
 * db.withPlugin(values);
 * ```
 */
export class HydratePlugin<DB = any> implements KyselyPlugin {
  readonly #tables: Tables;

  constructor(columns: NoInfer<ColumnCodecs<DB>> = {}) {
    this.#tables = toTables(columns);
    Object.defineProperty(this, CONVERTER, { value: converterFor(this.#tables) });
  }

  transformQuery({ node, queryId }: PluginTransformQueryArgs): RootOperationNode {
    const isRenamed = mayBeRenamed(node);
    const encoded = encodeValues(node, topScope(this.#tables, isRenamed));
    if (!isQuery(encoded)) return encoded;

    const all = met.get(queryId) ?? [];
    if (!all.includes(this.#tables)) met.set(queryId, [...all, this.#tables]);
    const columns = traceColumns(encoded, topScope(mergeTables(met.get(queryId)!), isRenamed));
    const returnsRows = columns.isOpen || columns.known.length > 0;
    if (!returnsRows || ("explain" in encoded && encoded.explain)) return encoded;
    const label = expectColumns(queryId, columns);
    return label === undefined ? encoded : withLabel(encoded, label);
  }

  async transformResult({
    result,
    queryId,
  }: PluginTransformResultArgs): Promise<QueryResult<UnknownRow>> {
    const first = result.rows?.[0];
    const paired = first && !(DECODED in result) && expectedColumns(queryId, first);
    const rows = paired ? decodeRows(result.rows, paired) : result.rows;
    return rows === result.rows ? result : { ...result, rows, [DECODED]: true };
  }
}

interface OwnConverter extends Converter {
  readonly tables: Tables;
}

function converterFor(tables: Tables): OwnConverter {
  const encoder: KyselyPlugin = {
    transformQuery: ({ node }) => encodeValues(node, topScope(tables, mayBeRenamed(node))),
    transformResult: async ({ result }) => result,
  };
  const converter: OwnConverter = {
    tables,
    encoder,
    begin(setting) {
      const all = setting.plugins.flatMap(
        (plugin) => (traitsOf(plugin).converter as OwnConverter | undefined)?.tables ?? [],
      );
      return new SetConversions(mergeTables(all), setting);
    },
  };
  return converter;
}
