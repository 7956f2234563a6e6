import { sql } from "kysely";
import type { CursorPage } from "../../src/index.ts";
import { accounts, countOf, cursorPage, posts, users } from "./by-hand.ts";
import { POST, type Read, type Sets } from "./read.ts";
import type { Db } from "./tables.ts";

// Reads of one table.

export const opened = ({ items, nextCursor }: CursorPage<object>): object => ({
  items,
  hasMore: nextCursor !== null,
});

async function take<T>(items: AsyncIterable<T>, count: number = Infinity): Promise<T[]> {
  const taken: T[] = [];
  for await (const item of items) if (taken.push(item) === count) break;
  return taken;
}

const scored = (db: Db) =>
  db
    .selectFrom("posts")
    .select(POST)
    .select(sql<number>`likes * 2 + 1`.as("score"));
const perUser = (db: Db) =>
  db
    .selectFrom("posts")
    .select((eb) => ["user_id", eb.fn.max("likes").as("best")])
    .groupBy("user_id");
const countAll = (db: Db, table: "posts" | "users" | "user_cards") =>
  db.selectFrom(table).select((eb) => eb.fn.countAll().as("count"));

export const ORDERS: readonly Read[] = [
  {
    name: "one user by key",
    ours: (s) => s.users().where("id", "=", 4321).executeTakeFirst(),
    hand: (db) => users(db).where("id", "=", 4321).executeTakeFirst(),
  },
  {
    name: "one user by email",
    ours: (s) => s.users().where("email", "=", "user4321@example.com").executeTakeFirst(),
    hand: (db) => users(db).where("email", "=", "user4321@example.com").executeTakeFirst(),
  },
  {
    name: "users by id",
    ours: (s) => s.users().limit(20).execute(),
    hand: (db) => users(db).orderBy("id").limit(20).execute(),
  },
  {
    name: "users by name",
    ours: (s) => s.users().orderBy("name").limit(20).execute(),
    hand: (db) => users(db).orderBy("name").orderBy("id").limit(20).execute(),
  },
  {
    name: "users by email desc, which is unique",
    ours: (s) => s.users().orderBy("email", "desc").limit(20).execute(),
    hand: (db) => users(db).orderBy("email", "desc").limit(20).execute(),
  },
  {
    name: "posts by created",
    ours: (s) => s.posts().orderBy("created").limit(20).execute(),
    hand: (db) => posts(db).orderBy("created").orderBy("id").limit(20).execute(),
  },
  {
    name: "posts by created desc",
    ours: (s) => s.posts().orderBy("created", "desc").limit(20).execute(),
    hand: (db, c) => posts(db).orderBy("created", "desc").orderBy("id", c.ties).limit(20).execute(),
  },
  {
    name: "posts by created desc, id desc",
    ours: (s) => s.posts().orderBy("created", "desc").orderBy("id", "desc").limit(20).execute(),
    hand: (db) => posts(db).orderBy("created", "desc").orderBy("id", "desc").limit(20).execute(),
  },
  {
    name: "users by a nullable column",
    ours: (s) => s.accounts().orderBy("seen").limit(20).execute(),
    hand: (db) => accounts(db).orderBy("seen").orderBy("id").limit(20).execute(),
  },
  {
    name: "users by a nullable column desc",
    ours: (s) => s.accounts().orderBy("seen", "desc").limit(20).execute(),
    hand: (db, c) => accounts(db).orderBy("seen", "desc").orderBy("id", c.ties).limit(20).execute(),
  },
  {
    name: "users by a column of three values",
    ours: (s) => s.accounts().orderBy("plan").limit(20).execute(),
    hand: (db) => accounts(db).orderBy("plan").orderBy("id").limit(20).execute(),
  },
  {
    name: "users by a column of three values desc",
    ours: (s) => s.accounts().orderBy("plan", "desc").limit(20).execute(),
    hand: (db, c) => accounts(db).orderBy("plan", "desc").orderBy("id", c.ties).limit(20).execute(),
  },
  {
    name: "posts by likes desc, which has no index",
    ours: (s) => s.posts().orderBy("likes", "desc").limit(20).execute(),
    hand: (db) => posts(db).orderBy("likes", "desc").orderBy("id").limit(20).execute(),
  },
  {
    name: "posts by a computed column",
    ours: (s) => s.start.selectAs("post", scored(s.db)).orderBy("score").limit(20).execute(),
    hand: (db) => scored(db).orderBy("score").orderBy("id").limit(20).execute(),
  },
  {
    name: "an org's users by name",
    ours: (s) => s.users().where("org_id", "=", 7).orderBy("name").limit(20).execute(),
    hand: (db) =>
      users(db).where("org_id", "=", 7).orderBy("name").orderBy("id").limit(20).execute(),
  },
  {
    name: "a user's posts by created desc",
    ours: (s) =>
      s.posts().where("user_id", "=", 4321).orderBy("created", "desc").limit(20).execute(),
    hand: (db) =>
      posts(db)
        .where("user_id", "=", 4321)
        .orderBy("created", "desc")
        .orderBy("id")
        .limit(20)
        .execute(),
  },
  {
    name: "liked posts by created desc",
    ours: (s) => s.posts().where("likes", ">", 500).orderBy("created", "desc").limit(20).execute(),
    hand: (db, c) =>
      posts(db)
        .where("likes", ">", 500)
        .orderBy("created", "desc")
        .orderBy("id", c.ties)
        .limit(20)
        .execute(),
  },
  {
    name: "a base with group by",
    ours: (s) => s.start.selectAs("stats", perUser(s.db), "user_id").limit(20).execute(),
    hand: (db) => perUser(db).orderBy("user_id").limit(20).execute(),
  },
];

