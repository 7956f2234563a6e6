import { expressionBuilder, type OperationNode, type SelectQueryBuilder } from "kysely";
import {
  checkFunction,
  checkName,
  checkOneOf,
  invalidArgument,
  isObject,
} from "../shared/arguments.ts";
import { toBase } from "../record/base.ts";
import type { BaseQuery, Db, RecordedOrder } from "../record/level.ts";
import { is } from "../sql/kysely/inspect.ts";
import { column } from "../sql/kysely/nodes.ts";

// Kysely's callbacks are run at once, on a throwaway select, and only the nodes are kept.

type Tables = Record<string, Record<string, unknown>>;

function scratch(): SelectQueryBuilder<Tables, string, unknown> {
  return expressionBuilder<Tables, string>().selectFrom("t");
}

/** Reads `(leftRef, rightRef)` or `((join) => ...)`. */
export function toCondition(
  names: readonly string[],
  args: readonly unknown[],
): OperationNode | undefined {
  const [left, right] = args;
  if (args.length > 1) {
    const equality = {
      kind: "BinaryOperationNode",
      leftOperand: toReference(names, left),
      operator: { kind: "OperatorNode", operator: "=" },
      rightOperand: toReference(names, right),
    } as const;
    return equality;
  }
  const build = checkFunction<(join: unknown) => never>("the join condition", left);
  const checked = (join: unknown): never => {
    const built = build(join);
    toNode("what a join callback returns", built);
    return built;
  };
  return scratch().innerJoin("u", checked).toOperationNode().joins?.[0]?.on?.on;
}

/** Splits at the table's name and not at a dot, which a key or a column may hold. */
function toReference(names: readonly string[], reference: unknown): OperationNode {
  const text = checkName("each side of a join condition", reference);
  const [name] = names
    .filter((each) => text.startsWith(`${each}.`))
    .toSorted((a, b) => b.length - a.length);
  if (name !== undefined) return column(name, text.slice(name.length + 1));
  const dot = text.indexOf(".");
  return dot < 0 ? column(undefined, text) : column(text.slice(0, dot), text.slice(dot + 1));
}

export function toOrder(name: unknown, how: unknown = "asc"): RecordedOrder {
  const order = {
    column: checkName("the order column", name),
    nulls: undefined,
    collation: undefined,
  };
  if (typeof how !== "function") {
    return {
      ...order,
      descending: checkOneOf("the order direction", how, ["asc", "desc"]) === "desc",
    };
  }
  const checked = (by: unknown): never => {
    const built: unknown = how(by);
    toNode("what an orderBy callback returns", built);
    return built as never;
  };
  const { direction, nulls, collation } = scratch().orderBy("c", checked).toOperationNode().orderBy!
    .items[0]!;
  const descending = is(direction, "RawNode") && direction.sqlFragments[0] === "desc";
  return { ...order, descending, nulls, collation: collation?.collation.name };
}

export function toNode(what: string, source: unknown): OperationNode {
  if (isObject(source) && typeof source["toOperationNode"] === "function") {
    return source["toOperationNode"]() as OperationNode;
  }
  throw invalidArgument(what, "a Kysely expression or builder", source);
}

/** Reads the two forms of a write: a select with CTEs, or the CTEs and then the select. */
export function toWriteBase(db: Db, first: unknown, second: unknown): BaseQuery {
  if (typeof second !== "function") return toBase("select", first, db);
  return toBase("select", second, checkFunction("the CTEs of a write", first)(db));
}
