import type { OperationNode, SelectQueryNode, WithNode } from "kysely";
import type { Dialect } from "../dialects/dialect.ts";
import {
  forEachNode,
  hasWhere,
  is,
  isStar,
  selectionsOf,
  type QueryNode,
  type WriteNode,
} from "../kysely/inspect.ts";
import { allColumns, column, cte, select, table } from "../kysely/nodes.ts";
import { spellsWrite } from "../kysely/raw-sql.ts";
import { joinsUsedBy, type RecordedLevel } from "../record/level.ts";
import {
  InvalidArgumentError,
  InvalidJoinedQuerySetError,
  UnsupportedOperationError,
} from "../shared/errors.ts";
import { nameOfSelection } from "./selections.ts";

/** The root's base query, split into a select and what has to go at the top of the statement. */
export interface SplitBase {
  readonly select: SelectQueryNode;
  readonly with: WithNode | undefined;
  /** On a database without data-modifying CTEs, the write that is the whole statement. */
  readonly plainWrite: WriteNode | undefined;
}

// A CTE that had the name of a table would hide that table from the joins.
const WRITTEN = "$$written";

/** Whether a query is a write, or has one among its CTEs. */
export function writes(node: OperationNode): boolean {
  if (is(node, "SelectQueryNode")) {
    return node.with?.expressions.some(({ expression }) => writes(expression)) ?? false;
  }
  if (!is(node, "RawNode")) return WRITE_KINDS.test(node.kind);
  let found = spellsWrite(node);
  forEachNode(node, ({ kind }) => void (found ||= WRITE_KINDS.test(kind)));
  return found;
}

const WRITE_KINDS = /^(Insert|Update|Delete|Merge)QueryNode$/;

/** Refuses an update or delete that would write every row, though its set looks filtered. */
export function checkFiltered(level: RecordedLevel, written: QueryNode): void {
  if (!level.droppedWhere && level.filters.length === 0) return;
  const parts = [written, ...(written.with?.expressions ?? []).map((cte) => cte.expression)];
  const unfiltered = parts.find(
    (node) => (is(node, "UpdateQueryNode") || is(node, "DeleteQueryNode")) && !hasWhere(node),
  );
  if (!unfiltered) return;
  const [write, call] = is(unfiltered, "UpdateQueryNode")
    ? ["update", "executeUpdate"]
    : ["delete", "executeDelete"];
  const reason = level.droppedWhere
    ? "an earlier where() was dropped with the old base query"
    : "whereHas() and filter() only cut what a write returns";
  throw new UnsupportedOperationError(
    `Expected the ${write} of ${level.alias} to have a "where" of its own, since ${reason}: it ` +
      `would write every row. Use ${call}(), which obeys the set's filters, or filter the ${write}.`,
  );
}

export function cannotJoinWrite(path: string): InvalidJoinedQuerySetError {
  return new InvalidJoinedQuerySetError(
    `Expected a set that only reads at ${path}, but this one writes. Put the write in the root's ` +
      '"with" clause through writeAs() or write(), and join a select from that CTE.',
  );
}

export function splitBase(level: RecordedLevel, base: QueryNode, dialect: Dialect): SplitBase {
  if (dialect.returning !== "cte" && base.with?.expressions.some((c) => writes(c.expression))) {
    throw new UnsupportedOperationError(
      `${dialect.label} cannot run the writes in the "with" clause of ${level.alias}. Use ` +
        "executeInsert() for related rows, or executeUpdate() or executeDelete(). Or run each write " +
        "as a statement of its own inside db.transaction(), then read with set.withDb(trx).",
    );
  }
  if (base.kind === "SelectQueryNode") {
    if (!level.sharesCtes && !writes(base))
      return { select: base, with: undefined, plainWrite: undefined };
    return { select: { ...base, with: undefined }, with: base.with, plainWrite: undefined };
  }

  const returned = selectionsOf(base);
  if (returned.length === 0) {
    throw new InvalidArgumentError(
      `Expected the write of ${level.alias} to return rows, but it has no "returning" clause. ` +
        "Add returning([...]) or returningAll().",
    );
  }
  if (dialect.returning !== "cte") checkPlainWrite(level, base, dialect);

  const columns = returned.some(isStar)
    ? [allColumns(WRITTEN)]
    : returned.map((node) => column(undefined, nameOfSelection(node, level.alias)));
  const write: WriteNode = { ...base, with: undefined };
  const written = cte(WRITTEN, write);
  return {
    select: select(columns, { from: table(WRITTEN) }),
    with: {
      ...base.with,
      kind: "WithNode",
      expressions: [...(base.with?.expressions ?? []), written],
    },
    plainWrite: dialect.returning === "cte" ? undefined : base,
  };
}

function checkPlainWrite(level: RecordedLevel, write: WriteNode, dialect: Dialect): void {
  if (!dialect.returning.includes(write.kind)) {
    throw refuseOnPlainWrite(dialect, level, "return rows from");
  }
  const { filters, aggregates, orders, limit, offset, front, end } = level;
  const joined = joinsUsedBy(level).some(({ loaded, required }) => loaded || required);
  if (joined || filters.length + aggregates.length > 0)
    throw refuseOnPlainWrite(dialect, level, "join to");
  if (orders.length + front.length + end.length > 0 || (limit ?? offset) !== undefined) {
    throw refuseOnPlainWrite(dialect, level, "order, limit or add modifiers to");
  }
}

export function refuseOnPlainWrite(
  dialect: Dialect,
  level: RecordedLevel,
  action: string,
): UnsupportedOperationError {
  return new UnsupportedOperationError(
    `${dialect.label} cannot ${action} the write of ${level.alias} in one statement. Use ` +
      "executeInsert(), executeUpdate() or executeDelete() on a set that selects from the table. Or " +
      "run the write on its own inside db.transaction(), then read with set.withDb(trx).",
  );
}
