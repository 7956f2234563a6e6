import fc from "fast-check";
import { expect, test } from "vitest";
import { needs } from "../support/database.ts";
import { openPress } from "../support/press.ts";

// Random writes through random sets, against the same writes made to plain objects. Unlike
// `twin-writes`, these run under every plugin, with generated keys, offsets and three levels.

const { db, clear, articles, remarks } = await openPress();
const base = articles.leftJoinMany(
  "remarks",
  remarks.omit(["id", "articleId"]),
  "remarks.articleId",
  "article.id",
);

interface Article {
  id: number;
  authorId: number | null;
  title: string;
  version: number;
  remarks: { body: string; likes: number[] }[];
}

const small = fc.integer({ min: 1, max: 3 });
const letter = fc.constantFrom("a", "b", "c");
const maybe = <T>(value: fc.Arbitrary<T>) => fc.option(value, { nil: undefined, freq: 2 });
const draft = fc.record({
  title: letter,
  version: maybe(small),
  authorId: maybe(small),
  remarks: maybe(
    fc.array(fc.record({ body: letter, stars: fc.array(small, { maxLength: 2 }) }), {
      maxLength: 2,
    }),
  ),
});
const choice = fc.record({
  title: maybe(letter),
  has: maybe(letter),
  fewerThan: maybe(small),
  order: maybe(fc.constantFrom("asc", "desc")),
  limit: maybe(fc.nat(4)),
  offset: maybe(fc.nat(2)),
});
const step = fc.record({
  kind: fc.constantFrom("insert", "insert", "update", "move", "delete"),
  choice,
  drafts: fc.array(draft, { maxLength: 11, size: "max" }),
  title: letter,
});
type Choice = typeof choice extends fc.Arbitrary<infer T> ? T : never;

function setOf({ title, has, fewerThan, order, limit, offset }: Choice) {
  let set = base.withCount("remarks", "n").omit(["n"]);
  if (title) set = set.where("title", "!=", title);
  if (has) set = set.whereHas("remarks", (nested) => nested.where("body", "=", has));
  if (fewerThan) set = set.filter("n", "<", fewerThan);
  if (order) set = set.orderBy("title", order);
  return set.limit(limit ?? null).offset(offset ?? null);
}

function sorted(all: Article[], { order }: Pick<Choice, "order">) {
  const sign = order === undefined ? 0 : order === "asc" ? 1 : -1;
  return all.toSorted((a, b) => sign * a.title.localeCompare(b.title) || a.id - b.id);
}

function chosen(all: Article[], given: Choice) {
  const { title, has, fewerThan = Infinity, limit = Infinity, offset = 0 } = given;
  const kept = all.filter(
    (each) =>
      each.title !== title &&
      (!has || each.remarks.some(({ body }) => body === has)) &&
      each.remarks.length < fewerThan,
  );
  return sorted(kept, given).slice(offset, offset + limit);
}

test("the tables and the returned entities equal those of a model", async () => {
  needs("transactions");
  const property = fc.asyncProperty(
    fc.array(step, { minLength: 8, maxLength: 12 }),
    async (steps) => {
      await clear();
      let model: Article[] = [];
      for (const { kind, choice: given, drafts, title } of steps) {
        const set = setOf(given);
        const hit = chosen(model, given);
        if (kind === "insert") {
          const inserted = await set.executeInsert(
            drafts.map((each) => ({
              ...each,
              remarks: each.remarks?.map(({ body, stars }) => ({
                body,
                likes: stars.map((n) => ({ stars: n })),
              })),
            })),
          );
          const added = drafts.map((each, i) => ({
            id: inserted[i]!.id,
            authorId: each.authorId ?? null,
            title: each.title,
            version: each.version ?? 1,
            remarks: (each.remarks ?? []).map(({ body, stars }) => ({ body, likes: stars })),
          }));
          expect(inserted).toEqual(added);
          model.push(...added);
        } else if (kind === "delete") {
          expect(await set.executeDelete()).toEqual(hit);
          model = model.filter((each) => !hit.includes(each));
        } else if (kind === "update") {
          for (const each of hit) Object.assign(each, { title, version: each.version + 1 });
          expect(
            await set.executeUpdate((eb) => ({ title, version: eb("version", "+", 1) })),
          ).toEqual(sorted(hit, given));
        } else {
          // A new key leaves the remarks behind. They are cleared, as SQLite may use the old key again.
          const moving = chosen(
            model.filter(({ id }) => id > 0),
            given,
          );
          for (const each of moving)
            Object.assign(each, { id: -each.id - 1000 * model.length, remarks: [] });
          const moved = await set
            .where("id", ">", 0)
            .executeUpdate((eb) => ({ id: eb(eb.neg("id"), "-", 1000 * model.length) }));
          expect(moved).toEqual(sorted(moving, given));
        }
        await db
          .deleteFrom("remarks")
          .where("articleId", "not in", db.selectFrom("articles").select("id"))
          .execute();
        await db
          .deleteFrom("likes")
          .where("remarkId", "not in", db.selectFrom("remarks").select("id"))
          .execute();
        expect(await base.execute()).toEqual(sorted(model, { order: undefined }));
      }
    },
  );
  await fc.assert(property, {
    seed: Number(process.env["SEED"] ?? 1),
    numRuns: Number(process.env["RUNS"] ?? 8),
    endOnFailure: true,
  });
});
