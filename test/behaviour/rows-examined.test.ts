import { sql } from "kysely";
import { querySet } from "kysely-queryset";
import { expect, test } from "vitest";
import { can, dialect, driverName, needs, openDatabase } from "../support/database.ts";
import { rowCounter } from "../support/rows-examined.ts";

// An everyday read must look at about as many rows as the query that a person would write.

interface Tables {
  users: { id: number; name: string; email: string };
  posts: { id: number; author: number; created: number };
}
const scratch = await openDatabase<Tables>();
const { bare: db, createTable, forgetTables } = scratch;
const examined = rowCounter(scratch, ["users", "posts"]);

// These tests are skipped where rows cannot be counted, and then need no rows.
const USERS = can("userFunctions") ? 5000 : 0;
const numbers = (length: number) => Array.from({ length }, (_, i) => i + 1);
const [key, integer, text] = ["integer primary key", "integer not null", "varchar(20) not null"];
// MariaDB would rather sort a table of a few pages than use an index, so rows have a usual width.
const body = `varchar(400) not null default '${"x".repeat(400)}'`;
// Names and times have ties, and follow no other order.
await createTable(
  "users",
  { id: key, name: text, email: `${text} unique`, body },
  numbers(USERS).map((id) => ({ id, name: `name${(id * 7919) % 2500}`, email: `user${id}` })),
  db,
);
await createTable(
  "posts",
  { id: key, author: integer, created: integer, body },
  numbers(USERS * 3).map((id) => ({
    id,
    author: ((id * 3571) % USERS) + 1,
    created: (id * 2903) % 4999,
  })),
  db,
);
await db.schema.createIndex("by_name").on("users").column("name").execute();
for (const column of ["author", "created"])
  await db.schema.createIndex(`by_${column}`).on("posts").column(column).execute();
await sql.raw(dialect === "mysql" ? "analyze table users, posts" : "analyze").execute(db);

const userRows = db.selectFrom("users").select(["users.id", "name", "email"]);
const postRows = db.selectFrom("posts").select(["posts.id", "author", "created"]);
const joinedRows = postRows.innerJoin("users", "users.id", "author").select("name");
const users = querySet(db).selectAs("user", userRows);
const posts = querySet(db).selectAs("post", postRows);
const withWriter = (nested = users) =>
  posts.innerJoinOne("writer", nested, "writer.id", "post.author");
const withAnyWriter = posts.leftJoinOne("writer", users, "writer.id", "post.author");
const withPosts = users.leftJoinMany("posts", posts, "posts.author", "user.id");

const byName = userRows.orderBy("name").orderBy("users.id");
const byEmail = joinedRows.where("email", "=", "user77").orderBy("posts.id");
/** MariaDB reads only `created desc, id desc` from an index, so a person would write that. */
const TIES = dialect === "mysql" ? "desc" : "asc";
const newest = (rows: any) => rows.orderBy("created", "desc").orderBy("posts.id", TIES);

const throughCte = db
  .with("named", () => userRows.where("name", "<>", ""))
  .selectFrom("named")
  .select(["id", "name", "email"]);
const named = querySet(db).selectAs("user", throughCte);

const counted = userRows.select((eb) =>
  eb
    .selectFrom("posts")
    .whereRef("author", "=", "users.id")
    .select(eb.fn.countAll().as("n"))
    .as("total"),
);

