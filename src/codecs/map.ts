import {
  ExpressionWrapper,
  type AliasableExpression,
  type Expression,
  type OperationNode,
} from "kysely";
import { is } from "../kysely/inspect.ts";
import { raw } from "../kysely/nodes.ts";
import { checkFunction, invalidArgument, isObject } from "../shared/arguments.ts";
import { UnsupportedOperationError } from "../shared/errors.ts";

/** Kysely's transformers copy every node but a leaf, so only a leaf can carry the function. */
interface Carrier extends OperationNode {
  readonly mapWith?: (value: unknown) => unknown;
}

/**
 * Converts the value of one selected expression, after any codec. It needs a `HydratePlugin`.
 *
 * ```ts
 * db.withPlugin(new HydratePlugin({}))
 *   .selectFrom("users")
 *   .select((eb) => map(eb.fn.countAll(), Number).as("count"));
 * ```
 */
export function map<Input, Output>(
  expression: Expression<Input>,
  convert: (value: Input) => Output,
): AliasableExpression<Output> {
  if (!isObject(expression) || typeof expression.toOperationNode !== "function") {
    throw invalidArgument("the first argument of map()", "a Kysely expression", expression);
  }
  const mapWith = checkFunction("the second argument of map()", convert);
  // The compiler prints this value unless the plugin has taken it out.
  const value = { toString: refuseWithoutPlugin };
  const carrier = { kind: "ValueNode", value, immediate: true, mapWith } as const;
  return new ExpressionWrapper(raw`${expression.toOperationNode()}${carrier}`);
}

/** The parts of a node that `map` made. */
export function mapIn(
  node: OperationNode,
): { expression: OperationNode; convert: (value: unknown) => unknown } | undefined {
  const convert = is(node, "RawNode") && (node.parameters[1] as Carrier | undefined)?.mapWith;
  return convert ? { expression: node.parameters[0]!, convert } : undefined;
}

/** A carrier that compiles to nothing. It stays, since this query may become part of another. */
export function silenced(node: Carrier): OperationNode {
  if (!node.mapWith) return node;
  const carrier = { kind: "OperatorNode", operator: "", mapWith: node.mapWith } as const;
  return carrier;
}

export function lostMap(name: string, place: string, advice: string): UnsupportedOperationError {
  return new UnsupportedOperationError(
    `Expected the result of map() to be selected as it is, but in "${name}" it is ${place}, ` +
      `where its function cannot run. ${advice}`,
  );
}

function refuseWithoutPlugin(): never {
  throw new UnsupportedOperationError(
    "Expected a query that uses map() to run under a HydratePlugin, but its handle has none. " +
      "Add new HydratePlugin({}) to the plugins of your Kysely instance.",
  );
}
