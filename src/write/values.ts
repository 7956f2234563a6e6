import { expressionBuilder, type OperationNode } from "kysely";
import type { Column, Writes } from "../dialects/writes.ts";
import { is } from "../kysely/inspect.ts";
import { parameter } from "../kysely/nodes.ts";
import { invalidArgument, isExpression, isObject, isRecord } from "../shared/arguments.ts";
import { InvalidArgumentError } from "../shared/errors.ts";

/** The names of a record's values. Types take a class's getters for properties, so they count. */
export function namesOf(record: object): string[] {
  const names = Object.keys(record);
  let above: object | null = Object.getPrototypeOf(record);
  for (; above && above !== Object.prototype; above = Object.getPrototypeOf(above)) {
    for (const [name, each] of Object.entries(Object.getOwnPropertyDescriptors(above))) {
      const isValue = each.get
        ? name !== "__proto__"
        : each.enumerable && typeof each.value !== "function";
      if (isValue && !names.includes(name)) names.push(name);
    }
  }
  return names;
}

/** Reads a column's value as Kysely does: an expression, a function that makes one, or data. */
export function toValueNode(given: unknown, place: string, name: string): OperationNode {
  const value: unknown = typeof given === "function" ? given(expressionBuilder()) : given;
  if (!isObject(value)) return parameter(value);
  if (isExpression(value)) return value.toOperationNode() as OperationNode;
  if (!holdsExpression(value, new Set())) return parameter(value);
  throw new InvalidArgumentError(
    `Expected ${place}.${name} to be data or one expression, but it has an expression or a ` +
      "function inside it. Build the whole value in SQL.",
  );
}

/**
 * Keeps an object or an array one value. Left to itself, `mysql2` would spread it
 * over the statement, and `pg` would write a list in a form that is not JSON.
 */
export function asOneValue(writes: Writes, node: OperationNode, column: Column): OperationNode {
  if (!is(node, "ValueNode") || !isObject(node.value)) return node;
  const prototype: unknown = Object.getPrototypeOf(node.value);
  const isData = Array.isArray(node.value) || prototype === Object.prototype || prototype === null;
  // An instance whose fields are all private would be stored as `{}`.
  const hasFields = isRecord(node.value) && Object.keys(node.value).length > 0;
  return isData || (hasFields && !writesItself(node.value))
    ? writes.json(node.value, column)
    : node;
}

/** MySQL would take `"1abc"` or `true` for the id 1, and so find a row that was never named. */
export function checkComparable(
  node: OperationNode,
  { kind }: Column,
  isKey: boolean,
  place: string,
): void {
  if (kind !== "integer" || !is(node, "ValueNode")) return;
  const { value } = node;
  const isOdd =
    typeof value === "string"
      ? !/^\s*[+-]?\d+\s*$/.test(value)
      : typeof value === "number"
        ? !Number.isInteger(value)
        : isKey && typeof value === "boolean";
  if (isOdd) throw invalidArgument(place, "a whole number", value);
}

export function isNull(node: OperationNode | undefined): boolean {
  return is(node, "ValueNode") && node.value === null;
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
