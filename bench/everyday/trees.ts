import type { Read } from "./read.ts";
import type { Db, Tables } from "./tables.ts";

type Topic = Tables["topics"];

const ROOTS: readonly number[] = [11, 2021, 30_031, 40_041, 90_051];
const COLUMNS = ["topics.id", "topics.parent_id", "topics.name"] as const;

const descendants = (db: Db) =>
  db
    .withRecursive("tree", (start) =>
      start
        .selectFrom("topics")
        .select(COLUMNS)
        .where("id", "in", ROOTS)
        .unionAll(
          start
            .selectFrom("tree")
            .innerJoin("topics", "topics.parent_id", "tree.id")
            .select(COLUMNS),
        ),
    )
    .selectFrom("tree")
    .selectAll()
    .orderBy("id");

function nest(rows: readonly Topic[]): object[] {
  const nodes = new Map(rows.map((row) => [row.id, { ...row, children: [] as object[] }]));
  for (const node of nodes.values()) nodes.get(node.parent_id!)?.children.push(node);
  return ROOTS.map((id) => nodes.get(id)!);
}

export const TREES: readonly Read[] = [
  {
    name: "five small trees",
    ours: (s) =>
      s
        .topics()
        .where("id", "in", ROOTS)
        .leftJoinManyRecursive("children", s.topics(), "parent_id", "id")
        .execute(),
    hand: (db) => descendants(db).execute().then(nest),
  },
  {
    name: "five small trees, with a count on each node",
    ours(s) {
      // A topic's id stands for a user's, which gives it five posts.
      const counted = s
        .topics()
        .leftJoinMany("posts", s.posts(), "posts.user_id", "topic.id")
        .withCount("posts", "postCount")
        .without("posts");
      return counted
        .where("id", "in", ROOTS)
        .leftJoinManyRecursive("children", counted, "parent_id", "id")
        .execute();
    },
    async hand(db) {
      const rows = await descendants(db)
        .select((eb) =>
          eb
            .selectFrom("posts")
            .whereRef("user_id", "=", "tree.id")
            .select(eb.fn.countAll().as("n"))
            .as("postCount"),
        )
        .execute();
      return nest(rows.map((row) => ({ ...row, postCount: Number(row.postCount) })));
    },
  },
  {
    name: "a node with its ancestors",
    ours: (s) =>
      s
        .topics()
        .where("id", "=", 2029)
        .leftJoinOneRecursive("parent", s.topics(), "id", "parent_id")
        .executeTakeFirst(),
    async hand(db) {
      const rows = await db
        .withRecursive("chain", (start) =>
          start
            .selectFrom("topics")
            .select(COLUMNS)
            .where("id", "=", 2029)
            .unionAll(
              start
                .selectFrom("chain")
                .innerJoin("topics", "topics.id", "chain.parent_id")
                .select(COLUMNS),
            ),
        )
        .selectFrom("chain")
        .selectAll()
        .execute();
      const from = (id: number | null): object | null => {
        const row = rows.find((each) => each.id === id);
        return row ? { ...row, parent: from(row.parent_id) } : null;
      };
      return from(2029);
    },
  },
];