export const PAGES: readonly Read[] = [
  {
    name: "an offset of 20,000 by id",
    ours: (s) => s.posts().offset(20_000).limit(20).execute(),
    hand: (db) => posts(db).orderBy("id").offset(20_000).limit(20).execute(),
  },
  {
    name: "an offset of 20,000 by created",
    ours: (s) => s.posts().orderBy("created").offset(20_000).limit(20).execute(),
    hand: (db) => posts(db).orderBy("created").orderBy("id").offset(20_000).limit(20).execute(),
  },
  {
    name: "executePage by created, under a where",
    ours: (s) =>
      s
        .posts()
        .where("user_id", "<=", 1000)
        .orderBy("created")
        .executePage({ page: 3, perPage: 20 }),
    async hand(db) {
      const page = posts(db).where("user_id", "<=", 1000).orderBy("created").orderBy("id");
      const items = await page.offset(40).limit(20).execute();
      const total = await countOf(countAll(db, "posts").where("user_id", "<=", 1000));
      return { items, total, page: 3, perPage: 20, pageCount: Math.ceil(total / 20) };
    },
  },
  {
    name: "the first cursor page by name",
    ours: (s) => s.users().orderBy("name").executeCursorPage({ limit: 20 }).then(opened),
    hand: (db) => users(db).orderBy("name").orderBy("id").limit(21).execute().then(cursorPage),
  },
  {
    name: "the second cursor page by id",
    previous: (s) => s.posts().executeCursorPage({ limit: 20 }),
    ours: (s, { cursor }) => s.posts().executeCursorPage({ limit: 20, after: cursor }).then(opened),
    hand: (db, { last }) =>
      posts(db).where("id", ">", last.id).orderBy("id").limit(21).execute().then(cursorPage),
  },
  ...(["second", "deep"] as const).flatMap((depth) =>
    (["asc", "desc"] as const).map((direction) => byCreated(depth, direction)),
  ),
  {
    name: "the second cursor page by a nullable column",
    previous: (s) =>
      s.accounts().where("seen", "is not", null).orderBy("seen").executeCursorPage({ limit: 20 }),
    ours: (s, { cursor }) =>
      s
        .accounts()
        .where("seen", "is not", null)
        .orderBy("seen")
        .executeCursorPage({ limit: 20, after: cursor })
        .then(opened),
    hand: (db, { last }) =>
      accounts(db)
        .where("seen", ">=", last.seen)
        .where((eb) => eb("seen", ">", last.seen).or("id", ">", last.id))
        .orderBy("seen")
        .orderBy("id")
        .limit(21)
        .execute()
        .then(cursorPage),
  },
  {
    name: "executeCount()",
    ours: (s) => s.posts().executeCount(Number),
    hand: (db) => countOf(countAll(db, "posts")),
  },
  {
    name: "executeCount() under a where",
    ours: (s) => s.users().where("plan", "=", 1).executeCount(Number),
    hand: (db) => countOf(countAll(db, "users").where("plan", "=", 1)),
  },
  {
    name: "executeExists()",
    ours: (s) => s.posts().where("user_id", "=", 4321).executeExists(),
    hand: (db) =>
      db
        .selectFrom("posts")
        .select("id")
        .where("user_id", "=", 4321)
        .limit(1)
        .executeTakeFirst()
        .then(Boolean),
  },
  {
    name: "the first 100 of a stream by created",
    notOn: { mysql: "mysql2 cannot stop a result, so it would time the reading of every row" },
    ours: (s) => take(s.posts().orderBy("created").stream(100), 100),
    hand: (db) => take(posts(db).orderBy("created").orderBy("id").stream(100), 100),
  },
  {
    name: "a whole stream of 5,000 by created",
    ours: (s) => take(s.posts().where("user_id", "<=", 1000).orderBy("created").stream(500)),
    hand: (db) =>
      take(posts(db).where("user_id", "<=", 1000).orderBy("created").orderBy("id").stream(500)),
  },
];

