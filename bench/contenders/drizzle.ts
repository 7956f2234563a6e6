import type { Database } from "better-sqlite3";
import { defineRelations } from "drizzle-orm";
import { drizzle as onSqlite } from "drizzle-orm/better-sqlite3";
import { drizzle as onPostgres } from "drizzle-orm/node-postgres";
import * as pg from "drizzle-orm/pg-core";
import * as sqlite from "drizzle-orm/sqlite-core";
import type { Pool } from "pg";
import type { DatabaseName } from "../data.ts";
import type { Contender } from "./workloads.ts";

export function drizzle(client: unknown, database: DatabaseName): Contender {
  // The two dialects are declared alike, so PostgreSQL's types stand for both.
  const core = { ...sqlite, pgTable: sqlite.sqliteTable, timestamp: () => sqlite.text() };
  const {
    pgTable: table,
    integer,
    text,
    timestamp,
  } = database === "sqlite" ? (core as unknown as typeof pg) : pg;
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

  const open = () => onPostgres({ client: client as Pool, relations, jit: true });
  const db =
    database === "sqlite"
      ? (onSqlite({ client: client as Database, relations, jit: true }) as unknown as ReturnType<
          typeof open
        >)
      : open();
  const byId = { orderBy: { id: "asc" } } as const;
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
