import type { CommonTableExpressionNode, JoinNode, OperationNode } from "kysely";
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
import { isLimited, termsOf, totalTermsOf } from "./order.ts";
import { pageOf } from "./page.ts";
import { rankChildren, reachThrough, type Reach } from "./ranked.ts";
import { baseSource, keysOf, matchesOf } from "./sources.ts";

/** The whole tree as one flat list of joins, which every planner handles best. */
export interface Chain {
  readonly joins: JoinNode[];
  readonly ctes: CommonTableExpressionNode[];
  /** The to-many relations, in the order that their terms take in `order by`. */
  readonly lists: Relation[];
}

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

interface Builder extends Chain {
  readonly context: Context;
  readonly branching: boolean;
}

/** Joins everything below the root, and says which links became real inner joins. */
export function chainOf(
  context: Context,
  root: Relation,
  reach: Reach,
  branching: boolean,
): Chain & { readonly inner: readonly Link[] } {
  const builder: Builder = { context, branching, joins: [], ctes: [], lists: [] };
  const parent = { relation: root, cluster: clusterOf(root, branching), always: true, reach };
  joinCluster(builder, parent);
  return { ...builder, inner: innerLinks(context, parent) };
}

/** Whether the chain gives some relation a subquery for each parent. */
export function hasPerParentSelect(relation: Relation): boolean {
  return [...clusterOf(relation, false).links.values()]
    .flat()
    .some(
      ({ join: { mode }, child }) =>
        needsOwnSelect(child) || (mode === "many" && hasPerParentSelect(child)),
    );
}

// A count is worked out once for each entity there, not once for each flat row.
function needsOwnSelect({ level, counts }: Relation): boolean {
  return isLimited(level) || counts.length > 0;
}

function clusterOf(head: Relation, branching: boolean): Cluster {
  const orderedBy = new Set(head.terms.flatMap(({ via }) => via));
  const links = new Map<Relation, Link[]>();
  const visit = (relation: Relation, loaded: boolean): void => {
    const joined = relation.links.filter((l) => (loaded && l.join.loaded) || orderedBy.has(l));
    links.set(relation, joined);
    for (const link of joined) if (!isMany(link)) visit(link.child, loaded && link.join.loaded);
  };
  visit(head, true);
  const many = [...links.values()].flat().filter(isMany);
  return { links, branches: branching && many.length > 1 ? many : [] };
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

  const branch = cluster.branches.length > 0 ? joinBranchNumbers(builder, head) : undefined;
  for (const member of members) {
    for (const link of cluster.links.get(member.relation)!.filter(isMany)) {
      const turn = branch && raw`${branch} = ${literal(cluster.branches.indexOf(link) + 1)}`;
      builder.lists.push(link.child);
      const below = clusterOf(link.child, builder.branching);
      joinCluster(builder, joinChild(builder, member, link, below, turn));
    }
  }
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
  const guards: Conditions = [
    turn,
    parent.always || link.strict ? undefined : isPresent(parent.relation),
  ];
  const reach = reachThrough(context, parent.relation, parent.reach, link);
  const joined: Parent = { relation: child, cluster, always, reach };

  if (!needsOwnSelect(child)) {
    const on = [...matchesOf(context, link, innerLinks(context, joined)), ...guards];
    joins.push(join(link.join.lateral ? `Lateral${type}` : type, baseSource(context, child), on));
  } else if (context.dialect.lateral) {
    const where = [...matchesOf(context, link), ...guards];
    // With no limit, `offset 0` keeps the planner from folding the subquery into the chain.
    const range = isLimited(child.level) ? child.level : { limit: undefined, offset: 0 };
    const terms = isLimited(child.level) ? totalTermsOf(child) : termsOf(child);
    const page = pageOf(context, child, { limit: range.limit, offset: range.offset, where, terms });
    joins.push(join(`Lateral${type}`, aliased(page, child.alias), []));
  } else {
    const name = `$$ranked${ctes.length + 1}`;
    const ranked = rankChildren(context, name, parent.relation, parent.reach, link);
    ctes.push(ranked.cte);
    joins.push(join(type, ranked.source, [...ranked.on, turn]));
    return { ...joined, reach: ranked.reach };
  }
  return joined;
}
