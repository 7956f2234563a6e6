// Streams 1,000,000 flat rows, which together would not fit the heap that this is given.
import { Kysely, sql } from "kysely";
import { querySet } from "kysely-queryset";
import { createScratch } from "../support/servers.ts";

const scratch = await createScratch(process.argv[2]!);
const db = new Kysely<{ numbers: { id: number; filler: string } }>({ dialect: scratch.connect(1) });
await sql`create table numbers (id integer primary key, filler varchar(100))`.execute(db);
for (let start = 0; start < 50_000; start += 5000) {
  const rows = Array.from({ length: 5000 }, (_, i) => ({ id: start + i, filler: "x".repeat(100) }));
  await db.insertInto("numbers").values(rows).execute();
}

const numbers = querySet(db).selectAs("number", db.selectFrom("numbers").select(["id", "filler"]));
const set = numbers.crossJoinMany("others", numbers.where("id", "<", 20));
let parents = 0;
let children = 0;
for await (const { id, others } of set.stream(500)) {
  if (id === parents) parents++;
  children += others.length;
}
console.log(`${parents} ${children}`);
await scratch.drop();
