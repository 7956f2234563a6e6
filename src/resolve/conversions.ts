import type { KyselyPlugin, OperationNode, RootOperationNode, WithNode } from "kysely";
import type { Dialect } from "../dialects/dialect.ts";
import { traitsOf, type Encoding } from "../plugins/known.ts";
import type { ResolvedBase, ResolvedLevel } from "./level.ts";
import type { ResolvedSet } from "./resolve.ts";

// All that sets know of `HydratePlugin`. They never import it, so that a bundler can leave it out.

export interface Converter extends Encoding {
  begin(setting: Setting): Conversions;
}

export interface Setting {
  /** Those of the handle that the set runs on. */
  readonly plugins: readonly KyselyPlugin[];
  readonly dialect: Dialect;
  readonly ctes: WithNode | undefined;
}

export type ConvertedLevel = Pick<ResolvedLevel, "alias" | "base" | "aggregates" | "needs">;

/** The plugin's part in one statement. */
export interface Conversions {
  /** Learns a base's columns, and encodes the values that it compares with outer ones. */
  base(base: ResolvedBase, filtersResult: boolean, parent?: ConvertedLevel): ResolvedBase;
  /** Gives equal items for two bases whose columns are converted alike. */
  identify(base: ResolvedBase): unknown[];
  /** Encodes the values that a condition or an aggregate compares with the columns of levels. */
  encode<Node extends OperationNode>(node: Node, levels: readonly ConvertedLevel[]): Node;
  decoder(level: ConvertedLevel, column: string): Decoder | undefined;
  /** Has the plugin decode the rows that come back under the set's `queryId`. */
  expect(set: ResolvedSet): void;
  /** Whether its entities may be decoded in place of its rows, which saves a copy of each row. */
  decodesEntities(set: ResolvedSet): boolean;
  /** Converts what a user added to a finished query, as in `toJoinedQuery().where(...)`. */
  extend(set: ResolvedSet, finished: OperationNode, node: RootOperationNode): RootOperationNode;
}

export interface Decoder {
  /** For a value in a packed list or an entity, where no plugin finds it. */
  decode(stored: unknown): unknown;
  /** For a value that is sent in raw SQL, where no plugin finds it either. */
  encode(value: unknown): unknown;
  /** Whether a null is converted too, so that none may stand in for a repeated value. */
  readonly takesNull: boolean;
}

export function beginConversions(setting: Setting): Conversions | undefined {
  const plugin = setting.plugins.find((each) => traitsOf(each).converter);
  return plugin && (traitsOf(plugin).converter as Converter).begin(setting);
}
