import type { OperationNode } from "kysely";
import type { Column, WriteKind, Writes } from "../../dialects/writes.ts";
import { is, tableName } from "../../kysely/inspect.ts";
import { aliased, column } from "../../kysely/nodes.ts";
import { hasOwnLimit, mayHaveSubquery } from "../../kysely/raw-sql.ts";
import { arePure } from "../../plugins/known.ts";
import { loadedJoins } from "../../resolve/level.ts";
import { askedOrder } from "../../resolve/orders.ts";
import { storedForm } from "../plugins.ts";
import type { Change } from "../sql/change.ts";
import { isSame } from "../sql/clauses.ts";
import {
  canCorrelate,
  namesUsedIn,
  ownColumn,
  pinnedKey,
  readsTableAlone,
  type Filter,
} from "../sql/filter.ts";
import { isNull } from "../values.ts";
import { matchKeyOf, mayInsert, type Branch } from "./branch.ts";
import { isField, matchByOf, type Entry } from "./input.ts";
import type { Request } from "./plan.ts";
import { equated } from "./relation.ts";

// When fewer statements are known to give the same answer.

const KINDS: Readonly<Record<Request["call"], readonly WriteKind[]>> = {
  insert: ["insert"],
  update: ["update"],
  upsert: ["insert", "update"],
  delete: ["delete"],
};

/** The set's columns for a `returning`, if those rows are just what a read would give. */
export function returnedColumns(
  { call, set }: Request,
  { site }: Branch,
  filter: Filter | undefined,
  change: Change | undefined,
): OperationNode[] | undefined {
  const { root } = set;
  const { table, node } = site;
  const kinds = KINDS[call];
  if (!table.returns.includes(kinds[0]!) || change?.node.returning) return undefined;
  if (loadedJoins(root).length > 0 || !readsTableAlone(set, site)) return undefined;
  if (call === "delete") {
    // What is attached may be deleted along.
    if (root.recorded.shape.fields.some(({ kind }) => kind === "attached")) return undefined;
  } else if (kinds.some((kind) => table.changesAfter.includes(kind))) return undefined;

  if (filter && !pinnedKey(filter) && !sortsByIntegers(filter)) return undefined;
  // A cascade from one row may change another before or after that is returned.
  const own = tableName(node).toLowerCase();
  const refersToItself = table.foreignKeys.some((key) => key.table.toLowerCase() === own);
  const mayCascade =
    call === "delete"
      ? !set.dialect.writes.cascadesLast
      : change?.columns.some((each) => table.uniqueKeys.some((key) => key.includes(each)));
  if (filter && !pinnedKey(filter) && mayCascade && (refersToItself || !table.isPlain)) {
    return undefined;
  }

  const columns: OperationNode[] =
    root.base.starAt === undefined ? [] : [{ kind: "SelectAllNode" }];
  for (const { column: name, flat } of root.outputs) {
    const found = root.aggregates.length === 0 && ownColumn(set, site, name);
    if (!found) return undefined;
    // SQLite would name a bare `rowid` after the column that stands for it.
    const isNamed = found.name === flat && !/rowid/i.test(flat);
    columns.push(isNamed ? column(undefined, flat) : aliased(column(undefined, found.name), flat));
  }
  return columns;
}

/** `returning` has no order, and only whole numbers are sure to sort here as they do in SQL. */
function sortsByIntegers({ set, site }: Filter): boolean {
  return askedOrder(set.root, false).every((order) => {
    const own = ownColumn(set, site, order.column);
    if (own?.kind !== "integer" || own.type.startsWith("bit")) return false;
    // A view does not say which columns can be null, but a null key is an error wherever it sorts.
    return !own.nullable || (site.table.isView && site.identity.setKeys.includes(own));
  });
}

/** Whether no written row can have a null key, which would be an error after the write. */
export function hasSureKeys({ site, input }: Branch, filter: Filter | undefined): boolean {
  return site.target.keys.every((name) => {
    const own = site.columns.get(name)!;
    const given = input.entries[0]!.values.get(name);
    if (!own.nullable) return true;
    return given ? is(given, "ValueNode") && !isNull(given) : filter?.pins.has(own);
  });
}

/** The columns that an upsert writes on a match. The row keeps those that found it, and its key. */
export function upsertedColumns({ site, input }: Branch, only: Request["only"]): string[] {
  const { target } = site;
  const kept = [...target.keys, ...matchByOf(target)];
  return [...input.columns.keys()].filter(
    (name) => !kept.includes(name) && isField(target, name) && (only?.includes(name) ?? true),
  );
}

