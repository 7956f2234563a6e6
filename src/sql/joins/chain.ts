import type { JoinNode, OperationNode, OrderByItemNode } from "kysely";
import type { Context } from "../compose/context.ts";
import {
  askedOrder,
  columnsAt,
  orderItem,
  orderItems,
  ordersBesideKey,
  sortsByExpression,
} from "../compose/order.ts";
import { filtersOf, hasKey, isPresent, sourceOf } from "../compose/sources.ts";
import { aliased, join, literal, raw, type Conditions } from "../../kysely/nodes.ts";
import {
  isList,
  loadedJoins,
  loadedLevels,
  childrenDependOnRow,
  hasToManyBelow,
  type ResolvedJoin,
  type ResolvedLevel,
} from "../../resolve/level.ts";
import { declareChildren, lateralChildren, needsCte, needsOwnSelect } from "./children.ts";
import { reachThrough, type Reach } from "./reach.ts";
import { declareDescendants } from "./recursion.ts";
import { inTurn, turnsFor, zipAllParents, zipEachParent, type Zipped } from "./siblings.ts";

/** The whole tree as one flat list of joins, which every planner handles best. */
export interface Chain {
  readonly joins: JoinNode[];
  /** What follows the root's own order in `order by`. */
  readonly order: OrderByItemNode[];
  /** The root's joins that became real inner joins. */
  readonly inner: readonly ResolvedJoin[];
  /** The number of each row within its root, where zipping has worked that out. */
  readonly row: OperationNode | undefined;
}

/**
 * How sibling to-many joins are combined. For a parent with 3 posts and 2 tags:
 *     multiply  6 rows, as in plain SQL.
 *     turns     5 rows, each with a post or a tag.
 *     zip       3 rows, the n-th with the n-th post and tag. Each parent's children are looked up.
 *     safeZip   The same 3 rows where that needs no index, and otherwise turns.
 */
export type Siblings = "multiply" | "turns" | "zip" | "safeZip";

/** A level that has been joined. */
interface Joined {
  readonly level: ResolvedLevel;
  /**
   * Whether every row of the result has this level, so that a real inner join below it is right.
   */
  readonly always: boolean;
  /** Whether its to-many joins have siblings, counting those of the to-one joins around it. */
  readonly hasSiblingLists: boolean;
  readonly reach: Reach;
  /** Whether `reach` gives exactly the rows that the statement reads, and not a superset. */
  readonly exact: boolean;
}

/** A to-many join, and the level that it hangs from. */
interface List {
  readonly parent: Joined;
  readonly resolved: ResolvedJoin;
}

interface Builder extends Pick<Chain, "joins" | "order"> {
  readonly context: Context;
  readonly siblings: Siblings;
}

/** Joins everything below the root. */
export function chainOf(
  context: Context,
  root: ResolvedLevel,
  reach: Reach,
  siblings: Siblings,
): Chain {
  const builder: Builder = { context, siblings, joins: [], order: [] };
  const joined = {
    level: root,
    always: true,
    hasSiblingLists: isCrowded(builder, root),
    reach,
    exact: true,
  };
  const row = joinLists(builder, joined, joinSingles(builder, joined));
  const order = [...builder.order, ...orderOfSingles(context, root)];
  return { joins: builder.joins, order, row, inner: innerJoins(context, joined) };
}

/** A to-one child may have several rows too, and the first in its order gives its fields. */
function orderOfSingles({ dialect }: Context, root: ResolvedLevel): OrderByItemNode[] {
  return loadedLevels(root)
    .flatMap((level) => loadedJoins(level).filter((each) => !isList(each)))
    .flatMap(({ child }) => orderItems(dialect, ordersBesideKey(child), columnsAt(child.alias)));
}

function isCrowded({ siblings }: Builder, level: ResolvedLevel): boolean {
  const countLists = (each: ResolvedLevel): number =>
    loadedJoins(each).reduce(
      (sum, below) => sum + (isList(below) ? 1 : countLists(below.child)),
      0,
    );
  return siblings !== "multiply" && countLists(level) > 1;
}

/**
 * The joins that can be written as real inner joins. Children that come from a CTE are left joined
 * instead, or MariaDB would spend its time trying every order of those joins.
 */
function innerJoins(context: Context, { level, always, hasSiblingLists }: Joined): ResolvedJoin[] {
  // A planner may start from an inner join's child, and read the parent again for each of its rows.
  // An order such as `random()` would then have another value each time.
  if (!always || sortsByExpression(level)) return [];
  return loadedJoins(level)
    .filter((each) => each.recorded.required && !(hasSiblingLists && isList(each)))
    .filter((each) => context.dialect.lateral || !needsOwnSelect(context, each));
}

/** Joins a level's to-one children, and theirs. It returns the to-many joins that they all have. */
function joinSingles(builder: Builder, head: Joined): List[] {
  const members = [head];
  const lists: List[] = [];
  for (const parent of members) {
    for (const resolved of loadedJoins(parent.level)) {
      if (isList(resolved)) lists.push({ parent, resolved });
      else members.push(joinChild(builder, parent, resolved, head.hasSiblingLists, undefined));
    }
  }
  return lists;
}

