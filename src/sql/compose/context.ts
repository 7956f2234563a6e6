import type { Dialect } from "../dialect.ts";
import type { Resolved } from "../resolve/resolve.ts";

/** What the parts of one statement share while it is composed. */
export interface Context {
  readonly dialect: Dialect;
  /** Whether a base that only picks columns of a table may be replaced by that table. */
  readonly inline: boolean;
  /** How many tables have been written so far, to stop runaway growth. */
  tables: number;
}

export function contextOf({ dialect, opaque }: Resolved): Context {
  return { dialect, inline: !opaque, tables: 0 };
}
