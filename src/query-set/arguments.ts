import {
  expressionBuilder,
  type ExpressionBuilder,
  type OperationNode,
  type SelectQueryBuilder,
} from "kysely";
import { toBase } from "../record/base.ts";
import type { BaseQuery, Db, RecordedOrder } from "../record/level.ts";
import {
  checkFunction,
  checkName,
  checkOneOf,
  invalidArgument,
  isObject,
} from "../shared/arguments.ts";
import { is } from "../kysely/inspect.ts";
import { deferringPlugins } from "../plugins/deferred.ts";
import { referencedNames } from "../resolve/references.ts";

// Kysely's callbacks are run at once, on a throwaway select, and only the nodes are kept.

type Tables = Record<string, Record<string, unknown>>;

let builder: ExpressionBuilder<Tables, string> | undefined;

/** An expression builder has no state, and is slow to make. */
export function sharedBuilder(): ExpressionBuilder<Tables, string> {
  return (builder ??= expressionBuilder());
}

export function scratch(): SelectQueryBuilder<Tables, string, unknown> {
  return sharedBuilder().selectFrom("t");
}

/** Reads the arguments of Kysely's `where`. */
export function toWhere(args: readonly unknown[]): OperationNode {
  return scratch()
    .where(...(args as [never]))
    .toOperationNode().where!.where;
}

/** Checks the columns that a filter or an aggregate names. */
export function checkColumns(what: string, node: OperationNode): OperationNode {
  for (const name of referencedNames(node)) checkName(what, name);
  return node;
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
    checkedNode("what an orderBy callback returns", built);
    return built as never;
  };
  const { direction, nulls, collation } = scratch().orderBy("c", checked).toOperationNode().orderBy!
    .items[0]!;
  const descending = is(direction, "RawNode") && direction.sqlFragments[0] === "desc";
  return { ...order, descending, nulls, collation: collation?.collation.name };
}

export function checkedNode(what: string, source: unknown): OperationNode {
  if (isObject(source) && typeof source["toOperationNode"] === "function") {
    return source["toOperationNode"]() as OperationNode;
  }
  throw invalidArgument(what, "a Kysely expression or builder", source);
}

/** Reads the two forms of a write: a select with CTEs, or the CTEs and then the select. */
export function toWriteBase(db: Db, first: unknown, second: unknown): BaseQuery {
  const creator = (): Db => deferringPlugins(db);
  if (typeof second !== "function") return toBase("select", first, creator);
  return toBase("select", second, () => checkFunction("the CTEs of a write", first)(creator()));
}
