import type { CommonTableExpressionNode, OperationNode } from "kysely";
import {
  aliased,
  allColumns,
  column,
  cte,
  join,
  raw,
  select,
  table,
  type Clauses,
  type Conditions,
} from "../kysely/nodes.ts";
import type { Link, Relation } from "../relation.ts";
import type { Context } from "./context.ts";
import { orderingJoins, totalTermsOf } from "./order.ts";
import { RANK, rankOf, rankWithin } from "./page.ts";
import { baseSource, columnsOf, countedSource, matchesOf } from "./sources.ts";

// Per-parent limits without LATERAL. A CTE joins the children to just those
// parents that the statement reaches, and numbers them within each parent.

/** Where to find the rows of a relation that the statement reaches. */
export type Reach = () => Clauses;

export interface Ranked {
  readonly cte: CommonTableExpressionNode;
  readonly source: OperationNode;
  readonly on: Conditions;
  readonly reach: Reach;
}

export function rankChildren(
  context: Context,
  name: string,
  parent: Relation,
  parentReach: Reach,
  link: Link,
): Ranked {
  const { child } = link;
  const identity = identityOf(parent, link).map((each) => column(parent.alias, each));
  const rank = rankOf(context, child, totalTermsOf(child), identity);
  const helpers = identity.map((value, i) => aliased(value, `$$parent${i}`));
  const rows = select([...columnsOf(child), ...helpers, aliased(rank, RANK)], {
    from: parentsOf(parent, parentReach, link),
    // SQLite keeps the sides of a cross join in order, so the few parents drive it.
    joins: [join("CrossJoin", countedSource(context, child)), ...orderingJoins(context, child)],
    where: matchesOf(context, link),
  });

  const source = aliased(table(name), child.alias);
  const within = rankWithin(child, child.level);
  const sameParent = identity.map((value, i) => {
    const held = column(child.alias, `$$parent${i}`);
    return i < parent.keys.length ? raw`${held} = ${value}` : context.dialect.sameAs!(held, value);
  });
  return {
    cte: cte(name, rows),
    source,
    on: [...sameParent, ...within],
    reach: () => ({ from: source, where: within }),
  };
}

/** The reach of a child that has no limit of its own. */
export function reachThrough(context: Context, parent: Relation, reach: Reach, link: Link): Reach {
  return () => ({
    from: parentsOf(parent, reach, link),
    joins: [join("CrossJoin", baseSource(context, link.child))],
    where: matchesOf(context, link),
  });
}

/** A key is unique only among siblings, so parents are also told apart by what the join reads. */
function identityOf({ keys }: Relation, { reads }: Link): string[] {
  return [...new Set([...keys, ...reads])];
}

function parentsOf(parent: Relation, reach: Reach, link: Link): OperationNode {
  const { alias, star } = parent;
  const columns =
    star && link.opaque
      ? [allColumns(alias)]
      : identityOf(parent, link).map((name) => column(alias, name));
  return aliased(select(columns, { ...reach(), distinct: true }), alias);
}
