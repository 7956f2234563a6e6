import type { TableNode } from "kysely";
import { catalogOf, tableId, TABLE, type Catalog, type Topic } from "../catalog/catalog.ts";
import { nameOfTable } from "../catalog/facts.ts";
import { Knowledge, type Lookup } from "../catalog/knowledge.ts";
import type { Table } from "../dialects/writes.ts";
import { aliased, select } from "../kysely/nodes.ts";
import type { Session } from "./session.ts";

export interface KnownTable extends Table {
  readonly hasPrimaryKey: boolean;
}

const WRITTEN_TABLE: Topic<KnownTable> = { name: "written table" };

/** What one call knows of the tables that it writes. It asks where the catalog has no fresh answer. */
export class Tables {
  readonly session: Session;
  readonly #catalog: Catalog;
  readonly #recalled = new Map<string, readonly [TableNode, KnownTable]>();
  /** A migration that changed one table may have changed those that the call has not reached yet. */
  #hasMigrated = false;

  constructor(session: Session) {
    this.session = session;
    this.#catalog = catalogOf(session.context.db);
  }

  async describe(node: TableNode): Promise<KnownTable> {
    const name = nameOfTable(node);
    const known = this.#catalog.find(WRITTEN_TABLE, name);
    if (!known?.isFresh || this.#hasMigrated) return this.#ask(node);
    this.#recalled.set(tableId(name), [node, known.facts]);
    return known.facts;
  }

  /** Asks about the tables that a lookup needs and the catalog lacks. */
  async learn(lookup: Lookup<unknown>): Promise<void> {
    const knowledge = new Knowledge(this.#catalog, { mayAsk: true, mayGuess: () => false });
    knowledge.learns(lookup);
    const names = knowledge.question?.tables ?? [];
    if (names.length === 0) return;
    const { catalog } = this.session.dialect;
    const [row = {}] = await this.session.rows(select([aliased(catalog.question(names), "facts")]));
    catalog.read(row["facts"]).forEach((facts, i) => this.#catalog.keep(TABLE, names[i]!, facts));
  }

  /** Asks again about each table that was taken from the catalog. A migration may have run since. */
  async haveChanged(): Promise<boolean> {
    for (const [node, table] of this.#recalled.values()) {
      if (JSON.stringify(await this.#ask(node)) !== JSON.stringify(table)) this.#hasMigrated = true;
    }
    this.#recalled.clear();
    return this.#hasMigrated;
  }

  async #ask(node: TableNode): Promise<KnownTable> {
    const { session } = this;
    const { catalog, writes } = session.dialect;
    const name = nameOfTable(node);
    const [row = {}] = await session.rows(
      select([aliased(catalog.question([name]), "facts"), aliased(writes.question(name), "more")]),
    );
    const facts = catalog.read(row["facts"])[0]!;
    const told = await writes.describe(row["more"], facts, node, (query) => session.rows(query));
    const table = { ...told, hasPrimaryKey: facts.uniqueKeys.some(({ isPrimary }) => isPrimary) };
    this.#catalog.forget(name);
    if (table.columns.length === 0) return table;
    this.#catalog.keep(TABLE, name, facts);
    this.#catalog.keep(WRITTEN_TABLE, name, table);
    return table;
  }
}
