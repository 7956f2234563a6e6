// Reads that applications make all day, on large tables, beside hand-written Kysely and the releases.
//
//   BENCH_READS=cursor   Runs only the reads whose names match this regular expression.
//   BENCH_RELEASES=0     Leaves out the releases.
//   BENCH_SQL=1          Prints the statements that each read sends.
//   BENCH_KEEP=name      Keeps the tables for the next run with that name: in a database
//                        `queryset_bench_name`, or for SQLite in such a file in the temporary folder.
//   BENCH_MS=100         How long each contender is timed for, on each read.
import assert from "node:assert/strict";
import { inspect } from "node:util";
import { Kysely, type CompiledQuery, type Dialect } from "kysely";
import { note, sentBy, type DatabaseName } from "../data.ts";
import { TO_MANY, TO_ONE } from "./joins.ts";
import { open } from "./open.ts";
import { ORDERS, PAGES, VIEWS } from "./pages.ts";
import { race, type Entrant } from "./race.ts";
import { setsOf, type Read, type Start } from "./read.ts";
import { printResults, printSummary, type Contender, type Result } from "./report.ts";
import type { Db, Tables } from "./tables.ts";
import { TREES } from "./trees.ts";
import { loadRelease, loadSource, RELEASES, type Library, type Release } from "./versions.ts";

const { BENCH_READS = "", BENCH_RELEASES, BENCH_SQL, BENCH_KEEP } = process.env;

interface Field {
  readonly database: DatabaseName;
  readonly dialect: Dialect;
  readonly db: Db;
  readonly source: Library;
  readonly releases: readonly (readonly [Release, Library])[];
}

const connect = (dialect: Dialect): Db => new Kysely<Tables>({ dialect, log: note });

export async function everyday(databases: readonly DatabaseName[]): Promise<void> {
  const pattern = new RegExp(BENCH_READS, "i");
  const all = [...ORDERS, ...PAGES, ...TO_ONE, ...TO_MANY, ...TREES, ...VIEWS];
  const reads = all.filter(({ name }) => pattern.test(name));
  if (reads.length === 0) throw new Error(`Expected ${pattern} to match the name of a read.`);

  const source = await loadSource();
  const names = BENCH_RELEASES === "0" ? [] : (Object.keys(RELEASES) as Release[]);
  const releases = await Promise.all(
    names.map(async (name) => [name, await loadRelease(name)] as const),
  );

  const byDatabase = new Map<DatabaseName, Result[]>();
  for (const database of databases) {
    const { dialect, close } = await open(database, BENCH_KEEP);
    const field = { database, dialect, db: connect(dialect), source, releases };
    const results: Result[] = [];
    try {
      for (const read of reads) {
        const reason = read.notOn?.[database];
        if (reason) console.log(`\nSkipped "${read.name}" on ${database}: ${reason}.`);
        else results.push(await measure(read, field));
      }
    } finally {
      await close();
    }
    if (results.length > 0) printResults(database, results);
    byDatabase.set(database, results);
  }
  printSummary(byDatabase);
}

async function measure(
  read: Read,
  { database, dialect, db, source, releases }: Field,
): Promise<Result> {
  const current = (on: Db) => setsOf(source, on, (set: any) => set.assumeUniqueKey());
  const previous = await read.previous?.(current(db));
  const start: Start = { cursor: previous?.nextCursor ?? null, last: previous?.items.at(-1) };

  let breaksTies = false as boolean;
  const expected = await read.hand(db, {
    ...start,
    database,
    get ties() {
      breaksTies = true;
      return "asc" as const;
    },
  });
  assert.ok(
    Array.isArray(expected) ? expected.length > 0 : expected,
    `"${read.name}" found nothing`,
  );

  const differs = breaksTies && database === "mysql";
  const byHand = (ties: "asc" | "desc") => () => read.hand(db, { ...start, database, ties });
  const entrants: Partial<Record<Contender, Entrant>> = {
    hand: { run: byHand(differs ? "desc" : "asc"), differs, slow: 1000 },
    ...(differs && { sameTies: { run: byHand("asc"), slow: 30 } }),
    warm: { run: () => read.ours(current(db), start), slow: 1000 },
    fresh: { run: () => read.ours(current(connect(dialect)), start), slow: 1000 },
  };
  for (const [name, library] of releases)
    entrants[name] = {
      run: () =>
        read.ours(
          setsOf(library, db, (set) => set),
          start,
        ),
      slow: 150,
    };

  const outcomes = await race(entrants, expected, (name, error) => {
    if (!(name in RELEASES)) console.log(`\n"${read.name}" on ${database}, ${name}: ${error}`);
  });
  for (const name of ["warm", "fresh"] as const)
    if (outcomes[name] === "wrong" || outcomes[name] === "throws") process.exitCode = 1;

  if (BENCH_SQL) {
    for (const name of ["hand", "warm", "fresh"] as const) {
      const sent = await sentBy(() => entrants[name]!.run().catch(() => {}));
      console.log(`\n-- ${read.name}, on ${database}: ${name}\n${sent.map(show).join("\n")}`);
    }
  }
  return { read, outcomes };
}

function show({ sql, parameters }: CompiledQuery): string {
  return `${sql}; -- ${inspect(parameters, { breakLength: Infinity, compact: true })}`;
}
