import type { OperationNode, RootOperationNode, SelectQueryNode } from "kysely";
import { aliased, allColumns, column, raw, select } from "../../kysely/nodes.ts";
import type { PackedPlan, PlannedLevel } from "../../plan/plan.ts";
import type { Wanted } from "../../plan/pages.ts";
import { isLimited } from "../../record/amount.ts";
import type { ResolvedLevel } from "../../resolve/level.ts";
import { totalOrder } from "../../resolve/orders.ts";
import type { Context } from "../compose/context.ts";

// What the flat and the packed statement have in common.

export interface Statement extends RowFormat {
  readonly node: RootOperationNode;
}

/** What the reader of a statement's rows has to know. */
export interface RowFormat {
  /** The result columns that hold a root's position, one for each column of its order. */
  readonly position: readonly string[];
  /** Given where collections come as JSON lists, in place of further rows. */
  readonly packed: PackedPlan | undefined;
  /** Whether the rows went past a `HydratePlugin`, and so the entities have yet to be decoded. */
  readonly isStored?: boolean;
}

/** How many base rows a cursor page of a locked set took. */
export const TAKEN = "$$taken";

export function positionNames(root: ResolvedLevel, { seek }: Wanted): string[] {
  return seek ? totalOrder(root).map((_, i) => `$$position${i}`) : [];
}

export function selectPosition(
  { dialect }: Context,
  root: ResolvedLevel,
  request: Wanted,
): OperationNode[] {
  const orders = totalOrder(root);
  const position = positionNames(root, request).map((name, i) =>
    aliased(dialect.exact.select(column(root.alias, orders[i]!.column)), name),
  );
  return countsTaken(root, request) ? [...position, column(root.alias, TAKEN)] : position;
}

/**
 * A locked page's limit counts rows, and several rows may be one entity. So this adds the number of
 * rows taken, which tells the reader whether the page was full.
 */
export function withTaken(
  root: ResolvedLevel,
  request: Wanted,
  page: SelectQueryNode,
): SelectQueryNode {
  if (!countsTaken(root, request)) return page;
  const taken = aliased(raw`count(*) over ()`, TAKEN);
  return select([allColumns(root.alias), taken], { from: aliased(page, root.alias) });
}

function countsTaken({ base }: ResolvedLevel, request: Wanted): boolean {
  return base.locked && request.seek !== undefined && isLimited(request);
}

/**
 * An aggregate replaces a column of the root's `*` that has its name. Most drivers keep the last of
 * two such columns, but libsql keeps the first. So on SQLite it is selected ahead of the `*` too.
 */
export function selectAhead({ dialect }: Context, root: ResolvedLevel): OperationNode[] {
  if (!dialect.suffixesDuplicateColumns || root.base.starAt === undefined) return [];
  return root.aggregates.map((each) => aliased(column(root.alias, each.column), each.output));
}

/** A level's own columns under their flat names. `valueOf` may wrap each. */
export function selectOwn(
  { alias, base, outputs, selfNamed }: PlannedLevel,
  valueOf: (value: OperationNode, name: string) => OperationNode = (value) => value,
): OperationNode[] {
  const { starAt } = base;
  const named = outputs.map(({ column: name, flat }) => {
    const stored = column(alias, name);
    const value = valueOf(stored, name);
    return value === stored && flat === name && selfNamed.includes(name)
      ? value
      : aliased(value, flat);
  });
  return starAt === undefined
    ? named
    : [...named.slice(0, starAt), allColumns(alias), ...named.slice(starAt)];
}
