import type { OperationNode, QueryId, SelectionNode, SelectQueryNode } from "kysely";
import type { Row } from "../hydrator/recorded-shape.ts";
import { is, unaliased } from "../kysely/inspect.ts";
import { aliased, parens, selection } from "../kysely/nodes.ts";
import { UnsupportedOperationError } from "../shared/errors.ts";
import { findNamed, type Columns } from "./columns.ts";
import { areAlike } from "./conversion.ts";
import { withoutParens, type Query } from "./nodes.ts";

// A result comes with nothing but its query's id, and all the builders that were made from one
// builder have the same id. Mostly their queries agree on how a column of some name is converted.
// One that does not, as `select("id as x")` after `select("isOn as x")`, selects one more column:
// a label that says which query it is.

const LABEL = "$$query";

/** A builder may be kept for ever, and get a new `map` function in each query. */
const MAX_UNLABELLED = 20;
const MAX_LABELLED = 1000;

/** The columns of the queries that have one id. */
interface Family {
  readonly unlabelled: Columns[];
  readonly labelled: Map<number, Columns>;
  labels: number;
}

export interface Paired {
  readonly columns: Columns;
  /** The property of the rows that holds a label. */
  readonly label: string | undefined;
}

const families: WeakMap<QueryId, Family> = new WeakMap();

/** Notes the columns of a query that may be sent. It gives a label if the query needs one. */
export function expectColumns(queryId: QueryId, columns: Columns): number | undefined {
  const family = families.get(queryId);
  if (!family) {
    families.set(queryId, { unlabelled: [columns], labelled: new Map(), labels: 0 });
    return undefined;
  }
  const { unlabelled, labelled } = family;
  if (unlabelled.some((each) => areSame(each, columns))) return undefined;
  for (const [label, each] of labelled) if (areSame(each, columns)) return label;
  const fits = unlabelled.every((each) => allows(each, columns) && allows(columns, each));
  if (fits && unlabelled.length < MAX_UNLABELLED) return void unlabelled.push(columns);

  labelled.set(++family.labels, columns);
  labelled.delete(family.labels - MAX_LABELLED);
  return family.labels;
}

/** The columns of the query that a row came from. */
export function expectedColumns(queryId: QueryId, row: Row): Paired | undefined {
  const family = families.get(queryId);
  if (!family) return undefined;
  const { unlabelled, labelled, labels } = family;
  const label =
    labels > 0 ? Object.keys(row).find((key) => key.toLowerCase() === LABEL) : undefined;
  if (label === undefined) {
    const known = unlabelled.length > 1 && unlabelled.flatMap((each) => each.known);
    return { columns: known ? { known, isOpen: true } : unlabelled[0]!, label };
  }
  const columns = labelled.get(Number(row[label]));
  if (columns) return { columns, label };
  throw new UnsupportedOperationError(
    `Expected the result of a recent query, but ${MAX_LABELLED} others have been made from its ` +
      "builder since it was compiled. Compile it again, or start it from a builder of its own.",
  );
}

function areSame(a: Columns, b: Columns): boolean {
  if (a === b) return true;
  return (
    a.isOpen === b.isOpen &&
    a.known.length === b.known.length &&
    a.known.every(
      ({ name, conversion }, i) =>
        name === b.known[i]!.name && areAlike(conversion, b.known[i]!.conversion),
    )
  );
}

/** Whether the rows of `a` come to no harm from the conversions of `b`. */
function allows(a: Columns, b: Columns): boolean {
  return b.known.every(({ name, conversion }) => {
    const own = findNamed(a, name, true);
    return (!own && !a.isOpen) || areAlike(own?.conversion, conversion);
  });
}

export function withLabel<Node extends Query>(query: Node, label: number): Node {
  const value = { kind: "ValueNode", value: label, isLabel: true } as const;
  return withSelections(query, (selections) => [...selections, selection(aliased(value, LABEL))]);
}

/** A plugin cannot tell whether a query will be sent or become a subquery, where a label harms. */
export function withoutLabel<Node extends Query>(query: Node): Node {
  const isLabel = (each: SelectionNode): boolean => "isLabel" in unaliased(each.selection);
  const own = query.kind === "SelectQueryNode" ? query.selections : query.returning?.selections;
  if (!own?.some(isLabel)) return query;
  return withSelections(query, (selections) => selections.filter((each) => !isLabel(each)));
}

function withSelections<Node extends Query>(
  query: Node,
  change: (selections: readonly SelectionNode[]) => SelectionNode[],
): Node {
  if (query.kind !== "SelectQueryNode") {
    const selections = change(query.returning?.selections ?? []);
    return { ...query, returning: { kind: "ReturningNode", selections } };
  }
  const changeArm = (arm: OperationNode): OperationNode => {
    const node = withoutParens(arm);
    if (!is(node, "SelectQueryNode")) return arm;
    return node === arm ? withSelections(node, change) : parens(withSelections(node, change));
  };
  const { selections = [], setOperations: arms }: SelectQueryNode = query;
  const setOperations = arms?.map((arm) => ({ ...arm, expression: changeArm(arm.expression) }));
  return { ...query, selections: change(selections), setOperations };
}
