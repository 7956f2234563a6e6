import type { BinaryOperationNode, JoinNode, OperationNode, SelectQueryNode } from "kysely";
import { is, tableName } from "../kysely/inspect.ts";
import {
  aliased,
  allColumns,
  identifier,
  join,
  list,
  parens,
  raw,
  select,
} from "../kysely/nodes.ts";
import type { Link, Relation } from "../relation.ts";
import type { Context } from "./context.ts";
import { orderOf, termsOf } from "./order.ts";

/**
 * Makes `child.column = parent.column` look up a null out of turn. Otherwise the
 * database reads and discards these children once for each row of earlier siblings.
 */
export function inTurn({ dialect }: Context, link: Link, turn: OperationNode): Link {
  if (!dialect.only || !link.strict) return link;
  const equality = link.on as BinaryOperationNode;
  const { leftOperand: left, rightOperand: right } = equality;
  const isChilds = (side: OperationNode): boolean =>
    is(side, "ReferenceNode") && tableName(side.table!) === link.child.alias;

  if (isChilds(left)) return { ...link, on: raw`${left} = ${dialect.only(right, turn)}` };
  if (!isChilds(right) || dialect.collatesByLeft) return link;
  return { ...link, on: raw`${dialect.only(left, turn)} = ${right}` };
}

/** Lays one parent's collections side by side: their n-th entities share the n-th row. */
export function zip(
  context: Context,
  pages: readonly { relation: Relation; page: SelectQueryNode }[],
  position: string,
): JoinNode {
  const sources = pages.map(({ relation, page }, i) => {
    const { alias } = relation;
    const order = orderOf(context, relation, termsOf(relation));
    const number = raw`row_number() over (${order.length > 0 ? raw`order by ${list(order)}` : raw``})`;
    const numbered = select([allColumns(alias), aliased(number, position)], {
      from: aliased(page, alias),
    });
    const source = raw`lateral ${aliased(numbered, alias)}`;
    return i === 0 ? source : raw`full join ${source} using (${identifier(position)})`;
  });
  return join("LeftJoin", parens(list(sources, " ")), []);
}
