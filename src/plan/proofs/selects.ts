import type { CommonTableExpressionNode, JoinNode, OperationNode, SelectQueryNode } from "kysely";
import { nameOfTable } from "../../catalog/facts.ts";
import type { Dialect } from "../../dialects/dialect.ts";
import {
  columnName,
  exposedName,
  hasOnly,
  is,
  isStar,
  selectionsOf,
  tableName,
  unaliased,
} from "../../kysely/inspect.ts";
import { list } from "../../kysely/nodes.ts";
import { equalitiesOf, mayAddRows, unknownFunctions } from "../../kysely/raw-sql.ts";
import { isFixedBy, UNKNOWN, type Matched, type Relation, type StoredColumn } from "./relation.ts";
import { isSameName, tableRelation, type Premises } from "./tables.ts";

/** One entry of a `from` clause, or a join. */
interface Source {
  readonly name: string | undefined;
  readonly relation: Relation;
  readonly join: JoinNode | undefined;
}

/** A column of one of a select's sources. */
interface Place {
  readonly source: Source;
  readonly name: string;
}

/** Rows that agree in `from` agree in `to`. With no `from`, all rows do. */
interface Rule {
  readonly from: Place | undefined;
  readonly to: Place;
}

const CLAUSES =
  "with selections from joins where groupBy having orderBy limit offset fetch distinctOn frontModifiers endModifiers".split(
    " ",
  );
const JOINS: readonly string[] = ["InnerJoin", "LeftJoin", "CrossJoin"];

/** `outer` holds the CTEs that the query can see, since each hides any table of its name. */
export function selectRelation(
  premises: Premises,
  query: SelectQueryNode,
  outer: readonly CommonTableExpressionNode[],
): Relation {
  if (!isUnderstood(query)) return UNKNOWN;
  const { dialect } = premises;
  const ctes = query.with ? [...outer, ...query.with.expressions] : outer;
  const toSource = (node: OperationNode, join?: JoinNode): Source => {
    const name = exposedName(node);
    const relation = name === undefined ? UNKNOWN : sourceRelation(premises, unaliased(node), ctes);
    return { name, relation, join };
  };
  const sources = [
    ...(query.from?.froms ?? []).map((node) => toSource(node)),
    ...(query.joins ?? []).map((join) => toSource(join.table, join)),
  ];

  const placeOf = (node: OperationNode): Place | undefined => {
    const name = columnName(node);
    if (name === undefined) return undefined;
    const qualifier = is(node, "ReferenceNode") ? node.table : undefined;
    const source = qualifier
      ? soleItem(sources.filter((each) => isSameName(dialect, each.name, tableName(qualifier))))
      : (soleItem(sources) ?? sources.find(({ relation }) => relation.has(name)));
    return source && { source, name };
  };
  const selections = selectionsOf(query);
  /** Every selection that gives a column of this name. An expression has no place. */
  const selectedAs = (name: string): (Place | undefined)[] => {
    const places: (Place | undefined)[] = [];
    for (const node of selections) {
      if (isSameName(dialect, exposedName(node), name)) places.push(placeOf(unaliased(node)));
      if (!isStar(node)) continue;
      const table = is(node, "ReferenceNode") ? node.table : undefined;
      for (const source of sources) {
        const isMeant = !table || isSameName(dialect, source.name, tableName(table));
        if (isMeant && source.relation.has(name)) places.push({ source, name });
      }
    }
    return places;
  };

  const isUniqueOn = (columns: readonly Matched[]): boolean => {
    if (mayReturnSets(premises, query)) return false;
    const given = columns.flatMap(({ name, isEquated }) => {
      const place = soleItem(selectedAs(name));
      return place ? [{ isEquated, ...place }] : [];
    });
    const rules = rulesOf(dialect, query, sources, placeOf);
    const { identified, agree } = follow(dialect, sources, rules, given);
    // As in `order by`, a bare name in `distinct on` means a selection first.
    const isBare = (node: OperationNode): boolean => is(node, "ReferenceNode") && !node.table;
    const sortedBy = (node: OperationNode): Place | undefined =>
      soleItem(
        isBare(node) && selectedAs(columnName(node)!).length > 0
          ? selectedAs(columnName(node)!)
          : [placeOf(node)],
      );
    const isDistinct = query.frontModifiers?.some(({ modifier }) => modifier === "Distinct");
    const groupings = [
      query.groupBy?.items.map((item) => placeOf(item.groupBy)),
      query.distinctOn?.map(sortedBy),
      isDistinct ? selections.map((node) => placeOf(unaliased(node))) : undefined,
    ];
    return identified.size === sources.length || groupings.some((places) => places?.every(agree));
  };

  return {
    has: (name) => selectedAs(name).length > 0,
    column(name) {
      const place = soleItem(selectedAs(name));
      const found = place && storedAt(place);
      return found && isOptional(place.source) ? { ...found, nullable: true } : found;
    },
    isUniqueOn,
  };
}

