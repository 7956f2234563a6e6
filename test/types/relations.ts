import { sql, type ExpressionBuilder, type Kysely } from "kysely";
import { querySet, type AnyQuerySet, type InferOutput, type Page } from "kysely-queryset";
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

// Junctions
const liked = { from: "user.id", through: ["likes.userId", "likes.postId"], to: "p.id" } as const;
output(users.leftJoinMany("p", posts, liked)).is<And<User, { p: Post[] }>>();
output(users.innerJoinMany("p", posts, liked)).is<And<User, { p: Post[] }>>();
output(users.leftJoinOne("p", posts, liked)).is<And<User, { p: Post | null }>>();
output(users.innerJoinOne("p", posts, liked)).is<And<User, { p: Post }>>();
output(users.leftJoinOneOrThrow("p", posts, liked)).is<And<User, { p: Post }>>();
const inPlace = users.leftJoinMany("p", ({ eb, qs }) => qs(eb.selectFrom("posts").select("id")), {
  from: "user.id",
  through: ["likes.userId", "likes.postId"],
  to: "p.id",
});
output(inPlace).is<And<User, { p: { id: number }[] }>>();
declare const schemas: Kysely<DB & { "audit.likes": DB["likes"] }>;
querySet(schemas)
  .selectAs("user", schemas.selectFrom("users").select("id"))
  .leftJoinMany("p", posts, { ...liked, through: ["audit.likes.userId", "audit.likes.postId"] });
// @ts-expect-error No such table.
users.leftJoinMany("p", posts, { ...liked, through: ["like.userId", "like.postId"] });
// @ts-expect-error The columns are of two tables.
users.leftJoinMany("p", posts, { ...liked, through: ["likes.userId", "posts.id"] });
// @ts-expect-error One column cannot be both sides.
users.leftJoinMany("p", posts, { ...liked, through: ["likes.userId", "likes.userId"] });
// @ts-expect-error `from` is a column of the parent.
users.leftJoinMany("p", posts, { ...liked, from: "p.id" });
// @ts-expect-error `to` is a column of the child.
users.leftJoinMany("p", posts, { ...liked, to: "user.id" });
// @ts-expect-error A lateral join has no junction.
users.leftJoinLateralMany("p", posts, liked);

// A join remembers its link, but sets that differ only in that have the same type.
type Link<Set extends { "~set": any }, Kind> = Extract<Set["~set"]["tree"]["p"]["link"], Kind>;
let linked = users.leftJoinMany("p", posts, "p.userId", "user.id");
declare const equality: Link<typeof linked, { left: string }>;
declare const junction: Link<typeof inPlace, { to: string }>;
exactly(equality).is<{ left: "p.userId"; right: "user.id" }>();
exactly(junction).is<{ from: "user.id"; through: "likes.userId"; to: "p.id" }>();
linked = users.leftJoinMany("p", posts, liked);

// A condition may read a to-one grandchild.
users.leftJoinMany("p", authored, "p.author$$id", "user.id");
users.leftJoinMany("p", authored, (join) => join.onRef("p.author$$id", "=", "user.id"));
// @ts-expect-error A to-many grandchild has no one value.
posts.leftJoinMany("u", withPosts, "u.posts$$id", "post.id");

// Counts, flags and aggregates
const totals = withPosts
  .withCount("posts", "n", (nested) => nested.where("title", "=", "a"))
  .withExists("posts", "some")
  .withAggregate("posts", "last", (eb) => eb.fn.max("title"))
  .withAggregate(
    "posts",
    "sum",
    (eb) => eb.fn.sum("posts.id"),
    (nested) => nested.where("id", ">", 1),
  )
  .withAggregate("posts", "at", () => sql<Date>`max(now())`)
  .without("posts");
type Totals = And<
  User,
  {
    n: number;
    some: boolean;
    last: string | null;
    sum: string | number | bigint | null;
    at: Date | null;
  }
>;
output(totals.orderBy("some").orderBy("last").filter("some", "=", true)).is<Totals>();
exactly(await totals.toQuery().execute()).is<Totals[]>();
output(totals.mapFields({ last: (last) => last?.length }).omit(["some", "sum", "at"])).is<
  And<User, { n: number; last: number | undefined }>
>();
// @ts-expect-error Not a column of the nested set.
withPosts.withAggregate("posts", "x", (eb) => eb.fn.max("score"));
// @ts-expect-error No such join.
withPosts.withExists("tags", "x");
// @ts-expect-error The filter is of the nested set.
withPosts.withCount("posts", "x", (nested) => nested.where("score", "=", 1));

// filter
authored.filter("author$$name", "like", "A%").filter(sql<boolean>`true`);
totals.filter((eb, has) =>
  eb.or([eb("n", ">", 1), eb.not(has("posts", (nested) => nested.where("title", "=", "a")))]),
);
users.filter((eb) =>
  eb.exists(eb.selectFrom("tags").select("slug").whereRef("userId", "=", "user.id")),
);
output(
  totals
    .map(({ n }) => n)
    .filter("last", "is", null)
    .filter((eb, has) => eb.and([eb("n", "in", [1]), has("posts")])),
).is<number>();
// @ts-expect-error The value has another type.
totals.filter("n", ">", "1");
// @ts-expect-error A to-many join has no one value.
withPosts.filter("posts$$title", "=", "a");
// @ts-expect-error No such join.
withPosts.filter((_, has) => has("tags"));

