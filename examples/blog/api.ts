// The blog's operations, one for each endpoint. `me` is the id of the user who is signed in.
import type { AnyQuerySet } from "kysely-queryset";
import { articlesBy, articlesFor, comments, likes, series, threads, users } from "./sets.ts";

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
  /** The id of one of the author's series. */
  readonly series?: number | null;
  readonly footnotes?: readonly { readonly text: string }[];
  readonly tags?: readonly { readonly name: string }[];
}

/** What is left out stays as it is. A list replaces the old one, and a footnote with an id is kept. */
export interface Edit extends Partial<Omit<Draft, "footnotes">> {
  readonly footnotes?: readonly { readonly id?: number; readonly text: string }[];
}

const PAGE_SIZE = 2;

function pageOf<T>(set: AnyQuerySet<T>, after: string | null | undefined) {
  return set.executeCursorPage({ limit: PAGE_SIZE, after });
}

export function feed(me: number, { tag, search, sort = "newest", after }: FeedQuery = {}) {
  let found = articlesFor(me).omit(["body"]).without("footnotes");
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

export function startSeries(me: number, title: string) {
  return series.executeInsert({ authorId: me, title });
}

export function publish(me: number, draft: Draft) {
  return articlesBy(me).executeInsert({ ...draft, authorId: me, version: 1 });
}

/**
 * Saves the form of an editing screen, all or nothing. It gives nothing if the article is someone
 * else's or has changed since `version`, and throws `RowNotFoundError` for a series or a footnote
 * that is not the author's to use.
 */
export async function edit(me: number, id: number, version: number, form: Edit) {
  const [saved] = await articlesBy(me)
    .where("id", "=", id)
    .where("version", "=", version)
    .executeUpdate({ ...form, authorId: me, version: version + 1 });
  return saved;
}

export async function remove(me: number, id: number) {
  const [removed] = await articlesBy(me).where("id", "=", id).executeDelete();
  return removed;
}

/** Liking twice likes once. */
export function like(me: number, articleId: number) {
  return likes.executeUpsert({ articleId, userId: me });
}

export function comment(
  me: number,
  articleId: number,
  body: string,
  parentId: number | null = null,
) {
  return comments.executeInsert({ articleId, parentId, authorId: me, body });
}
