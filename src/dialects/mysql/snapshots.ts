import type { OperationNode, RawNode, SelectQueryNode } from "kysely";
import { parseAnswer } from "../../catalog/questions.ts";
import type { Row } from "../../hydrator/recorded-shape.ts";
import {
  exposedName,
  is,
  rewrite,
  selectionsOf,
  rewriteChildren,
  selectedNames,
  unaliased,
} from "../../kysely/inspect.ts";
import {
  aliased,
  assignment,
  column,
  list,
  literal,
  modified,
  raw,
  select,
} from "../../kysely/nodes.ts";
import { UNLIMITED } from "../../record/amount.ts";
import { QueryTooComplexError } from "../../shared/errors.ts";
import type { Ask, Snapshots } from "../writes.ts";

const shareLock: RawNode = raw`lock in share mode`;

export const mysqlSnapshots: Snapshots = {
  shareLock,
  latest,

  // A row that another writer holds is skipped, and so counts as changed.
  isCurrent(fingerprint, rows) {
    const sum = select([raw`sum(crc32(${fingerprint}) + 1)`], rows);
    return raw`${sum} <=> ${modified(sum, [], [raw`for update skip locked`])}`;
  },

  inOrder: (first, second) => raw`${first} straight_join ${second}`,
  hidden: (condition) => raw`if(${condition}, 1, 0)`,

  // Each assignment sees the work of those before it:
  //   update t set id = id + 10, id = if(length(@queryset0 := id), id, id) where id = 1 limit 1
  noting(update, changed, selections) {
    const names = selections.map((_, i) => raw([`@queryset${i}`]));
    const notes = selections.map((each, i) => raw`length(${names[i]!} := ${unaliased(each)})`);
    const same = column(undefined, changed);
    const last = assignment(changed, raw`if(${list(notes, " + ")}, ${same}, ${same})`);
    const limit = { kind: "LimitNode", limit: literal(1) } as const;
    return {
      update: { ...update, updates: [...update.updates!, last], limit },
      noted: select(selections.map((each, i) => aliased(names[i]!, exposedName(each)!))),
    };
  },
};

/** A lock does not reach into subqueries, so each gets its own. The arms of a union cannot have one. */
function latest(
  query: SelectQueryNode,
  needsLock: (query: SelectQueryNode) => boolean = () => true,
): SelectQueryNode {
  const visit = (node: OperationNode): OperationNode | undefined => {
    if (is(node, "SelectQueryNode")) return latest(node, needsLock);
    if (node.kind !== "SetOperationNode") return undefined;
    return rewriteChildren(node, (arm) => rewriteChildren(arm, visit));
  };
  const inner = rewriteChildren(query, visit);
  const canLock = inner.from && !inner.setOperations && !inner.endModifiers?.length;
  return canLock && needsLock(inner) ? modified(inner, [], [shareLock]) : inner;
}

/**
 * A lock on a select does not reach into a view, a function or raw SQL, which would read the snapshot.
 * Any other statement locks all that it reads, so the rows come by way of a variable. Before 11.1,
 * MariaDB's writes run a subquery `rowByRow`, and a select that did otherwise would lock other rows.
 */
export async function askAsWrite(
  query: SelectQueryNode,
  ask: Ask,
  rowByRow: boolean,
): Promise<Row[]> {
  const names = selectedNames(query)!;
  const row = raw`json_array(${list(names.map((name) => column(undefined, name)))})`;
  // A subquery keeps its order only if it has a limit.
  const limit = { kind: "LimitNode", limit: literal(UNLIMITED) } as const;
  const rows = query.orderBy ? { ...query, limit: query.limit ?? limit } : query;
  const all = select([raw`concat('v', coalesce(json_arrayagg(${row}), '[]'))`], {
    from: aliased(rowByRow ? rows : rewrite(rows, existsAsIn), "$$rows"),
  });
  const plan = rowByRow ? raw`, optimizer_switch = 'semijoin=off,materialization=off'` : raw``;
  await ask(
    raw`/*M! set statement group_concat_max_len = 4294967295${plan} for */ set @queryset = ${all}`,
  );
  const [{ answer } = {}] = await ask(raw`select @queryset as answer`);
  if (answer === null) {
    throw new QueryTooComplexError(
      "Expected the keys of the rows to write to fit in max_allowed_packet, but they do not. " +
        "Write fewer rows at once.",
    );
  }
  return parseAnswer<unknown[]>(answer).map((values) =>
    Object.fromEntries(names.map((name, i) => [name, values[i]])),
  );
}

/** Outside a select statement, MariaDB plans only an `in` as a join that may start from its subquery. */
function existsAsIn(node: OperationNode): OperationNode | undefined {
  if (!is(node, "UnaryOperationNode") || !is(node.operand, "SelectQueryNode")) return undefined;
  const [one, ...others] = selectionsOf(node.operand);
  const isTest = is(node.operator, "OperatorNode") && node.operator.operator === "exists";
  if (!isTest || node.operand.limit || others.length > 0) return undefined;
  if (!is(one, "ValueNode") || one.value !== 1) return undefined;
  return raw`(1 in ${rewrite(node.operand, existsAsIn)})`;
}
