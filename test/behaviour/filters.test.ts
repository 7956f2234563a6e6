import {
  InvalidArgumentError,
  KyselyHydrateError,
  querySet,
  UnknownCollectionError,
  type Params,
} from "kysely-queryset";
import { expect, test } from "vitest";
import { ids, openBlog, postIds } from "../support/blog.ts";
import { collect, walkCursors } from "../support/database.ts";

const { db, sent, users, posts, comments, withPosts } = await openBlog();
const authored = posts.leftJoinOne("author", users, "author.id", "post.userId");
const alOrDi = withPosts.filter((eb, has) =>
  eb.or([eb("name", "=", "Al"), has("posts", (nested) => nested.where("title", "=", "e"))]),
);
const AL_AND_DI = [
  [1, []],
  [4, [4, 5, 6]],
];

test("it sees computed columns and to-one columns", async () => {
  const labelled = users.modify((qb) =>
    qb.select((eb) => eb.fn<string>("lower", ["name"]).as("lowName")),
  );
  expect(ids(await labelled.filter("lowName", "in", ["bo", "di"]).execute())).toEqual([2, 4]);
  expect(ids(await authored.filter("author$$name", "=", "Di").execute())).toEqual([4, 5, 6]);
  const deep = comments.innerJoinOne("post", authored, "post.id", "comment.postId");
  expect(ids(await deep.filter("post$$author$$score", "is", null).execute())).toEqual([1, 2, 3]);
});

test("it sees counts, flags and aggregates", async () => {
  const set = withPosts
    .withCount("posts", "postCount")
    .withExists("posts", "writes")
    .withAggregate("posts", "newest", (eb) => eb.fn.max("id"));
  expect(ids(await set.filter("postCount", ">", 0).execute())).toEqual([3, 4]);
  expect(ids(await set.filter("newest", "<", 5).execute())).toEqual([3]);
  expect(ids(await set.filter((eb) => eb.not(eb.ref("writes"))).execute())).toEqual([1, 2]);
  expect(ids(await set.filter("writes", "is", true).execute())).toEqual([3, 4]);
  expect(ids(await set.filter("writes", "=", false).execute())).toEqual([1, 2]);
});

test("has works inside or and not, and does not narrow the children", async () => {
  expect(postIds(await alOrDi.execute())).toEqual(AL_AND_DI);
  expect(ids(await withPosts.filter((eb, has) => eb.not(has("posts"))).execute())).toEqual([1, 2]);
  expect(ids(await alOrDi.filter("score", "=", 1).execute())).toEqual([4]);
});

test("a subquery can refer to the entity by the set's alias", async () => {
  const tagged = users.filter((eb) =>
    eb.exists(eb.selectFrom("tags").select("tags.id").whereRef("tags.userId", "=", "user.id")),
  );
  expect(ids(await tagged.execute())).toEqual([1, 3]);
});

test("it acts before limits, counts, pages, cursors and streams", async () => {
  expect(ids(await alOrDi.offset(1).limit(1).execute())).toEqual([4]);
  const page = await alOrDi.executePage({ page: 2, perPage: 1 });
  expect([ids(page.items), page.total]).toEqual([[4], 2]);
  expect(postIds((await walkCursors(alOrDi, 1)).backward)).toEqual(AL_AND_DI);
  expect(postIds(await collect(alOrDi.stream(1)))).toEqual(AL_AND_DI);
});

test("in a nested set it acts before the limit for each parent", async () => {
  const quiet = posts
    .leftJoinMany("comments", comments, "comments.postId", "post.id")
    .filter((eb, has) => eb.not(has("comments")))
    .limit(1);
  const found = await users.leftJoinMany("posts", quiet, "posts.userId", "user.id").execute();
  expect(postIds(found)).toEqual([
    [1, []],
    [2, []],
    [3, [2]],
    [4, [4]],
  ]);
});

test("a mapped set can be filtered, prepared and run in a transaction", async () => {
  const prepared = authored
    .map(({ id }) => id)
    .prepare((set, params: Params<{ name: string }>) =>
      set.filter("author$$name", "=", params.name),
    );
  const found = await db
    .transaction()
    .execute((trx) => prepared.withDb(trx).execute({ name: "Cy" }));
  expect(found).toEqual([1, 2, 3]);
});

test("where on a union filters all of it, by the selected names", async () => {
  const names = db.selectFrom("users").select(["id", "name as label"]);
  const set = querySet(db).selectAs(
    "user",
    names.where("id", "<", 3).union(names.where("id", ">", 2)),
  );
  expect(ids(await set.where("label", "=", "Al").execute())).toEqual([1]);
  expect(ids(await set.where((eb) => eb("label", ">", "Bo")).execute())).toEqual([3, 4]);
});

test("bad filters are refused before anything is sent", async () => {
  // @ts-expect-error No such join.
  expect(() => users.filter((_, has) => has("posts"))).toThrow(UnknownCollectionError);
  // @ts-expect-error Not a condition.
  expect(() => users.filter(() => true)).toThrow(InvalidArgumentError);
  // @ts-expect-error A to-many join has no one value.
  await expect(withPosts.filter("posts$$title", "=", "a").execute()).rejects.toThrow(
    KyselyHydrateError,
  );
  // @ts-expect-error No such column.
  await expect(users.filter("age", "=", 1).execute()).rejects.toThrow(KyselyHydrateError);
  expect(sent).toEqual([]);
});
