import type { JoinNode, OperationNode, OrderByItemNode } from "kysely";
import { aliased, join, literal, raw, type Conditions } from "../../kysely/nodes.ts";
import type { Branch, JoinPlan, PlannedJoin, PlannedLevel } from "../../plan/plan.ts";
import { hasToManyBelow, isList, loadedJoins, loadedLevels } from "../../resolve/level.ts";
import { askedOrder, ordersBesideKey } from "../../resolve/orders.ts";
import type { Context } from "../compose/context.ts";
import { columnsAt, orderItem, orderItems } from "../compose/order.ts";
import { filtersOf, hasKey, isPresent, sourceOf } from "../compose/sources.ts";
import { declareChildren, lateralChildren } from "./children.ts";
import { reachThrough, type Reach } from "./reach.ts";
import { declareDescendants } from "./recursion.ts";
import { onlyOnItsTurn, turnsFor, zipAllParents, zipEachParent, type Zipped } from "./siblings.ts";

/** The whole tree as one flat list of joins, which every planner handles best. */
export interface Chain {
  readonly joins: JoinNode[];
  /** What follows the root's own order in `order by`. */
  readonly order: OrderByItemNode[];
  /** The number of each row within its root, where zipping has worked that out. */
  readonly row: OperationNode | undefined;
}

/** A level that has been joined. */
interface Joined {
  readonly branch: Branch;
  readonly reach: Reach;
}

/** A to-many join, and the level that it hangs from. */
interface List {
  readonly parent: Joined;
  readonly plan: JoinPlan;
}

interface Builder extends Pick<Chain, "joins" | "order"> {
  readonly context: Context;
}

/** Joins everything below the root. */
export function chainOf(context: Context, root: Branch, reach: Reach): Chain {
  const builder: Builder = { context, joins: [], order: [] };
  const row = joinBelow(builder, { branch: root, reach });
  const order = [...builder.order, ...orderOfSingles(context, root.level)];
  return { joins: builder.joins, order, row };
}

/** A level's joins that are written as real inner joins, and so need no test among its filters. */
export function innerJoins({ joins }: Branch): PlannedJoin[] {
  return joins.filter(({ always }) => always).map((plan) => plan.join);
}

/** A to-one child may have several rows too, and the first in its order gives its fields. */
function orderOfSingles({ dialect }: Context, root: PlannedLevel): OrderByItemNode[] {
  return loadedLevels(root)
    .flatMap((level) => loadedJoins(level).filter((each) => !isList(each)))
    .flatMap(({ child }) => orderItems(dialect, ordersBesideKey(child), columnsAt(child.alias)));
}

/** Joins a level's to-one children, and theirs. It returns the to-many joins that they all have. */
function joinSingles(builder: Builder, head: Joined): List[] {
  const members = [head];
  const lists: List[] = [];
  for (const parent of members) {
    for (const plan of parent.branch.joins) {
      if (isList(plan.join)) lists.push({ parent, plan });
      else members.push(joinChild(builder, parent, plan, undefined));
    }
  }
  return lists;
}

/**
 * Joins everything below the root or a to-many child. If its lists are zipped and have no lists of
 * their own, it returns the column that numbers each parent's rows.
 */
function joinBelow(builder: Builder, head: Joined): OperationNode | undefined {
  const { context, joins, order } = builder;
  const { branch } = head;
  const lists = joinSingles(builder, head);
  const zipped = zip(context, branch, lists);
  if (zipped) {
    joins.push(zipped.join);
    order.push(orderItem(zipped.row));
  }

  const turns = branch.lists === "turns" ? turnsFor(context, lists.length) : undefined;
  if (turns) {
    joins.push(
      branch.always
        ? join("CrossJoin", turns.source)
        : join("LeftJoin", turns.source, [isPresent(branch.level)]),
    );
  }
  lists.forEach(({ parent, plan }, i) => {
    const { level } = plan;
    if (zipped) return void joinBelow(builder, below(context, parent, plan));
    const orders = askedOrder(level, hasToManyBelow(level));
    order.push(...orderItems(context.dialect, orders, columnsAt(level.alias)));
    const turn = turns && raw`${turns.turn} = ${literal(i + 1)}`;
    joinBelow(builder, joinChild(builder, parent, plan, turn));
  });
  return lists.some(({ plan }) => hasToManyBelow(plan.level)) ? undefined : zipped?.row;
}

function zip(context: Context, head: Branch, lists: readonly List[]): Zipped | undefined {
  if (head.lists === "zipEach") {
    const siblings = lists.map(({ parent, plan }) => ({
      plan,
      guards: [presenceOf(parent, plan)],
    }));
    return zipEachParent(context, siblings);
  }
  if (head.lists !== "zipAll") return undefined;
  const { branch, reach } = lists[0]!.parent;
  return zipAllParents(
    context,
    branch.level,
    reach,
    lists.map(({ plan }) => plan),
  );
}

/**
 * A left-joined parent may be absent, with nulls in all its columns. A condition such as `is null`
 * would still find children for it, so this also tests that the parent is there.
 */
function presenceOf({ branch }: Joined, plan: JoinPlan): OperationNode | undefined {
  return branch.always || plan.join.pairs.length > 0 ? undefined : isPresent(branch.level);
}

function below(context: Context, { branch, reach }: Joined, plan: JoinPlan): Joined {
  return { branch: plan, reach: reachThrough(context, branch.level, reach, plan.join) };
}

function joinChild(
  { context, joins }: Builder,
  parent: Joined,
  plan: JoinPlan,
  turn: OperationNode | undefined,
): Joined {
  const { level, method, always } = plan;
  const type = always ? "InnerJoin" : "LeftJoin";
  const guards: Conditions = [turn, presenceOf(parent, plan)];

  if (method === "join") {
    const gated = turn ? onlyOnItsTurn(context, plan.join, turn) : plan.join;
    // A row with a null key needs no test in a left join, since the Hydrator skips it.
    const on = [
      gated.on,
      always ? hasKey(plan.join) : undefined,
      ...filtersOf(context, level, innerJoins(plan)),
      ...guards,
    ];
    joins.push(join(level.base.lateral ? `Lateral${type}` : type, sourceOf(context, level), on));
  } else if (method === "lateral") {
    const children = aliased(lateralChildren(context, plan, guards), level.alias);
    joins.push(join(`Lateral${type}`, children, []));
  } else {
    const declare = method === "tree" ? declareDescendants : declareChildren;
    const { source, on, reach } = declare(context, parent.branch.level, parent.reach, plan);
    joins.push(join(type, source, [...on, turn]));
    return { branch: plan, reach };
  }
  return below(context, parent, plan);
}
