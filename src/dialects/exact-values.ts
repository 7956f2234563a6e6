import type { OperationNode } from "kysely";
import { raw } from "../kysely/nodes.ts";
import type { DriverError } from "./errors.ts";

/**
 * A column's value with nothing lost: `s` for text, `n` for a double, `i` for an
 * integer, `b` for hex bytes or `t` for text as hex bytes, and then the value. Drivers
 * round timestamps and big numbers, so a cursor cannot be made from the values they return.
 */
export type ExactValue = string | null;

export interface ExactCodec {
  /** Selects a column as text. The text starts with a letter, so no plugin takes it for JSON. */
  select(column: OperationNode): OperationNode;
  /** Reads what `select` gave for a value that is not null. */
  read(text: string): string;
  /** A parameter that the database finds equal to the value, when compared with the column. */
  bind(value: string, column: OperationNode): OperationNode;
  /** Whether the column itself is null, or is not. */
  isNull(column: OperationNode, wanted: boolean): OperationNode;
  /** Whether an error says that a statement's column cannot hold one of these values. */
  rejects?(error: DriverError, values: readonly string[], parameters: readonly unknown[]): boolean;
  /** Whether the database may sort two values as equal, though it compares them as different. */
  sortsAlike?(left: string, right: string): boolean;
}

export const plainNullTest: ExactCodec["isNull"] = (column, wanted) =>
  wanted ? raw`${column} is null` : raw`${column} is not null`;

export function isExactValue(value: unknown): value is ExactValue {
  if (typeof value !== "string") return value === null;
  if (value.startsWith("n")) return value.length > 1 && !Number.isNaN(Number(value.slice(1)));
  if (!/^i-?\d{1,19}$/.test(value)) return /^(s|[bt]([\dA-F]{2})*$)/.test(value);
  const integer = BigInt(value.slice(1));
  return integer === BigInt.asIntN(64, integer);
}
