import { CycleError, QueryTooComplexError } from "../shared/errors.ts";
import type { Groups } from "./groups.ts";
import { matchKey, type KeyId } from "./keys.ts";
import type { RecordedTree, Row } from "./recorded-shape.ts";
import type { ResolvedShape } from "./resolved-shape.ts";

/** Builds the entity at a position among the groups, given its finished children. */
type Build = (position: number, children: unknown[]) => unknown;

/** An entity whose children are still being built. */
interface Open {
  readonly position: number;
  readonly children: readonly number[];
  readonly built: unknown[];
}

/** What a `topColumn` says of a row. Below a `last` one, the database did not look for children. */
export const TREE_PLACES = { below: 0, top: 1, last: 2 } as const;

/**
 * An entity is built anew under each of its parents, so a few rows can describe billions. This is
 * how many such copies one hydration may make.
 */
const MAX_COPIES = 1_000_000;

/** Counts the copies that a hydration's trees have made so far. */
export interface Copies {
  copies: number;
}

/** Nests one level's entities in one another. */
export function foldTree(
  shape: ResolvedShape,
  groups: Groups,
  spent: Copies,
  build: Build,
): unknown[] {
  const rows = groups.bounds.filter((_, i) => i % 2 === 0).map((start) => groups.rows[start]!);
  const links = linkToParents(shape, shape.tree!, rows);
  // A walk that builds nothing finds a runaway before it has filled the heap.
  if (links.mayCopy) walk(shape, links, { copies: spent.copies }, () => undefined);
  return walk(shape, links, spent, build);
}

/** Builds each entity after its children. It keeps its own stack, so any depth fits. */
function walk(shape: ResolvedShape, links: Links, spent: Copies, build: Build): unknown[] {
  const { rows, tops, childrenOf, parentOf, isLast } = links;
  const { maxDepth = Infinity, refuseAfter = Infinity, topColumn } = shape.tree!;
  const onPath = new Uint8Array(rows.length);
  const seen = new Uint8Array(rows.length);
  const stack: Open[] = [{ position: -1, children: tops, built: [] }];

  for (;;) {
    const open = stack.at(-1)!;
    const position = open.children[open.built.length];
    if (position !== undefined) {
      // With a `maxDepth`, a cycle is not an error: it stops at that depth like any other branch.
      if (onPath[position] && maxDepth === Infinity) throw cycle(shape, rows[position]!);
      if (stack.length > refuseAfter) throw treeTooDeep(shape, refuseAfter);
      if (seen[position] && ++spent.copies > MAX_COPIES) throw tooManyCopies(shape);
      onPath[position] = seen[position] = 1;
      const goesOn = stack.length < maxDepth;
      if (goesOn && isLast(position)) throw cutShort(shape, stack.length);
      stack.push({ position, children: goesOn ? childrenOf(position) : [], built: [] });
    } else if (stack.length > 1) {
      stack.pop();
      onPath[open.position] = 0;
      stack.at(-1)!.built.push(build(open.position, open.built));
    } else break;
  }

  // Without a `topColumn`, the walk starts at the rows that have no parent. A row that it never
  // reached must therefore be in a cycle, or below one.
  let lost = topColumn === undefined ? seen.indexOf(0) : -1;
  if (lost < 0) return stack[0]!.built;
  for (; !seen[lost]; lost = parentOf(lost)!) seen[lost] = 1;
  throw cycle(shape, rows[lost]!);
}

interface Links {
  readonly rows: readonly Row[];
  readonly tops: readonly number[];
  /** Whether two rows have the same children, without which no entity is reached twice. */
  readonly mayCopy: boolean;
  isLast(position: number): boolean;
  childrenOf(position: number): readonly number[];
  parentOf(position: number): number | undefined;
}

function linkToParents(
  { columns }: ResolvedShape,
  tree: RecordedTree,
  rows: readonly Row[],
): Links {
  const [asChild, asParent] = [tree.childColumns, tree.parentColumns].map((names) =>
    rows.map(matchKey(names.map((name) => columns.source(name)))),
  ) as [(KeyId | undefined)[], (KeyId | undefined)[]];
  const parents = new Map(asParent.map((id, position) => [id, position]));
  parents.delete(undefined);
  const top = tree.topColumn === undefined ? undefined : columns.source(tree.topColumn);
  const isAt = (position: number, place: number): boolean =>
    top !== undefined && Number(rows[position]![top]) === place;

  const tops: number[] = [];
  const children = new Map<KeyId | undefined, number[]>();
  asChild.forEach((id, position) => {
    const isTop = top === undefined ? !parents.has(id) : isAt(position, TREE_PLACES.top);
    if (isTop) tops.push(position);
    else if (children.has(id)) children.get(id)!.push(position);
    else children.set(id, [position]);
  });
  return {
    rows,
    tops,
    mayCopy: parents.size < rows.length,
    isLast: (position) => isAt(position, TREE_PLACES.last),
    childrenOf: (position) => children.get(asParent[position]) ?? [],
    parentOf: (position) => parents.get(asChild[position]),
  };
}

function cycle({ keyBy, columns, path }: ResolvedShape, row: Row): CycleError {
  const key = keyBy.map((name) => `${name} ${String(row[columns.source(name)])}`).join(" and ");
  return new CycleError(
    `Expected a tree at ${path}, but the entity with ${key} is its own ancestor. ` +
      "Mend the data, or give a recursive join a maxDepth.",
  );
}

function treeTooDeep({ path }: ResolvedShape, most: number): QueryTooComplexError {
  return new QueryTooComplexError(
    `Expected the tree at ${path} to be at most ${most} levels deep, but it goes on. ` +
      "Give the join a maxDepth, or fetch the rows yourself and nest them with a Hydrator's tree().",
  );
}

function cutShort({ path }: ResolvedShape, depth: number): QueryTooComplexError {
  return new QueryTooComplexError(
    `Expected all of the tree at ${path}, but the server stopped looking after ${depth} levels. ` +
      "Raise its max_recursive_iterations, or give the join a smaller maxDepth.",
  );
}

function tooManyCopies({ path }: ResolvedShape): QueryTooComplexError {
  return new QueryTooComplexError(
    `Expected the tree at ${path} to repeat at most ${MAX_COPIES} entities, but it has more. An ` +
      "entity is copied, with all below it, for each path that leads to it. Give the join a " +
      "smaller maxDepth, or load the links as a flat list.",
  );
}
