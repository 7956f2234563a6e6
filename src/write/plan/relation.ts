import type { AndNode, OperationNode, ParensNode } from "kysely";
import { columnName, is, selectedNames, selectionsOf, unaliased } from "../../kysely/inspect.ts";
import { parameter } from "../../kysely/nodes.ts";
import { mayHaveBareOr, unwrapped } from "../../kysely/raw-sql.ts";
import type { RecordedJoin, RecordedLink } from "../../record/level.ts";
import { writtenName } from "../../resolve/references.ts";
import { UnsupportedOperationError } from "../../shared/errors.ts";
import { junctionTarget, tableColumn, type Target } from "./target.ts";

/** How a join ties the rows of two tables together, in the user's names for their columns. */
export interface Relation {
  readonly join: RecordedJoin;
  readonly links: readonly RecordedLink[];
  /** The columns of each side that the condition equates with a constant. */
  readonly constants: Readonly<Record<Side, ReadonlyMap<string, OperationNode>>>;
  readonly junction: Junction | undefined;
}

/** For each link, the junction's column that equals the parent's, and the one for the child's. */
export interface Junction {
  readonly target: Target;
  readonly near: readonly string[];
  readonly far: readonly string[];
}

type Side = "parent" | "child";

export function relationOf(parent: Target, join: RecordedJoin, child: Target): Relation {
  const { path } = child;
  const columnAt = (side: Side, name: string): string => {
    const target = side === "parent" ? parent : child;
    const found = tableColumn(target.base, name);
    if (found !== undefined) return found;
    throw cannotNest(path, `"${name}" is not a column of the first table of ${target.path}`);
  };
  const sideOf = (node: OperationNode): Side | undefined => {
    if (!is(node, "ReferenceNode")) return undefined;
    const name = columnName(node) ?? "";
    const isChilds = node.table
      ? writtenName(node.table) === join.key
      : (selectedNames(child.base)?.includes(name) ?? !selectedNames(parent.base)?.includes(name));
    return isChilds ? "child" : "parent";
  };

  const links: RecordedLink[] = [];
  const constants = { parent: new Map(), child: new Map() };
  for (const condition of conjuncts(join.on)) {
    const operands = equated(condition);
    const [ofParent, ofChild] = (["parent", "child"] as const).map((side) => {
      const operand = operands.find((each) => sideOf(each) === side);
      return operand && columnAt(side, columnName(operand) ?? "");
    });
    const constant = operands.map(constantOf).find(Boolean);
    if (ofParent && ofChild) links.push({ parent: ofParent, child: ofChild });
    else if (ofParent && constant) constants.parent.set(ofParent, constant);
    else if (ofChild && constant) constants.child.set(ofChild, constant);
    else throw cannotNest(path, "its condition is something else");
  }
  if (links.length === 0) throw cannotNest(path, "the join has no condition that links them");
  if (!join.junction) return { join, links, constants, junction: undefined };

  const sides = selectionsOf(join.junction).map((node) => columnName(unaliased(node))!);
  const target = junctionTarget(parent, path, join.junction);
  const junction = { target, near: sides.slice(0, links.length), far: sides.slice(links.length) };
  return { join, links, constants, junction };
}

/** The parts of a condition that `and` joins. */
export function conjuncts(node: OperationNode | undefined): OperationNode[] {
  if (!node) return [];
  // The SQL `a or b and c` is not its two calls of `where`, each by itself.
  if (node.kind === "AndNode" && !mayHaveBareOr(node)) {
    return [...conjuncts((node as AndNode).left), ...conjuncts((node as AndNode).right)];
  }
  const inner = node.kind === "ParensNode" ? (node as ParensNode).node : undefined;
  // Raw SQL and `or` need their parentheses.
  const isPlain = inner && ["AndNode", "ParensNode", "BinaryOperationNode"].includes(inner.kind);
  return isPlain ? conjuncts(inner) : [node];
}

/** The two sides of `a = b`, and none for any other condition. */
export function equated(node: OperationNode): OperationNode[] {
  const isEquality =
    is(node, "BinaryOperationNode") &&
    is(node.operator, "OperatorNode") &&
    node.operator.operator === "=";
  return isEquality ? [node.leftOperand, node.rightOperand] : [];
}

/** A value, or `sql.lit` of one. */
function constantOf(node: OperationNode): OperationNode | undefined {
  const inner = unwrapped(node);
  return is(inner, "ValueNode") ? (inner.immediate ? inner : parameter(inner.value)) : undefined;
}

export function cannotNest(path: string, reason: string): UnsupportedOperationError {
  return new UnsupportedOperationError(
    `Expected the values under ${path} to belong to a join that equates columns of two tables, ` +
      `but ${reason}. Write those rows by a call of their own, inside db.transaction().`,
  );
}
