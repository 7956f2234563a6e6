import type { OperationNode, SelectQueryNode } from "kysely";
import type { ExactValue } from "../exact-values.ts";
import { hasOwnLimit, isLocked } from "../kysely/inspect.ts";
import {
  aliased,
  allColumns,
  and,
  list,
  parens,
  raw,
  select,
  unionAll,
  type Conditions,
} from "../kysely/nodes.ts";
import type { Relation, Term } from "../relation.ts";
import type { Context } from "./context.ts";
import { collated, nullsComeFirst, termColumn } from "./order.ts";
import { pageOf, type Choice } from "./page.ts";

/** A place in an order: the values that one entity has for its terms. */
export interface Position {
  readonly values: readonly ExactValue[];
  /** Whether that entity itself belongs to a page that starts here. */
  readonly inclusive: boolean;
}

/** Like `pageOf`, for the entities that come after a position. */
export function pageAfter(
  context: Context,
  relation: Relation,
  choice: Choice,
  position: Position,
): SelectQueryNode {
  const ranges = rangesAfter(context, relation, choice.terms, position);
  const within = (source: Relation, range: Conditions): SelectQueryNode =>
    pageOf(context, source, { ...choice, after: range });

  if (ranges.length === 0) return within(relation, [raw`1 = 0`]);
  if (ranges.length === 1) return within(relation, ranges[0]!);
  if (context.dialect.seeksThroughOr || !couldUseIndex(relation, choice.terms)) {
    return within(relation, [
      parens(
        list(
          ranges.map((range) => and(range)!),
          " or ",
        ),
      ),
    ]);
  }

  // Each range reads its own page from the index; the real page is the start of their union.
  const uncounted = { ...relation, counts: [] };
  const pages = ranges.map((range) =>
    select([allColumns("range")], { from: aliased(within(uncounted, range), "range") }),
  );
  return pageOf(context, { ...relation, base: unionAll(pages) }, { ...choice, where: [] });
}

function couldUseIndex({ base, counts }: Relation, terms: readonly Term[]): boolean {
  const isStored = ({ via, column }: Term): boolean =>
    via.length === 0 && !counts.some((count) => count.column === column);
  return terms.every(isStored) && !hasOwnLimit(base) && !base.groupBy && !isLocked(base);
}

/** Disjoint conditions that together mean "after": equal on some terms, and later on the next. */
function rangesAfter(
  { dialect }: Context,
  relation: Relation,
  terms: readonly Term[],
  { values, inclusive }: Position,
): Conditions[] {
  const ranges: Conditions[] = [];
  const equal: OperationNode[] = [];

  terms.forEach((term, i) => {
    const target = termColumn(relation, term);
    const value = values[i] ?? null;
    const nullsFirst = nullsComeFirst(dialect, term);
    if (value === null) {
      if (nullsFirst) ranges.push([...equal, raw`${target} is not null`]);
      equal.push(raw`${target} is null`);
      return;
    }

    const left = collated(target, term);
    const right = dialect.exact.bind(value);
    ranges.push([...equal, term.descending ? raw`${left} < ${right}` : raw`${left} > ${right}`]);
    if (!nullsFirst && !isPrimaryKey(relation, term))
      ranges.push([...equal, raw`${target} is null`]);
    equal.push(raw`${left} = ${right}`);
  });
  return inclusive ? [...ranges, equal] : ranges;
}

function isPrimaryKey({ unique, keys }: Relation, { via, column }: Term): boolean {
  return unique && via.length === 0 && keys.length === 1 && keys[0] === column;
}
