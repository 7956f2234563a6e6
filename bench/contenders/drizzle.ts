import { defineRelations } from "drizzle-orm";
import { drizzle as onSqlite } from "drizzle-orm/better-sqlite3";
import { drizzle as onPostgres } from "drizzle-orm/node-postgres";
import * as pg from "drizzle-orm/pg-core";
import * as sqlite from "drizzle-orm/sqlite-core";
import type { Pool } from "pg";
import type { DatabaseName } from "../data.ts";
import type { Contender } from "./workloads.ts";

// The two dialects are declared and opened alike, so PostgreSQL's types stand for both.

function coreOf(database: DatabaseName): typeof pg {
  const core = { ...sqlite, pgTable: sqlite.sqliteTable, timestamp: () => sqlite.text() };
  return database === "sqlite" ? (core as unknown as typeof pg) : pg;
}

function opener(database: DatabaseName): typeof onPostgres {
  return database === "sqlite" ? (onSqlite as unknown as typeof onPostgres) : onPostgres;
}

const byId = { orderBy: { id: "asc" } } as const;

export function drizzle(client: unknown, database: DatabaseName): Contender {
  const { pgTable: table, integer, text, timestamp } = coreOf(database);
  const id = () => integer().primaryKey();
  const createdAt = () => timestamp({ withTimezone: true });
  const schema = {
    users: table("users", { id: id(), name: text(), bio: text(), createdAt: createdAt() }),
    posts: table("posts", {
      id: id(),
      userId: integer(),
      title: text(),
      body: text(),
      createdAt: createdAt(),
    }),
    comments: table("comments", { id: id(), postId: integer(), text: text() }),
    badges: table("badges", { id: id(), userId: integer(), name: text() }),
    logins: table("logins", { id: id(), userId: integer(), address: text() }),
  };
  const relations = defineRelations(schema, (r) => ({
    users: {
      posts: r.many.posts({ from: r.users.id, to: r.posts.userId }),
      badges: r.many.badges({ from: r.users.id, to: r.badges.userId }),
      logins: r.many.logins({ from: r.users.id, to: r.logins.userId }),
    },
    posts: { comments: r.many.comments({ from: r.posts.id, to: r.comments.postId }) },
  }));

  const db = opener(database)({ client: client as Pool, relations, jit: true });
  const { users } = db.query;
  return {
    deep: (limit) =>
      users.findMany({ ...byId, limit, with: { posts: { ...byId, with: { comments: byId } } } }),
    siblings: (limit) =>
      users.findMany({ ...byId, limit, with: { posts: byId, badges: byId, logins: byId } }),
    firstThree: (limit) =>
      users.findMany({ ...byId, limit, with: { posts: { ...byId, limit: 3 } } }),
  };
}

/** Reads the first articles with their tags, through a junction. */
export function drizzleTags(
  client: unknown,
  database: DatabaseName,
): (limit: number) => PromiseLike<unknown> {
  const { pgTable: table, integer, text } = coreOf(database);
  const schema = {
    articles: table("articles", { id: integer().primaryKey(), title: text() }),
    tags: table("tags", { id: integer().primaryKey(), name: text() }),
    taggings: table("taggings", { articleId: integer(), tagId: integer() }),
  };
  const relations = defineRelations(schema, (r) => ({
    articles: {
      tags: r.many.tags({
        from: r.articles.id.through(r.taggings.articleId),
        to: r.tags.id.through(r.taggings.tagId),
      }),
    },
  }));
  const { articles } = opener(database)({ client: client as Pool, relations, jit: true }).query;
  return (limit) => articles.findMany({ ...byId, limit, with: { tags: byId } });
}
