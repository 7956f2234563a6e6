import * as kysely from "kysely";
import * as library from "kysely-queryset";

// What the examples in the docs and doc comments take to be in scope.

type Id = kysely.Generated<number>;
export interface DB {
  users: { id: Id; name: string; score: number | null };
  posts: { id: Id; userId: number; title: string };
  comments: { id: Id; postId: number };
  tags: { id: Id; name: string };
  taggings: { postId: number; tagId: number };
  jobs: { id: Id; userId: number; done: boolean };
  events: { id: Id; kind: "post" | "user"; subjectId: number };
  members: { org: string; id: number };
  teams: { org: string; id: number };
  seats: { org: string; memberId: number; teamId: number };
  employees: { id: Id; managerId: number | null };
  products: { id: Id; sku: string; price: number };
  orders: { id: Id };
  lines: { id: Id; orderId: number; productId: number; qty: number };
}

export const SCHEMA = `
  create table users (id serial primary key, name text, score integer);
  create table posts (id serial primary key, "userId" integer, title text);
  create table comments (id serial primary key, "postId" integer);
  create table tags (id serial primary key, name text unique);
  create table "taggings" ("postId" integer, "tagId" integer);
  create table jobs (id serial primary key, "userId" integer, done boolean);
  create table employees (id serial primary key, "managerId" integer);
  create table members (org text, id integer, primary key (org, id));
  create table teams (org text, id integer, primary key (org, id));
  create table seats (org text, "memberId" integer, "teamId" integer);
  create table events (id serial primary key, kind text, "subjectId" integer);
  create table products (id serial primary key, sku text unique, price integer);
  create table orders (id serial primary key);
  create table lines (id serial primary key, "orderId" integer, "productId" integer, qty integer);
  insert into products (sku, price) values ('pen', 2);
  insert into orders default values;
  insert into lines ("orderId", "productId", qty) values (1, 1, 1);
  insert into events (kind, "subjectId") values ('post', 1), ('user', 2);
  insert into users (name, score) values ('Ada', 2), ('Grace', 1);
  insert into posts ("userId", title) values (1, 'Joins'), (1, 'Indexes');
  insert into tags (name) values ('sql');
  insert into "taggings" values (1, 1);
  insert into jobs ("userId", done) values (1, false);
  insert into employees ("managerId") values (null), (1);
`;

export type UserRow = {
  id: number;
  name: string;
  score: number | null;
  posts$$id: number | null;
  posts$$title: string | null;
};

export function createScope(db: kysely.Kysely<DB>) {
  const start = library.querySet(db);
  const users = start.selectAs("user", db.selectFrom("users").select(["id", "name", "score"]));
  const posts = start.selectAs("post", db.selectFrom("posts").select(["id", "userId", "title"]));
  return {
    ...library,
    sql: kysely.sql,
    db,
    replica: db,
    users,
    posts,
    comments: start.selectAs("comment", db.selectFrom("comments").select(["id", "postId"])),
    tags: start.selectAs("tag", db.selectFrom("tags").select(["id", "name"])),
    employees: start.selectAs("employee", db.selectFrom("employees").select(["id", "managerId"])),
    usersWithPosts: users.leftJoinMany("posts", posts, "posts.userId", "user.id"),
    userNames: users.map(({ name }) => name),
    userById: users.prepare((set, params: library.Params<{ id: number }>) =>
      set.where("id", "=", params.id),
    ),
    rows: [] as UserRow[],
    fetchTags: (parents: UserRow[]) => parents.map(({ id }) => ({ userId: id })),
  };
}
