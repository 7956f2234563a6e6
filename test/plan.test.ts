import Database from "better-sqlite3";
import { Kysely, sql, SqliteDialect } from "kysely";
import { querySet } from "kysely-queryset";
import { expect, test } from "vitest";
import { whatCanBeLearnt, whatIsKnown } from "../src/plan/planner.ts";
import { ownRange } from "../src/plan/request.ts";
import { planRows } from "../src/plan/statements.ts";
import { RecordHolder } from "../src/record/holder.ts";
import { resolveNow } from "../src/run/context.ts";

// A plan is plain data, so its decisions can be tested apart from the SQL that they lead to.

const database = new Database(":memory:").exec(`
  create table users (id integer primary key, email text unique, code text not null unique, org integer);
  create table posts (id integer primary key, author integer, editor integer);
  create table seats (org integer not null, id integer not null, primary key (org, id));
  create table drafts (id integer not null, live integer);
  create unique index live_drafts on drafts (id) where live;
  create index posts_author on posts (author);
  create view cards as select * from users;
`);
const open = () => new Kysely<any>({ dialect: new SqliteDialect({ database }) });
const db = open();
const of = (query: any, key: any = "id", on = db): any => querySet(on).selectAs("row", query, key);
const table = (name: string, columns: string[] = ["id"]) => db.selectFrom(name).select(columns);
for (const name of ["users", "posts", "seats", "drafts", "cards"])
  await of(table(name)).executeCount();

function planOf(set: any, know = whatIsKnown): any {
  const resolved = resolveNow(RecordHolder.read(set));
  return planRows(resolved, ownRange(resolved, "lean"), know(resolved));
}

const authored = table("posts", ["posts.id"]).innerJoin("users", "users.id", "author");
const writers = table("users", ["users.id"]).innerJoin("posts", "users.id", "author");

test.each([
  ["a primary key", of(table("users")), true],
  ["a star", of(db.selectFrom("users").selectAll()), true],
  ["a unique column", of(table("users", ["code"]), "code"), true],
  ["a unique column that may be null", of(table("users", ["email"]), "email"), false],
  ["another column under the key's name", of(table("users", ["org as id"])), false],
  ["a view", of(table("cards")), false],
  ["a view, by the user's promise", of(table("cards")).assumeUniqueKey(), true],
  ["a partial index", of(table("drafts")), false],
  ["part of a key", of(table("seats")), false],
  ["part of a key whose rest is fixed", of(table("seats").where("org", "=", 1)), true],
  [
    "the same beside a raw or",
    of(
      table("seats")
        .where("org", "=", 1)
        .where(sql<any>`0 or 1`),
    ),
    false,
  ],
  ["a group by", of(table("posts", ["author"]).groupBy("author"), "author"), true],
  [
    "a wider group by",
    of(table("posts", ["author"]).groupBy(["author", "editor"]), "author"),
    false,
  ],
  ["a join on a unique key", of(authored), true],
  ["a join that multiplies", of(writers), false],
  [
    "a CTE of a table",
    of(
      db
        .with("mine", () => table("users"))
        .selectFrom("mine")
        .select("id"),
    ),
    true,
  ],
  [
    "a CTE that hides a table",
    of(
      db
        .with("users", () => table("seats"))
        .selectFrom("users")
        .select("id"),
    ),
    false,
  ],
  ["a union", of(table("users").unionAll(table("users"))), false],
])("a page over %s", (_, set, isPlain) => {
  expect(planOf(set.limit(5)).page.method.match(/plain|grouped/) !== null).toBe(isPlain);
});

test("an unknown table is asked about, and its key is guessed only where that can be checked", () => {
  const cold = open();
  const set = of(cold.selectFrom("users").select("id"), "id", cold).limit(5);
  expect(planOf(set, whatCanBeLearnt)).toMatchObject({
    question: { tables: [{ name: "users" }] },
    page: { method: "plain" },
  });
  expect(planOf(set)).toMatchObject({ question: undefined, page: { method: "distinctKeys" } });
});

test("a to-one that filters is merged, and an index is built only where there is none", () => {
  const posts = of(table("posts", ["id", "author", "editor"]));
  const filtered = posts
    .leftJoinOne("by", of(table("users", ["id", "org"])), "by.id", "row.author")
    .whereHas("by", (by: any) => by.where("org", "=", 1));
  expect(planOf(filtered).root).toMatchObject({ merged: [{ key: "by" }], filters: [] });

  const lists = of(table("users"))
    .leftJoinMany("written", posts, "written.author", "row.id")
    .leftJoinMany("edited", posts, "edited.editor", "row.id");
  expect(planOf(lists).rows.lists.map((list: any) => list.buildsIndex)).toEqual([false, true]);
});
