// The Hydrator on rows from plain `pg`, with no Kysely. Run it with `npx tsx examples/raw-pg.ts`.
import { createHydrator } from "kysely-queryset";
import pg from "pg";
import { startEmbeddedPostgres } from "./support/embedded-postgres.ts";

interface Row {
  id: number;
  name: string;
  book_isbn: string | null;
  book_title: string | null;
  book_published: Date | null;
}

const authors = createHydrator<Row>()
  .fields(["id", "name"])
  .hasMany("books", "book_", (h) =>
    h("isbn").fields(["title", "published"]).orderBy("published", "desc"),
  )
  .orderBy("name");

const server = await startEmbeddedPostgres();
const client = new pg.Client(server.url);
await client.connect();
await client.query(`
  create table authors (id integer, name text);
  create table books (isbn text, author_id integer, title text, published timestamptz);
  insert into authors values (1, 'Grace'), (2, 'Ada');
  insert into books values
    ('1', 1, 'Compilers', '2020-03-01 00:00Z'), ('2', 1, 'Debugging', '2024-09-09 00:00Z');
`);

const { rows } = await client.query<Row>(`
  select id, name, isbn as book_isbn, title as book_title, published as book_published
  from authors left join books on author_id = id
`);
console.dir(await authors.hydrate(rows), { depth: null });

await client.end();
await server.stop();
