// `npm run bench` runs everything; `npm run bench -- reads postgres` runs a part.
import { cpus } from "node:os";
import { SERVERS } from "../test/support/servers.ts";
import { cliffs } from "./cliffs.ts";
import { converting } from "./codecs.ts";
import { compiling } from "./compiling.ts";
import type { DatabaseName } from "./data.ts";
import { everyday } from "./everyday/everyday.ts";
import { growth } from "./growth.ts";
import { hydration } from "./hydration.ts";
import { memory } from "./memory.ts";
import { cursors, paging } from "./paging.ts";
import { reads } from "./reads.ts";
import { relations, trees } from "./relations.ts";
import { shards } from "./shards.ts";
import { bulkInsert } from "./writes/bulk.ts";
import { writeGrowth } from "./writes/growth.ts";
import { saves } from "./writes/saves.ts";
import { singleWrites } from "./writes/single.ts";

const ALL: readonly DatabaseName[] = ["postgres", "sqlite", "mysql"];
const SECTIONS: Readonly<Record<string, () => Promise<void>>> = {
  everyday: () => everyday(available(ALL, "everyday")),
  reads: () => onEach(["postgres", "sqlite"], reads),
  cliffs: () => onEach(["postgres", "sqlite"], cliffs),
  shards: () => onEach(["postgres"], shards),
  memory: () => onEach(["postgres", "sqlite"], memory),
  relations: () => onEach(ALL, relations),
  trees: () => onEach(ALL, trees),
  codecs: () => onEach(ALL, converting),
  writes: () => onEach(ALL, singleWrites),
  saves: () => onEach(ALL, saves),
  bulk: () => onEach(ALL, bulkInsert),
  "write-growth": () => onEach(ALL, writeGrowth),
  hydration,
  compiling,
  growth,
  paging: () => onEach(ALL, paging),
  cursors: () => onEach(ALL, cursors),
};

const asked = process.argv.slice(2);
const known = [...Object.keys(SECTIONS), ...ALL];
const stray = asked.find((name) => !known.includes(name));
if (stray) throw new Error(`Expected some of ${known.join(", ")}, but got "${stray}".`);

function chosen(name: string, among: readonly string[]): boolean {
  return asked.includes(name) || !among.some((each) => asked.includes(each));
}

/** The databases that were asked for, without those that have no server. */
function available(databases: readonly DatabaseName[], section: string): DatabaseName[] {
  return databases.filter((database) => {
    if (!chosen(database, ALL)) return false;
    if (database === "sqlite" || SERVERS[database]) return true;
    console.log(`\nSkipped ${section} on ${database}: set ${database.toUpperCase()}_URL.`);
    return false;
  });
}

async function onEach(
  databases: readonly DatabaseName[],
  run: (database: DatabaseName) => Promise<void>,
): Promise<void> {
  for (const database of available(databases, run.name)) await run(database);
}

console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0]?.model}`);
for (const [name, run] of Object.entries(SECTIONS)) {
  if (chosen(name, Object.keys(SECTIONS))) await run();
}
