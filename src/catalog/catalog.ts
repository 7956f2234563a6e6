import { dialectIdentity } from "../kysely/internals.ts";
import type { Db } from "../record/level.ts";
import type { TableFacts, TableName } from "./facts.ts";

/** After this long an answer is asked for again, so that a migration needs no restart. */
const FRESH_MS = 60_000;

/** A schema for each tenant makes any number of tables, so the oldest answers are dropped. */
const MAX_ENTRIES = 2000;

/** An answer, and whether it is recent enough to be trusted without asking again. */
export interface Answer<Facts> {
  readonly facts: Facts;
  readonly isFresh: boolean;
}

/** One kind of question that a database is asked. `Facts` is the type of its answer. */
export interface Topic<Facts> {
  readonly name: string;
  /** Never set. It ties the topic to its answer's type. */
  readonly facts?: Facts;
}

/** A table's columns, keys and indexes. */
export const TABLE: Topic<TableFacts> = { name: "table" };

/** Whether some function of a name can give several rows. It is kept as if that named a table. */
export const SET_RETURNING: Topic<boolean> = { name: "set-returning" };

/** Set where asking about a table failed, so that reads do without for a while. */
export const UNANSWERED: Topic<true> = { name: "unanswered" };

interface Entry {
  readonly expires: number;
  readonly facts: unknown;
}

/** What one database has said about its tables. It sends nothing itself. */
export class Catalog {
  readonly #entries = new Map<string, Map<Topic<unknown>, Entry>>();

  find<Facts>(topic: Topic<Facts>, table: TableName): Answer<Facts> | undefined {
    const entry = this.#entries.get(tableId(table))?.get(topic);
    return entry && { facts: entry.facts as Facts, isFresh: Date.now() < entry.expires };
  }

  keep<Facts>(topic: Topic<Facts>, table: TableName, facts: Facts): void {
    const id = tableId(table);
    const topics = this.#entries.get(id) ?? new Map<Topic<unknown>, Entry>();
    this.#entries.delete(id);
    this.#entries.set(id, topics.set(topic, { facts, expires: Date.now() + FRESH_MS }));
    if (this.#entries.size > MAX_ENTRIES) this.#entries.delete(this.#entries.keys().next().value!);
  }

  /** Drops all that is known of a table, or of every table. */
  forget(table?: TableName): void {
    if (table) this.#entries.delete(tableId(table));
    else this.#entries.clear();
  }
}

const catalogs: WeakMap<object, Catalog> = new WeakMap();

/** The catalog that a Kysely instance shares with its transactions and other handles. */
export function catalogOf(db: Db): Catalog {
  const database = dialectIdentity(db);
  let catalog = catalogs.get(database);
  if (!catalog) catalogs.set(database, (catalog = new Catalog()));
  return catalog;
}

export function tableId({ schema, name }: TableName): string {
  return schema === undefined ? name : `${schema}\0${name}`;
}
