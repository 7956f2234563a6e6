/** Each reads the first users by id, with every collection ordered by id. */
export interface Contender {
  deep(users: number): PromiseLike<unknown[]>;
  siblings(users: number): PromiseLike<unknown[]>;
  firstThree(users: number): PromiseLike<unknown[]>;
}

export const WORKLOADS: Readonly<Record<keyof Contender, string>> = {
  deep: "users > posts > comments",
  siblings: "users with posts, badges and logins",
  firstThree: "users with their first 3 posts",
};

export const COLUMNS = {
  users: ["id", "name", "bio", "createdAt"],
  posts: ["id", "userId", "title", "body", "createdAt"],
  comments: ["id", "postId", "text"],
  badges: ["id", "userId", "name"],
  logins: ["id", "userId", "address"],
} as const;
