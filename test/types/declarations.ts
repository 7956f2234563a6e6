import type { NotNull } from "kysely";
import { createHydrator, querySet, type Params } from "kysely-queryset";
import { db, posts, users, withPosts } from "./fixtures.ts";

// A library must be able to export each of these unannotated. The package tests emit this file.

const match = { matchChild: "userId" } as const;
export const creator = querySet(db);
export const shaped = withPosts
  .withCount("posts", "count")
  .modify("posts", (nested) => nested.omit(["userId"]))
  .attachMany("again", () => posts, match)
  .attachOne("query", (_, context) => context.db.selectFrom("posts").selectAll(), match)
  .mapFields({ name: String })
  .extras({ row: (row) => row })
  .extend((row) => ({ score: row.id }))
  .with((h) => h().fields({ id: String }))
  .without("again");
export const narrowed = users.$narrowType<{ score: NotNull }>();
export const mapped = shaped.map((user) => [user]);
export const written = withPosts.insert(
  db.insertInto("users").values({ name: "a" }).returningAll(),
);
export const prepared = shaped.prepare((set, params: Params<{ id: number }>) =>
  set.limit(params.id),
);
export const results = () =>
  [shaped.execute(), shaped.executePage({ page: 1, perPage: 1 }), shaped.stream()] as const;
export const queries = [shaped.toQuery(), shaped.toCountQuery(), shaped.compile()] as const;
export const hydrator = createHydrator<{ id: number; p$$id: number }>()
  .fields({ id: true })
  .hasMany("p", "p$$", (h) => h().extras({ row: (row) => row }))
  .attachOne("post", () => posts, match);
export const nested = [hydrator.map(String), hydrator.with(hydrator).omit(["id"])] as const;
export const related = withPosts
  .leftJoinMany("liked", posts, {
    from: "user.id",
    through: ["likes.userId", "likes.postId"],
    to: "liked.id",
  })
  .withExists("liked", "likes")
  .withAggregate("posts", "last", (eb) => eb.fn.max("title"))
  .attachMany("titles", posts.omit(["userId"]), match)
  .$if(true, (set) => set.without("posts").withCount("liked", "count"));
export const threads = posts
  .leftJoinManyRecursive("replies", posts, "userId", "id")
  .leftJoinOneRecursive("up", posts, "id", "userId");
export const tree = hydrator.tree("below", "p$$id").extras({ n: () => 1 });
export const trees = () => [threads.execute(), tree.hydrate([]), related.execute()] as const;
export const joined = [related.toJoinedQuery(), related.toExecutedQuery()] as const;
export const picked = shaped.pick({ name: true, count: Math.random() > 0.5, posts: { id: true } });
export const editable = withPosts.modify("posts", (set) => set.writable({ fields: ["title"] }));
export const insert = editable.executeInsert;
export const calls = [
  editable.executeUpsert,
  editable.executeUpdate,
  picked.executeByKeys,
] as const;
