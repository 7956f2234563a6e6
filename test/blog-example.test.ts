import { expect, test } from "vitest";
import * as api from "../examples/blog/api.ts";

const ada = await api.signUp("Ada", "secret");
const grace = await api.signUp("Grace", "secret");
const joins = await api.publish(ada.id, { title: "Joins", body: "a", tags: ["sql"] });
const indexes = await api.publish(grace.id, {
  title: "Indexes",
  body: "b",
  tags: ["sql", "speed"],
});
const ode = await api.publish(grace.id, { title: "Ode to Ada", body: "c", tags: [] });
await api.like(grace.id, joins.id);

const titles = ({ items }: { items: { title: string }[] }) => items.map(({ title }) => title);

test("a new article comes back whole, with old and new tags and no password hash", () => {
  expect(indexes).toStrictEqual({
    id: 2,
    title: "Indexes",
    body: "b",
    version: 1,
    createdAt: expect.any(String),
    likeCount: 0,
    likedByMe: false,
    author: { id: grace.id, displayName: "Grace" },
    tags: [{ id: 2, name: "speed" }, joins.tags[0]],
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
  expect(await api.retitle(ada.id, ode.id, 1, "Mine")).toBeUndefined();
  expect(await api.retitle(grace.id, ode.id, 1, "Ode")).toMatchObject({ title: "Ode", version: 2 });
  expect(await api.retitle(grace.id, ode.id, 1, "Stale")).toBeUndefined();
  expect(await api.remove(ada.id, ode.id)).toBeUndefined();
  expect(await api.remove(grace.id, ode.id)).toMatchObject({ title: "Ode", author: grace });
  expect(await api.article(grace.id, ode.id)).toBeUndefined();
});
