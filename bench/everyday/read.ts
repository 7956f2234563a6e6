import type { CursorPage } from "../../src/index.ts";
import type { DatabaseName } from "../data.ts";
import type { Db } from "./tables.ts";
import type { Library } from "./versions.ts";

/** One read, through a query set and by hand. Both are built for each call, as in a request. */
export interface Read {
  readonly name: string;
  ours(sets: Sets, start: Start): Promise<unknown>;
  hand(db: Db, context: Context): Promise<unknown>;
  /** For a cursor page: the page before it. It is read once, and not timed. */
  previous?(sets: Sets): Promise<CursorPage<object>>;
  /** No catalog vouches for a view's key, so a view is held only to the releases. */
  readonly view?: "plain" | "assumed";
  /** The databases that it is left out on, each with the reason. */
  readonly notOn?: Partial<Record<DatabaseName, string>>;
}

/** Where the previous page ended: its cursor, and its last entity. */
export interface Start {
  readonly cursor: string | null;
  readonly last: any;
}

export interface Context extends Start {
  readonly database: DatabaseName;
  /**
   * The direction of the key after a descending column. A set's key ascends, so answers are compared
   * with "asc". MariaDB reads only `created desc, id desc` from an index, and a person would write
   * that, so there the hand-written query is timed with "desc".
   */
  readonly ties: "asc" | "desc";
}

export const USER = ["id", "name", "email", "org_id"] as const;
export const ACCOUNT = ["id", "name", "plan", "seen"] as const;
export const POST = ["id", "user_id", "title", "created", "likes"] as const;

export type Sets = ReturnType<typeof setsOf>;

/** `assume` stands for `assumeUniqueKey()`, which the releases lack. */
export function setsOf({ querySet }: Library, db: Db, assume: <Set>(set: Set) => Set) {
  const start = querySet(db);
  const users = () => start.selectAs("user", db.selectFrom("users").select(USER));
  const posts = () => start.selectAs("post", db.selectFrom("posts").select(POST));
  const teams = () => start.selectAs("team", db.selectFrom("teams").select(["id", "name"]));
  return {
    db,
    start,
    assume,
    users,
    posts,
    teams,
    accounts: () => start.selectAs("user", db.selectFrom("users").select(ACCOUNT)),
    topics: () =>
      start.selectAs("topic", db.selectFrom("topics").select(["id", "parent_id", "name"])),
    withAuthor: (author = users()) =>
      posts().innerJoinOne("author", author, "author.id", "post.user_id"),
    withAnyAuthor: () => posts().leftJoinOne("author", users(), "author.id", "post.user_id"),
    withPosts: (nested = posts()) =>
      users().leftJoinMany("posts", nested, "posts.user_id", "user.id"),
    withTeams: () =>
      users().leftJoinMany("teams", teams(), {
        from: "user.id",
        through: ["members.user_id", "members.team_id"],
        to: "teams.id",
      }),
  };
}
