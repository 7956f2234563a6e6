// A small JSON API on embedded SQLite. Run it with `PORT=3000 npx tsx examples/http-service.ts`.
//   GET /users?limit=20&after=<cursor>   a cursor page of users with their latest posts
//   GET /users/1                         one user, from a prepared set
//   GET /export                          every user, as NDJSON
import { createServer, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { pipeline } from "node:stream/promises";
import Database from "better-sqlite3";
import { Kysely, NoResultError, SqliteDialect } from "kysely";
import { InvalidArgumentError, InvalidCursorError, querySet, type Params } from "kysely-queryset";

interface Blog {
  users: { id: number; name: string };
  posts: { id: number; userId: number; title: string };
}

const database = new Database(":memory:").exec(`
  create table users (id integer primary key, name text not null);
  create table posts (id integer primary key, userId integer not null, title text not null);
  create index posts_user on posts (userId);
  with recursive n (i) as (select 1 union all select i + 1 from n where i < 250)
  insert into users select i, 'User ' || i from n;
  insert into posts (userId, title)
  select id, 'Post ' || column1 from users, (values (1), (2), (3)) order by id, column1;
`);
const db = new Kysely<Blog>({ dialect: new SqliteDialect({ database }) });

const users = querySet(db)
  .selectAs("user", db.selectFrom("users").select(["id", "name"]))
  .leftJoinMany(
    "posts",
    ({ eb, qs }) =>
      qs(eb.selectFrom("posts").select(["id", "userId", "title"]))
        .orderBy("id", "desc")
        .omit(["userId"]),
    "posts.userId",
    "user.id",
  );
const list = users.withCount("posts", "postCount").modify("posts", (posts) => posts.limit(2));
const detail = users.prepare((set, params: Params<{ id: number }>) =>
  set.where("id", "=", params.id),
);

async function route({ pathname, searchParams }: URL, response: ServerResponse): Promise<void> {
  const id = /^\/users\/(\d+)$/.exec(pathname)?.[1];
  if (id) return send(response, 200, await detail.executeTakeFirstOrThrow({ id: Number(id) }));

  if (pathname === "/users") {
    const page = await list.executeCursorPage({
      limit: Math.min(Number(searchParams.get("limit") ?? 20), 100),
      after: searchParams.get("after"),
      before: searchParams.get("before"),
    });
    return send(response, 200, page);
  }

  if (pathname !== "/export") return send(response, 404, { error: "No such route." });
  response.writeHead(200, { "content-type": "application/x-ndjson" });
  // `pipeline` waits for a slow client, and ends the database's cursor if the client leaves.
  await pipeline(async function* () {
    for await (const user of users.stream()) yield `${JSON.stringify(user)}\n`;
  }, response);
}

function send(response: ServerResponse, status: number, body: unknown): void {
  response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
}

const server = createServer(async (request, response) => {
  try {
    await route(new URL(request.url!, "http://localhost"), response);
  } catch (error) {
    if (response.headersSent) response.destroy();
    else if (error instanceof NoResultError) send(response, 404, { error: "No such user." });
    else if (error instanceof InvalidCursorError || error instanceof InvalidArgumentError) {
      send(response, 400, { error: error.message });
    } else {
      console.error(error);
      send(response, 500, { error: "Something went wrong." });
    }
  }
});
server.listen(Number(process.env["PORT"] ?? 0), "127.0.0.1", () => {
  console.log(`Listening on http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
