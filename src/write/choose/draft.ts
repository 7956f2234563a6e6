import type { OperationNode, RawNode } from "kysely";
import type { Column } from "../../dialects/writes.ts";
import type { Session } from "../session.ts";
import type { Filter } from "../sql/filter.ts";
import { idText, type Stored } from "../sql/identity.ts";
import { among, idsWhere, lockRows, reachesOthers } from "./selects.ts";

export interface Choice {
  readonly filter: Filter;
  /** Further conditions that the write will have. */
  readonly added: readonly OperationNode[];
  readonly isDelete: boolean;
  /** If given, the rows are locked and these columns of them are read. The identity is first. */
  readonly wanted: readonly Column[] | undefined;
}

/** The `where` of a write, while it is narrowed down to the rows that a set chooses. */
export class Draft {
  readonly session: Session;
  readonly choice: Choice;
  /** The lock that the write itself would take, if it is needed and may be taken ahead. */
  readonly lock: RawNode | undefined;
  rows: readonly Stored[] | undefined;
  /**
   * A fingerprint changes under a concurrent writer, and a view's may differ at each read. So it is
   * used only once the key and the filters have been seen to reach other rows too.
   */
  byKey: boolean = true;
  conditions: () => readonly OperationNode[];

  constructor(session: Session, choice: Choice, lock: RawNode | undefined) {
    this.session = session;
    this.choice = choice;
    this.lock = lock;
    this.conditions = () => choice.filter.own;
  }

  get where(): OperationNode[] {
    const { site } = this.choice.filter;
    return [...(this.rows ? [among(site, this.rows, this.byKey)] : []), ...this.conditions()];
  }

  /** With one row to spare, it still shows whether others are reached. */
  get limit(): number | undefined {
    return this.rows && this.session.writes.scansInOrder ? this.rows.length + 1 : undefined;
  }

  /** Reads and locks what the `where` reaches, which has to be among the `rows`. */
  async claim(limit: number | undefined = this.limit): Promise<Stored[]> {
    const { session, rows, lock } = this;
    const { filter, added, wanted } = this.choice;
    const { site, own } = filter;
    const { identity } = site;
    const columns = wanted ?? identity.columns;
    const locking = { lock, limit, isListed: rows !== undefined };
    const locked = await lockRows(session, filter, columns, [...added, ...this.where], locking);
    if (!rows) return locked;
    // An added condition may have left out one of ours, and so made room for another.
    const textOf = (row: Stored): string =>
      added.length > 0 ? idText(identity.of(row)) : identity.keyText(identity.of(row));
    if (isWithin(locked.map(textOf), rows.map(textOf))) return locked;
    if (!this.byKey || !identity.hasFingerprint) throw reachesOthers(site);
    this.byKey = false;
    const there = await idsWhere(session, site, [among(site, rows, false), ...own], true);
    if (there.length < rows.length) throw reachesOthers(site);
    return this.claim();
  }
}

/** Whether no text is in one list more often than in the other. */
function isWithin(some: readonly string[], all: readonly string[]): boolean {
  const left = new Map<string, number>();
  for (const text of all) left.set(text, (left.get(text) ?? 0) + 1);
  for (const text of some) left.set(text, (left.get(text) ?? 0) - 1);
  return [...left.values()].every((count) => count >= 0);
}
