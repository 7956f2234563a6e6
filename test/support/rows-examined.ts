import type { Database } from "better-sqlite3";
import { CompiledQuery, sql } from "kysely";
import { dialect, needs, type openDatabase } from "./database.ts";

type Scratch = Pick<
  Awaited<ReturnType<typeof openDatabase<any>>>,
  "bare" | "client" | "compiled" | "openPool"
>;

/**
 * Makes a function that runs something, and gives how many rows of some tables the database looked
 * at for it. The statements are sent a second time to be counted, so they must only read.
 */
export function rowCounter(scratch: Scratch, tables: readonly string[]) {
  const count = { postgres: explained, mysql: handled, sqlite: visited }[dialect]!(scratch, tables);
  return async (run: () => Promise<unknown>): Promise<number> => {
    needs("userFunctions");
    const before = scratch.compiled.length;
    await run();
    let total = 0;
    for (const query of scratch.compiled.slice(before)) total += await count(query);
    return total;
  };
}

const raw = (query: CompiledQuery, prefix = "") =>
  CompiledQuery.raw(prefix + query.sql, [...query.parameters]);

function explained({ bare }: Scratch, tables: readonly string[]) {
  return async (query: CompiledQuery) => {
    const { rows } = await bare.executeQuery<object>(raw(query, "explain (analyze, format json) "));
    const [plan] = Object.values(rows[0]!);
    let total = 0;
    JSON.parse(typeof plan === "string" ? plan : JSON.stringify(plan), (_, step) => {
      if (!tables.includes(step?.["Relation Name"])) return step;
      total += (step["Actual Rows"] + (step["Rows Removed by Filter"] ?? 0)) * step["Actual Loops"];
      return step;
    });
    return total;
  };
}

/** Each session counts its reads. MariaDB also counts them without those of temporary tables. */
function handled({ openPool }: Scratch) {
  const single = openPool(1).withoutPlugins();
  async function soFar() {
    const status = await sql<{ Variable_name: string; Value: string }>`
      show session status where variable_name = 'Rows_read' or variable_name like 'Handler_read%'
    `.execute(single);
    const exact = status.rows.filter((row) => row.Variable_name === "Rows_read");
    return (exact.length > 0 ? exact : status.rows).reduce(
      (sum, row) => sum + Number(row.Value),
      0,
    );
  }
  return async (query: CompiledQuery) => {
    const before = await soFar();
    await single.executeQuery(raw(query));
    return (await soFar()) - before;
  };
}

/** SQLite reports no counts, so each table is hidden behind a view that calls a function on its rows. */
function visited({ client }: Scratch, tables: readonly string[]) {
  return async (query: CompiledQuery) => {
    const database = client as Database;
    let visits = 0;
    database.function("visit", (_rowid: unknown) => ++visits);
    for (const name of tables)
      database.exec(`create temp view ${name} as select * from main.${name} where visit(rowid)`);
    try {
      database.prepare(query.sql).all(...query.parameters);
    } finally {
      for (const name of tables) database.exec(`drop view temp.${name}`);
    }
    return visits;
  };
}