function byCreated(depth: "second" | "deep", direction: "asc" | "desc"): Read {
  const beyond = direction === "asc" ? ">" : "<";
  return {
    name: `${depth === "deep" ? "a deep" : "the second"} cursor page by created ${direction}`,
    previous(s) {
      // The posts of one user lie all over the order.
      const among = depth === "deep" ? s.posts().where("user_id", "=", 4321) : s.posts();
      return among
        .orderBy("created", direction)
        .executeCursorPage({ limit: depth === "deep" ? 3 : 20 });
    },
    ours: (s, { cursor }) =>
      s
        .posts()
        .orderBy("created", direction)
        .executeCursorPage({ limit: 20, after: cursor })
        .then(opened),
    hand(db, context) {
      const { created, id } = context.last;
      const ties = direction === "asc" ? "asc" : context.ties;
      return posts(db)
        .where("created", `${beyond}=`, created)
        .where((eb) => eb("created", beyond, created).or("id", ties === "asc" ? ">" : "<", id))
        .orderBy("created", direction)
        .orderBy("id", ties)
        .limit(21)
        .execute()
        .then(cursorPage);
    },
  };
}

const userCards = (db: Db) => db.selectFrom("user_cards").select(["id", "name", "email"]);
const postCards = (db: Db) =>
  db.selectFrom("post_cards").select(["id", "title", "created", "author"]);

export const VIEWS: readonly Read[] = (["plain", "assumed"] as const).flatMap((view): Read[] => {
  const suffix = view === "plain" ? "" : ", with assumeUniqueKey()";
  const keyed = <Set>(s: Sets, set: Set): Set => (view === "plain" ? set : s.assume(set));
  return [
    {
      name: `a view by name${suffix}`,
      view,
      ours: (s) =>
        keyed(s, s.start.selectAs("card", userCards(s.db)))
          .orderBy("name")
          .limit(20)
          .execute(),
      hand: (db) => userCards(db).orderBy("name").orderBy("id").limit(20).execute(),
    },
    {
      name: `a view of a join by created${suffix}`,
      view,
      ours: (s) =>
        keyed(s, s.start.selectAs("card", postCards(s.db)))
          .orderBy("created")
          .limit(20)
          .execute(),
      hand: (db) => postCards(db).orderBy("created").orderBy("id").limit(20).execute(),
    },
    {
      name: `executeCount() of a view${suffix}`,
      view,
      ours: (s) => keyed(s, s.start.selectAs("card", userCards(s.db))).executeCount(Number),
      hand: (db) => countOf(countAll(db, "user_cards")),
    },
  ];
});
