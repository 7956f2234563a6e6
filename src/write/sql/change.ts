import type { DeleteQueryNode, OperationNode, UpdateQueryNode } from "kysely";
import type { Dialect } from "../../dialects/dialect.ts";
import type { Column } from "../../dialects/writes.ts";
import { columnName, exposedName, rewrite, tableName, unaliased } from "../../kysely/inspect.ts";
import { aliased, and, assignment, column, list, literal, raw } from "../../kysely/nodes.ts";
import { hasOwnLimit, mayHaveBareOr } from "../../kysely/raw-sql.ts";
import { arePure } from "../../plugins/known.ts";
import { isLimited } from "../../record/amount.ts";
import { mapReferences } from "../../resolve/references.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import { conjuncts } from "../plan/relation.ts";
import { namedTwice, writtenColumn, type Site } from "../plan/site.ts";
import { CHOSEN_ROWS, show, type Shown } from "../plugins.ts";
import { asOneValue } from "../values.ts";
import { filtered, isSame } from "./clauses.ts";
import { guarded, readsTableAlone, type Filter } from "./filter.ts";

export type ChangeNode = UpdateQueryNode | DeleteQueryNode;

/** An update or a delete after its plugins have seen it. */
export interface Change extends Pick<Shown<ChangeNode>, "node" | "report"> {
  readonly site: Site;
  /** The conditions that they added. */
  readonly added: readonly OperationNode[];
  /** The column of each assignment. */
  readonly columns: readonly Column[];
}

type Assignments = Iterable<readonly [name: string, value: OperationNode]>;

/** The write of the rows that pass a set's filters. With no values it is a delete. */
export function changeOf(filter: Filter, values: Assignments | undefined): Change {
  const { set, site } = filter;
  const { base, met, path } = site.target;
  // A plugin gets the `where` that the user wrote, and a marker if the set says more than that.
  const written = readsTableAlone(set, site) && !base.with ? base.where?.where : undefined;
  const { filters } = set.root;
  const saysMore = !filter.isWhole || isCut(set) || filters.length > 0 || (base.where && !written);
  // A condition that it adds has to hold on both sides of a raw `or`.
  const whole = written && mayHaveBareOr(written) ? guarded(written) : written;
  const where = written && saysMore ? both(guarded(written), CHOSEN_ROWS) : whole;
  const shown = arePure(met) ? undefined : (where ?? (saysMore ? CHOSEN_ROWS : undefined));
  const change = showChange(set.dialect, site, values, shown);

  const twice = change.columns.find((each, i) => change.columns.indexOf(each) !== i);
  if (twice) throw namedTwice(path, twice.name);
  const known = conjuncts(set.root.base.select.where?.where).map(guarded);
  return { ...change, added: change.added.filter((a) => !known.some((b) => isSame(a, b))) };
}

export function showChange(
  { writes }: Dialect,
  site: Site,
  values: Assignments | undefined,
  where: OperationNode | undefined,
): Change {
  const { from } = site.target.base;
  const given: ChangeNode = values
    ? {
        kind: "UpdateQueryNode",
        table: from!.froms[0]!,
        updates: Array.from(values, ([name, value]) => assignment(name, value)),
      }
    : { kind: "DeleteQueryNode", from: { kind: "FromNode", froms: from!.froms.slice(0, 1) } };
  const { node, report } = show(site.target, filtered(given, [where]));
  const added = conjuncts(node.where?.where)
    .filter((each) => !isSame(guarded(each), guarded(CHOSEN_ROWS)))
    .map((each) => guarded(rewrite(each, (n) => (isSame(n, CHOSEN_ROWS) ? raw`true` : undefined))));
  if (node.kind === "DeleteQueryNode") return { site, node, report, added, columns: [] };

  const columns = node.updates!.map((each) => writtenColumn(site, columnName(each.column) ?? ""));
  const updates = node.updates!.map((each, i) => {
    const value = asOneValue(writes, each.value, columns[i]!);
    return value === each.value ? each : { ...each, value };
  });
  return { site, node: { ...node, updates }, report, added, columns };
}

/** Whether a limit or a lock chooses among the rows that pass a set's filters. */
export function isCut({ root }: ResolvedSet): boolean {
  return isLimited(root.recorded) || hasOwnLimit(root.base.select) || root.base.locked;
}

/** The statement, for the rows that meet the plugins' conditions and these. */
export function statementOf(
  { writes }: Dialect,
  { site, node, added }: Change,
  conditions: readonly OperationNode[],
  order: readonly OperationNode[] = [],
  limit?: number,
): ChangeNode {
  const written = node.kind === "UpdateQueryNode" ? node.table! : node.from.froms[0]!;
  // A plugin may send writes to another table than reads.
  const source =
    exposedName(written) === site.qualifier ? written : aliased(unaliased(written), site.qualifier);
  const all = and([...added, ...conditions]);
  // Kysely would put a delete's `order by` and `limit` after its `returning`.
  const tail = [
    ...(order.length > 0 ? [raw`order by ${list(order)}`] : []),
    ...(limit === undefined ? [] : [raw`limit ${literal(limit)}`]),
  ];
  const where = tail.length > 0 ? list([all ?? raw`true`, ...tail], " ") : all;
  if (node.kind === "UpdateQueryNode") return filtered({ ...node, table: source }, [where]);

  const table = writes.aliasesDelete ? source : unaliased(source);
  const renamed =
    where && table !== source
      ? mapReferences(where, ({ table: qualifier, name }) =>
          name !== undefined && qualifier && tableName(qualifier) === site.qualifier
            ? column(exposedName(table), name)
            : undefined,
        )
      : where;
  return filtered({ ...node, from: { kind: "FromNode", froms: [table] } }, [renamed]);
}

/** Kysely's own node for `and`, which a plugin can look into. */
function both(left: OperationNode, right: OperationNode): OperationNode {
  return { kind: "AndNode", left, right } as OperationNode;
}
