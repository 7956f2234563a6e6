// Writes the fixtures of one release. They hold what that release made, so copy this folder into a
// checkout of it and run there: POSTGRES_URL=... MYSQL_URL=... npx tsx test/release/record.ts
import { deepStrictEqual } from "node:assert";
import { writeFileSync } from "node:fs";
import { Kysely } from "kysely";
import * as library from "kysely-queryset";
import manifest from "../../package.json" with { type: "json" };
import { createScratch } from "../support/servers.ts";
import { declaredExports } from "./exports.ts";
import { methods } from "./methods.ts";
import { fixtureUrl, RELEASES } from "./releases.ts";

const release = RELEASES.find(({ version }) => manifest.version.startsWith(`${version}.`));
if (!release) throw new Error(`Add version ${manifest.version} to releases.ts first.`);
const { version, cursorCases, rowCases } = release;

function write(name: string, value: object) {
  const json = JSON.stringify(value);
  deepStrictEqual(JSON.parse(json), value, "JSON must keep every value's type");
  writeFileSync(fixtureUrl(version, name), json);
}

/** The cursor at each entity, and one that includes the last. */
async function walk(set: any) {
  const ids: number[] = [];
  const cursors: string[] = [];
  for (let after = null; ids.length === 0 || after;) {
    const page: any = await set.executeCursorPage({ limit: 1, after });
    ids.push(page.items[0].id);
    cursors.push(page.nextCursor ?? page.previousCursor);
    after = page.nextCursor;
  }
  const empty = await set.executeCursorPage({ limit: 1, after: cursors.at(-1) });
  return { ids, cursors, inclusive: empty.previousCursor };
}

for (const dialect of ["sqlite", "postgres", "mysql"]) {
  const scratch = await createScratch(dialect);
  const db = new Kysely<any>({ dialect: scratch.connect(1) });
  const cursors: Record<string, object> = {};
  const rows: Record<string, object> = {};
  try {
    for (const [name, make] of cursorCases(dialect)) cursors[name] = await walk(await make(db));
    for (const [name, make] of rowCases) {
      // Only MySQL has a limit between the lengths of these names.
      if (name.includes("MySQL") && dialect !== "mysql") continue;
      const set = await make(db);
      rows[name] = { rows: await set.toQuery().execute(), entities: await set.execute() };
    }
    write(dialect, { cursors, rows });
    const values = Object.keys(library);
    write("api", { values, declared: declaredExports(), methods: methods(db) });
  } finally {
    await scratch.drop();
  }
}