const PAGES: [string, set: any, byHand: any][] = [
  ["by the key", users, userRows.orderBy("id")],
  ["by a column with ties", users.orderBy("name"), byName],
  ["by a unique column", users.orderBy("email", "desc"), userRows.orderBy("email", "desc")],
  ["by a descending column", posts.orderBy("created", "desc"), newest(postRows)],
  ["after an offset", users.orderBy("name").offset(40), byName.offset(40)],
  [
    "under a where",
    posts.where("author", "=", 77).orderBy("created"),
    postRows.where("author", "=", 77).orderBy("created").orderBy("id"),
  ],
  [
    "of a base with a join",
    querySet(db).selectAs("post", joinedRows).orderBy("created"),
    joinedRows.orderBy("created").orderBy("posts.id"),
  ],
  ["of a base with a CTE", named.orderBy("name"), throughCte.orderBy("name").orderBy("id")],
  [
    "with a to-one that has a CTE",
    posts.leftJoinOne("writer", named, "writer.id", "post.author").orderBy("created", "desc"),
    newest(joinedRows),
  ],
  ["with an inner to-one", withWriter().orderBy("created", "desc"), newest(joinedRows)],
  ["with a left to-one", withAnyWriter.orderBy("created", "desc"), newest(joinedRows)],
  ["filtered by a to-one", withWriter(users.where("email", "=", "user77")), byEmail],
  [
    "filtered by whereHas",
    withAnyWriter.whereHas("writer", (writer) => writer.where("email", "=", "user77")),
    byEmail,
  ],
  [
    "filtered through two to-ones",
    posts
      .innerJoinOne("copy", withWriter(), "copy.id", "post.id")
      .filter("copy$$writer$$email", "=", "user77"),
    byEmail,
  ],
  [
    "of a base that selects a subquery",
    querySet(db).selectAs("user", counted).orderBy("name"),
    counted.orderBy("name").orderBy("id"),
  ],
  [
    "ordered by a to-one",
    withWriter().orderBy("writer$$name"),
    joinedRows.orderBy("name").orderBy("posts.id"),
  ],
  [
    "with a count",
    withPosts.withCount("posts", "total").without("posts").orderBy("name"),
    counted.orderBy("name").orderBy("id"),
  ],
];

/** The slack is for a page that is found by one pass over an index and read by a second. */
async function expectAsFew(ours: () => Promise<unknown>, byHand: () => Promise<unknown>) {
  // MySQL, unlike MariaDB, also counts each pass over a temporary table.
  const most = (driverName === "mysql" ? 4 : 2) * (await examined(byHand)) + 60;
  forgetTables();
  // And it counts the rows of its own catalog that answer a question.
  const asking = most + (driverName === "mysql" ? 1000 : 0);
  expect(await examined(ours), "with the catalog cold").toBeLessThanOrEqual(asking);
  // The second read may still be asking about a joined table.
  expect(await examined(ours), "on the second read").toBeLessThanOrEqual(asking);
  expect(await examined(ours), "with the catalog warm").toBeLessThanOrEqual(most);
}

test("rows are counted: all of a table that is read whole, and few for a page", async () => {
  expect(await examined(() => userRows.execute())).toBeGreaterThanOrEqual(USERS);
  expect(await examined(() => byName.limit(20).execute())).toBeLessThan(60);
});

test.each(PAGES)("a page %s", async (_, set, byHand) => {
  const [ours, theirs] = [set.limit(20), byHand.limit(20)];
  await expectAsFew(
    () => ours.execute(),
    () => theirs.execute(),
  );
  expect(await ours.execute()).toHaveLength((await theirs.execute()).length);
});

test("a page with a to-many join", () =>
  expectAsFew(
    () => withPosts.orderBy("name").limit(20).execute(),
    () =>
      db
        .selectFrom(byName.limit(20).as("page"))
        .leftJoin("posts", "author", "page.id")
        .selectAll()
        .execute(),
  ));

test.each(["asc", "desc"] as const)("a cursor page deep in an order, %s", async (direction) => {
  needs("userFunctions");
  const set = posts.orderBy("created", direction);
  const { items, nextCursor } = await set.where("author", "=", 77).executeCursorPage({ limit: 1 });
  const { id, created } = items[0]!;
  const beyond = direction === "asc" ? ">" : "<";
  const ties = direction === "asc" ? "asc" : TIES;
  await expectAsFew(
    () => set.executeCursorPage({ limit: 20, after: nextCursor }),
    () =>
      postRows
        .where("created", `${beyond}=`, created)
        .where((eb) => eb("created", beyond, created).or("id", ties === "asc" ? ">" : "<", id))
        .orderBy("created", direction)
        .orderBy("id", ties)
        .limit(21)
        .execute(),
  );
});
