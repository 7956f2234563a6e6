import type { Kysely } from "kysely";
import { querySet, type AnyQuerySet } from "../../dist/index.js";
import type { Tables } from "../data.ts";
import { COLUMNS, type Contender } from "./workloads.ts";

/** Users with their posts and those with their comments, and no other set. */
export function defineDeep(db: Kysely<Tables>) {
  const start = querySet(db);
  const comments = start.selectAs("comment", db.selectFrom("comments").select(COLUMNS.comments));
  const posts = start
    .selectAs("post", db.selectFrom("posts").select(COLUMNS.posts))
    .leftJoinMany("comments", comments, "comments.postId", "post.id");
  return start
    .selectAs("user", db.selectFrom("users").select(COLUMNS.users))
    .leftJoinMany("posts", posts, "posts.userId", "user.id");
}

export function defineSets(db: Kysely<Tables>) {
  const start = querySet(db);
  const users = start.selectAs("user", db.selectFrom("users").select(COLUMNS.users));
  const posts = start.selectAs("post", db.selectFrom("posts").select(COLUMNS.posts));
  const comments = start.selectAs("comment", db.selectFrom("comments").select(COLUMNS.comments));
  const badges = start.selectAs("badge", db.selectFrom("badges").select(COLUMNS.badges));
  const logins = start.selectAs("login", db.selectFrom("logins").select(COLUMNS.logins));
  const threads = posts.leftJoinMany("comments", comments, "comments.postId", "post.id");
  const withPosts = users.leftJoinMany("posts", posts, "posts.userId", "user.id");
  const byUser = { matchChild: "userId" } as const;
  return {
    deep: defineDeep(db),
    siblings: withPosts
      .leftJoinMany("badges", badges, "badges.userId", "user.id")
      .leftJoinMany("logins", logins, "logins.userId", "user.id"),
    firstThree: withPosts.modify("posts", (nested) => nested.limit(3)),
    attached: {
      deep: users.attachMany(
        "posts",
        posts.attachMany("comments", comments, { matchChild: "postId" }),
        byUser,
      ),
      siblings: users
        .attachMany("posts", posts, byUser)
        .attachMany("badges", badges, byUser)
        .attachMany("logins", logins, byUser),
    },
    nestedLimits: users.leftJoinMany(
      "posts",
      threads.modify("comments", (nested) => nested.limit(2)).limit(3),
      "posts.userId",
      "user.id",
    ),
    inner: users.innerJoinMany(
      "posts",
      posts.innerJoinMany("comments", comments, "comments.postId", "post.id"),
      "posts.userId",
      "user.id",
    ),
    counted: withPosts.whereHas("posts").withCount("posts", "postCount").without("posts"),
  };
}

/** The sets are defined once, as Drizzle's relations are, and given their limit on every call. */
export function querySets(db: Kysely<Tables>, form: "plain" | "compact" | "flat"): Contender {
  const { deep, siblings, firstThree } = defineSets(db);
  const reader = (set: AnyQuerySet<unknown>) => (users: number) => set.limit(users).execute();
  return {
    deep: reader(form === "plain" ? deep : deep[form]()),
    siblings: reader(form === "plain" ? siblings : siblings[form]()),
    firstThree: reader(form === "plain" ? firstThree : firstThree[form]()),
  };
}