/**
 * Joins to-many siblings and everything below them. If they are zipped and have no lists of their
 * own, it returns the column that numbers each parent's rows.
 */
function joinLists(
  builder: Builder,
  head: Joined,
  lists: readonly List[],
): OperationNode | undefined {
  const { context, joins, order } = builder;
  const zipped = head.hasSiblingLists ? zip(builder, lists) : undefined;
  if (zipped) {
    joins.push(zipped.join);
    order.push(orderItem(zipped.row));
  }

  const turns = head.hasSiblingLists && !zipped ? turnsFor(context, lists.length) : undefined;
  if (turns) {
    joins.push(
      head.always
        ? join("CrossJoin", turns.source)
        : join("LeftJoin", turns.source, [isPresent(head.level)]),
    );
  }
  lists.forEach(({ parent, resolved }, i) => {
    const { child } = resolved;
    const hasSiblingLists = isCrowded(builder, child);
    if (!zipped)
      order.push(
        ...orderItems(
          context.dialect,
          askedOrder(child, hasToManyBelow(child)),
          columnsAt(child.alias),
        ),
      );
    const turn = turns && raw`${turns.turn} = ${literal(i + 1)}`;
    const joined = zipped
      ? below(context, parent, resolved, hasSiblingLists)
      : joinChild(builder, parent, resolved, hasSiblingLists, turn);
    joinLists(builder, joined, joinSingles(builder, joined));
  });
  return lists.some(({ resolved }) => hasToManyBelow(resolved.child)) ? undefined : zipped?.row;
}

/**
 * Lays siblings side by side, where that is allowed and gives the same entities in the same order.
 */
function zip({ context, siblings }: Builder, lists: readonly List[]): Zipped | undefined {
  const all = lists.map(({ resolved }) => resolved);
  if (siblings === "turns" || all.some(needsCte)) return undefined;
  // Two siblings that each have lists of their own would multiply those.
  if (all.filter(({ child }) => hasToManyBelow(child)).length > 1) return undefined;
  // Rows are numbered, so an entity with several rows would have its children in several runs.
  const repeats = ({ parent, resolved }: List): boolean =>
    childrenDependOnRow(parent.level) || childrenDependOnRow(resolved.child);
  if (lists.some(repeats)) return undefined;

  const looksUp = (each: ResolvedJoin): boolean =>
    each.recorded.lateral || needsOwnSelect(context, each);
  if (siblings === "zip" || all.every(looksUp)) {
    return zipEachParent(
      context,
      lists.map(({ parent, resolved }) => ({ resolved, guards: [presenceOf(parent, resolved)] })),
    );
  }
  const { level, reach, exact } = lists[0]!.parent;
  const hasPlainKey = level.keys.length === 1 || !level.nested;
  const isShared = lists.every(
    ({ parent, resolved }) => parent.level === level && !resolved.recorded.lateral,
  );
  return exact && hasPlainKey && isShared ? zipAllParents(context, level, reach, all) : undefined;
}

/**
 * A left-joined parent may be absent, with nulls in all its columns. A condition such as `is null`
 * would still find children for it, so this also tests that the parent is there.
 */
function presenceOf(
  { always, level }: Joined,
  { isEquiJoin }: ResolvedJoin,
): OperationNode | undefined {
  return always || isEquiJoin ? undefined : isPresent(level);
}

function below(
  context: Context,
  parent: Joined,
  resolved: ResolvedJoin,
  hasSiblingLists: boolean,
): Joined {
  return {
    level: resolved.child,
    always: innerJoins(context, parent).includes(resolved),
    hasSiblingLists,
    reach: reachThrough(context, parent.level, parent.reach, resolved),
    exact: parent.exact && !resolved.recorded.lateral && !needsOwnSelect(context, resolved),
  };
}

function joinChild(
  { context, joins }: Builder,
  parent: Joined,
  resolved: ResolvedJoin,
  hasSiblingLists: boolean,
  turn: OperationNode | undefined,
): Joined {
  const { child, recorded } = resolved;
  const joined = below(context, parent, resolved, hasSiblingLists);
  const type = joined.always ? "InnerJoin" : "LeftJoin";
  const guards: Conditions = [turn, presenceOf(parent, resolved)];

  if (!needsOwnSelect(context, resolved)) {
    const gated = turn ? inTurn(context, resolved, turn) : resolved;
    // A row with a null key needs no test in a left join, since the Hydrator skips it.
    const on = [
      gated.on,
      joined.always ? hasKey(resolved) : undefined,
      ...filtersOf(context, child, innerJoins(context, joined)),
      ...guards,
    ];
    joins.push(join(recorded.lateral ? `Lateral${type}` : type, sourceOf(context, child), on));
  } else if (context.dialect.lateral && !needsCte(resolved)) {
    joins.push(
      join(`Lateral${type}`, aliased(lateralChildren(context, resolved, guards), child.alias), []),
    );
  } else {
    const declare = recorded.recursion ? declareDescendants : declareChildren;
    const { source, on, reach } = declare(context, parent.level, parent.reach, resolved);
    joins.push(join(type, source, [...on, turn]));
    return { ...joined, reach };
  }
  return joined;
}
