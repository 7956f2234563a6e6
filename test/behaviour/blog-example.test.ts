import { RowNotFoundError } from "kysely-queryset";
import type pg from "pg";
import { afterAll, describe, expect, test, vi } from "vitest";
import { database, plugin } from "../support/database.ts";
import { createScratch } from "../support/servers.ts";

/** The example opens its own connections, with its own plugins. */
async function openBlog() {
  const scratch = database === "postgres" ? await createScratch(database) : undefined;
  vi.stubEnv(
    "BLOG_POSTGRES_URL",
    (scratch?.client as pg.Pool | undefined)?.options.connectionString,
  );
  const { db } = await import("../../examples/blog/database.ts");
  vi.unstubAllEnvs();
  afterAll(() => db.destroy().then(() => scratch?.drop()));
  return import("../../examples/blog/api.ts");
}

const named = (...names: string[]) => names.map((name) => ({ name }));

if (plugin !== "none" || !["sqlite", "postgres"].includes(database))
  test.skip("the blog example runs on better-sqlite3 and on a PostgreSQL server");
else
  describe("the blog example", async () => {
    const api = await openBlog();
    const ada = await api.signUp("Ada", "secret");
    const grace = await api.signUp("Grace", "secret");
    const joins = await api.publish(ada.id, { title: "Joins", body: "a", tags: named("sql") });
    const indexes = await api.publish(grace.id, {
      title: "Indexes",
      body: "b",
      tags: named("sql", "speed"),
    });
    const ode = await api.publish(grace.id, { title: "Ode to Ada", body: "c", tags: [] });
    await api.like(grace.id, joins.id);
    await api.like(grace.id, joins.id);

    const titles = ({ items }: { items: { title: string }[] }) => items.map(({ title }) => title);

    test("a new article comes back whole, with old and new tags and no password hash", () => {
      expect(indexes).toStrictEqual({
        id: 2,
        title: "Indexes",
        body: "b",
        version: 1,
        createdAt: expect.any(Date),
        series: null,
        footnotes: [],
        likeCount: 0,
        likedByMe: false,
        author: { id: grace.id, displayName: "Grace" },
        tags: [{ id: expect.any(Number), name: "speed" }, joins.tags[0]],
      });
    });

    test("the feed pages by cursor, by age or by likes", async () => {
      const first = await api.feed(grace.id);
      const second = await api.feed(grace.id, { after: first.nextCursor });
      expect([titles(first), titles(second), second.nextCursor]).toEqual([
        ["Ode to Ada", "Indexes"],
        ["Joins"],
        null,
      ]);
      const [top] = (await api.feed(grace.id, { sort: "popular" })).items;
      expect(top).toMatchObject({ title: "Joins", likeCount: 1, likedByMe: true });
    });

    test("the feed is searched by title or author, and by tag", async () => {
      expect(titles(await api.feed(ada.id, { search: "Ada" }))).toEqual(["Ode to Ada", "Joins"]);
      expect(titles(await api.feed(ada.id, { tag: "speed" }))).toEqual(["Indexes"]);
    });

    test("comments come threaded, and only when asked for", async () => {
      const question = await api.comment(grace.id, joins.id, "Why?");
      await api.comment(ada.id, joins.id, "Because.", question.id);
      expect(await api.article(ada.id, joins.id)).not.toHaveProperty("comments");
      expect((await api.article(ada.id, joins.id, ["comments"]))?.comments).toEqual([
        {
          id: 1,
          body: "Why?",
          author: grace,
          replies: [{ id: 2, body: "Because.", author: ada, replies: [] }],
        },
      ]);
    });

    test("only its author changes or removes an article, and only from the current version", async () => {
      expect(await api.edit(ada.id, ode.id, 1, { title: "Mine" })).toBeUndefined();
      expect(await api.edit(grace.id, ode.id, 1, { title: "Ode" })).toMatchObject({
        title: "Ode",
        version: 2,
      });
      expect(await api.edit(grace.id, ode.id, 1, { title: "Stale" })).toBeUndefined();
      expect(await api.remove(ada.id, ode.id)).toBeUndefined();
      expect(await api.remove(grace.id, ode.id)).toMatchObject({ title: "Ode", author: grace });
      expect(await api.article(grace.id, ode.id)).toBeUndefined();
    });

    const draft = (me: number) =>
      api.publish(me, {
        title: "Draft",
        body: "d",
        footnotes: [{ text: "one" }, { text: "two" }],
        tags: named("sql", "old"),
      });

    test("an edit saves footnotes, tags and a series at once, and leaves the rest alone", async () => {
      const [{ id, footnotes }, basics] = [
        await draft(ada.id),
        await api.startSeries(ada.id, "Basics"),
      ];
      const kept = { id: footnotes[1]!.id, text: "two, revised" };
      const saved = await api.edit(ada.id, id, 1, {
        series: basics.id,
        footnotes: [kept, { text: "three" }],
        tags: named("sql", "new"),
      });
      expect(saved).toMatchObject({
        title: "Draft",
        series: basics,
        footnotes: [kept, { text: "three" }],
        tags: named("new", "sql"),
      });
      expect(await api.article(ada.id, id)).toEqual(saved);
      expect(await api.edit(ada.id, id, 2, { series: null, tags: [] })).toEqual({
        ...saved,
        version: 3,
        series: null,
        tags: [],
      });
    });

    test("a form reaches nothing that is another author's", async () => {
      const [mine, hers, herSeries] = [
        await draft(ada.id),
        await draft(grace.id),
        await api.startSeries(grace.id, "Hers"),
      ];
      for (const form of [{ series: herSeries.id }, { footnotes: hers.footnotes }])
        await expect(api.edit(ada.id, mine.id, 1, { title: "No", ...form })).rejects.toThrow(
          RowNotFoundError,
        );
      await expect(
        api.publish(ada.id, { title: "No", body: "", series: herSeries.id }),
      ).rejects.toThrow(RowNotFoundError);
      await expect(
        api.edit(ada.id, mine.id, 1, { createdAt: new Date() } as object),
      ).rejects.toThrow("Expected only writable fields");
      expect([await api.article(ada.id, mine.id), await api.article(grace.id, hers.id)]).toEqual([
        mine,
        hers,
      ]);
    });

    test("articles that are published at once share one new tag", async () => {
      const form = { title: "Race", body: "", tags: named("racing") };
      const published = await Promise.all(
        Array.from({ length: 5 }, () => api.publish(ada.id, form)),
      );
      expect(published.map(({ tags }) => tags)).toEqual(
        published.map(() => [{ id: published[0]!.tags[0]!.id, name: "racing" }]),
      );
    });
  });
