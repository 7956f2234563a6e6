import { expect } from "vitest";
import { can, collect, walkCursors } from "../support/database.ts";
import { levelsOf, loadsAttach, type Tree } from "./trees.ts";

// The ways to run a set, which must all agree with the model.

export interface Run {
  set: any;
  tree: Tree;
  size: number;
  /** The number of roots, whatever the limit. */
  count: number;
  /** Whether every root can be built, not only those within the limit. */
  isSound: boolean;
  prepare(): { prepared: any; values: object };
  /** Runs something for another tenant first, so that anything it leaves behind shows. */
  warm(run: () => Promise<unknown>): Promise<void>;
  /** Holds entities to the model's, for the set's own limit and offset or for others. */
  agrees(
    items: Promise<unknown[]> | unknown[],
    range?: Pick<Tree, "limit" | "offset">,
  ): Promise<void>;
}

const REFUSED = { name: "UnsupportedOperationError" };
const firstOf = ({ limit = 1, offset }: Tree) => ({ limit: Math.min(limit, 1), offset });
const listed = (first: unknown) => (first === undefined ? [] : [first]);

export const WAYS = {
  flat: ({ set, agrees }) => agrees(set.flat().execute()),
  first: ({ set, tree, agrees }) => agrees(set.executeTakeFirst().then(listed), firstOf(tree)),
  hydrate: ({ set, agrees }) => agrees(set.hydrate(set.toQuery().execute())),

  async totals({ set, count }) {
    expect([await set.executeCount(Number), await set.executeExists()]).toEqual([count, count > 0]);
  },

  async joined({ set, tree, agrees }) {
    // Plain joins multiply rows, and throw the dice for each.
    const levels = levelsOf(tree);
    if (levels.length > 4 || levels.some(({ dice }) => dice)) return;
    await agrees(set.hydrate(set.toJoinedQuery().execute()), {});
  },

  async stream({ set, tree, size, agrees }) {
    const isPaged = levelsOf(tree, true).some(loadsAttach);
    if (!isPaged && !can("streams")) return;
    const items = collect(set.stream(size));
    if (isPaged && tree.dice === "ordered") await expect(items).rejects.toMatchObject(REFUSED);
    else await agrees(items);
  },

  async prepared({ tree, prepare, warm, agrees }) {
    const { prepared, values } = prepare();
    await warm(() => prepared.execute(values));
    await agrees(prepared.execute(values));
    await agrees(prepared.executeTakeFirst(values).then(listed), firstOf(tree));
  },

  async pages({ set, size, count, agrees }) {
    for (let offset = 0; offset <= count; offset += size) {
      const page = set.executePage({ page: offset / size + 1, perPage: size });
      const items = page.then((each: any) => (expect(each.total).toBe(count), each.items));
      await agrees(items, { limit: size, offset });
    }
  },

  async cursors({ set, tree, size, isSound, agrees }) {
    const walk = walkCursors(set, size);
    if (tree.dice === "ordered") return expect(walk).rejects.toMatchObject(REFUSED);
    await agrees(
      walk.then(({ forward }) => forward),
      {},
    );
    if (isSound) await agrees((await walk).backward, {});
  },
} satisfies Record<string, (run: Run) => Promise<void>>;

export type Way = keyof typeof WAYS;
