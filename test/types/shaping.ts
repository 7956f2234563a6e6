import type { Kysely, NotNull } from "kysely";
import { createHydrator } from "kysely-queryset";
import {
  authored,
  db,
  exactly,
  output,
  posts,
  users,
  withPosts,
  type And,
  type DB,
  type Post,
  type User,
} from "./fixtures.ts";

output(users.mapFields({ score: (score) => String(score) })).is<{
  id: number;
  name: string;
  score: string;
}>();
output(authored.extras({ by: (row) => row.author$$name }).without("author")).is<
  And<Post, { by: string }>
>();
output(withPosts.extend((row) => ({ first: row.posts$$title })).without("posts")).is<
  And<User, { first: string | null }>
>();
output(users.omit(["id", "score"]).extras({ n: (row) => row.id })).is<{
  name: string;
  n: number;
}>();
output(users.with(createHydrator<{ id: number }>().fields({ id: String }))).is<
  And<Omit<User, "id">, { id: string }>
>();
output(users.with((h) => h().extras({ n: (row) => row.score }))).is<
  And<User, { n: number | null }>
>();
output(users.with(createHydrator<{ id: number }>().map(() => true))).is<boolean>();
// @ts-expect-error Not a column.
users.mapFields({ age: String });
// @ts-expect-error Not a column.
users.omit(["age"]);
// @ts-expect-error The hydrator needs a column that is not selected.
users.with(createHydrator<{ id: number; age: number }>().fields(["age"]));

// Attaches
const match = { matchChild: "userId" } as const;
output(users.attachMany("p", () => posts, match)).is<And<User, { p: Post[] }>>();
output(users.attachOne("p", async () => [{ userId: 1 }], match)).is<
  And<User, { p: { userId: number } | null }>
>();
const attached = users.attachOneOrThrow(
  "p",
  (parents, context) => {
    exactly(parents).is<User[]>();
    exactly(context.db).is<Kysely<DB>>();
    return context.db.selectFrom("posts").select("userId");
  },
  { matchChild: "userId", toParent: "id", batchSize: 10 },
);
output(attached).is<And<User, { p: { userId: number } }>>();
output(attached.modify("p", (query) => query.select("title"))).is<
  And<User, { p: { userId: number; title: string } }>
>();
// @ts-expect-error Not a column of the child.
users.attachMany("p", (_, { db }) => db.selectFrom("posts").select("id"), match);
// @ts-expect-error Not a column of the parent.
users.attachMany("p", () => posts, { ...match, toParent: "age" });
// @ts-expect-error An attach is not a join.
attached.whereHas("p");

// map
const names = withPosts.map(({ name }) => name);
output(
  names
    .map((name) => name.length)
    .where("id", "=", 1)
    .whereHas("posts")
    .orderBy("score")
    .limit(1),
).is<number>();
output(names.modify((qb) => qb.forUpdate())).is<string>();
// @ts-expect-error The selection is fixed.
names.modify((qb) => qb.select("name as label"));
// @ts-expect-error No joins after map.
names.crossJoinMany("p", posts);
// @ts-expect-error No reshaping after map.
names.omit(["id"]);

// The $ methods
exactly(users.$call((set) => set.executeExists())).is<Promise<boolean>>();
output(users.$castTo<{ id: 1 }>()).is<{ id: 1 }>();
output(users.$narrowType<{ score: NotNull; name: "Ada" }>()).is<{
  id: number;
  name: "Ada";
  score: number;
}>();
output(users.$assertType<User>()).is<User>();
output(names.$castTo<"Ada">().$assertType<"Ada">()).is<"Ada">();
// @ts-expect-error Not the output type.
users.$assertType<Post>();

// Writes
const added = db.insertInto("users").values({ name: "Ada" });
output(withPosts.insert(added.returningAll())).is<And<User, { posts: Post[] }>>();
output(
  users
    .update((db) => db.updateTable("users").set({ score: 1 }).returningAll().returning("id as n"))
    .where("id", "=", 1),
).is<And<User, { n: number }>>();
output(names.delete(db.deleteFrom("users").returningAll())).is<string>();
output(
  users
    .write(
      (db) => db.with("gone", (db) => db.deleteFrom("posts").returning(["id", "userId"])),
      (db) => db.selectFrom("users").selectAll(),
    )
    .leftJoinMany(
      "gone",
      ({ eb, qs }) => qs(eb.selectFrom("gone").selectAll()),
      "gone.userId",
      "user.id",
    ),
).is<And<User, { gone: { id: number; userId: number }[] }>>();
// @ts-expect-error It returns too few columns.
users.insert(added.returning("id"));
// @ts-expect-error It returns nothing.
users.insert(added);
// @ts-expect-error Not an update.
users.update(added.returningAll());
// @ts-expect-error It selects too few columns.
users.write((db) => db.selectFrom("users").select("id"));
