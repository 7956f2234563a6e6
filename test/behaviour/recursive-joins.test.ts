import {
  CycleError,
  InvalidArgumentError,
  querySet,
  QueryTooComplexError,
  UnsupportedOperationError,
  type Params,
} from "kysely-queryset";
import { expect, test } from "vitest";
import { ids } from "../support/blog.ts";
import { collect, openDatabase, walkCursors } from "../support/database.ts";

interface Forum {
  notes: { id: number; parentId: number | null };
  votes: { id: number; noteId: number };
}
const { db, sent, createTable } = await openDatabase<Forum>();
// 1 and 6 are the tops of trees. 10, 11 and 12 form a cycle, and 1000 starts a chain of 600.
const chain = Array.from({ length: 600 }, (_, i) => [1000 + i, i === 0 ? 0 : 999 + i]);
const pairs = [
  [1, null],
  [2, 1],
  [3, 1],
  [4, 2],
  [5, 4],
  [6, null],
  [7, 6],
  [10, 12],
  [11, 10],
  [12, 11],
  ...chain,
];
await createTable(
  "notes",
  { id: "integer primary key", parentId: "integer" },
  pairs.map(([id, parentId]) => ({ id, parentId })),
);
await createTable(
  "votes",
  { id: "integer primary key", noteId: "integer" },
  [2, 5, 5].map((noteId, i) => ({ id: i + 1, noteId })),
);

const notes = querySet(db).selectAs("note", db.selectFrom("notes").select(["id", "parentId"]));
const votes = querySet(db).selectAs("vote", db.selectFrom("votes").select(["id", "noteId"]));
const threads = notes
  .where("parentId", "is", null)
  .leftJoinManyRecursive("replies", notes, "parentId", "id");
const from = (id: number, maxDepth?: number) =>
  notes
    .where("id", "=", id)
    .leftJoinManyRecursive("replies", notes, "parentId", "id", { maxDepth });

type Thread = { id: number; replies: Thread[] };
/** Such as `1(2 3)` for a note with two replies. */
const outline = (all: Thread[]): string =>
  all.map(({ id, replies }) => (replies.length > 0 ? `${id}(${outline(replies)})` : id)).join(" ");
const ALL = "1(2(4(5)) 3) 6(7)";

test("it loads every depth in one statement", async () => {
  const all = await threads.execute();
  expect(outline(all)).toBe(ALL);
  expect(all[1]).toStrictEqual({
    id: 6,
    parentId: null,
    replies: [{ id: 7, parentId: 6, replies: [] }],
  });
  expect(sent).toHaveLength(1);
  expect(await threads.hydrate(threads.toQuery().execute())).toEqual(all);
});

test("the to-one form loads ancestors, and ends in null", async () => {
  const found = await notes
    .where("id", "in", [1, 4])
    .leftJoinOneRecursive("parent", notes.omit(["parentId"]), "id", "parentId")
    .execute();
  expect(found.map(({ parent }) => parent)).toEqual([
    null,
    { id: 2, parent: { id: 1, parent: null } },
  ]);
});

test("roots whose trees overlap each get the whole of theirs", async () => {
  const set = notes
    .where("id", "in", [1, 2])
    .leftJoinManyRecursive("replies", notes, "parentId", "id");
  expect(outline(await set.execute())).toBe("1(2(4(5)) 3) 2(4(5))");
});

test("the nested set's filters prune branches, and its order sorts each list", async () => {
  const pruned = threads.modify("replies", (nested) =>
    nested.where("id", "!=", 4).orderBy("id", "desc"),
  );
  expect(outline(await pruned.execute())).toBe("1(3 2) 6(7)");
  const voted = threads.modify("replies", (nested) =>
    nested.innerJoinMany("votes", votes, "votes.noteId", "note.id"),
  );
  expect(outline(await voted.execute())).toBe("1(2) 6");
});

test("joins, counts, attaches and shaping apply at every depth", async () => {
  const set = threads.modify("replies", (nested) =>
    nested
      .leftJoinMany("votes", votes.orderBy("id", "desc").limit(1), "votes.noteId", "note.id")
      .withCount("votes", "score")
      .attachMany(
        "voteIds",
        votes.map(({ id }) => id),
        { matchChild: "noteId" },
      )
      .extras({ url: (row) => `/${row.id}` })
      .omit(["parentId"]),
  );
  const top = await set.executeTakeFirstOrThrow();
  expect(top.replies[0]?.replies[0]?.replies).toEqual([
    { id: 5, votes: [{ id: 3, noteId: 5 }], score: 2, voteIds: [2, 3], url: "/5", replies: [] },
  ]);
  expect(sent).toHaveLength(2);
});

test("a tree hangs under another join", async () => {
  const voted = notes.leftJoinManyRecursive("replies", notes, "parentId", "id");
  const found = await votes.innerJoinOne("note", voted, "note.id", "vote.noteId").execute();
  expect(outline(found.map(({ note }) => note))).toBe("2(4(5)) 5 5");
});

test("maxDepth cuts a tree, and a cycle too", async () => {
  expect(outline(await from(1, 1).execute())).toBe("1(2 3)");
  expect(outline(await from(10, 4).execute())).toBe("10(11(12(10(11))))");
  const up = notes
    .where("id", "=", 5)
    .leftJoinOneRecursive("up", notes, "id", "parentId", { maxDepth: 1 });
  expect((await up.executeTakeFirstOrThrow()).up).toEqual({ id: 4, parentId: 2, up: null });
});

test("without maxDepth a cycle throws, and names a key on it", async () => {
  await expect(from(10).execute()).rejects.toThrow(CycleError);
  await expect(from(10).execute()).rejects.toThrow(/id 1[012]\b/);
});

test("500 levels load, and more need a maxDepth", async () => {
  expect(outline(await from(1099).execute()).match(/\(/g)).toHaveLength(500);
  await expect(from(1098).execute()).rejects.toThrow(QueryTooComplexError);
  expect(outline(await from(1000, 550).execute()).match(/\(/g)).toHaveLength(550);
});

test("roots are paged, counted and streamed as usual", async () => {
  const page = await threads.executePage({ page: 2, perPage: 1 });
  expect([outline(page.items), page.total]).toEqual(["6(7)", 2]);
  const { forward, backward } = await walkCursors(threads, 1);
  expect([outline(forward), outline(backward)]).toEqual([ALL, ALL]);
  expect(outline(await collect(threads.stream(1)))).toBe(ALL);
  const replied = threads.whereHas("replies", (nested) => nested.where("id", "=", 7));
  expect(ids(await replied.execute())).toEqual([6]);
});

test("it can be prepared, and run in a transaction", async () => {
  const prepared = threads.prepare((set, params: Params<{ hidden: number }>) =>
    set.modify("replies", (nested) => nested.where("id", "!=", params.hidden)),
  );
  const found = await db
    .transaction()
    .execute((trx) => prepared.withDb(trx).execute({ hidden: 2 }));
  expect(outline(found)).toBe("1(3) 6(7)");
});

test("a nested limit and a bad maxDepth are refused at once", () => {
  expect(() => threads.modify("replies", (nested) => nested.limit(1))).toThrow(
    UnsupportedOperationError,
  );
  expect(() => from(1, 0)).toThrow(InvalidArgumentError);
});
