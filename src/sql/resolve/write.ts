import type { SelectQueryNode, WithNode } from "kysely";
import { InvalidArgumentError, UnsupportedOperationError } from "../../shared/errors.ts";
import { joinsUsedBy, type RecordedLevel } from "../../record/level.ts";
import type { Dialect } from "../dialect.ts";
import { isStar, selectionsOf, writes, type QueryNode, type WriteNode } from "../kysely/inspect.ts";
import { allColumns, column, cte, select, table } from "../kysely/nodes.ts";
import { nameOfSelection } from "./selections.ts";

/** The root's base query, split into a select and what has to go at the top of the statement. */
export interface SplitBase {
  readonly select: SelectQueryNode;
  readonly with: WithNode | undefined;
  /** On a database without data-modifying CTEs, the write that is the whole statement. */
  readonly plainWrite: WriteNode | undefined;
}

// No table has this name, which matters because `withSchema` matches by name.
const WRITTEN = "$$written";

export function splitBase(level: RecordedLevel, base: QueryNode, dialect: Dialect): SplitBase {
  if (dialect.returning !== "cte" && base.with?.expressions.some((c) => writes(c.expression))) {
    throw new UnsupportedOperationError(
      `${dialect.label} cannot run the writes in the "with" clause of ${level.alias}. Run each ` +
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
  const { filters, counts, orders, limit, offset, front, end } = level;
  const joined = joinsUsedBy(level).some(({ loaded, required }) => loaded || required);
  if (joined || filters.length + counts.length > 0)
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
    `${dialect.label} cannot ${action} the write of ${level.alias} in one statement. Run the ` +
      "write on its own inside db.transaction(), then read with set.withDb(trx).",
  );
}
