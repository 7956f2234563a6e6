import type { CommonTableExpressionNode, KyselyPlugin } from "kysely";
import type { RecordedLevel } from "../record/level.ts";
import type { Dialect } from "../dialects/dialect.ts";
import type { Execution } from "../plugins/translate.ts";
import type { Mention } from "./aliases.ts";
import type { Conversions } from "./conversions.ts";
import type { Route } from "./picked.ts";

/** What the levels of one statement share while they are resolved. */
export interface Scope extends Execution {
  readonly root: RecordedLevel;
  readonly running: readonly KyselyPlugin[];
  readonly dialect: Dialect;
  readonly conversions: Conversions | undefined;
  readonly ctes: readonly CommonTableExpressionNode[];
  /** The longest name that a flat row can have. */
  readonly maxNameBytes: number;
  /**
   * The keys of the root's own joins. Deeper levels leave them those aliases, for
   * `toJoinedQuery()`.
   */
  readonly reserved: readonly string[];
  tables: number;
  /**
   * Whether some raw SQL may read columns that we do not know about. If so, no base query is
   * replaced by its table, which would show that SQL more columns.
   */
  hasRawSql: boolean;
  /** Whether every plugin so far is known to give the same SQL next time. */
  pure: boolean;
}

/** Where a level stands in the tree. */
export interface Place {
  readonly path: string;
  /** What its columns' flat names start with. */
  readonly prefix: string;
  /** The aliases that it would like, and the SQL above that refers to it. */
  readonly names: readonly string[];
  readonly mentions: readonly Mention[];
  /** The aliases in its `from` clause, and those of the levels above it. */
  readonly taken: Set<string>;
  readonly above: readonly string[];
  /** The columns of ours that its flat rows have. */
  readonly helpers: readonly string[];
  readonly route: Route | undefined;
}
