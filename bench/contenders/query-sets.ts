import type { Kysely } from "kysely";
import { querySet } from "../../dist/index.js";
import type { Tables } from "../data.ts";
import { COLUMNS, type Contender } from "./workloads.ts";

export function defineSets(db: Kysely<Tables>) {
  const start = querySet(db);
  const users = start.selectAs("user", db.selectFrom("users").select(COLUMNS.users));
  const posts = start.selectAs("post", db.selectFrom("posts").select(COLUMNS.posts));
  const comments = start.selectAs("comment", db.selectFrom("comments").select(COLUMNS.comments));
  const badges = start.selectAs("badge", db.selectFrom("badges").select(COLUMNS.badges));
  const logins = start.selectAs("login", db.selectFrom("logins").select(COLUMNS.logins));
  const threads = posts.leftJoinMany("comments", comments, "comments.postId", "post.id");
  const withPosts = users.leftJoinMany("posts", posts, "posts.userId", "user.id");
  return {
    deep: users.leftJoinMany("posts", threads, "posts.userId", "user.id"),
    siblings: withPosts
      .leftJoinMany("badges", badges, "badges.userId", "user.id")
      .leftJoinMany("logins", logins, "logins.userId", "user.id"),
    firstThree: withPosts.modify("posts", (nested) => nested.limit(3)),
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

/** The sets are defined once, as Drizzle's relations are, and compiled on every call. */
export function querySets(db: Kysely<Tables>, compact: boolean): Contender {
  const { deep, siblings, firstThree } = defineSets(db);
  return {
    deep: (users) => (compact ? deep.compact() : deep).limit(users).execute(),
    siblings: (users) => (compact ? siblings.compact() : siblings).limit(users).execute(),
    firstThree: (users) => (compact ? firstThree.compact() : firstThree).limit(users).execute(),
  };
}
