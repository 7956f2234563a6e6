import { ACCOUNT, POST, USER } from "./read.ts";
import type { Db } from "./tables.ts";

// The queries and the folding that hand-written reads share.

export const users = (db: Db) => db.selectFrom("users").select(USER);
export const accounts = (db: Db) => db.selectFrom("users").select(ACCOUNT);
export const posts = (db: Db) => db.selectFrom("posts").select(POST);

export const POST_COLUMNS = ["posts.id", "user_id", "title", "created", "likes"] as const;

export const postsAndAuthors = (db: Db, join: "innerJoin" | "leftJoin" = "innerJoin") =>
  db
    .selectFrom("posts")
    [join as "innerJoin"]("users", "users.id", "user_id")
    .select([...POST_COLUMNS, "name", "email", "org_id"]);

/** Runs a query that was made from `postsAndAuthors`. */
export async function nestAuthors(query: ReturnType<typeof postsAndAuthors>): Promise<object[]> {
  return (await query.execute()).map(({ name, email, org_id, ...post }) => ({
    ...post,
    author: { id: post.user_id, name, email, org_id },
  }));
}

/** Joins the posts to a page of users. The caller orders the rows. */
export const usersAndPosts = (db: Db, page: ReturnType<typeof users>) =>
  db
    .selectFrom(page.as("page"))
    .leftJoin("posts", "user_id", "page.id")
    .selectAll("page")
    .select(["posts.id as post_id", "title", "created", "likes"]);

type Row = Record<string, any>;

export const toUser = ({ id, name, email, org_id }: Row): Row => ({ id, name, email, org_id });
const toPost = ({ post_id, id, title, created, likes }: Row): Row | null =>
  post_id === null ? null : { id: post_id, user_id: id, title, created, likes };

/** Folds rows that come parent by parent. `child` gives null for a row that has none. */
export function fold(
  rows: readonly Row[],
  parent: (row: Row) => Row,
  name: string,
  child: (row: Row) => Row | null,
): Row[] {
  const parents: Row[] = [];
  for (const row of rows) {
    if (parents.at(-1)?.["id"] !== row["id"]) parents.push({ ...parent(row), [name]: [] });
    const found = child(row);
    if (found) parents.at(-1)![name].push(found);
  }
  return parents;
}

export async function nestPosts(query: ReturnType<typeof usersAndPosts>): Promise<Row[]> {
  return fold(await query.orderBy("posts.id").execute(), toUser, "posts", toPost);
}

/** A page of twenty asks for one more row, to learn whether another follows. */
export function cursorPage(rows: readonly object[]): object {
  return { items: rows.slice(0, 20), hasMore: rows.length > 20 };
}

export async function countOf(query: {
  executeTakeFirstOrThrow(): Promise<{ count: unknown }>;
}): Promise<number> {
  return Number((await query.executeTakeFirstOrThrow()).count);
}
