import { InvalidArgumentError, quoteAll } from "./errors.ts";

export function invalidArgument(
  what: string,
  expected: string,
  actual: unknown,
): InvalidArgumentError {
  return new InvalidArgumentError(
    `Expected ${what} to be ${expected}, but got ${describe(actual)}.`,
  );
}

/** A field that is omitted gets this error too, so that a request cannot learn that it exists. */
export function unknownField(
  name: string,
  path: string,
  fields: Iterable<string>,
): InvalidArgumentError {
  // Those of a `*` may not be known yet.
  const known = [...fields];
  return new InvalidArgumentError(
    `Expected pick() to name a field of ${path}, but got ${describe(name)}.` +
      (known.length > 0 ? ` Its fields include: ${quoteAll(known)}.` : ""),
  );
}

function describe(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value.slice(0, 60));
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value === "function") return "a function";
  if (Array.isArray(value)) return value.length === 0 ? "an empty array" : "an array";
  return isObject(value) ? "an object" : String(value);
}

export function isObject(value: unknown): value is Record<PropertyKey, unknown> {
  return typeof value === "object" && value !== null;
}

/** Whether a value is a set of named values, and not a date, bytes, a list or an expression. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === "[object Object]" && !isExpression(value);
}

export function isExpression(value: unknown): value is { toOperationNode(): unknown } {
  return isObject(value) && typeof value["toOperationNode"] === "function";
}

export function isIterable(value: unknown): value is Iterable<unknown> {
  return isObject(value) && Symbol.iterator in value;
}

export function checkObject(what: string, value: unknown): Record<string, unknown> {
  if (isObject(value) && !Array.isArray(value)) return value;
  throw invalidArgument(what, "an object", value);
}

/** For options where a misspelt name would silently drop a rule. */
export function checkOptions(
  method: string,
  value: unknown,
  names: readonly string[],
): Record<string, unknown> {
  const options = checkObject(`the options of ${method}`, value);
  for (const name of Object.keys(options)) checkOneOf(`each option of ${method}`, name, names);
  return options;
}

export function checkFunction<F = (input: unknown) => unknown>(what: string, value: unknown): F {
  if (typeof value === "function") return value as F;
  throw invalidArgument(what, "a function", value);
}

export function checkBoolean(what: string, value: unknown): boolean {
  if (typeof value === "boolean") return value;
  throw invalidArgument(what, "true or false", value);
}

/** Names can come from requests, and a plugin may work on each one and remember it for good. */
const MAX_NAME_LENGTH = 2500;

export function checkName(what: string, value: unknown): string {
  if (typeof value !== "string" || value === "")
    throw invalidArgument(what, "a non-empty string", value);
  if (value.length <= MAX_NAME_LENGTH) return value;
  throw invalidArgument(what, `at most ${MAX_NAME_LENGTH} characters long`, value);
}

export function checkNames(what: string, value: unknown): string[] {
  if (!Array.isArray(value)) throw invalidArgument(what, "an array of column names", value);
  return value.map((name) => checkName(`each of ${what}`, name));
}

/** A key is one column or several; inside the library it is always a list. */
export function checkKey(what: string, value: unknown): string[] {
  if (typeof value === "string") return [checkName(what, value)];
  if (Array.isArray(value) && value.length > 0) return checkNames(what, value);
  throw invalidArgument(what, "a column name or a non-empty array of them", value);
}

export function checkPositiveInteger(what: string, value: unknown): number {
  if (typeof value === "number" && Number.isSafeInteger(value) && value > 0) return value;
  throw invalidArgument(what, "a whole number of 1 or more", value);
}

export function checkOneOf<const T extends string>(
  what: string,
  value: unknown,
  options: readonly T[],
): T {
  const found = options.find((option) => option === value);
  if (found !== undefined) return found;
  throw invalidArgument(what, `one of ${quoteAll(options)}`, value);
}
