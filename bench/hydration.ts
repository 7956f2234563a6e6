import assert from "node:assert/strict";
import { createHydrator } from "../dist/index.js";
import { medians, printTable, ratio } from "./measure.ts";

interface Row {
  id: number;
  name: string;
  bio: string;
  posts$$id: number;
  posts$$title: string;
  posts$$body: string;
  posts$$comments$$id: number;
  posts$$comments$$text: string;
}

export const hydrator = createHydrator<Row>()
  .fields(["id", "name", "bio"])
  .hasMany("posts", "posts$$", (h) =>
    h()
      .fields(["id", "title", "body"])
      .hasMany("comments", "comments$$", (h) => h().fields(["id", "text"])),
  );

/** Sorted rows, where a user spans `perUser` of them and a post `perPost`. */
export function makeRows(count: number, perUser: number, perPost: number): Row[] {
  return Array.from({ length: count }, (_, i) => ({
    id: Math.floor(i / perUser),
    name: "name",
    bio: "bio",
    posts$$id: Math.floor(i / perPost),
    posts$$title: "title",
    posts$$body: "body",
    posts$$comments$$id: i,
    posts$$comments$$text: "text",
  }));
}

interface Post {
  id: number;
  title: string;
  body: string;
  comments: { id: number; text: string }[];
}

function foldByHand(rows: readonly Row[]): unknown[] {
  const users = new Map<number, { id: number; name: string; bio: string; posts: Post[] }>();
  const posts = new Map<number, Post>();
  const comments = new Set<number>();
  for (const row of rows) {
    let user = users.get(row.id);
    if (!user) users.set(row.id, (user = { id: row.id, name: row.name, bio: row.bio, posts: [] }));
    let post = posts.get(row.posts$$id);
    if (!post) {
      post = { id: row.posts$$id, title: row.posts$$title, body: row.posts$$body, comments: [] };
      posts.set(post.id, post);
      user.posts.push(post);
    }
    if (comments.has(row.posts$$comments$$id)) continue;
    comments.add(row.posts$$comments$$id);
    post.comments.push({ id: row.posts$$comments$$id, text: row.posts$$comments$$text });
  }
  return [...users.values()];
}

export async function hydration(): Promise<void> {
  const rows = makeRows(100_000, 40, 4);
  assert.deepEqual(await hydrator.hydrate(rows), foldByHand(rows));
  const ms = await medians({ hand: () => foldByHand(rows), ours: () => hydrator.hydrate(rows) });
  printTable("Hydrating 100,000 rows, three levels deep", [
    {
      "Share of a hand-written fold": ratio(ms.ours, ms.hand),
      "That fold, ms": ms.hand.toPrecision(3),
    },
  ]);
}
