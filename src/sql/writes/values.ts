import { expressionBuilder, type OperationNode } from "kysely";
import { isObject } from "../../shared/arguments.ts";
import { InvalidArgumentError } from "../../shared/errors.ts";
import { is } from "../../kysely/inspect.ts";
import { parameter } from "../../kysely/nodes.ts";
import type { Engine } from "./engine.ts";
import type { Column } from "./table.ts";

/** Whether a value is a set of named values, and not a date, bytes, a list or an expression. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === "[object Object]" && !isExpression(value);
}

/** The names of a record's values. Types take a class's getters for properties, so they count. */
export function namesOf(record: object): string[] {
  const names = Object.keys(record);
  let above: object | null = Object.getPrototypeOf(record);
  for (; above && above !== Object.prototype; above = Object.getPrototypeOf(above)) {
    for (const [name, each] of Object.entries(Object.getOwnPropertyDescriptors(above))) {
      const isValue = each.get ? name !== "__proto__" : each.enumerable && !isMethod(each);
      if (isValue && !names.includes(name)) names.push(name);
    }
  }
  return names;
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
export function asOneValue(
  engine: Engine,
  node: OperationNode,
  column: Column,
  path: string,
): OperationNode {
  if (!is(node, "ValueNode") || !isObject(node.value)) return node;
  if (holdsExpression(node.value, new Set())) {
    throw new InvalidArgumentError(
      `Expected the value of "${column.name}" at ${path} to be data or one expression, but it ` +
        "has an expression or a function inside it. Build the whole value in SQL.",
    );
  }
  const prototype: unknown = Object.getPrototypeOf(node.value);
  const isData = Array.isArray(node.value) || prototype === Object.prototype || prototype === null;
  // An instance whose fields are all private would be stored as `{}`.
  const hasFields = isRecord(node.value) && Object.keys(node.value).length > 0;
  return isData || (hasFields && !writesItself(node.value))
    ? engine.json(node.value, column)
    : node;
}

function holdsExpression(value: unknown, seen: Set<unknown>): boolean {
  if (isExpression(value)) return true;
  if (!(Array.isArray(value) || isRecord(value)) || seen.has(value)) return false;
  if (writesItself(value)) return false;
  seen.add(value);
  return Object.values(value).some(
    (each) => typeof each === "function" || holdsExpression(each, seen),
  );
}

function writesItself(value: object): boolean {
  return "toJSON" in value || "toPostgres" in value || "toSqlString" in value;
}

function isMethod({ value }: PropertyDescriptor): boolean {
  return typeof value === "function";
}

function isExpression(value: unknown): value is { toOperationNode(): OperationNode } {
  return isObject(value) && typeof value["toOperationNode"] === "function";
}
