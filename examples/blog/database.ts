import Database from "better-sqlite3";
import { CamelCasePlugin, Kysely, SqliteDialect, type Generated } from "kysely";

export interface Tables {
  users: { id: Generated<number>; displayName: string; passwordHash: string };
  articles: {
    id: Generated<number>;
    authorId: number;
    title: string;
    body: string;
    version: Generated<number>;
    createdAt: Generated<string>;
  };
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

const SCHEMA = `
  create table users (id integer primary key, display_name text not null, password_hash text not null);
  create table articles (
    id integer primary key,
    author_id integer not null references users,
    title text not null,
    body text not null,
    version integer not null default 1,
    created_at text not null default current_timestamp
  );
  create table tags (id integer primary key, name text not null unique);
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
    id integer primary key,
    article_id integer not null references articles on delete cascade,
    parent_id integer references comments,
    author_id integer not null references users,
    body text not null
  );
  create index articles_by_age on articles (created_at, id);
  create index comments_by_article on comments (article_id);
  create index comments_by_parent on comments (parent_id);
`;

export const db: Kysely<Tables> = new Kysely({
  dialect: new SqliteDialect({ database: new Database(":memory:").exec(SCHEMA) }),
  plugins: [new CamelCasePlugin()],
});
