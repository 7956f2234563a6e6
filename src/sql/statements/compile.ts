import type { CompiledQuery, SelectQueryNode } from "kysely";
import { is, rewrite } from "../../kysely/inspect.ts";
import { compileNode, dialectIdentity } from "../../kysely/internals.ts";
import type { Request } from "../../plan/request.ts";
import { needsFlatRows } from "../../plan/statements.ts";
import { hydratorNeedsFlatRows } from "../../resolve/level.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import { Memo } from "../../shared/memo.ts";
import type { RowFormat } from "./columns.ts";
import { rowsStatement } from "./rows.ts";

export interface CompiledStatement extends RowFormat {
  readonly query: CompiledQuery;
}

/**
 * A compiled statement, with an index in place of each parameter that the root's base query
 * supplies.
 */
interface Template extends RowFormat {
  readonly sql: string;
  readonly parameters: readonly { readonly index: number; readonly value: unknown }[];
}

/** Stands for one value of the base query while a template is compiled. */
class Slot {}

const templates: Memo<Template | false> = new Memo();

/**
 * Compiles the statement that reads a set's entities. A set is mostly run again with other
 * values in its `where`. Then only its base query is compiled, and the rest is recalled.
 */
export function compileRows(set: ResolvedSet, request: Request): CompiledStatement {
  const { root, queryId } = set;
  const { db, compact, flat, orderByKeys } = root.recorded;
  const anew = (): CompiledStatement => {
    const { node, position, packed } = rowsStatement(set, request);
    return { position, packed, query: compileNode(db, node, queryId) };
  };
  if (!set.recalled || request.seek || set.front.length + set.end.length > 0) return anew();

  set.conversions?.expect(set);
  const base = compileNode(db, root.base.select, queryId);
  const { limit, offset, form } = request;
  const inputs = [
    base.sql,
    dialectIdentity(db),
    limit,
    offset,
    form,
    compact,
    flat,
    orderByKeys,
    needsFlatRows(root),
    hydratorNeedsFlatRows(root),
  ];
  const template =
    templates.find(root.outputs, inputs) ??
    templates.add(root.outputs, inputs, templateOf(set, request));
  if (!template) return anew();

  const { sql, position, packed } = template;
  const parameters = template.parameters.map(({ index, value }) =>
    index < 0 ? value : base.parameters[index],
  );
  let node: CompiledQuery["query"] | undefined;
  const query: CompiledQuery = {
    sql,
    parameters,
    queryId,
    // Few drivers and loggers look at the node, so it is composed only for those.
    get query() {
      return (node ??= rowsStatement(set, request).node);
    },
  };
  return { query, position, packed };
}

/** Gives `false` for a compiler that looks at values, and so writes other SQL for a slot. */
function templateOf(set: ResolvedSet, request: Request): Template | false {
  const { root, queryId } = set;
  const { db } = root.recorded;
  const select = withSlots(root.base.select);
  const real = compileNode(db, root.base.select, queryId);
  const { sql, parameters: slots } = compileNode(db, select, queryId);
  if (sql !== real.sql || !slots.every((slot) => slot instanceof Slot)) return false;

  const slotted = {
    ...set,
    conversions: undefined,
    root: { ...root, base: { ...root.base, select } },
  };
  const { node, ...format } = rowsStatement(slotted, request);
  const compiled = compileNode(db, node, queryId);
  const indexes = new Map<unknown, number>(slots.map((slot, index) => [slot, index]));
  const parameters = compiled.parameters.map((value) => ({
    index: indexes.get(value) ?? -1,
    value,
  }));
  return { ...format, sql: compiled.sql, parameters };
}

function withSlots(query: SelectQueryNode): SelectQueryNode {
  return rewrite(query, (node) => {
    if (is(node, "ValueNode") && !node.immediate) return { ...node, value: new Slot() };
    if (!is(node, "PrimitiveValueListNode")) return undefined;
    return { ...node, values: node.values.map(() => new Slot()) };
  });
}
