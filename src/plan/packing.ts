import type { OperationNode } from "kysely";
import { exposedName, selectionsOf, unaliased } from "../kysely/inspect.ts";
import { isOperation } from "../kysely/raw-sql.ts";
import type { Amount, Range } from "../record/amount.ts";
import {
  childrenDependOnRow,
  hasToManyBelow,
  isList,
  loadedJoins,
  loadedLevels,
} from "../resolve/level.ts";
import { ordersBesideKey } from "../resolve/orders.ts";
import { methodFor } from "./joins.ts";
import { planPage } from "./pages.ts";
import {
  PACKED_TYPES,
  type ListPlan,
  type PackedPlan,
  type PackedType,
  type PlannedJoin,
  type PlannedLevel,
} from "./plan.ts";
import type { Planner } from "./planner.ts";
import { baseOf, hasUniqueKey, isIndexed } from "./proofs/levels.ts";
import type { StoredColumn } from "./proofs/relation.ts";

/** Scanning an unindexed table for so few parents costs about what building an index on it does. */
const FEW_PARENTS = 20;
const FEW_ROOTS = 5;

/** A value of a list. One that cannot be packed has no type. */
interface Packed {
  readonly type: PackedType | undefined;
  readonly column: StoredColumn | undefined;
}

/** Plans each collection as a JSON list. It gives nothing where flat rows have to be sent. */
export function planPacking(
  planner: Planner,
  root: PlannedLevel,
  { limit }: Range,
): PackedPlan | undefined {
  const { set, dialect, knowledge } = planner;
  const joins = joinsBelow(root);
  // Plain to-one joins add no rows, and a few roots with one chain of lists add too few to pay for
  // the longer statement.
  const hasSiblings = (level: PlannedLevel): boolean =>
    loadedJoins(level).filter((join) => isList(join) || hasToManyBelow(join.child)).length > 1;
  const gains =
    joins.some((join) => methodFor(dialect, join) !== "join") ||
    loadedLevels(root).some(hasSiblings) ||
    (joins.some(isList) && mostOf(limit) > FEW_ROOTS);
  if (!gains || joins.some(({ recorded }) => recorded.recursion)) return undefined;

  const hasOneList = (level: PlannedLevel, join?: PlannedJoin): boolean =>
    !childrenDependOnRow(level) || knowledge.learns(hasUniqueKey(set, level, join));
  const values = new Map(joins.map((join) => [join, packedValues(planner, join.child)]));
  const indexed = joins.filter((join) => knowledge.learns(isIndexed(set, join)));
  const all = [...values.values()].flat();
  const canPack = hasOneList(root) && joins.every((join) => hasOneList(join.child, join));
  if (!canPack || all.some(({ type }) => type === undefined)) return undefined;

  /** `parents` is the most entities that the level can have in all. */
  const planLists = (level: PlannedLevel, parents: number): ListPlan[] =>
    loadedJoins(level).map((join) => {
      const { child, recorded } = join;
      const { limit: each, offset } = child.recorded;
      const buildsIndex = parents > FEW_PARENTS && !indexed.includes(join);
      const isMany = recorded.mode === "many";
      return {
        join,
        types: values.get(join)!.map(({ type }) => type!),
        page: planPage(planner, child, { limit: each, offset, hasOuterTable: buildsIndex }, join),
        buildsIndex,
        isSorted: isMany || ordersBesideKey(child).length > 0,
        lists: planLists(child, parents && parents * (isMany ? mostOf(each) : 1)),
      };
    });
  const samples = PACKED_TYPES.flatMap((type) => {
    const column = type.includes("int") && all.find((each) => each.type === type)?.column;
    return column ? [{ type, table: column.table, name: column.name }] : [];
  });
  // With `compact()` the user promises indexes, so no number of parents needs an automatic one.
  const lists = planLists(root, root.recorded.compact ? 0 : mostOf(limit));
  return { form: "packed", samples, lists };
}

function joinsBelow(level: PlannedLevel): PlannedJoin[] {
  return loadedJoins(level).flatMap((join) => [join, ...joinsBelow(join.child)]);
}

/**
 * A driver may convert a column by its declared type, as Prisma's does a `datetime`, and cannot do
 * so inside JSON. So only plain types are packed, and expressions, which have no declared type.
 */
function packedValues({ set, knowledge }: Planner, level: PlannedLevel): Packed[] {
  const base = knowledge.learns((facts) => baseOf(set, level, facts));
  const expressionOf = (name: string): OperationNode | string | undefined => {
    const selected = selectionsOf(level.base.select).find((node) => exposedName(node) === name);
    if (!selected) return level.aggregates.find(({ column }) => column === name)?.value;
    return level.base.select.setOperations ? undefined : unaliased(selected);
  };
  return level.outputs.map(({ column: name }) => {
    const column = base.column(name);
    if (column) return { column, type: typeOf(column) };
    const expression = expressionOf(name);
    const isUntyped = typeof expression === "string" || (expression && isOperation(expression));
    return { column, type: isUntyped ? "any" : undefined };
  });
}

function typeOf({ type, isInTable, isGenerated }: StoredColumn): PackedType | undefined {
  const name = type.toLowerCase().replace(/\s*\(.*/, "");
  // Only a stored value is sure to have been made text.
  if (/^(text|n?varchar|n?char)$/.test(name)) return isInTable && !isGenerated ? "text" : "any";
  if (/^(real|float|double( precision)?)$/.test(name)) return "any";
  return PACKED_TYPES.find((each) => each === name && each.includes("int"));
}

function mostOf(limit: Amount | undefined): number {
  return typeof limit === "number" ? limit : Infinity;
}
