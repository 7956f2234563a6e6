import { querySet, type AnyQuerySet, type InferOutput, type TreeNode } from "kysely-queryset";
import { authored, db, exactly, output, posts, users, withPosts, type Post } from "./fixtures.ts";
import { members, orders } from "./shop.ts";

declare const wanted: boolean;
const wide = withPosts
  .withCount("posts", "count")
  .extras({ url: ({ id }) => `/${id}` })
  .attachMany("again", posts, { matchChild: "userId" })
  .omit(["score"]);

output(wide.pick({ id: true, url: true, count: wanted, name: false })).is<{
  id: number;
  url: string;
  count?: number;
}>();
output(wide.pick({ posts: true, again: true })).is<{ posts: Post[]; again: Post[] }>();
output(wide.pick({ posts: { title: true } })).is<{ posts: { title: string }[] }>();
output(wide.pick({ posts: wanted && { id: true as const } })).is<{ posts?: { id: number }[] }>();
output(orders.pick({ customer: { username: true }, lines: { product: { sku: true } } })).is<{
  customer: { username: string } | null;
  lines: { product: { sku: string } }[];
}>();

// @ts-expect-error No such field.
void wide.pick({ id: true, nam: true });
// @ts-expect-error It is omitted.
void wide.pick({ score: true });
// @ts-expect-error No such field below.
void wide.pick({ posts: { id: true, titel: true } });
// @ts-expect-error An attach is taken whole.
void wide.pick({ again: { id: true } });
// @ts-expect-error So is a column.
void wide.pick({ name: { length: true } });
const mappedBelow = withPosts.modify("posts", (nested) => nested.map((post) => post));
// @ts-expect-error And a mapped set.
void mappedBelow.pick({ posts: { id: true } });
// @ts-expect-error A list is not a choice.
void wide.pick(["id"]);

// From a request, every field is optional.
interface Selection {
  [name: string]: true | Selection;
}
declare const flags: Record<string, true>;
declare const some: { id?: true; name?: boolean };
declare const selection: Selection;
output(users.pick(flags)).is<{ id?: number; name?: string; score?: number | null }>();
output(users.pick(some)).is<{ id?: number; name?: string }>();
void users.pick(Object.fromEntries(["id"].map((name) => [name, true])));
const [chosen] = await authored.pick(selection).execute();
exactly(chosen?.author?.name).is<string | undefined>();

// What follows a pick
const names = wide.pick({ name: true });
output(names.orderBy("count").whereHas("posts").filter("id", ">", 1)).is<{ name: string }>();
output(names.extras({ next: ({ id }) => id + 1 })).is<{ name: string; next: number }>();
output(names.modify((qb) => qb.select("id as other"))).is<{ name: string }>();
output(names.modify("posts", (nested) => nested.limit(1))).is<{ name: string }>();
output(wide.pick({ posts: { id: true } }).modify("posts", (nested) => nested.limit(1))).is<{
  posts: { id: number }[];
}>();
output(wide.pick({ posts: wanted }).modify("posts", (nested) => nested.limit(1))).is<{
  posts?: Post[];
}>();
output(wide.pick({ id: true, name: true }).pick({ id: true })).is<{ id: number }>();
// @ts-expect-error The first pick left it out.
void names.pick({ id: true });
exactly((await names.toQuery().executeTakeFirstOrThrow()).id).is<number | undefined>();
exactly(await names.hydrate(names.toQuery().execute())).is<{ name: string }[]>();
exactly(await names.executeInsert({ name: "a", posts: [{ title: "b" }] })).is<{ name: string }>();

const threads = posts.leftJoinManyRecursive("replies", posts, "userId", "id");
output(threads.pick({ replies: { title: true, replies: true } })).is<{
  replies: TreeNode<{ title: string }, "replies">[];
}>();

// Keys

type User = InferOutput<typeof users>;
const tags = querySet(db).selectAs("tag", db.selectFrom("tags").selectAll(), "slug");
exactly(await users.executeByKeys([1, null] as const, {})).is<(User | undefined)[]>();
exactly(await names.map(({ name }) => name).executeByKeys([1])).is<(string | undefined)[]>();
void tags.pick({ userId: true }).executeByKeys(["a"]);
void members.executeByKeys([["a", 1]]);
export const helper = <T>(set: AnyQuerySet<T>) => set.executeByKeys([1]);
void helper(members);
// @ts-expect-error The key is a number.
void users.executeByKeys(["1"]);
// @ts-expect-error The key is the slug.
void tags.executeByKeys([1]);
// @ts-expect-error A composite key has all its parts, in order.
void members.executeByKeys([[1, "a"]]);
