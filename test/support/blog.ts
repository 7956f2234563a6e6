import type { Generated, Kysely } from "kysely";
import { querySet } from "kysely-queryset";
import { openDatabase, SERIAL } from "./database.ts";

export interface Blog {
  users: { id: Generated<number>; name: string; score: number | null };
  posts: { id: Generated<number>; userId: number; title: string | null };
  comments: { id: Generated<number>; postId: number };
  tags: { id: Generated<number>; userId: number };
}

export function blogSets(db: Kysely<Blog>) {
  const start = querySet(db);
  const users = start.selectAs("user", db.selectFrom("users").select(["id", "name", "score"]));
  const posts = start.selectAs("post", db.selectFrom("posts").select(["id", "userId", "title"]));
  const comments = start.selectAs("comment", db.selectFrom("comments").select(["id", "postId"]));
  const tags = start.selectAs("tag", db.selectFrom("tags").select(["id", "userId"]));
  const withPosts = users.leftJoinMany("posts", posts, "posts.userId", "user.id");
  return { users, posts, comments, tags, withPosts };
}

/** Four users. Cy has posts 1 to 3 and Di has 4 to 6; posts 1 and 3 have comments. */
export async function openBlog() {
  const scratch = await openDatabase<Blog>();
  const { createTable } = scratch;

  async function reset() {
    await createTable(
      "users",
      { id: SERIAL, name: "varchar(20) not null unique", score: "integer" },
      [
        { name: "Al", score: null },
        { name: "Bo", score: 1 },
        { name: "Cy", score: null },
        { name: "Di", score: 1 },
      ],
    );
    const titles = ["b", "C", "a", null, "e", "d"];
    await createTable(
      "posts",
      { id: SERIAL, userId: "integer not null", title: "varchar(20)" },
      titles.map((title, i) => ({ userId: i < 3 ? 3 : 4, title })),
    );
    await createTable(
      "comments",
      { id: SERIAL, postId: "integer" },
      [1, 1, 3].map((postId) => ({ postId })),
    );
    await createTable(
      "tags",
      { id: SERIAL, userId: "integer" },
      [1, 3, 3].map((userId) => ({ userId })),
    );
  }
  await reset();
  return { ...scratch, ...blogSets(scratch.db), reset };
}

export const ids = (entities: readonly { id: unknown }[]) => entities.map(({ id }) => id);

/** Each user's id, with those of their posts. */
export const postIds = (users: readonly { id: number; posts: { id: number }[] }[]) =>
  users.map(({ id, posts }) => [id, ids(posts)]);
