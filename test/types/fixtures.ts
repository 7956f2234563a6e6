import type { Generated, Kysely } from "kysely";
import { querySet, type InferOutput } from "kysely-queryset";

// The files in this folder are never run: `npm run typecheck` is their test.

export interface DB {
  users: { id: Generated<number>; name: string; score: number | null };
  posts: { id: Generated<number>; userId: number; title: string };
  tags: { slug: string; userId: number };
  likes: { userId: number; postId: number };
}
export type User = { id: number; name: string; score: number | null };
export type Post = { id: number; userId: number; title: string };

export declare const db: Kysely<DB>;
export const users = querySet(db).selectAs(
  "user",
  db.selectFrom("users").select(["id", "name", "score"]),
);
export const posts = querySet(db).selectAs("post", (db) => db.selectFrom("posts").selectAll());
export const withPosts = users.leftJoinMany("posts", posts, "posts.userId", "user.id");
export const authored = posts.innerJoinOne("author", users, "author.id", "post.userId");

/** A strict test of equality, which tells a plain object from an intersection. */
type Equal<A, B> =
  (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;

/** `exactly(value).is<T>()` compiles only when the value's type is `T` and nothing else. */
export interface Exactly<Actual> {
  is<Expected>(...mismatch: Equal<Actual, Expected> extends true ? [] : [actual: Actual]): void;
}
export declare function exactly<Actual>(value: Actual): Exactly<Actual>;
export declare function output<Set extends { "~set": any }>(set: Set): Exactly<InferOutput<Set>>;
export type And<A, B> = { [K in keyof (A & B)]: (A & B)[K] };
