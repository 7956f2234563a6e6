import type { OperationNode } from "kysely";
import type { Writes } from "../../dialects/writes.ts";
import type { Row } from "../../hydrator/recorded-shape.ts";
import { tableName } from "../../kysely/inspect.ts";
import { aliased, and, flag, select } from "../../kysely/nodes.ts";
import { among } from "../choose/selects.ts";
import type { Branch } from "../plan/branch.ts";
import { hiddenByFilters, type PendingRow } from "../rows.ts";
import type { Run } from "../run.ts";
import { pastSnapshot } from "../snapshot.ts";
import { canCorrelate, passes, visibility } from "../sql/filter.ts";
import { idText, type RowId } from "../sql/identity.ts";

// A call fails if the set cannot see a row that it made, such as one for another tenant. Where it
// can, the insert itself tells. Otherwise a select does, once everything has been written.

const PASSES = "$$passes";

export async function confirmVisible({ session, rows }: Run, branch: Branch): Promise<void> {
  const { site, filter } = branch;
  const { identity, qualifier, source, table } = site;
  const made = rows
    .of(branch)
    .filter(
      ({ state, entry, isConfirmed }) => state === "new" && entry.role !== "gone" && !isConfirmed,
    );
  if (made.length === 0) return;
  // A trigger may have changed a row's fingerprint.
  const byKey = table.changesAfter.includes("insert");
  const textOf = (id: RowId): string => (byKey ? identity.keyText(id) : idText(id));

  const stored = made.map((row) => row.stored!);
  const where = [among(site, stored, byKey), ...visibility(filter!)];
  const query = select(identity.select(qualifier), { from: source, where });
  const found = await session.rows(pastSnapshot(session, query));
  const visible = new Set(found.map((row) => textOf(identity.read(row))));
  const hidden = made.find((row) => !visible.has(textOf(identity.of(row.stored!))));
  if (hidden) throw hiddenByFilters(hidden);
}

/** Holds for a row that the set can see, in an insert, which gives its table no alias. */
export function visibleInInsert(
  writes: Writes,
  { site, filter }: Branch,
): OperationNode | undefined {
  if (!writes.upserts.namesKey) return site.source === site.node ? and(filter!.own) : undefined;
  const qualifier = tableName(site.node);
  return canCorrelate(filter!.set) ? passes(filter!.set, { ...site, qualifier }) : undefined;
}

/** What an insert has to return for `confirmReturned`. */
export function verdictOn(isVisible: OperationNode | undefined): OperationNode[] {
  return isVisible ? [aliased(flag(isVisible), PASSES)] : [];
}

/** Takes the verdict off each returned row. */
export function confirmReturned(rows: readonly PendingRow[], returned: readonly Row[]): void {
  for (const [i, row] of rows.entries()) {
    if (!Number(returned[i]![PASSES])) throw hiddenByFilters(row);
    Reflect.deleteProperty(returned[i]!, PASSES);
    row.isConfirmed = true;
  }
}
