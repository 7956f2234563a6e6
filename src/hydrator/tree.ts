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

/** Nests one level's entities in one another. It keeps its own stack, so any depth fits. */
export function foldTree(
  shape: ResolvedShape,
  tree: RecordedTree,
  groups: Groups,
  build: Build,
): unknown[] {
  const rows = groups.bounds.filter((_, i) => i % 2 === 0).map((start) => groups.rows[start]!);
  const { tops, childrenOf, parentOf } = linkRows(shape, tree, rows);
  const { maxDepth = Infinity, refuseAfter = Infinity } = tree;
  const onPath = new Uint8Array(rows.length);
  const seen = new Uint8Array(rows.length);
  const stack: Open[] = [{ position: -1, children: tops, built: [] }];

  for (;;) {
    const open = stack.at(-1)!;
    const position = open.children[open.built.length];
    if (position !== undefined) {
      // With a `maxDepth`, a cycle is not an error: it stops at that depth like any other branch.
      if (onPath[position] && maxDepth === Infinity) throw cycle(shape, rows[position]!);
      if (stack.length > refuseAfter) throw tooDeep(shape, refuseAfter);
      onPath[position] = seen[position] = 1;
      const children = stack.length < maxDepth ? childrenOf(position) : [];
      stack.push({ position, children, built: [] });
    } else if (stack.length > 1) {
      stack.pop();
      onPath[open.position] = 0;
      stack.at(-1)!.built.push(build(open.position, open.built));
    } else break;
  }

  // Without a `topColumn`, the walk starts at the rows that have no parent. A row that it never
  // reached must therefore be in a cycle, or below one.
  let lost = tree.topColumn === undefined ? seen.indexOf(0) : -1;
  if (lost < 0) return stack[0]!.built;
  for (; !seen[lost]; lost = parentOf(lost)!) seen[lost] = 1;
  throw cycle(shape, rows[lost]!);
}

interface Links {
  readonly tops: readonly number[];
  childrenOf(position: number): readonly number[];
  parentOf(position: number): number | undefined;
}

function linkRows({ columns }: ResolvedShape, tree: RecordedTree, rows: readonly Row[]): Links {
  const [asChild, asParent] = [tree.childColumns, tree.parentColumns].map((names) =>
    rows.map(matchKey(names.map((name) => columns.source(name)))),
  ) as [(KeyId | undefined)[], (KeyId | undefined)[]];
  const parents = new Map(asParent.map((id, position) => [id, position]));
  parents.delete(undefined);
  const top = tree.topColumn === undefined ? undefined : columns.source(tree.topColumn);

  const tops: number[] = [];
  const children = new Map<KeyId | undefined, number[]>();
  asChild.forEach((id, position) => {
    const isTop = top === undefined ? !parents.has(id) : Number(rows[position]![top]) === 1;
    if (isTop) tops.push(position);
    else if (children.has(id)) children.get(id)!.push(position);
    else children.set(id, [position]);
  });
  return {
    tops,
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

function tooDeep({ path }: ResolvedShape, most: number): QueryTooComplexError {
  return new QueryTooComplexError(
    `Expected the tree at ${path} to be at most ${most} levels deep, but it goes on. ` +
      "Give the join a maxDepth, or fetch the rows yourself and nest them with a Hydrator's tree().",
  );
}
