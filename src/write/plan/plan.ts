import type { OperationNode } from "kysely";
import { arePure } from "../../plugins/known.ts";
import { ORDINAL } from "../../resolve/level.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import { resolveNow } from "../../run/context.ts";
import { quoteAll, UnsupportedOperationError } from "../../shared/errors.ts";
import { startsFromRelated } from "./related.ts";
import { callsFetch, whyFoldMayFail } from "../fold.ts";
import { changeOf, isCut, type Change } from "../sql/change.ts";
import { filterOf, type Filter } from "../sql/filter.ts";
import { mayChooseJoinedRows, unfiltered, unlimited } from "../sql/read-back.ts";
import type { Tables } from "../tables.ts";
import { fit, matchKeyOf, type Branch } from "./branch.ts";
import { matchByOf, readOnlyKeys, type Input } from "./input.ts";
import {
  canUpsertAtOnce,
  hasSureKeys,
  hidesRows,
  mayHideGiven,
  mayHideUpserted,
  returnedColumns,
} from "./shortcuts.ts";
import { cannotWrite } from "./target.ts";

/** What a call asks for. A delete has the input of an update with no changes. */
export interface Request {
  readonly call: "insert" | "update" | "upsert" | "delete";
  readonly input: Input;
  /** The set, resolved. An insert has none of the root's filters in it. */
  readonly set: ResolvedSet;
  /** The only columns and joins that an upsert writes on a match. */
  readonly only?: readonly string[] | undefined;
}

/**
 * One thing to do to the rows of one branch. It takes a few statements at most, however many rows
 * there are, and none where there are no rows for it.
 */
export interface Step {
  readonly kind:
    | "change" // Updates the roots that pass the set's filters.
    | "delete" // Reads the roots that pass them, and deletes those.
    | "claim" // Locks the roots that pass them.
    | "find" // Matches values with any rows that the set can see.
    | "lock" // Locks the rows that were found.
    | "match" // Matches values with the children of their parents.
    | "guard" // Refuses a new child that is another parent's, once all removals are known.
    | "remove" // Deletes or unlinks the children that were left over.
    | "update"
    | "insert"
    | "upsert" // Inserts and updates in one statement.
    | "link" // Makes a junction's rows agree with the values.
    | "confirm"; // Checks that the set can see the rows that were inserted.
  readonly branch: Branch;
}

export interface Plan extends Request {
  readonly root: Branch;
  readonly steps: readonly Step[];
  /** The steps for a driver that has no transactions, or why there are none. */
  readonly stepsAlone: readonly Step[] | string;
  /** The filters of an update or a delete, and its statement where no relation is saved. */
  readonly filter: Filter | undefined;
  readonly change: Change | undefined;
  /** Either the write returns the set's own columns, or this set reads the rows back. */
  readonly returned: readonly OperationNode[] | undefined;
  readonly readBack: ReadBack | undefined;
  /** Whether one statement does it all, and nothing can throw afterwards. */
  readonly isOneStatement: boolean;
  /** Whether it is tried again if the database gives it up for another transaction's sake. */
  readonly retries: boolean;
  /** Whether it may wait for another call's rows, and then has to read them as they were committed. */
  readonly readsAfterWait: boolean;
}

export interface ReadBack {
  /** It has none of the root's filters. */
  readonly set: ResolvedSet;
  /** The same with those filters, given where they may choose among a base query's joined rows. */
  readonly filtered: ResolvedSet | undefined;
}

export async function planWrite(tables: Tables, request: Request): Promise<Plan> {
  const { call, input, set } = request;
  const { writes } = tables.session;
  const root = await fit(tables, call === "delete" ? "update" : call, input);
  const { site, below } = root;
  const { path, met } = site.target;
  if (call === "upsert" && !matchKeyOf(root)) throw needsUniqueIndex(root);
  if (set.root.base.columns.includes(ORDINAL)) {
    throw cannotWrite(
      path,
      "its rows are numbered to keep an order that only the base query knows",
    );
  }

  const filter = call === "update" || call === "delete" ? filterOf(set, site) : undefined;
  if (filter && !filter.isWhole && site.table.askAsWrite && set.root.recorded.origin.catalog)
    await tables.learn(startsFromRelated(filter));
  const values = call === "update" ? input.entries[0]!.values : undefined;
  const change = filter && isFlat(root) ? changeOf(filter, values) : undefined;
  const atOnce = call === "upsert" && canUpsertAtOnce(writes, root, request.only);
  // A plugin's conditions and columns for an update would not reach an `on conflict`.
  const steps = stepsOf(request, root, atOnce && arePure(met));
  const returned = steps.length === 1 ? returnedColumns(request, root, filter, change) : undefined;
  const readBack = returned ? undefined : readBackOf(request);

  // A delete builds its entities first, and so leaves nothing to undo.
  const risk = call === "delete" && !returned ? undefined : whyFoldMayFail(readBack?.set ?? set);
  const flatSteps = atOnce ? stepsOf(request, root, true) : steps;
  const isSeveral =
    below.some((each) => call !== "insert" || each.input.entries.length > 0) ||
    flatSteps.some(({ kind, branch }) => kind === "update" && branch === root) ||
    (call === "upsert" && mayHideGiven(root));
  const isSimple = filter ? filter.isWhole && !isCut(set) : input.entries.length === 1;
  const isSave = call === "upsert" || (call === "update" && !change);
  const insertsShared = steps.some(({ kind }) => kind === "find");
  return {
    call,
    input,
    set,
    only: request.only,
    root,
    steps,
    stepsAlone: isSeveral ? "the rows take several statements" : (risk ?? flatSteps),
    filter,
    change,
    returned,
    readBack,
    isOneStatement:
      returned !== undefined &&
      isSimple &&
      !risk &&
      arePure(met) &&
      !mayDecode(set) &&
      (call !== "upsert" || !mayHideUpserted(root)) &&
      (filter !== undefined || site.table.isPlain) &&
      hasSureKeys(root, filter),
    // MySQL's reads can lose a race that the write alone would not.
    retries: isSave || insertsShared || writes.concurrency === "snapshot",
    readsAfterWait: insertsShared || (isSave && below.length > 0),
  };
}

