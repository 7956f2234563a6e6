import assert from "node:assert/strict";
import { CompiledQuery, sql } from "kysely";
import { jsonArrayFrom } from "kysely/helpers/postgres";
import { querySet } from "../dist/index.js";
import { SERVERS } from "../test/support/servers.ts";
import { createTable, inScratch, sentBy, type Untyped } from "./data.ts";
import { medians, printTable, ratio } from "./measure.ts";

const SHARDS = 4;
const PARENTS = 40_000;

/** Children in hash partitions that are foreign tables, each in another database of the same server. */
export async function shards(): Promise<void> {
  const nest = (opened: Untyped[]): Promise<void> =>
    opened.length > SHARDS ? measure(opened) : inScratch("postgres", (db) => nest([...opened, db]));
  await nest([]);
}

async function measure([db, ...remotes]: Untyped[]): Promise<void> {
  await partition(db!, remotes);
  const typed: any = db;
  const columns = ["id", "parentId"];
  const start: any = querySet(db!);
  const kids = start.selectAs("kid", typed.selectFrom("kids").select(columns));
  const parents = start.selectAs("parent", typed.selectFrom("parents").select("id")).limit(20);
  const joined = (nested: unknown) =>
    parents.leftJoinMany("kids", nested, "kids.parentId", "parent.id");
  const forms = {
    jsonArrayFrom: typed
      .selectFrom("parents")
      .select("id")
      .select((eb: any) =>
        jsonArrayFrom(
          eb
            .selectFrom("kids")
            .select(columns)
            .whereRef("parentId", "=", "parents.id")
            .orderBy("id"),
        ).as("kids"),
      )
      .orderBy("id")
      .limit(20),
    "A join": joined(kids),
    "A join with a limit for each parent": joined(kids.limit(1000)),
    "A set as an attach": parents.attachMany("kids", kids, { matchChild: "parentId" }),
  };

  const expected = await forms.jsonArrayFrom.execute();
  const runs = Object.entries<any>(forms).map(([name, form]) => [name, () => form.execute()]);
  const ms = await medians(Object.fromEntries(runs));
  const rows = [];
  for (const [name, form] of Object.entries<any>(forms)) {
    assert.deepEqual(await form.execute(), expected);
    const sent = await sentBy(() => form.execute());
    rows.push({
      Form: name,
      "Rows from the shards": await pulled(db!, sent),
      Time: ratio(ms[name]!, ms["jsonArrayFrom"]!),
    });
  }
  printTable("A page of 20 with 200,000 children on four postgres_fdw shards", rows);
}

async function partition(db: Untyped, remotes: readonly Untyped[]): Promise<void> {
  const { hostname, port, username, password } = new URL(SERVERS.postgres!);
  await createTable(db, "postgres", "parents", PARENTS, {});
  await sql`create extension postgres_fdw`.execute(db);
  await sql`create table kids (id integer, "parentId" integer) partition by hash ("parentId")`.execute(
    db,
  );
  for (const [i, remote] of remotes.entries()) {
    const { rows } = await sql<{ name: string }>`select current_database() as name`.execute(remote);
    const server = sql.id(`shard${i}`);
    const [host, at, name] = [hostname, port || "5432", rows[0]!.name].map((each) => sql.lit(each));
    await sql`create table kids (id integer primary key, "parentId" integer); create index on kids ("parentId")`.execute(
      remote,
    );
    await sql`
      create server ${server} foreign data wrapper postgres_fdw options (host ${host}, port ${at}, dbname ${name}, batch_size '1000');
      create user mapping for current_user server ${server} options (user ${sql.lit(username)}, password ${sql.lit(password)});
      create foreign table ${sql.id(`kids${i}`)} partition of kids
        for values with (modulus ${sql.lit(SHARDS)}, remainder ${sql.lit(i)}) server ${server} options (table_name 'kids')
    `.execute(db);
  }
  await sql`insert into kids select n, n % ${sql.lit(PARENTS)} + 1 from generate_series(1, 200000) as n`.execute(
    db,
  );
  for (const each of [...remotes, db]) await sql`analyze kids`.execute(each);
}

/** How many rows the foreign scans of some statements fetch. */
async function pulled(db: Untyped, queries: readonly CompiledQuery[]): Promise<number> {
  let total = 0;
  for (const { sql: text, parameters } of queries) {
    const { rows } = await db.executeQuery(
      CompiledQuery.raw(`explain (analyze, format json) ${text}`, [...parameters]),
    );
    JSON.stringify(rows, (_, step) => {
      if (step?.["Node Type"] === "Foreign Scan")
        total += step["Actual Rows"] * step["Actual Loops"];
      return step;
    });
  }
  return total;
}