/** Whether one value of a parameter leaves a column one value. */
export function isFixedByValue(
  dialect: Dialect,
  target: StoredColumn | undefined,
  other: OperationNode,
): boolean {
  if (!target || !is(other, "ValueNode")) return false;
  return (
    !dialect.comparesTextAsNumber ||
    target.comparesAs === "integer" ||
    typeof other.value === "string"
  );
}

/** A group by anything but columns may be a rollup, which adds rows of nulls. */
function isUnderstood(query: SelectQueryNode): boolean {
  return (
    hasOnly(query, CLAUSES) &&
    (query.joins ?? []).every(({ joinType }) => JOINS.includes(joinType)) &&
    (query.groupBy?.items ?? []).every(({ groupBy }) => columnName(groupBy) !== undefined) &&
    !query.endModifiers?.some(mayAddRows)
  );
}

function sourceRelation(
  premises: Premises,
  node: OperationNode,
  ctes: readonly CommonTableExpressionNode[],
): Relation {
  if (is(node, "SelectQueryNode")) return selectRelation(premises, node, ctes);
  if (!is(node, "TableNode")) return UNKNOWN;
  const name = nameOfTable(node);
  const index = ctes.findLastIndex((cte) =>
    isSameName(premises.dialect, tableName(cte.name.table), name.name),
  );
  if (index < 0 || name.schema !== undefined) return tableRelation(premises, name);

  const { expression, name: declared } = ctes[index]!;
  if (!is(expression, "SelectQueryNode") || declared.columns) return UNKNOWN;
  // The databases differ on what a CTE means by its own name, or by that of a later one.
  const seen = ctes.map((cte, i) => (i < index ? cte : { ...cte, expression: list([]) }));
  return selectRelation(premises, expression, seen);
}

/** On PostgreSQL a function such as `unnest` makes several rows of one. */
function mayReturnSets({ dialect, facts }: Premises, query: SelectQueryNode): boolean {
  if (!dialect.catalog.setReturning) return false;
  const parts = [
    ...selectionsOf(query),
    ...(query.orderBy?.items ?? []),
    ...(query.distinctOn ?? []),
  ];
  const computed = parts.filter((node) => columnName(unaliased(node)) === undefined);
  const answers = computed.flatMap(unknownFunctions).map(facts.returnsSets);
  return answers.some((answer) => answer !== false);
}

/** The `on` of a left join holds only where there is a match, so it says nothing of the left side. */
function rulesOf(
  dialect: Dialect,
  query: SelectQueryNode,
  sources: readonly Source[],
  placeOf: (node: OperationNode) => Place | undefined,
): Rule[] {
  const rulesIn = (condition: OperationNode | undefined, within?: Source): Rule[] =>
    equalitiesOf(condition).flatMap((sides) =>
      sides.flatMap((side, i): Rule[] => {
        const other = sides[1 - i]!;
        const [to, from] = [placeOf(side), placeOf(other)];
        if (!to || (within && to.source !== within)) return [];
        const target = storedAt(to);
        const holds = from
          ? isFixedBy(target, storedAt(from))
          : isFixedByValue(dialect, target, other);
        return holds ? [{ from, to }] : [];
      }),
    );
  return [
    ...rulesIn(query.where?.where),
    ...sources.flatMap((each) => rulesIn(each.join?.on?.on, isOptional(each) ? each : undefined)),
  ];
}

/**
 * Works out all that two rows must share, if they agree in the given columns. A source is
 * identified once they share one of its unique keys, and so one of its rows.
 */
function follow(
  dialect: Dialect,
  sources: readonly Source[],
  rules: readonly Rule[],
  given: readonly (Place & Matched)[],
): { identified: ReadonlySet<Source>; agree(place: Place | undefined): boolean } {
  const matched = [...given];
  const identified = new Set<Source>();
  const waiting = new Set(rules);
  const agree = (place: Place | undefined): boolean =>
    place !== undefined &&
    (identified.has(place.source) ||
      matched.some(
        (each) => each.source === place.source && isSameName(dialect, each.name, place.name),
      ));

  for (let before = -1; before !== matched.length + identified.size;) {
    before = matched.length + identified.size;
    for (const rule of waiting) {
      if (rule.from && !agree(rule.from)) continue;
      matched.push({ isEquated: true, ...rule.to });
      waiting.delete(rule);
    }
    for (const source of sources) {
      const own = matched.filter((each) => each.source === source);
      if (!identified.has(source) && source.relation.isUniqueOn(own)) identified.add(source);
    }
  }
  return { identified, agree };
}

function storedAt({ source, name }: Place): StoredColumn | undefined {
  return source.relation.column(name);
}

function isOptional({ join }: Source): boolean {
  return join?.joinType === "LeftJoin";
}

function soleItem<Item>(items: readonly Item[]): Item | undefined {
  return items.length === 1 ? items[0] : undefined;
}
