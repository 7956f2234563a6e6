import type { OperationNode } from "kysely";
import type { TableFacts, TableName } from "./facts.ts";

/**
 * How a database is asked about itself. Each question is one SQL value, so that it can ride along in
 * the select list of a read. Its answer starts with a letter, so that no driver parses it as JSON.
 */
export interface Questions {
  question(tables: readonly TableName[]): OperationNode;
  /** Gives the facts of each table that was asked about, in the same order. */
  read(answer: unknown): TableFacts[];
  /**
   * Asks which of some functions can give several rows, as `unnest` does, and gives a list for
   * `parseAnswer`. It is absent where a function in a select list never can.
   */
  readonly setReturning?: (names: readonly string[]) => OperationNode;
}

export function parseAnswer<Item>(answer: unknown): Item[] {
  // Some MySQL servers send the text of their catalog as bytes.
  const text = answer instanceof Uint8Array ? new TextDecoder().decode(answer) : String(answer);
  return JSON.parse(text.slice(1)) as Item[];
}
