import type { OperationNode, SelectQueryNode, TableNode } from "kysely";
import type { Column } from "../../dialects/writes.ts";
import { exposedName, is, tableName, unaliased } from "../../kysely/inspect.ts";
import { select } from "../../kysely/nodes.ts";
import { arePure } from "../../plugins/known.ts";
import { findAttached } from "../../record/collections.ts";
import { InvalidArgumentError, MissingColumnError } from "../../shared/errors.ts";
import { show } from "../plugins.ts";
import { Identity } from "../sql/identity.ts";
import type { KnownTable, Tables } from "../tables.ts";
import { cannotWrite, type Target } from "./target.ts";

/** A target, with what the database says of its table. */
export interface Site {
  readonly target: Target;
  /** The table in the database's names, and the same under the alias that the base query gives it. */
  readonly node: TableNode;
  readonly source: OperationNode;
  readonly qualifier: string;
  readonly table: KnownTable;
  readonly identity: Identity;
  /** The column for each of the user's names that the call uses. */
  readonly columns: ReadonlyMap<string, Column>;
  /** Finds a column by the database's name for it. */
  find(name: string | undefined): Column | undefined;
}

/** `names` has each column that the call uses, with the place to blame if there is none such. */
export async function locate(
  tables: Tables,
  target: Target,
  names: ReadonlyMap<string, string>,
): Promise<Site> {
  const { base, met, keys, path } = target;
  const { dialect, writes } = tables.session;
  const all = [...new Set([...keys, ...names.keys()])];
  const probe = arePure(met) ? select([], { from: base.from!.froms[0] }) : base;
  const shown = show(target, probe, all);
  const source = firstTable(shown.node, path);
  const node = unaliased(source) as TableNode;
  const table = await tables.describe(node);
  if (table.columns.length === 0) throw noSuchTable(target);

  const find = (name: string | undefined): Column | undefined =>
    table.columns.find((each) => each.name === name) ??
    (dialect.caseSensitive
      ? undefined
      : table.columns.find((each) => each.name.toLowerCase() === name?.toLowerCase()));
  const columns = new Map<string, Column>();
  for (const name of all) {
    const found = find(shown.toDatabase(name));
    if (!found) throw noSuchColumn(target, names.get(name) ?? path, name);
    if ([...columns.values()].includes(found)) throw namedTwice(names.get(name) ?? path, name);
    columns.set(name, found);
  }
  const keyColumns = keys.map((key) => columns.get(key)!);
  const identity = new Identity(writes, table, keyColumns, path);
  return { target, node, source, qualifier: exposedName(source)!, table, identity, columns, find };
}

/** The column that a write names once plugins have seen it. They may have added it. */
export function writtenColumn({ target, find }: Site, name: string): Column {
  const found = find(name);
  if (!found) throw noSuchColumn(target, target.path, name);
  return found;
}

/** Letter case and plugins give a column several spellings, and SQLite takes any one of them. */
export function namedTwice(place: string, name: string): InvalidArgumentError {
  return new InvalidArgumentError(
    `Expected one value for "${name}" at ${place}, but it is named twice. Spell it one way, ` +
      "and leave it out where a join or a plugin fills it in.",
  );
}

/** A plugin may have wrapped the query, or its table, in a subquery. */
function firstTable(query: SelectQueryNode, path: string): OperationNode {
  const source = query.from?.froms[0];
  const inner = source && unaliased(source);
  if (is(inner, "SelectQueryNode")) return firstTable(inner, path);
  if (is(inner, "TableNode")) return source!;
  throw cannotWrite(path, "a plugin took the table out of the query");
}

function noSuchTable({ table, path }: Target): InvalidArgumentError {
  return new InvalidArgumentError(
    `Expected the table "${tableName(table)}" of ${path} to exist, but the database does not ` +
      "know it. Check its name and its schema.",
  );
}

/** It lists no columns, since the message may reach a client, and the set may hide some. */
function noSuchColumn({ level, table }: Target, place: string, name: string): MissingColumnError {
  const advice = level.joins.some(({ key }) => key === name)
    ? "is a join that is not writable. Call writable() on its set, or leave it out"
    : findAttached(level, name)
      ? "is an attach, which takes no values. Leave it out"
      : "is not one. Correct its name, or leave it out";
  return new MissingColumnError(
    `Expected "${name}" at ${place} to be a column of the table "${tableName(table)}", but ` +
      `${place}.${name} ${advice}.`,
  );
}
