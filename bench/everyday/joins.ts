import { sql, type ExpressionBuilder } from "kysely";
import {
  countOf,
  cursorPage,
  fold,
  nestAuthors,
  nestPosts,
  POST_COLUMNS,
  posts,
  postsAndAuthors,
  toUser,
  users,
  usersAndPosts,
} from "./by-hand.ts";
import { opened } from "./pages.ts";
import type { Read, Sets } from "./read.ts";
import type { Db, Tables } from "./tables.ts";

// Reads of several tables.

const EMAIL = "user4321@example.com";
const byEmail = (s: Sets) => s.withAuthor(s.users().where("email", "=", EMAIL));
const ofOrg = (s: Sets) => s.withAuthor(s.users().where("org_id", "=", 7));
const joinedBase = (db: Db) =>
  db
    .selectFrom("posts")
    .innerJoin("users", "users.id", "user_id")
    .select([...POST_COLUMNS, "name"]);

export const TO_ONE: readonly Read[] = [
  {
    name: "one post by key, with its author",
    ours: (s) => s.withAuthor().where("id", "=", 4321).execute(),
    hand: (db) => nestAuthors(postsAndAuthors(db).where("posts.id", "=", 4321)),
  },
  {
    name: "the newest posts with their authors",
    ours: (s) => s.withAuthor().orderBy("created", "desc").limit(20).execute(),
    hand: (db, c) =>
      nestAuthors(
        postsAndAuthors(db).orderBy("created", "desc").orderBy("posts.id", c.ties).limit(20),
      ),
  },
  {
    name: "the newest posts with their authors, left joined",
    ours: (s) => s.withAnyAuthor().orderBy("created", "desc").limit(20).execute(),
    hand: (db, c) =>
      nestAuthors(
        postsAndAuthors(db, "leftJoin")
          .orderBy("created", "desc")
          .orderBy("posts.id", c.ties)
          .limit(20),
      ),
  },
  {
    name: "a cursor page of posts with their authors",
    previous: (s) => s.posts().orderBy("created").executeCursorPage({ limit: 20 }),
    ours: (s, { cursor }) =>
      s
        .withAnyAuthor()
        .orderBy("created")
        .executeCursorPage({ limit: 20, after: cursor })
        .then(opened),
    hand: (db, { last }) =>
      nestAuthors(
        postsAndAuthors(db, "leftJoin")
          .where("created", ">=", last.created)
          .where((eb) => eb("created", ">", last.created).or("posts.id", ">", last.id))
          .orderBy("created")
          .orderBy("posts.id")
          .limit(21),
      ).then(cursorPage),
  },
  {
    name: "a base that joins users, by created",
    ours: (s) => s.start.selectAs("post", joinedBase(s.db)).orderBy("created").limit(20).execute(),
    hand: (db) => joinedBase(db).orderBy("created").orderBy("posts.id").limit(20).execute(),
  },
  {
    name: "posts by their author's email, with no limit",
    ours: (s) => byEmail(s).execute(),
    hand: (db) => nestAuthors(postsAndAuthors(db).where("email", "=", EMAIL).orderBy("posts.id")),
  },
  {
    name: "posts by their author's email",
    ours: (s) => byEmail(s).limit(20).execute(),
    hand: (db) =>
      nestAuthors(postsAndAuthors(db).where("email", "=", EMAIL).orderBy("posts.id").limit(20)),
  },
  {
    name: "posts by their author's email, as whereHas",
    ours: (s) =>
      s
        .withAnyAuthor()
        .whereHas("author", (author) => author.where("email", "=", EMAIL))
        .limit(20)
        .execute(),
    hand: (db) =>
      nestAuthors(postsAndAuthors(db).where("email", "=", EMAIL).orderBy("posts.id").limit(20)),
  },
  {
    name: "posts by their author's email, as filter",
    ours: (s) => s.withAuthor().filter("author$$email", "=", EMAIL).limit(20).execute(),
    hand: (db) =>
      nestAuthors(postsAndAuthors(db).where("email", "=", EMAIL).orderBy("posts.id").limit(20)),
  },
  {
    name: "the newest posts of an org's users",
    ours: (s) => ofOrg(s).orderBy("created", "desc").limit(20).execute(),
    hand: (db) =>
      nestAuthors(
        postsAndAuthors(db)
          .where("org_id", "=", 7)
          .orderBy("created", "desc")
          .orderBy("posts.id")
          .limit(20),
      ),
  },
  {
    name: "executeCount() of the posts of an org's users",
    ours: (s) => ofOrg(s).executeCount(Number),
    hand: (db) =>
      countOf(
        postsAndAuthors(db)
          .where("org_id", "=", 7)
          .clearSelect()
          .select(db.fn.countAll().as("count")),
      ),
  },
  {
    name: "posts by author$$name",
    ours: (s) => s.withAuthor().orderBy("author$$name").limit(20).execute(),
    hand: (db) => nestAuthors(postsAndAuthors(db).orderBy("name").orderBy("posts.id").limit(20)),
  },
];