/** Whether an update or a delete can be written without knowing its rows first. */
function isFlat({ below, input }: Branch): boolean {
  return below.length === 0 && readOnlyKeys(input).length === 0;
}

/** A codec may throw, which then has to undo the write. */
function mayDecode({ conversions, root }: ResolvedSet): boolean {
  if (!conversions) return false;
  return root.base.starAt !== undefined || root.outputs.some(({ decoder }) => decoder);
}

/** Whether a delete has to build its entities before its transaction begins. */
export function readsAhead({ call, input }: Plan): boolean {
  return call === "delete" && callsFetch(input.target.level);
}

function stepsOf({ call, only }: Request, root: Branch, atOnce: boolean): Step[] {
  const each = (kind: Step["kind"], branches: readonly Branch[]): Step[] =>
    branches.map((branch) => ({ kind, branch }));
  const step = (kind: Step["kind"], branch: Branch = root): Step => ({ kind, branch });
  if (call === "delete") return [step("delete")];
  if (call === "update" && isFlat(root)) return [step("change")];

  const isSave = call !== "insert";
  const childrenOf = ({ below }: Branch): Branch[] => below.filter((b) => holderOf(b) === "child");
  const referredTo = ({ below }: Branch): Branch[] => below.filter((b) => holderOf(b) === "parent");
  const descendants = (branch: Branch): Branch[] =>
    childrenOf(branch).flatMap((child) => [child, ...descendants(child)]);

  /** Removals come before updates, and both before inserts, so that a unique value can be reused. */
  const makeRoom = (branch: Branch): Step[] => {
    const owned = descendants(branch);
    // An insert has no children to find, but its own may match each other.
    const mayMerge = ({ site }: Branch): boolean =>
      site.target.level.writable?.matchBy !== undefined;
    if (!isSave) return each("match", owned.filter(mayMerge));
    const upwards = owned.toReversed();
    const ready = upwards.filter((child) => referredTo(child).length === 0);
    return [
      ...each("match", owned),
      ...each("guard", owned),
      ...each("remove", upwards),
      ...each("update", ready),
    ];
  };
  const writeBelow = (branch: Branch): Step[] => [
    ...childrenOf(branch).flatMap((child) => [
      ...referredTo(child).flatMap(writeShared),
      ...each("update", isSave && referredTo(child).length > 0 ? [child] : []),
      step("insert", child),
      ...writeBelow(child),
    ]),
    ...branch.below.filter((b) => holderOf(b) === "junction").flatMap(writeShared),
  ];
  /** The root of an upsert, and rows that other parents may have too. Another call may insert them. */
  const writeShared = (branch: Branch): Step[] => {
    const isEdited =
      branch === root ? isSave && only?.length !== 0 : isSave && holderOf(branch) === "parent";
    return [
      ...each("find", branch.filter ? [branch] : []),
      ...referredTo(branch).flatMap(writeShared),
      step("insert", branch),
      ...each("lock", isEdited && branch === root ? [root] : []),
      ...makeRoom(branch),
      ...each("update", isEdited ? [branch] : []),
      ...writeBelow(branch),
    ];
  };
  const junctions = (branch: Branch): Branch[] =>
    branch.below.flatMap((b) => [...(holderOf(b) === "junction" ? [b] : []), ...junctions(b)]);

  const rows =
    call === "update"
      ? [
          step("claim"),
          ...makeRoom(root),
          ...referredTo(root).flatMap(writeShared),
          step("update"),
          ...writeBelow(root),
        ]
      : atOnce
        ? [step("upsert"), ...makeRoom(root), ...writeBelow(root)]
        : writeShared(root);
  const filtered = rows
    .filter(({ kind, branch: { filter } }) => kind === "insert" && filter && hidesRows(filter))
    .map(({ branch }) => branch);
  // A junction may link a row that is new anywhere in the call, and a filter may read any of them.
  return [...rows, ...each("link", junctions(root)), ...each("confirm", filtered)];
}

function holderOf({ link }: Branch): "parent" | "child" | "junction" {
  return typeof link!.holder === "string" ? link!.holder : "junction";
}

function readBackOf({ call, input, set: given }: Request): ReadBack {
  const { level } = input.target;
  const open = unfiltered(level);
  const isOpen = open.joins === level.joins && open.filters === level.filters;
  const set =
    call === "insert" || call === "upsert" || (isOpen && !isCut(given) && !level.compact)
      ? given
      : resolveNow(open);
  return {
    set,
    filtered: mayChooseJoinedRows(set, level) ? resolveNow(unlimited(level)) : undefined,
  };
}

function needsUniqueIndex({ site: { target } }: Branch): UnsupportedOperationError {
  return new UnsupportedOperationError(
    `Expected a unique index on ${quoteAll(matchByOf(target))} to upsert ${target.path}, but its ` +
      "table has none that covers every row, so two calls could make one row twice. Add the index, " +
      "or name the columns of one in writable({ matchBy }). For a partial index, use Kysely's onConflict().",
  );
}
