import { sql, type JoinBuilder } from "kysely";
import { querySet } from "kysely-queryset";
import {
  authored,
  db,
  exactly,
  output,
  posts,
  users,
  withPosts,
  type And,
  type Post,
  type User,
} from "./fixtures.ts";

output(users).is<User>();
output(posts).is<Post>();
// @ts-expect-error The check itself can fail.
output(users).is<Post>();
// @ts-expect-error It is not fooled by `any`.
exactly(null as any).is<User>();

// Keys
const tags = db.selectFrom("tags").selectAll();
querySet(db).selectAs("tag", tags, "slug");
querySet(db).selectAs("tag", (db) => db.selectFrom("tags").selectAll(), ["slug", "userId"]);
// @ts-expect-error No `id`, so `keyBy` is needed.
querySet(db).selectAs("tag", tags);
// @ts-expect-error The same through a callback.
querySet(db).selectAs("tag", (db) => db.selectFrom("tags").selectAll());
// @ts-expect-error Not a column.
querySet(db).selectAs("tag", (db) => db.selectFrom("tags").selectAll(), "name");
// @ts-expect-error An empty key.
querySet(db).selectAs("tag", tags, []);
// @ts-expect-error A nested set needs its key too.
users.crossJoinMany("tags", ({ qs }) => qs(tags));
// @ts-expect-error Not a select.
querySet(db).selectAs("user", db.deleteFrom("users").returningAll());

// The twelve joins
type One = And<User, { p: Post }>;
type Maybe = And<User, { p: Post | null }>;
type Many = And<User, { p: Post[] }>;
const always = (join: JoinBuilder<any, any>) => join.onTrue();
output(users.innerJoinOne("p", posts, "p.userId", "user.id")).is<One>();
output(users.leftJoinOneOrThrow("p", posts, "p.userId", "user.id")).is<One>();
output(users.innerJoinLateralOne("p", posts, always)).is<One>();
output(users.leftJoinLateralOneOrThrow("p", posts, always)).is<One>();
output(users.leftJoinOne("p", posts, "user.id", "p.userId")).is<Maybe>();
output(users.leftJoinLateralOne("p", posts, always)).is<Maybe>();
output(users.innerJoinMany("p", posts, "p.userId", "user.id")).is<Many>();
output(users.leftJoinMany("p", posts, (join) => join.onRef("p.userId", "=", "user.id"))).is<Many>();
output(users.innerJoinLateralMany("p", posts, always)).is<Many>();
output(users.leftJoinLateralMany("p", posts, always)).is<Many>();
output(users.crossJoinMany("p", posts)).is<Many>();
output(users.crossJoinLateralMany("p", posts)).is<Many>();

// Nested sets, built in place
output(
  users.leftJoinMany(
    "p",
    ({ eb, qs }) =>
      qs(eb.selectFrom("posts").select(["id", "userId"]))
        .leftJoinOne(
          "tag",
          ({ qs }) => qs((eb) => eb.selectFrom("tags").selectAll(), "slug"),
          (join) => join.onRef("tag.userId", "=", "p.userId").on("tag.slug", "=", "a"),
        )
        .omit(["userId"]),
    "p.userId",
    "user.id",
  ),
).is<And<User, { p: { id: number; tag: { slug: string; userId: number } | null }[] }>>();
output(
  users.crossJoinLateralMany("p", ({ eb, qs }) =>
    qs(eb.selectFrom("posts").select(["posts.id", "user.name"]).whereRef("userId", "=", "user.id")),
  ),
).is<And<User, { p: { id: number; name: string }[] }>>();
output(
  users.crossJoinMany(
    "p",
    posts.map(({ title }) => title),
  ),
).is<And<User, { p: string[] }>>();
output(withPosts.leftJoinOne("posts", posts, always)).is<And<User, { posts: Post | null }>>();

// @ts-expect-error Not a column of the child.
users.leftJoinMany("p", posts, "p.author", "user.id");
users.leftJoinMany(
  "p",
  ({ eb, qs }) => qs(eb.selectFrom("posts").select("id")),
  // @ts-expect-error The same, for a set built in place.
  "p.userId",
  "user.id",
);
// @ts-expect-error The child goes by its key, not its alias.
users.leftJoinMany("p", posts, "post.userId", "user.id");
// @ts-expect-error A sibling is out of sight.
withPosts.leftJoinMany("p", posts, "p.id", "posts.id");
// @ts-expect-error The value has another type.
users.leftJoinMany("p", posts, (join) => join.on("p.title", "=", 1));
// @ts-expect-error A Kysely query is not a set.
users.crossJoinMany("p", db.selectFrom("posts").selectAll());
// @ts-expect-error A write cannot be joined.
users.crossJoinMany("p", posts.delete(db.deleteFrom("posts").returningAll()));

// Filters, order and limits
output(
  withPosts
    .where("name", "=", "a")
    .where((eb) => eb("score", ">", 1))
    .limit(1n)
    .offset(null),
).is<And<User, { posts: Post[] }>>();
authored
  .orderBy("title")
  .orderBy("author$$name", (by) => by.desc().nullsLast())
  .clearOrderBy()
  .orderByKeys(false);
users
  .clearLimit()
  .clearOffset()
  .modifyFront(sql``)
  .modifyEnd(sql``)
  .compact();
// @ts-expect-error The value has another type.
users.where("name", "=", 1);
// @ts-expect-error A to-many join has no one value.
withPosts.orderBy("posts$$title");
// @ts-expect-error Not a direction.
users.orderBy("name", "up");

// modify, and the relation filters
output(users.modify((qb) => qb.select("name as label"))).is<And<User, { label: string }>>();
output(withPosts.modify("posts", (nested) => nested.map(({ id }) => id))).is<
  And<User, { posts: number[] }>
>();
output(
  withPosts
    .whereHas("posts", (nested) => nested.where("title", "=", "a"))
    .whereHasNot("posts")
    .without("posts"),
).is<User>();
output(withPosts.withCount("posts", "n").without("posts").orderBy("n")).is<
  And<User, { n: number }>
>();
// @ts-expect-error No such collection.
withPosts.modify("tags", (nested) => nested);
// @ts-expect-error No such join.
withPosts.whereHas("tags");
// @ts-expect-error No such join.
withPosts.withCount("tags", "n");
// @ts-expect-error No such collection.
withPosts.without("name");
