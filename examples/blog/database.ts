// The blog runs on SQLite in memory, or on an empty PostgreSQL database that BLOG_POSTGRES_URL names.
import Database from "better-sqlite3";
import {
  CamelCasePlugin,
  Kysely,
  PostgresDialect,
  sql,
  SqliteDialect,
  type Generated,
} from "kysely";
import { codecs, HydratePlugin } from "kysely-queryset";
import pg from "pg";

export interface Tables {
  users: { id: Generated<number>; displayName: string; passwordHash: string };
  articles: {
    id: Generated<number>;
    authorId: number;
    seriesId: number | null;
    title: string;
    body: string;
    version: Generated<number>;
    createdAt: Generated<Date>;
  };
  series: { id: Generated<number>; authorId: number; title: string };
  footnotes: { id: Generated<number>; articleId: number; text: string };
  tags: { id: Generated<number>; name: string };
  articleTags: { articleId: number; tagId: number };
  likes: { articleId: number; userId: number };
  comments: {
    id: Generated<number>;
    articleId: number;
    parentId: number | null;
    authorId: number;
    body: string;
  };
}

const connectionString = process.env["BLOG_POSTGRES_URL"];

export const db: Kysely<Tables> = connectionString
  ? new Kysely({
      dialect: new PostgresDialect({ pool: new pg.Pool({ connectionString }) }),
      plugins: [new CamelCasePlugin()],
    })
  : new Kysely({
      dialect: new SqliteDialect({ database: new Database(":memory:") }),
      // SQLite keeps a time as text.
      plugins: [
        new HydratePlugin<Tables>({ articles: { createdAt: codecs.isoDate } }),
        new CamelCasePlugin(),
      ],
    });

const [ID, TIME] = connectionString
  ? ["serial primary key", "timestamptz"]
  : ["integer primary key", "text"];

const SCHEMA = `
  create table users (id ${ID}, display_name text not null, password_hash text not null);
  create table series (id ${ID}, author_id integer not null references users, title text not null);
  create table articles (
    id ${ID},
    author_id integer not null references users,
    series_id integer references series,
    title text not null,
    body text not null,
    version integer not null default 1,
    created_at ${TIME} not null default current_timestamp
  );
  create table footnotes (
    id ${ID},
    article_id integer not null references articles on delete cascade,
    text text not null
  );
  create table tags (id ${ID}, name text not null unique);
  create table article_tags (
    article_id integer not null references articles on delete cascade,
    tag_id integer not null references tags,
    primary key (article_id, tag_id)
  );
  create table likes (
    article_id integer not null references articles on delete cascade,
    user_id integer not null references users,
    primary key (article_id, user_id)
  );
  create table comments (
    id ${ID},
    article_id integer not null references articles on delete cascade,
    parent_id integer references comments,
    author_id integer not null references users,
    body text not null
  );
  create index articles_by_age on articles (created_at, id);
  create index comments_by_article on comments (article_id);
  create index footnotes_by_article on footnotes (article_id);
  create index comments_by_parent on comments (parent_id)
`;

for (const statement of SCHEMA.split(";")) await sql.raw(statement).execute(db);
