import type { Transaction } from "kysely";
import { querySet, type CursorPage, type Page, type Params } from "kysely-queryset";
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

declare const signal: AbortSignal;
declare const trx: Transaction<DB>;

exactly(await users.withDb(trx).execute({ signal })).is<User[]>();
exactly(await querySet(trx).selectAs("p", trx.selectFrom("posts").selectAll()).execute()).is<
  Post[]
>();
exactly(await users.executeTakeFirst()).is<User | undefined>();
exactly(await users.executeTakeFirstOrThrow(() => new Error(), { signal })).is<User>();
exactly(await users.executeCount()).is<string | number | bigint>();
exactly(await users.executeCount(Number)).is<number>();
exactly(await users.executeCount(BigInt)).is<bigint>();
exactly(await users.executeCount(String)).is<string>();
exactly(await users.executeExists()).is<boolean>();
exactly(await users.executePage({ page: 1, perPage: 2 })).is<Page<User>>();
exactly(await users.executeCursorPage({ limit: 1, after: null })).is<CursorPage<User>>();
for await (const user of users.stream(10)) exactly(user).is<User>();
// @ts-expect-error A page needs its size.
void users.executePage({ page: 1 });

// Flat rows
type Left = { posts$$id: number | null; posts$$userId: number | null; posts$$title: string | null };
const rows = await withPosts.toQuery().execute();
exactly(rows).is<And<User, Left>[]>();
exactly((await authored.toQuery().executeTakeFirstOrThrow()).author$$name).is<string>();
const siblings = users.crossJoinMany("a", posts).crossJoinMany("b", posts);
exactly((await siblings.toQuery().executeTakeFirstOrThrow()).a$$id).is<number | null>();
exactly((await siblings.toJoinedQuery().executeTakeFirstOrThrow()).a$$id).is<number>();
exactly(await users.toCountQuery().execute()).is<{ count: string | number | bigint }[]>();
exactly(await users.toExistsQuery().execute()).is<{ exists: boolean | 0 | 1 }[]>();
exactly(await withPosts.toBaseQuery().execute()).is<User[]>();
exactly((await db.executeQuery(users.compile())).rows).is<User[]>();
exactly(users.toOperationNode().kind).is<"SelectQueryNode">();
exactly(await withPosts.hydrate(rows)).is<And<User, { posts: Post[] }>[]>();
exactly(await users.hydrate(users.toQuery().executeTakeFirstOrThrow())).is<User>();
// @ts-expect-error These rows lack the joined columns.
void withPosts.hydrate(users.toQuery().execute());

// Prepared sets
const byId = withPosts.prepare((set, params: Params<{ id: number; size: number }>) =>
  set
    .where("id", "=", params.id)
    .modify("posts", (nested) => nested.limit(params.size))
    .map(({ name }) => name),
);
exactly(await byId.withDb(trx).execute({ id: 1, size: 2 })).is<string[]>();
exactly(await byId.executeTakeFirst({ id: 1, size: 2 })).is<string | undefined>();
exactly(await users.prepare((set) => set).executeTakeFirstOrThrow()).is<User>();
// @ts-expect-error A value is missing.
void byId.execute({ id: 1 });
// @ts-expect-error The placeholder has another type than the column.
users.prepare((set, params: Params<{ id: string }>) => set.where("id", "=", params.id));

// Starting from a write
const added = db.insertInto("users").values({ name: "Ada" });
output(querySet(db).insertAs("user", added.returningAll())).is<User>();
output(
  querySet(db).updateAs(
    "user",
    (db) => db.updateTable("users").set({ score: 1 }).returning("name"),
    "name",
  ),
).is<{ name: string }>();
output(
  querySet(db).deleteAs("user", db.deleteFrom("users").returning("id")).where("score", "=", 1),
).is<{ id: number }>();
output(
  querySet(db).writeAs(
    "user",
    (db) =>
      db
        .with("a", () => added.returning("name"))
        .selectFrom("a")
        .selectAll(),
    "name",
  ),
).is<{ name: string }>();
output(
  querySet(db).writeAs(
    "user",
    (db) => db.with("a", () => added.returningAll()),
    (db) => db.selectFrom("a").selectAll(),
  ),
).is<User>();
// @ts-expect-error It returns no rows, and so no key.
querySet(db).insertAs("user", added);
querySet(db).writeAs(
  "user",
  // @ts-expect-error No `id`, so `keyBy` is needed.
  (db) => db.with("a", () => added.returningAll()),
  (db) => db.selectFrom("a").select("name"),
);