/** Whether `on conflict do update`, or MySQL's form of it, does just what an upsert has to. */
export function canUpsertAtOnce(writes: Writes, root: Branch, only: Request["only"]): boolean {
  const { site, input, below, filter } = root;
  const { table, target } = site;
  const given = Array.from(input.columns.keys(), (name) => site.columns.get(name)!);
  const key = matchKeyOf(root)!;
  if (!table.returns.includes("insert") || upsertedColumns(root, only).length === 0) return false;
  // It does not tell which rows matched, and leaves no time to insert a row that they refer to.
  if (below.some(({ link }) => only !== undefined || link!.holder === "parent")) return false;

  // A row is checked as a new one before its match is looked for. A plugin may fill in the rest.
  const isFilled = (each: Column): boolean =>
    each.nullable || each.hasDefault || given.includes(each);
  if (arePure(target.met) && !table.columns.every(isFilled)) return false;
  // It could not tell a new row that the filters hide from one that it was asked to hide.
  if (mayHideGiven(root)) return false;
  const canTest = writes.upserts.namesKey ? canCorrelate(filter!.set) : site.source === site.node;
  if (!canTest && mayHideUpserted(root)) return false;
  const cannotClash = (each: Column): boolean =>
    !given.includes(each) && (each === table.rising || (each.nullable && !each.hasDefault));
  if (
    !writes.upserts.namesKey &&
    !table.uniqueKeys.every((k) => k === key || k.some(cannotClash))
  ) {
    return false;
  }

  const kinds = matchByOf(target).map((name) => site.columns.get(name)!.kind);
  if (!kinds.every((kind) => kind === "integer" || kind === "text" || kind === "uuid"))
    return false;
  const keyOf = looseKeyOf(root);
  const seen = new Set<string>();
  return input.entries.every((entry, i) => {
    const isWhole = entry.values.size === given.length && mayInsert(root, entry);
    const text = isWhole ? keyOf(entry) : undefined;
    return text !== undefined && seen.add(text).size > i;
  });
}

export function hidesRows({ own, isWhole, set }: Filter): boolean {
  return own.length > 0 || !isWhole || hasOwnLimit(set.root.base.select);
}

/** Whether the values of an upsert, and not just the table's defaults, decide what the set can see. */
export function mayHideGiven(root: Branch): boolean {
  const { site, input, below, filter } = root;
  if (!filter!.isWhole || hasOwnLimit(filter!.set.root.base.select)) return true;
  const given = Array.from(input.columns.keys(), (name) => site.columns.get(name)!);
  return conditionsLeft(root, given).some((condition) => {
    const isUsed = namesUsedIn(condition);
    return (
      given.some(({ name }) => isUsed(name)) || (below.length > 0 && mayHaveSubquery(condition))
    );
  });
}

/** Whether the set may hide a row that an upsert inserts or matches. A tenant's id in the key cannot. */
export function mayHideUpserted(root: Branch): boolean {
  const { site, filter } = root;
  if (!hidesRows(filter!)) return false;
  const isAsGiven = site.table.isPlain && arePure(site.target.met);
  return !isAsGiven || mayHideGiven(root) || conditionsLeft(root, matchKeyOf(root)!).length > 0;
}

/** The filter's conditions, but for those that ask one of some columns for what every entry gives. */
function conditionsLeft(
  { site, input, filter }: Branch,
  among: readonly Column[],
): OperationNode[] {
  const met = [...input.columns.keys()].flatMap((name) => {
    const own = site.columns.get(name)!;
    const pin = filter!.pins.get(own);
    if (!pin || !among.includes(own)) return [];
    const isMet = input.entries.every(({ values }) => {
      const given = values.get(name);
      return given && isSame(storedForm(site.target, name, given), equated(pin)[1]);
    });
    return isMet ? [pin] : [];
  });
  return filter!.own.filter((each) => !met.includes(each));
}

/** Gives a text that is the same for entries that a common collation takes for one, and sorts nearly so. */
export function looseKeyOf({ site }: Branch): (entry: Entry) => string | undefined {
  const names = matchByOf(site.target);
  const areIntegers = names.map((name) => site.columns.get(name)!.kind === "integer");
  return ({ values }) => {
    let key = "";
    for (let i = 0; i < names.length; i++) {
      const given = values.get(names[i]!);
      const isObject = is(given, "ValueNode") && typeof given.value === "object";
      const node = isObject ? storedForm(site.target, names[i]!, given) : given;
      if (!is(node, "ValueNode") || typeof node.value === "object") return undefined;
      const text = String(node.value).trimEnd().toLowerCase();
      key += (i > 0 ? "\0" : "") + (areIntegers[i] ? text.padStart(20, "0") : withoutAccents(text));
    }
    return key;
  };
}

function withoutAccents(text: string): string {
  return /[^ -~]/.test(text) ? text.normalize("NFD").replaceAll(/\p{M}/gu, "") : text;
}
