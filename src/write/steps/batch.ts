import type { InsertQueryNode, OperationNode, ValueListNode, ValuesNode } from "kysely";
import { nameOfTable } from "../../catalog/facts.ts";
import type { Column } from "../../dialects/writes.ts";
import type { Row } from "../../hydrator/recorded-shape.ts";
import { is } from "../../kysely/inspect.ts";
import { columnNode, parameter, raw } from "../../kysely/nodes.ts";
import { isKeyword } from "../../kysely/raw-sql.ts";
import { UnsupportedOperationError } from "../../shared/errors.ts";
import { looseKeyOf } from "../plan/shortcuts.ts";
import { namedTwice, writtenColumn, type Site } from "../plan/site.ts";
import { show, type Shown } from "../plugins.ts";
import { toNode, type Cell, type PendingRow } from "../rows.ts";
import type { Run } from "../run.ts";
import { needsTransaction, type Session } from "../session.ts";
import { DEFAULT, inStatements } from "../sql/clauses.ts";
import { asOneValue } from "../values.ts";

/** New rows for one table, after its plugins have seen them as one insert. */
export interface InsertBatch extends Shown<InsertQueryNode> {
  readonly site: Site;
  readonly columns: readonly Column[];
  /** A row has nothing for a column that it leaves to its default. */
  readonly rows: readonly Cells[];
}

export type Cells = readonly (OperationNode | undefined)[];

export function batchOf(
  { writes }: Session,
  site: Site,
  given: readonly ReadonlyMap<string, Cell>[],
): InsertBatch {
  const { target } = site;
  const seen = new Set<string>();
  for (const cells of given) for (const name of cells.keys()) seen.add(name);
  const names = [...seen];
  let columns = names.map((name) => site.columns.get(name)!);
  let rows: Cells[] = given.map((cells) =>
    names.map((name, i) => {
      const cell = cells.get(name);
      const node = cell && toNode(writes, cell, columns[i]!);
      // The keyword is no expression, so it could not be worked out ahead as a key may have to be.
      return isKeyword(node, "default") ? undefined : node;
    }),
  );

  const into = {
    kind: "InsertQueryNode",
    into: target.table,
    columns: names.map(columnNode),
  } as const;
  const shown = show<InsertQueryNode>(
    target,
    target.met.length > 0 ? { ...into, values: valuesNode(rows) } : into,
  );
  if (target.met.length > 0) {
    const { values, columns: named = [] } = shown.node;
    const lists = values?.kind === "ValuesNode" ? (values as ValuesNode).values : [];
    if (lists.length !== rows.length) throw lostRows(target.path, rows.length);
    columns = named.map((each) => writtenColumn(site, each.column.name));
    const twice = columns.find((each, i) => columns.indexOf(each) !== i);
    if (twice) throw namedTwice(target.path, twice.name);
    rows = lists.map((row) =>
      is(row, "PrimitiveValueListNode")
        ? row.values.map(parameter)
        : (row as ValueListNode).values.map((cell) =>
            cell.kind === DEFAULT.kind ? undefined : cell,
          ),
    );
  }
  rows = rows.map((row) => row.map((cell, i) => cell && asOneValue(writes, cell, columns[i]!)));
  return { ...shown, site, columns, rows };
}

/** Inserts a batch in as few statements as it takes, and gives all that they return. */
export async function sendBatch(
  session: Session,
  batch: InsertBatch,
  finish: (node: InsertQueryNode) => InsertQueryNode,
): Promise<{ rows: Row[]; count: number | undefined }> {
  const { site, node } = batch;
  const { writes, scope } = session;
  const used = batch.columns.flatMap((_, i) => (batch.rows.some((row) => row[i]) ? [i] : []));
  let columns = used.map((i) => batch.columns[i]!);
  let rows: readonly Cells[] =
    used.length === batch.columns.length
      ? batch.rows
      : batch.rows.map((row) => used.map((i) => row[i]));
  // A row of nothing but defaults has to name some column.
  if (used.length === 0)
    [columns, rows] = [site.table.columns.slice(0, 1), rows.map(() => [undefined])];

  if (writes.defaults && rows.some((row) => row.includes(undefined))) {
    // They are not kept in the catalog, since an old default would be stored with no error.
    const defaults = await writes.defaults(nameOfTable(site.node), (query) => session.rows(query));
    rows = rows.map((row) =>
      row.map((cell, i) => cell ?? defaults.get(columns[i]!.name) ?? raw`null`),
    );
  }
  const empty = finish({
    ...node,
    columns: columns.map(({ name }) => columnNode(name)),
    values: undefined,
  });
  const statements = inStatements(session, site.table, rows, empty);
  if (scope === "none" && statements.length > 1) {
    throw needsTransaction(site.target.path, "the rows take several statements");
  }

  let returned: Row[] = [];
  let count: number | undefined = 0;
  for (const each of statements) {
    const result = await session.send({ ...empty, values: valuesNode(each) });
    await batch.report(result);
    returned = returned.concat(result.rows);
    const affected = result.numAffectedRows;
    count = affected === undefined || count === undefined ? undefined : count + Number(affected);
  }
  return { rows: returned, count };
}

/** The rows of an insert, in the form that Kysely would give them. */
function valuesNode(rows: readonly Cells[]): ValuesNode {
  const values = rows.map((row): ValuesNode["values"][number] =>
    row.every((cell) => is(cell, "ValueNode") && !cell.immediate)
      ? {
          kind: "PrimitiveValueListNode",
          values: row.map((cell) => (cell as ReturnType<typeof parameter>).value),
        }
      : { kind: "ValueListNode", values: row.map((cell) => cell ?? DEFAULT) },
  );
  return { kind: "ValuesNode", values };
}

function lostRows(path: string, count: number): UnsupportedOperationError {
  return new UnsupportedOperationError(
    `Expected plugins to keep the ${count} rows of the insert at ${path}, but one added or ` +
      "removed some, so they cannot be told apart. Use Kysely's insertInto().",
  );
}

/** The places of some rows, in the order that every call sends them. A lone writer may take any. */
export function sendingOrder({ session }: Run, rows: readonly PendingRow[]): number[] {
  const places = rows.map((_, i) => i);
  if (session.writes.concurrency === "one" || rows.length < 2) return places;
  // An upsert in one statement has no ranks, and others have to agree with it where they can.
  const keyOf = looseKeyOf(rows[0]!.branch);
  const loose = rows.map(({ entry }) => keyOf(entry));
  const keys = loose.includes(undefined) ? rows.map(({ rank }) => rank) : loose;
  return places.sort((a, b) => (keys[a]! < keys[b]! ? -1 : keys[a]! > keys[b]! ? 1 : 0));
}
