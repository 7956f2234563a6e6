import {
  createQueryId,
  type QueryResult,
  type RootOperationNode,
  type SelectQueryNode,
} from "kysely";
import type { Dialect } from "../dialects/dialect.ts";
import type { Writes } from "../dialects/writes.ts";
import type { Row } from "../hydrator/recorded-shape.ts";
import { compileNode, executeWithoutPlugins } from "../kysely/internals.ts";
import { withMarks, type Marks } from "../plugins/marks.ts";
import type { Db } from "../record/level.ts";
import type { RunContext } from "../run/context.ts";
import { UnsupportedOperationError } from "../shared/errors.ts";
import type { Site } from "./plan/site.ts";

/** Whose transaction a call's statements are in. */
export type Scope = "own" | "callers" | "none";

/** What a session needs of the resolved set. */
interface Origin {
  readonly dialect: Dialect;
  readonly marks?: Marks | undefined;
}

/** Sends the statements of one call. Plugins have seen their parts already, so none runs here. */
export class Session {
  readonly context: RunContext;
  readonly dialect: Dialect;
  readonly writes: Writes;
  readonly marks: Marks | undefined;
  readonly scope: Scope;
  /** The tables that are known to have changed since the snapshot. Selects of them have to lock. */
  readonly outdated: Map<string, Site | undefined> = new Map();
  hasWritten: boolean = false;
  /** Set once the database has ended the caller's transaction. What came next would run outside it. */
  hasLostTransaction: boolean = false;

  constructor(context: RunContext, { dialect, marks }: Origin, scope: Scope) {
    this.context = context;
    this.dialect = dialect;
    this.writes = dialect.writes;
    this.marks = marks;
    this.scope = scope;
  }

  /** The same call on another handle. */
  on(db: Db, scope: Scope): Session {
    return new Session({ ...this.context, db }, this, scope);
  }

  /** Whether a select that does not lock may miss what others have committed. */
  get mayReadOldRows(): boolean {
    return this.scope === "callers" && this.writes.concurrency === "snapshot";
  }

  /** Has a select read what others have committed, where by itself it would read a snapshot. */
  latest(query: SelectQueryNode, needsLock?: (query: SelectQueryNode) => boolean): SelectQueryNode {
    return this.writes.snapshots?.latest(query, needsLock) ?? query;
  }

  async send(node: RootOperationNode): Promise<QueryResult<Row>> {
    const { db, signal } = this.context;
    signal?.throwIfAborted();
    const query = compileNode(db, withMarks(node, this.marks), createQueryId());
    const result = await executeWithoutPlugins(db, query, signal);
    this.hasWritten ||= node.kind !== "SelectQueryNode" && node.kind !== "RawNode";
    return result as QueryResult<Row>;
  }

  async rows(node: RootOperationNode): Promise<Row[]> {
    return (await this.send(node)).rows;
  }
}

export function needsTransaction(path: string, reason: string): UnsupportedOperationError {
  return new UnsupportedOperationError(
    `Expected a driver with transactions to write ${path}, since ${reason}, but this one has ` +
      "none. Write one table at a time, through a set with no callbacks or attached sets.",
  );
}
