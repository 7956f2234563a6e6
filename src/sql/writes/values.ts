import { expressionBuilder, type OperationNode } from "kysely";
import { isObject } from "../../shared/arguments.ts";
import { is } from "../kysely/inspect.ts";
import { parameter } from "../kysely/nodes.ts";
import type { Engine } from "./engine.ts";
import type { Column } from "./table.ts";

/** Whether a value is a set of named values, and not a date, bytes, a list or an expression. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === "[object Object]" && !isExpression(value);
}

/** Reads a column's value as Kysely does: an expression, a function that makes one, or data. */
export function toValueNode(given: unknown): OperationNode {
  const value: unknown = typeof given === "function" ? given(expressionBuilder()) : given;
  return isExpression(value) ? value.toOperationNode() : parameter(value);
}

/**
 * Keeps an object or an array one value. Left to itself, `mysql2` would spread it
 * over the statement, and `pg` would write a list in a form that is not JSON.
 */
export function asOneValue(engine: Engine, node: OperationNode, column: Column): OperationNode {
  if (!is(node, "ValueNode") || !isObject(node.value)) return node;
  const prototype: unknown = Object.getPrototypeOf(node.value);
  const isData = Array.isArray(node.value) || prototype === Object.prototype || prototype === null;
  return isData ? engine.json(node.value, column) : node;
}

function isExpression(value: unknown): value is { toOperationNode(): OperationNode } {
  return isObject(value) && typeof value["toOperationNode"] === "function";
}
