import type { AndNode, OperationNode, ParensNode, TableNode } from "kysely";
import type { RecordedJoin } from "../../record/level.ts";
import { UnsupportedOperationError } from "../../shared/errors.ts";
import { columnName, is, selectedNames, selectionsOf, unaliased } from "../../kysely/inspect.ts";
import { writtenName } from "../../resolve/references.ts";
import { tableColumn, type Destination, type Target } from "./target.ts";

/** How a join ties the rows of two tables together. The database need not declare it. */
export interface ForeignKey {
  /** The table columns that the join equates, pair by pair. */
  readonly parentColumns: readonly string[];
  readonly childColumns: readonly string[];
  /** The side whose columns are filled in from the other. */
  readonly holder: "parent" | "child" | Junction;
}

export interface Junction extends Destination {
  readonly parentSide: string;
  readonly childSide: string;
}

export function foreignKeyOf(parent: Target, join: RecordedJoin, child: Target): ForeignKey {
  const { path } = child;
  if (join.recursion) throw cannotNest(path, "it is a recursive join");
  const pairs = conjuncts(join.on).map((each) => equatedColumns(each, parent, join.key, child));
  if (pairs.length === 0) throw cannotNest(path, "the join has no condition");
  const parentColumns = pairs.map(([name]) => name);
  const childColumns = pairs.map(([, name]) => name);

  if (join.junction) {
    const [parentSide, childSide] = selectionsOf(join.junction).map((node) =>
      columnName(unaliased(node))!,
    ) as [string, string];
    const table = join.junction.from!.froms[0] as TableNode;
    const { level, met } = parent;
    const holder = { level, met, path, table, keys: [], parentSide, childSide };
    return { parentColumns, childColumns, holder };
  }
  if (join.mode === "many" || parent.keys.every((key) => parentColumns.includes(key))) {
    return { parentColumns, childColumns, holder: "child" };
  }
  if (child.keys.every((key) => childColumns.includes(key))) {
    return { parentColumns, childColumns, holder: "parent" };
  }
  throw cannotNest(path, "it joins on the key of neither side, so either might hold the link");
}

/** The parts of a condition that `and` joins. */
export function conjuncts(node: OperationNode | undefined): OperationNode[] {
  if (!node) return [];
  if (node.kind === "AndNode") {
    return [...conjuncts((node as AndNode).left), ...conjuncts((node as AndNode).right)];
  }
  const inner = node.kind === "ParensNode" ? (node as ParensNode).node : undefined;
  // Raw SQL and `or` need their parentheses.
  const isPlain = inner && ["AndNode", "ParensNode", "BinaryOperationNode"].includes(inner.kind);
  return isPlain ? conjuncts(inner) : [node];
}

export function cannotNest(path: string, reason: string): UnsupportedOperationError {
  return new UnsupportedOperationError(
    `Expected the values under ${path} to belong to a join that equates columns of two tables, ` +
      `but ${reason}. Insert those rows by a call of their own, inside db.transaction().`,
  );
}

/** The parent's column and the child's, from `a = b` written either way round. */
function equatedColumns(
  node: OperationNode,
  parent: Target,
  key: string,
  child: Target,
): [string, string] {
  const isEquality =
    is(node, "BinaryOperationNode") &&
    is(node.operator, "OperatorNode") &&
    node.operator.operator === "=";
  const sides = isEquality ? [node.leftOperand, node.rightOperand] : [];
  const columnOf = (target: Target): string => {
    const name = sides.flatMap((side) => {
      if (!is(side, "ReferenceNode")) return [];
      const written = columnName(side) ?? "";
      const isChilds = side.table
        ? writtenName(side.table) === key
        : (selectedNames(child.base)?.includes(written) ??
          !selectedNames(parent.base)?.includes(written));
      return isChilds === (target === child) ? [written] : [];
    })[0];
    if (name === undefined) throw cannotNest(child.path, "its condition is something else");
    const found = tableColumn(target.base, name);
    if (found !== undefined) return found;
    throw cannotNest(child.path, `"${name}" is not a column of the first table of ${target.path}`);
  };
  return [columnOf(parent), columnOf(child)];
}
