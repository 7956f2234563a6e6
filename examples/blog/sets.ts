// What the API's entities look like. Each set is defined once, and serves reads and writes alike.
import { querySet } from "kysely-queryset";
import { db } from "./database.ts";

const start = querySet(db);

// The password hash is not selected, so the execute calls never return it. A write that is
// swapped in with `returningAll()` would.
export const users = start.selectAs("user", db.selectFrom("users").select(["id", "displayName"]));

// A tag is found by its name, and made if there is none.
const tags = start
  .selectAs("tag", db.selectFrom("tags").select(["id", "name"]))
  .orderBy("name")
  .writable({ fields: ["name"], matchBy: "name" });

const footnotes = start
  .selectAs("footnote", db.selectFrom("footnotes").select(["id", "articleId", "text"]))
  .omit(["articleId"])
  .writable({ fields: ["text"], onRemove: "delete" });

export const series = start.selectAs("series", db.selectFrom("series").select(["id", "title"]));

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
    db
      .selectFrom("articles")
      .select(["id", "authorId", "seriesId", "title", "body", "version", "createdAt"]),
  )
  .innerJoinOne("author", users, "author.id", "article.authorId")
  // With no fields, an article can join a series, but cannot make or rename one.
  .leftJoinOne("series", series.writable({ fields: [] }), "series.id", "article.seriesId")
  .leftJoinMany("footnotes", footnotes, "footnotes.articleId", "article.id")
  .leftJoinMany("tags", tags, {
    from: "article.id",
    through: ["articleTags.articleId", "articleTags.tagId"],
    to: "tags.id",
  })
  .leftJoinMany("likes", likes, "likes.articleId", "article.id")
  .withCount("likes", "likeCount")
  .without("likes")
  .omit(["authorId", "seriesId"]);

export function articlesFor(viewerId: number) {
  return articles.withExists("likes", "likedByMe", (like) => like.where("userId", "=", viewerId));
}

/** An author's own articles. A form may set only these fields, and link only that author's series. */
export function articlesBy(authorId: number) {
  return articlesFor(authorId)
    .where("authorId", "=", authorId)
    .modify("series", (each) => each.where("authorId", "=", authorId))
    .writable({ fields: ["authorId", "version", "title", "body", "series", "footnotes", "tags"] });
}
