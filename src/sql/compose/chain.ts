import type { CommonTableExpressionNode, JoinNode, OperationNode, OrderByItemNode } from "kysely";
import {
  aliased,
  column,
  join,
  literal,
  raw,
  select,
  unionAll,
  type Conditions,
} from "../kysely/nodes.ts";
import type { Link, Relation } from "../relation.ts";
import type { Context } from "./context.ts";
import { isLimited, orderOf, termsOf } from "./order.ts";
import { canPickByKey, isPicked, lateralPage } from "./per-parent.ts";
import { rankChildren, reachThrough, type Reach } from "./ranked.ts";
import { inTurn, zip } from "./siblings.ts";
import { baseSource, keysOf, matchesOf } from "./sources.ts";

/** The whole tree as one flat list of joins, which every planner handles best. */
export interface Chain {
  readonly joins: JoinNode[];
  readonly ctes: CommonTableExpressionNode[];
  /** What follows the root's terms in `order by`. */
  readonly order: OrderByItemNode[];
  /** The root's links that became real inner joins. */
  readonly inner: readonly Link[];
}

/** What sibling to-many joins do: multiply as in plain SQL, take turns, or share rows. */
export type Siblings = "multiply" | "branch" | "zip";

/** A relation together with its to-one joins: what one entity adds to each of its rows. */
interface Cluster {
  /** The links to join, for each relation of the cluster. */
  readonly links: ReadonlyMap<Relation, readonly Link[]>;
  /** The to-many links, where there are several. They take turns, so their rows add up. */
  readonly branches: readonly Link[];
}

interface Parent {
  readonly relation: Relation;
  readonly cluster: Cluster;
  /** Whether every row of the result has this relation, so that a real inner join is right. */
  readonly always: boolean;
  readonly reach: Reach;
}

interface Builder extends Omit<Chain, "inner"> {
  readonly context: Context;
  readonly siblings: Siblings;
}

/** Joins everything below the root. */
export function chainOf(context: Context, root: Relation, reach: Reach, siblings: Siblings): Chain {
  const builder: Builder = { context, siblings, joins: [], ctes: [], order: [] };
  const parent = { relation: root, cluster: clusterOf(root, siblings), always: true, reach };
  joinCluster(builder, parent);
  return { ...builder, inner: innerLinks(context, parent) };
}

// A count is worked out once for each entity there, not once for each flat row.
function needsOwnSelect({ level, counts }: Relation): boolean {
  return isLimited(level) || counts.length > 0;
}

function clusterOf(head: Relation, siblings: Siblings): Cluster {
  const orderedBy = new Set(head.terms.flatMap(({ via }) => via));
  const links = new Map<Relation, Link[]>();
  const visit = (relation: Relation, loaded: boolean): void => {
    const joined = relation.links.filter((l) => (loaded && l.join.loaded) || orderedBy.has(l));
    links.set(relation, joined);
    for (const link of joined) if (!isMany(link)) visit(link.child, loaded && link.join.loaded);
  };
  visit(head, true);
  const many = [...links.values()].flat().filter(isMany);
  return { links, branches: siblings !== "multiply" && many.length > 1 ? many : [] };
}

function isMany(link: Link): boolean {
  return link.join.mode === "many";
}

/** Ranked children are left joined, or MariaDB would weigh every order of those joins. */
function innerLinks({ dialect }: Context, { relation, cluster, always }: Parent): Link[] {
  if (!always) return [];
  return cluster.links
    .get(relation)!
    .filter((link) => link.join.required && !cluster.branches.includes(link))
    .filter(({ child }) => dialect.lateral || !needsOwnSelect(child));
}

function joinCluster(builder: Builder, head: Parent): void {
  const { cluster } = head;
  const members = [head];
  for (const member of members) {
    for (const link of cluster.links.get(member.relation)!) {
      if (!isMany(link)) members.push(joinChild(builder, member, link, cluster, undefined));
    }
  }

  const lists = members.flatMap((parent) =>
    cluster.links
      .get(parent.relation)!
      .filter(isMany)
      .map((link) => ({ parent, link })),
  );
  if (builder.siblings === "zip" && lists.length > 1 && lists.every(({ link }) => isLeaf(link))) {
    const position = `$$row${builder.joins.length + 1}`;
    const pages = lists.map(({ parent, link }) => ({
      relation: link.child,
      page: lateralPage(builder.context, link, [presenceOf(parent, link)]),
    }));
    builder.joins.push(zip(builder.context, pages, position));
    builder.order.push({ kind: "OrderByItemNode", orderBy: column(undefined, position) });
    return;
  }

  const branch = cluster.branches.length > 0 ? joinBranchNumbers(builder, head) : undefined;
  for (const { parent, link } of lists) {
    const turn = branch && raw`${branch} = ${literal(cluster.branches.indexOf(link) + 1)}`;
    builder.order.push(...orderOf(builder.context, link.child, termsOf(link.child)));
    const below = clusterOf(link.child, builder.siblings);
    joinCluster(builder, joinChild(builder, parent, link, below, turn));
  }
}

function isLeaf({ child }: Link): boolean {
  return clusterOf(child, "zip").links.get(child)!.length === 0;
}

/** Repeats the parent once for each sibling, and returns the column that says whose turn it is. */
function joinBranchNumbers(
  { joins }: Builder,
  { relation, cluster, always }: Parent,
): OperationNode {
  const alias = `$$branch${joins.length + 1}`;
  const numbers = cluster.branches.map((_, i) => select([aliased(literal(i + 1), "n")]));
  const source = aliased(unionAll(numbers), alias);
  joins.push(always ? join("CrossJoin", source) : join("LeftJoin", source, [isPresent(relation)]));
  return column(alias, "n");
}

function isPresent(relation: Relation): OperationNode {
  return raw`${keysOf(relation)[0]!} is not null`;
}

/** Keeps a condition that may hold for nulls from matching under an absent parent. */
function presenceOf({ always, relation }: Parent, { strict }: Link): OperationNode | undefined {
  return always || strict ? undefined : isPresent(relation);
}

function joinChild(
  { context, joins, ctes }: Builder,
  parent: Parent,
  link: Link,
  cluster: Cluster,
  turn: OperationNode | undefined,
): Parent {
  const { child } = link;
  const always = innerLinks(context, parent).includes(link);
  const type = always ? "InnerJoin" : "LeftJoin";
  const guards: Conditions = [turn, presenceOf(parent, link)];
  const reach = reachThrough(context, parent.relation, parent.reach, link);
  const joined: Parent = { relation: child, cluster, always, reach };

  if (!needsOwnSelect(child)) {
    const gated = turn ? inTurn(context, link, turn) : link;
    const on = [...matchesOf(context, gated, innerLinks(context, joined)), ...guards];
    joins.push(join(link.join.lateral ? `Lateral${type}` : type, baseSource(context, child), on));
  } else if (context.dialect.lateral) {
    joins.push(
      join(`Lateral${type}`, aliased(lateralPage(context, link, guards), child.alias), []),
    );
  } else if (canPickByKey(context, child)) {
    joins.push(join(type, baseSource(context, child), [isPicked(context, link, guards)]));
  } else {
    const name = `$$ranked${ctes.length + 1}`;
    const ranked = rankChildren(context, name, parent.relation, parent.reach, link);
    ctes.push(ranked.cte);
    joins.push(join(type, ranked.source, [...ranked.on, turn]));
    return { ...joined, reach: ranked.reach };
  }
  return joined;
}
