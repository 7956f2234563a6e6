import type { TableNode } from "kysely";
import { tableName } from "../kysely/inspect.ts";
import { checkFunction, checkObject } from "../shared/arguments.ts";
import { InvalidArgumentError } from "../shared/errors.ts";
import type { Codec } from "./codec.ts";
import type { Conversion } from "./conversion.ts";

/** What is known of the columns of a table, or of those that a query selects. */
export interface Columns {
  readonly known: readonly Column[];
  /** Whether there may be others, as there are in any real table. */
  readonly isOpen: boolean;
}

export interface Column {
  readonly name: string;
  readonly conversion: Conversion | undefined;
  /** Whether the name is from the plugin's declarations, and not from the query. */
  readonly isDeclared?: boolean;
  readonly entity?: Entity | undefined;
}

/** The entity that a column of a set's flat rows belongs to. */
export interface Entity {
  /** Its key columns. Where all are null, the row has no such entity. */
  readonly keys: readonly string[];
  /** Those of its ancestors, and then its own. */
  readonly path: readonly string[];
}

export const UNKNOWN: Columns = { known: [], isOpen: true };

/**
 * Of two columns with one name, a driver's row keeps the last. `isRenamed` says that the name may
 * have been through `CamelCasePlugin` when the column's has not, or the other way round.
 */
export function findNamed(
  { known }: Columns,
  name: string,
  isRenamed: boolean,
): Column | undefined {
  const exact = known.findLast((each) => each.name === name);
  if (!isRenamed) return exact;
  return known.findLast(
    (each) =>
      each === exact ||
      // Names from one place are spelled one way, so there `a1` and `a_1` are two columns.
      ((!exact || exact.isDeclared !== each.isDeclared) && areRespelled(each.name, name)),
  );
}

/**
 * Whether `CamelCasePlugin` could make one name of the other. Kysely does not tell a plugin which
 * others there are, so this allows for all of its options.
 */
export function areRespelled(a: string, b: string): boolean {
  return lettersOf(a) === lettersOf(b);
}

const letters: Map<string, string> = new Map();

/** Names can come from requests, so only so many are remembered. */
const MAX_REMEMBERED = 10_000;

function lettersOf(name: string): string {
  let result = letters.get(name);
  if (result !== undefined) return result;
  if (letters.size > MAX_REMEMBERED) letters.clear();
  letters.set(name, (result = name.toLowerCase().replaceAll("_", "")));
  return result;
}

/** The declared columns of each table, under `table` or `schema.table`. */
export type Tables = ReadonlyMap<string, Columns>;

export function toTables(given: unknown): Tables {
  const tables = Object.entries(checkObject("the columns of a HydratePlugin", given));
  return new Map(tables.map(([table, columns = {}]) => [table, toColumns(table, columns)]));
}

function toColumns(table: string, given: unknown): Columns {
  const known = Object.entries(checkObject(`the codecs of ${table}`, given)).map(
    ([name, codec]): Column => {
      const place = `${table}.${name}`;
      const { fromDriver, toDriver } = checkObject(`the codec of ${place}`, codec);
      checkFunction(`fromDriver in the codec of ${place}`, fromDriver);
      checkFunction(`toDriver in the codec of ${place}`, toDriver);
      const declared = { codec: codec as Codec<unknown>, place };
      return { name, conversion: { declared, maps: [] }, isDeclared: true };
    },
  );
  return { known, isOpen: true };
}

export function renameTables(tables: Tables, rename: (name: string) => string): Tables {
  return new Map(
    Array.from(tables, ([table, { known }]) => [
      table.split(".").map(rename).join("."),
      { known: known.map((each) => ({ ...each, name: rename(each.name) })), isOpen: true },
    ]),
  );
}

/** A table declared with no schema is that table in any, since `withSchema` may have moved it. */
export function declaredColumns(tables: Tables, node: TableNode, isRenamed: boolean): Columns {
  const find = (name: string): Columns | undefined => {
    const exact = tables.get(name);
    if (exact || !isRenamed) return exact;
    for (const [table, columns] of tables) if (areRespelled(table, name)) return columns;
    return undefined;
  };
  const { schema } = node.table;
  const found = (schema && find(`${schema.name}.${tableName(node)}`)) ?? find(tableName(node));
  if (found) return found;
  for (const table of tables.keys()) checkSpelling(table.split(".").at(-1)!, tableName(node));
  return UNKNOWN;
}

/**
 * Refuses `isOn` where `is_on` was declared. They may be two names, or one that a later
 * `CamelCasePlugin` has yet to change, and Kysely does not say whether there is such a plugin.
 */
export function checkSpelling(declared: string, used: string): void {
  if (!declared.includes("_") || used.includes("_") || !areRespelled(declared, used)) return;
  throw new InvalidArgumentError(
    `Expected a HydratePlugin to spell names as queries do, but it declares "${declared}" and a ` +
      `query has "${used}". Declare it as "${used}". If they are two names, declare both.`,
  );
}

/** The declarations of several plugins. Where two declare one column, the first counts. */
export function mergeTables(all: readonly Tables[]): Tables {
  if (all.length === 1) return all[0]!;
  const merged = new Map<string, Columns>();
  for (const [table, { known }] of all.flatMap((tables) => [...tables]))
    merged.set(table, { known: [...known, ...(merged.get(table)?.known ?? [])], isOpen: true });
  return merged;
}
