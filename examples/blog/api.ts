// The blog's operations, one for each endpoint. `me` is the id of the user who is signed in.
import type { AnyQuerySet } from "kysely-queryset";
import { articlesFor, comments, likes, tags, threads, users } from "./sets.ts";

export interface FeedQuery {
  readonly tag?: string;
  /** Matches the title or the author's name. */
  readonly search?: string;
  readonly sort?: "newest" | "popular";
  readonly after?: string | null;
}

export interface Draft {
  readonly title: string;
  readonly body: string;
  readonly tags: readonly string[];
}

const PAGE_SIZE = 2;

function pageOf<T>(set: AnyQuerySet<T>, after: string | null | undefined) {
  return set.executeCursorPage({ limit: PAGE_SIZE, after });
}

export function feed(me: number, { tag, search, sort = "newest", after }: FeedQuery = {}) {
  let found = articlesFor(me).omit(["body"]);
  if (tag !== undefined) found = found.whereHas("tags", (each) => each.where("name", "=", tag));
  if (search !== undefined) {
    const pattern = `%${search}%`;
    found = found.filter((eb) =>
      eb.or([eb("title", "like", pattern), eb("author$$displayName", "like", pattern)]),
    );
  }
  const sorted = found.orderBy(sort === "popular" ? "likeCount" : "createdAt", "desc");
  return pageOf(sorted.orderBy("id", "desc"), after);
}

export function article(me: number, id: number, include: readonly string[] = []) {
  return articlesFor(me)
    .where("id", "=", id)
    .$if(include.includes("comments"), (set) =>
      set.leftJoinMany("comments", threads, "comments.articleId", "article.id"),
    )
    .executeTakeFirst();
}

export function signUp(displayName: string, passwordHash: string) {
  return users.executeInsert({ displayName, passwordHash });
}

/** Links the tags that exist by their id, and inserts the others along with the article. */
export async function publish(me: number, { tags: names, ...fields }: Draft) {
  const known = await tags.where("name", "in", names).execute();
  const linked = names.map((name) => known.find((tag) => tag.name === name)?.id ?? { name });
  return articlesFor(me).executeInsert({ ...fields, authorId: me, tags: linked });
}

/** Gives nothing if the article is someone else's, or has changed since `version`. */
export async function retitle(me: number, id: number, version: number, title: string) {
  const [edited] = await ownArticle(me, id)
    .where("version", "=", version)
    .executeUpdate({ title, version: version + 1 });
  return edited;
}

export async function remove(me: number, id: number) {
  const [removed] = await ownArticle(me, id).executeDelete();
  return removed;
}

export function like(me: number, articleId: number) {
  return likes.executeInsert({ articleId, userId: me });
}

export function comment(
  me: number,
  articleId: number,
  body: string,
  parentId: number | null = null,
) {
  return comments.executeInsert({ articleId, parentId, authorId: me, body });
}

function ownArticle(me: number, id: number) {
  return articlesFor(me).where("id", "=", id).where("authorId", "=", me);
}