// `where` on a union takes the selected names.
const labels = db.selectFrom("users").select(["id", "name as label"]);
const isAda = (eb: ExpressionBuilder<DB, "users">) => eb("name", "=", "Ada");
const union = querySet(db).selectAs("u", labels.union(labels));
union.where("label", "=", "a").where((eb) => eb.or([eb("label", "=", "a"), eb("id", "=", 1)]));
union.where(isAda).where((eb) => isAda(eb));
// @ts-expect-error The value has another type.
union.where("label", "=", 1);

// $if
declare const flag: boolean;
const maybe = users.$if(flag, (set) =>
  set.leftJoinMany("p", posts, "p.userId", "user.id").withCount("p", "n"),
);
output(maybe).is<And<User, { p?: Post[]; n?: number }>>();
output(
  maybe.$if(flag, (set) => set.modify((qb) => qb.select("name as label"))).omit(["score"]),
).is<{
  id: number;
  name: string;
  p?: Post[];
  n?: number;
  label?: string;
}>();
output(users.$if(flag, (set) => set.omit(["score"]).mapFields({ id: String }))).is<{
  id: number | string;
  name: string;
  score?: number | null;
}>();
exactly(withPosts.$if(flag, (set) => set.limit(1))).is<typeof withPosts>();
output(users.$if(flag, (set) => set.map(({ id }) => id))).is<User | number>();
output(users.map(({ id }) => id).$if(flag, (set) => set.limit(1))).is<number>();
// @ts-expect-error That join may not exist.
maybe.whereHas("p");

// AnyQuerySet
const paginate = <T>(set: AnyQuerySet<T>) =>
  set.withDb(db).limit(1).offset(1).executePage({ page: 1, perPage: 1 });
exactly(await paginate(totals)).is<Page<Totals>>();
exactly(await paginate(users.map(({ name }) => name))).is<Page<string>>();
export const withIds: AnyQuerySet<{ id: number }>[] = [users, withPosts, maybe];
declare const entity: InferOutput<AnyQuerySet<User>>;
exactly(entity).is<User>();
// @ts-expect-error Its entities are of another type.
export const wrong: AnyQuerySet<Post> = users;

// A set as an attach
const titles = posts.map(({ title }) => title);
output(users.attachMany("p", titles, { matchChild: "userId" })).is<And<User, { p: string[] }>>();
output(users.attachOne("p", posts.omit(["userId"]), { matchChild: "userId" })).is<
  And<User, { p: { id: number; title: string } | null }>
>();
output(
  users
    .attachOneOrThrow("p", posts, { matchChild: ["userId", "title"], toParent: ["id", "name"] })
    .modify("p", (set) => set.map(({ id }) => id)),
).is<And<User, { p: number }>>();
// @ts-expect-error Not a selected column.
users.attachMany("p", posts.extras({ extra: () => 1 }), { matchChild: "extra" });
// @ts-expect-error A write cannot be attached.
users.attachMany("p", posts.delete(db.deleteFrom("posts").returningAll()), { matchChild: "id" });

// normalize
users.attachMany("p", posts, {
  matchChild: "title",
  toParent: "name",
  normalize: (value) => exactly(value).is<string>(),
});
users.attachMany("p", (parents) => posts.where("id", "=", parents.length), {
  matchChild: "title",
  toParent: "score",
  normalize: (value) => exactly(value).is<string | number>(),
});
users.attachMany("p", posts, { matchChild: "userId", normalize: Number });

// Trees
type Thread = { id: number; userId: number; title: string; replies: Thread[] };
type Chain = { id: number; userId: number; title: string; up: Chain | null };
type Bare = { id: number; replies: Bare[] };
const threads = posts.leftJoinManyRecursive("replies", posts, "userId", "id", { maxDepth: 2 });
output(threads).is<Thread>();
output(posts.leftJoinOneRecursive("up", posts, "id", "userId")).is<Chain>();
output(threads.modify("replies", (set) => set.omit(["userId", "title"]))).is<
  And<Post, { replies: Bare[] }>
>();
output(
  users.leftJoinManyRecursive(
    "replies",
    ({ eb, qs }) => qs(eb.selectFrom("posts").select(["id", "userId"])).omit(["userId"]),
    "userId",
    "id",
  ),
).is<And<User, { replies: Bare[] }>>();
output(posts.leftJoinManyRecursive("replies", titles, "userId", "id")).is<
  And<Post, { replies: string[] }>
>();
// @ts-expect-error Not a column of the nested set.
users.leftJoinManyRecursive("replies", posts, "score", "id");
// @ts-expect-error The nested set is a parent too, and lacks this column.
users.leftJoinManyRecursive("replies", posts, "userId", "score");

// The joined query, and rows that may be one or many
authored.toJoinedQuery().where("author.name", "=", "a").where("post.id", ">", 1);
authored.map(String).toJoinedQuery().where("author.name", "=", "a");
// @ts-expect-error The value has another type.
authored.toJoinedQuery().where("author.name", "=", 1);
declare const some: User | User[];
exactly(await users.flat().hydrate(some)).is<User | User[]>();
output(users.mapFields({ id: undefined, name: flag ? Number : undefined })).is<{
  id: number;
  name: string | number;
  score: number | null;
}>();
