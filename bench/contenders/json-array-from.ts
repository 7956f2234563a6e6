import { ParseJSONResultsPlugin, type ExpressionBuilder, type Kysely } from "kysely";
import { jsonArrayFrom as onPostgres } from "kysely/helpers/postgres";
import { jsonArrayFrom as onSqlite } from "kysely/helpers/sqlite";
import type { DatabaseName, Tables } from "../data.ts";
import { COLUMNS } from "./workloads.ts";

/** Nested timestamps stay strings here, which spares this contender some work. */
export function jsonQueries(handle: Kysely<Tables>, database: DatabaseName) {
  const db = database === "sqlite" ? handle.withPlugin(new ParseJSONResultsPlugin()) : handle;
  const array = database === "sqlite" ? onSqlite : (onPostgres as typeof onSqlite);
  const users = (count: number) =>
    db.selectFrom("users").select(COLUMNS.users).orderBy("id").limit(count);
  const posts = (eb: ExpressionBuilder<Tables, "users">) =>
    eb.selectFrom("posts").select(COLUMNS.posts).whereRef("userId", "=", "users.id").orderBy("id");

  return {
    deep: (count: number) =>
      users(count).select((eb) =>
        array(
          posts(eb).select((eb) =>
            array(
              eb
                .selectFrom("comments")
                .select(COLUMNS.comments)
                .whereRef("postId", "=", "posts.id")
                .orderBy("id"),
            ).as("comments"),
          ),
        ).as("posts"),
      ),
    siblings: (count: number) =>
      users(count).select((eb) => [
        array(posts(eb)).as("posts"),
        array(
          eb
            .selectFrom("badges")
            .select(COLUMNS.badges)
            .whereRef("userId", "=", "users.id")
            .orderBy("id"),
        ).as("badges"),
        array(
          eb
            .selectFrom("logins")
            .select(COLUMNS.logins)
            .whereRef("userId", "=", "users.id")
            .orderBy("id"),
        ).as("logins"),
      ]),
    firstThree: (count: number) =>
      users(count).select((eb) => array(posts(eb).limit(3)).as("posts")),
  };
}
