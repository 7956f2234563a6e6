import {
  createQueryId,
  type KyselyPlugin,
  type OperationNode,
  type QueryId,
  type QueryResult,
} from "kysely";
import type { Row } from "../hydrator/recorded-shape.ts";
import type { QueryNode } from "../kysely/inspect.ts";
import { assignment, raw } from "../kysely/nodes.ts";
import { arePure, traitsOf } from "../plugins/known.ts";
import { withMarks } from "../plugins/marks.ts";
import { runOnPart } from "../plugins/pass.ts";
import { translate } from "../plugins/translate.ts";
import type { Target } from "./plan/target.ts";

// Plugins see a write once, in the user's names. What we add afterwards is in the database's.

/** A query after its plugins have seen it. */
export interface Shown<Node extends QueryNode> {
  readonly node: Node;
  /** What the database calls one of the names that were listed. */
  toDatabase(name: string): string;
  /** Gives the plugins the result of a statement that was made from it. */
  report(result: QueryResult<Row>): Promise<unknown> | undefined;
}

/** Stands in a `where` for conditions that are already in the database's names. */
export const CHOSEN_ROWS: OperationNode = raw`"$$chosen"`;

export function show<Node extends QueryNode>(
  { level, met }: Target,
  query: Node,
  names: readonly string[] = [],
): Shown<Node> {
  const queryId = createQueryId();
  const parts = (): { fragments: []; names: string[] } => ({ fragments: [], names: [...names] });
  const request = { query, parts, plugins: met, home: level.origin.home, ctes: [] };
  const translation = translate(request, { queryId });
  return {
    node: withMarks(translation.query as Node, translation.marks),
    toDatabase: translation.name,
    report: (result) =>
      arePure(met)
        ? undefined
        : transformResult(met, queryId, { ...result, rows: withoutHelpers(result.rows) }),
  };
}

/** A value of a column as a `HydratePlugin` would send it, to compare with one that is stored. */
export function storedForm(
  { met, table }: Target,
  name: string,
  value: OperationNode,
): OperationNode {
  if (!met.some((plugin) => traitsOf(plugin).converter)) return value;
  // Any other plugin would take this for a real write.
  const known = met.filter((plugin) => traitsOf(plugin).pure || traitsOf(plugin).converter);
  const update = { kind: "UpdateQueryNode", table, updates: [assignment(name, value)] } as const;
  return runOnPart(known, createQueryId(), update).updates[0].value;
}

export async function transformResult(
  plugins: readonly KyselyPlugin[],
  queryId: QueryId,
  given: QueryResult<Row>,
): Promise<QueryResult<Row>> {
  let result = given;
  for (const plugin of plugins) result = await plugin.transformResult({ result, queryId });
  return result;
}

function withoutHelpers(rows: readonly Row[]): Row[] {
  return rows
    .map((row) => Object.entries(row).filter(([name]) => !name.startsWith("$$")))
    .filter((entries) => entries.length > 0)
    .map(Object.fromEntries);
}