const firstByName = (db: Db) => users(db).orderBy("name").orderBy("id").limit(20);
const postsOfUser = (eb: ExpressionBuilder<Tables, "users">) =>
  eb.selectFrom("posts").whereRef("user_id", "=", "users.id");
const withPostCount = (db: Db) =>
  users(db).select((eb) => postsOfUser(eb).select(eb.fn.countAll().as("n")).as("postCount"));
const numbered = (rows: readonly { postCount: unknown }[]): object[] =>
  rows.map((row) => ({ ...row, postCount: Number(row.postCount) }));

/** A page of users, and then their newest posts. No one statement does this well on all three. */
async function withNewest(db: Db, count: number) {
  const page = await firstByName(db).execute();
  const ranked = posts(db)
    .select(
      sql<number>`row_number() over (partition by user_id order by created desc, id)`.as("place"),
    )
    .where(
      "user_id",
      "in",
      page.map(({ id }) => id),
    );
  const newest = await db
    .selectFrom(ranked.as("posts"))
    .select(POST_COLUMNS)
    .where("place", "<=", count)
    .orderBy("place")
    .execute();
  return page.map((user) => ({
    ...user,
    posts: newest.filter(({ user_id }) => user_id === user.id),
  }));
}

export const TO_MANY: readonly Read[] = [
  {
    name: "one user by key, with posts",
    ours: (s) => s.withPosts().where("id", "=", 4321).execute(),
    hand: (db) => nestPosts(usersAndPosts(db, users(db).where("id", "=", 4321))),
  },
  {
    name: "users by name, with posts",
    ours: (s) => s.withPosts().orderBy("name").limit(20).execute(),
    hand: (db) => nestPosts(usersAndPosts(db, firstByName(db)).orderBy("name").orderBy("page.id")),
  },
  {
    name: "an org's 100 users, with posts",
    ours: (s) => s.withPosts().where("org_id", "=", 7).execute(),
    hand: (db) =>
      nestPosts(usersAndPosts(db, users(db).where("org_id", "=", 7)).orderBy("page.id")),
  },
  {
    name: "users by name, inner joined to posts",
    ours: (s) =>
      s
        .users()
        .innerJoinMany("posts", s.posts(), "posts.user_id", "user.id")
        .orderBy("name")
        .limit(20)
        .execute(),
    hand(db) {
      const page = firstByName(db).where((eb) => eb.exists(postsOfUser(eb).select("id")));
      return nestPosts(usersAndPosts(db, page).orderBy("name").orderBy("page.id"));
    },
  },
  {
    name: "users with their latest post",
    ours: (s) =>
      s
        .users()
        .leftJoinOne(
          "latest",
          s.posts().orderBy("created", "desc").limit(1),
          "latest.user_id",
          "user.id",
        )
        .orderBy("name")
        .limit(20)
        .execute(),
    hand: async (db) =>
      (await withNewest(db, 1)).map(({ posts: [latest = null], ...user }) => ({ ...user, latest })),
  },
  {
    name: "users with their newest three posts",
    ours: (s) =>
      s
        .withPosts(s.posts().orderBy("created", "desc").limit(3))
        .orderBy("name")
        .limit(20)
        .execute(),
    hand: (db) => withNewest(db, 3),
  },
  {
    name: "users that have a liked post, as whereHas",
    ours: (s) =>
      s
        .withPosts()
        .whereHas("posts", (each) => each.where("likes", ">", 900))
        .without("posts")
        .orderBy("name")
        .limit(20)
        .execute(),
    hand: (db) =>
      firstByName(db)
        .where((eb) => eb.exists(postsOfUser(eb).select("id").where("likes", ">", 900)))
        .execute(),
  },
  {
    name: "users by name, with a count",
    ours: (s) =>
      s
        .withPosts()
        .withCount("posts", "postCount")
        .without("posts")
        .orderBy("name")
        .limit(20)
        .execute(),
    hand: (db) =>
      withPostCount(db).orderBy("name").orderBy("id").limit(20).execute().then(numbered),
  },
  {
    name: "users by a count",
    ours: (s) =>
      s
        .withPosts()
        .withCount("posts", "postCount")
        .without("posts")
        .orderBy("postCount", "desc")
        .limit(20)
        .execute(),
    hand: (db) =>
      withPostCount(db)
        .orderBy("postCount", "desc")
        .orderBy("id")
        .limit(20)
        .execute()
        .then(numbered),
  },
  {
    name: "users by name, with an aggregate",
    ours: (s) =>
      s
        .withPosts()
        .withAggregate("posts", "best", (eb) => eb.fn.max("likes"))
        .without("posts")
        .orderBy("name")
        .limit(20)
        .execute(),
    hand: (db) =>
      firstByName(db)
        .select((eb) =>
          postsOfUser(eb)
            .select((inner) => inner.fn.max("likes").as("n"))
            .as("best"),
        )
        .execute(),
  },
  {
    name: "users by name, with teams through a junction",
    ours: (s) => s.withTeams().orderBy("name").limit(20).execute(),
    hand: (db) => nestTeams(db, firstByName(db)),
  },
  {
    name: "a team's users through a junction, as whereHas",
    ours: (s) =>
      s
        .withTeams()
        .whereHas("teams", (team) => team.where("name", "=", "team 7"))
        .orderBy("name")
        .limit(20)
        .execute(),
    hand(db) {
      const members = db
        .selectFrom("members")
        .innerJoin("teams", "teams.id", "team_id")
        .select("user_id");
      return nestTeams(
        db,
        firstByName(db).where("id", "in", members.where("teams.name", "=", "team 7")),
      );
    },
  },
  {
    name: "twenty nested blobs of 200 KB",
    ours(s) {
      const files = s.start.selectAs(
        "file",
        s.db.selectFrom("files").select(["id", "user_id", "content"]),
      );
      return s.users().leftJoinMany("files", files, "files.user_id", "user.id").limit(5).execute();
    },
    async hand(db) {
      const rows = await db
        .selectFrom(users(db).orderBy("id").limit(5).as("page"))
        .leftJoin("files", "user_id", "page.id")
        .selectAll("page")
        .select(["files.id as file_id", "content"])
        .orderBy("page.id")
        .orderBy("files.id")
        .execute();
      return fold(rows, toUser, "files", ({ id, file_id, content }) =>
        file_id === null ? null : { id: file_id, user_id: id, content },
      );
    },
  },
];

async function nestTeams(db: Db, page: ReturnType<typeof users>): Promise<object[]> {
  const rows = await db
    .selectFrom(page.as("page"))
    .leftJoin("members", "user_id", "page.id")
    .leftJoin("teams", "teams.id", "team_id")
    .selectAll("page")
    .select(["team_id", "teams.name as team_name"])
    .orderBy("page.name")
    .orderBy("page.id")
    .orderBy("team_id")
    .execute();
  return fold(rows, toUser, "teams", ({ team_id, team_name }) =>
    team_id === null ? null : { id: team_id, name: team_name },
  );
}
