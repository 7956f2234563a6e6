// What the API's entities look like. Each set is defined once, and serves reads and writes alike.
import { querySet } from "kysely-queryset";
import { db } from "./database.ts";

const start = querySet(db);

// The password hash is not selected, so the execute calls never return it. A write that is
// swapped in with `returningAll()` would.
export const users = start.selectAs("user", db.selectFrom("users").select(["id", "displayName"]));

export const tags = start
  .selectAs("tag", db.selectFrom("tags").select(["id", "name"]))
  .orderBy("name");

export const likes = start.selectAs(
  "like",
  db.selectFrom("likes").select(["articleId", "userId"]),
  ["articleId", "userId"],
);

export const comments = start
  .selectAs(
    "comment",
    db.selectFrom("comments").select(["id", "articleId", "parentId", "authorId", "body"]),
  )
  .innerJoinOne("author", users, "author.id", "comment.authorId")
  .omit(["articleId", "parentId", "authorId"]);

export const threads = comments
  .where("parentId", "is", null)
  .leftJoinManyRecursive("replies", comments, "parentId", "id");

const articles = start
  .selectAs(
    "article",
    db.selectFrom("articles").select(["id", "authorId", "title", "body", "version", "createdAt"]),
  )
  .innerJoinOne("author", users, "author.id", "article.authorId")
  .leftJoinMany("tags", tags, {
    from: "article.id",
    through: ["articleTags.articleId", "articleTags.tagId"],
    to: "tags.id",
  })
  .leftJoinMany("likes", likes, "likes.articleId", "article.id")
  .withCount("likes", "likeCount")
  .without("likes")
  .omit(["authorId"]);

export function articlesFor(viewerId: number) {
  return articles.withExists("likes", "likedByMe", (like) => like.where("userId", "=", viewerId));
}
