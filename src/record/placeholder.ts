import type { ValueNode } from "kysely";
import { InvalidArgumentError, MissingParameterError } from "../shared/errors.ts";
import { hasColumn } from "../hydrator/columns.ts";

type Values = Readonly<Record<string, unknown>>;

/** Gets the placeholder's own value, and those of all the others. */
type Convert = (value: unknown, values: Values) => unknown;

/**
 * Stands for a value of a prepared set. Kysely takes it for an expression and compiles a parameter.
 */
export class Placeholder {
  readonly #name: string;
  readonly #convert: Convert;

  constructor(name: string, convert: Convert = (value) => value) {
    this.#name = name;
    this.#convert = convert;
  }

  get expressionType(): undefined {
    return undefined;
  }

  toOperationNode(): ValueNode {
    return { kind: "ValueNode", value: this };
  }

  map(convert: Convert): Placeholder {
    return new Placeholder(this.#name, (value, values) =>
      convert(this.#convert(value, values), values),
    );
  }

  read(values: Values): unknown {
    const value = hasColumn(values, this.#name) ? values[this.#name] : undefined;
    if (value !== undefined) return this.#convert(value, values);
    throw new MissingParameterError(
      `Expected a value for the placeholder "${this.#name}", but got none. ` +
        "Pass it to the prepared set's execute call; use null for SQL NULL.",
    );
  }

  // Text or JSON made from a placeholder would silently stand in for the real value.
  [Symbol.toPrimitive](): never {
    return this.toJSON();
  }

  toJSON(): never {
    throw new InvalidArgumentError(
      `Expected the placeholder "${this.#name}" to be given, whole, to the set being prepared, ` +
        "but it was used as a value. Compute the value first, and pass that to execute().",
    );
  }
}
