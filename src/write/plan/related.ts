import type { OperationNode } from "kysely";
import type { Facts, Lookup } from "../../catalog/knowledge.ts";
import { is } from "../../kysely/inspect.ts";
import { aliased, selection } from "../../kysely/nodes.ts";
import { mayHaveSubquery } from "../../kysely/raw-sql.ts";
import { baseOf } from "../../plan/proofs/levels.ts";
import { testedLevels, type ResolvedLevel } from "../../resolve/level.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import { pinnedKey, type Filter } from "../sql/filter.ts";
import { conjuncts } from "./relation.ts";

/**
 * Whether a write should start from related rows that an index finds, as in "the posts of the author
 * with this email". A person would write that as a join. Anywhere else, a join may lock more rows
 * than the plain write's subquery does.
 */
export function startsFromRelated(filter: Filter): Lookup<boolean> {
  const { set } = filter;
  const { where } = set.root.base.select;
  const mayJoin = !pinnedKey(filter) && !(where && mayHaveSubquery(where));
  const levels = mayJoin ? testedLevels(set.root) : [];
  return (facts) => levels.map((level) => isFoundByIndex(set, level, facts)).includes(true);
}

function isFoundByIndex(set: ResolvedSet, level: ResolvedLevel, facts: Facts): boolean {
  const { base } = level;
  return conjuncts(base.select.where?.where).some((condition) => {
    const named = givenValues(condition);
    if (!named) return false;
    // The base query need not select the column that it filters by.
    const select = { ...base.select, selections: [selection(aliased(named, "named"))] };
    const found = baseOf(set, { ...level, base: { ...base, select } }, facts).column("named");
    // An index may start with a part of a composite key, such as a tenant, that the join gives.
    const leads = (index: readonly string[]): boolean =>
      index.find((name) => name === found!.name || !level.keys.slice(0, -1).includes(name)) ===
      found!.name;
    return found?.indexes.some(leads) ?? false;
  });
}

/** The column of `column = value` or `column in (values)`. */
function givenValues(condition: OperationNode): OperationNode | undefined {
  if (!is(condition, "BinaryOperationNode") || !is(condition.operator, "OperatorNode"))
    return undefined;
  const { leftOperand, operator, rightOperand } = condition;
  const isValue = is(rightOperand, "ValueNode") || is(rightOperand, "PrimitiveValueListNode");
  return isValue && ["=", "in"].includes(operator.operator) ? leftOperand : undefined;
}
