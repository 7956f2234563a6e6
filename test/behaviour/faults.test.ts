import { sql } from "kysely";
import { querySet } from "kysely-queryset";
import { afterEach, expect, test } from "vitest";
import { ids, openBlog } from "../support/blog.ts";
import { collect, isPostgres, isServer, needs } from "../support/database.ts";

// Vitest fails the run on any unhandled rejection.

const { db, busy, createTable, openPool, users, posts, withPosts } = await openBlog();
const failure = new Error("mine");
const fail = () => {
  throw failure;
};
const match = { matchChild: "userId" } as const;
afterEach(() => expect.poll(busy).toBe(0));

test("an attach that rejects while another is pending gives its own error", async () => {
  let rejectLate!: (error: Error) => void;
  const pending = new Promise<{ userId: number }[]>((_, reject) => (rejectLate = reject));
  const set = users
    .attachMany("a", () => pending, match)
    .attachMany("b", () => posts, match)
    .attachMany("c", fail as () => typeof posts, match);
  await expect(set.execute()).rejects.toBe(failure);
  rejectLate(new Error("late"));
  await new Promise((resolve) => setTimeout(resolve, 10));
});

test.each([
  ["extras", withPosts.extras({ x: fail })],
  ["extend", withPosts.extend(fail)],
  ["mapFields", withPosts.mapFields({ id: fail })],
  ["a nested map", withPosts.modify("posts", (nested) => nested.map(fail))],
])("an error from %s passes through every call", async (_, each) => {
  const set = (each as unknown as typeof withPosts).where("id", "=", 3);
  await expect(set.execute()).rejects.toBe(failure);
  await expect(set.executePage({ page: 1, perPage: 1 })).rejects.toBe(failure);
  await expect(set.executeCursorPage({ limit: 1 })).rejects.toBe(failure);
  await expect(collect(set.stream())).rejects.toBe(failure);
});

test("a signal that aborts during a query, an attach or a stream gives its reason", async () => {
  const during = new AbortController();
  const running = withPosts.execute({ signal: during.signal });
  during.abort(failure);
  await expect(running).rejects.toBe(failure);

  const attach = new AbortController();
  const set = users.attachMany(
    "posts",
    () => (attach.abort(failure), [] as { userId: number }[]),
    match,
  );
  await expect(set.execute({ signal: attach.signal })).rejects.toBe(failure);

  const streaming = new AbortController();
  const stream = withPosts.stream(2, { signal: streaming.signal });
  await stream.next();
  streaming.abort(failure);
  await expect(stream.next()).rejects.toBe(failure);
});

test("200 concurrent executions of one set on a pool of 4 each get their own answer", async () => {
  const shared = withPosts.attachMany("again", () => posts, match);
  const prepared = shared.prepare((set, params: any) => set.where("id", "=", params.id));
  const expected = await shared.execute();
  const results = await Promise.all(
    Array.from({ length: 200 }, (_, i) => {
      const id = (i % 4) + 1;
      return i % 3 ? shared.where("id", "=", id).execute() : prepared.execute({ id });
    }),
  );
  results.forEach((result, i) => expect(result).toEqual([expected[i % 4]]));
});

// An embedded database has no second connection to kill the first from.
if (isServer)
  test(
    "a connection that dies mid-stream gives the driver's error",
    { timeout: 20_000 },
    async () => {
      needs("streamErrors");
      const rows = Array.from({ length: 500 }, (_, id) => ({ id, filler: "x".repeat(200) }));
      await createTable("wide", { id: "integer primary key", filler: "varchar(200)" }, rows);
      const wide: any = querySet(db).selectAs(
        "wide",
        (db as any).selectFrom("wide").select(["id", "filler"]),
        "id",
      );
      const single = openPool(1);
      const own = await sql<{
        id: number;
      }>`select ${sql.raw(isPostgres ? "pg_backend_pid" : "connection_id")}() as id`.execute(
        single,
      );
      const id = sql.lit(own.rows[0]!.id);

      const stream = wide.crossJoinMany("others", wide).withDb(single).stream(1);
      await stream.next();
      await (isPostgres ? sql`select pg_terminate_backend(${id})` : sql`kill ${id}`).execute(db);
      await new Promise((resolve) => setTimeout(resolve, 100));
      await expect(collect(stream)).rejects.toThrow(/terminat|connection/i);
      expect(ids(await users.withDb(single).execute())).toEqual([1, 2, 3, 4]);
    },
  );
