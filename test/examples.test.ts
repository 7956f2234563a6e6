import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { root, runScript } from "./support/process.ts";

const runExample = async (name: string) =>
  (await runScript(`examples/${name}.ts`)).replaceAll(/\s+/g, " ");

test("every example has a test here", () => {
  expect(readdirSync(`${root}/examples`).toSorted()).toEqual([
    "blog",
    "checkout.ts",
    "http-service.ts",
    "nested-read.ts",
    "raw-pg.ts",
    "support",
  ]);
});

test("nested-read prints its SQL and its result", async () => {
  const printed = await runExample("nested-read");
  expect(printed).toMatch(/^select .* left join "tracks"/);
  expect(printed).toContain(
    "year: 2023, tracks: [ { id: 3, name: 'Natural' }, { id: 2, name: 'Using' } ]",
  );
  expect(printed).toContain("{ id: 2, name: 'Null Island', albums: [] } ]");
});

test("the blog's tour prints its feed and a thread", async () => {
  const printed = await runExample("blog/main");
  expect(printed).toContain("likeCount: 1, likedByMe: true");
  expect(printed).toMatch(/And lateral ones.*replies: \[ \{ id: 2, body: 'Next week.'/);
});

test("checkout writes everything, and then nothing", async () => {
  const [placed, failed] = (await runExample("checkout")).split("Too many teapots");
  expect(placed).toContain("customer: { id: 1, name: 'Ada' }");
  expect(placed).toContain("quantity: 2, product: { id: 1, name: 'Kettle', stock: 3 }");
  expect(failed).toContain("violates check constraint");
  for (const part of [placed, failed]) {
    expect(part).toContain("orders: 1, lines: 2, audit rows: 1, stock: 3 and 1");
  }
});

test("raw-pg hydrates rows that Kysely never saw", async () => {
  const printed = await runExample("raw-pg");
  expect(printed).toContain("[ { id: 2, name: 'Ada', books: [] }");
  expect(printed).toContain("books: [ { title: 'Debugging', published: 2024-09-09T00:00:00.000Z }");
});

describe("http-service", () => {
  let origin: string;
  let stop: () => void;
  beforeAll(async () => {
    const service = spawn(process.execPath, ["--import", "tsx", "examples/http-service.ts"], {
      cwd: root,
      env: { ...process.env, PORT: "0" },
      stdio: ["ignore", "pipe", "inherit"],
    });
    stop = () => service.kill();
    origin = /http\S+/.exec(String(await once(service.stdout, "data")))![0];
  });
  afterAll(() => stop());
  const get = async (path: string): Promise<any> => (await fetch(origin + path)).json();

  test("lists users by cursor, both ways", async () => {
    const first = await get("/users?limit=2");
    const second = await get(`/users?limit=2&after=${first.nextCursor}`);
    expect(second.items[0]).toEqual({
      id: 3,
      name: "User 3",
      postCount: 3,
      posts: [
        { id: 9, title: "Post 3" },
        { id: 8, title: "Post 2" },
      ],
    });
    expect(await get(`/users?limit=2&before=${second.previousCursor}`)).toEqual(first);
  });

  test("shows one user, and exports them all", async () => {
    const lines = (await (await fetch(`${origin}/export`)).text()).trim().split("\n");
    const user = await get("/users/7");
    expect([lines.length, user.id, user.posts.length]).toEqual([250, 7, 3]);
    expect(JSON.parse(lines[6]!)).toEqual(user);
  });

  test.each([
    ["/users?after=garbage", 400],
    ["/users?limit=0", 400],
    ["/users/999", 404],
  ])("answers %s with %i", async (path, status) => {
    expect((await fetch(origin + path)).status).toBe(status);
  });
});
