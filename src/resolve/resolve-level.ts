import { joinsUsedBy, type RecordedJoin, type RecordedLevel } from "../record/level.ts";
import { Placeholder } from "../record/placeholder.ts";
import { AmbiguousNameError, MissingColumnError, quoteAll } from "../shared/errors.ts";
import { spendTable } from "../shared/budget.ts";
import { hasSubquery } from "../kysely/inspect.ts";
import { enclosed } from "../kysely/nodes.ts";
import { spelledNames } from "../kysely/raw-sql.ts";
import { fitName } from "../shared/names.ts";
import { chooseAlias } from "./aliases.ts";
import { noteRead, requireColumn, selectedByUser, selectedColumn } from "./columns.ts";
import { resolveExpression, withNumericBooleans, type Visible } from "./conditions.ts";
import {
  type Needs,
  type ResolvedAggregate,
  type ResolvedBase,
  type ResolvedJoin,
  type ResolvedLevel,
} from "./level.ts";
import { withoutRepeats } from "./orders.ts";
import { pickedAggregates } from "./picked.ts";
import { mappedNames, type Reading } from "./reading.ts";
import { prepareJoin, resolveJoin, type Parent } from "./resolve-join.ts";
import type { Place, Scope } from "./scope.ts";

export function resolveLevel(
  scope: Scope,
  recorded: RecordedLevel,
  reading: Reading,
  base: ResolvedBase,
  place: Place,
): ResolvedLevel {
  const { naming, fragment } = reading;
  const { path, prefix } = place;
  spendTable(scope, path);

  const name = naming.toDatabase(recorded.alias);
  const prepared = new Map(
    joinsUsedBy(recorded).map((join) => [join, prepareJoin(scope, reading, join)]),
  );
  const conditions = recorded.filters.map(({ condition }) => fragment(condition));
  const mentions = conditions.map((node) => ({ node, name }));
  for (const { on, child, join } of prepared.values()) {
    if (on) mentions.push({ node: on, name });
    if (join.lateral) mentions.push({ node: child.query, name });
  }
  const alias = chooseAlias(place.names, [...place.mentions, ...mentions], place.taken, path);

  const needs: Needs = { liftedColumns: [], aggregates: new Set(), volatile: false };
  const self: Visible = { name, alias, path, base, needs, joins: [], aggregates: [] };
  const keys = recorded.shape.keyBy.map((key) => resolveKey(self, key, reading));
  const above = [...place.above, alias.toLowerCase()];
  const parent: Parent = {
    recorded,
    route: place.route,
    visible: self,
    reading,
    prefix,
    above,
    resolveChild: (...args) => resolveLevel(scope, ...args),
  };
  const joins = recorded.joins.map((join) =>
    resolveJoin(scope, parent, prepared.get(join)!, place.taken),
  );

  // Filters and aggregates are subqueries, whose aliases need only differ from those above them.
  const inSubquery = (join: RecordedJoin): ResolvedJoin =>
    joins.find((each) => each.recorded === join) ??
    resolveJoin(scope, parent, prepared.get(join)!, new Set(above));
  const aggregates = pickedAggregates(recorded, place.route).map(
    ({ name: given, value, match }, i): ResolvedAggregate => {
      const output = naming.toDatabase(given);
      if (base.selected.some((each) => each.name === output)) throw nameIsTaken(given, path);
      // A `*` may have a column of this name, and some databases take `Likes` for `likes`.
      const others = [...base.columns, ...recorded.aggregates.slice(0, i).map((each) => each.name)];
      const mayClash =
        base.starAt !== undefined ||
        others.some((each) => each.toLowerCase() === output.toLowerCase());
      const column = mayClash ? `$$total${i}` : output;
      const join = inSubquery(match.join);
      if (typeof value === "string") return { name: given, output, column, join, value };
      const names = [join.key, naming.toDatabase(match.join.child.alias)];
      const resolved = resolveExpression(
        fragment(value),
        join.child,
        names,
        "aggregate column",
        naming,
      );
      const encoded = scope.conversions?.encode(resolved, [join.child]) ?? resolved;
      return { name: given, output, column, join, value: encoded };
    },
  );

  const level = { ...self, joins, aggregates };
  const filters = recorded.filters.map(({ matches }, i) => {
    scope.hasRawSql ||= spelledNames(conditions[i]!) !== "" || hasSubquery(conditions[i]!);
    const resolved = resolveExpression(conditions[i]!, level, [name], "filter column", naming);
    const condition = scope.conversions?.encode(resolved, [level]) ?? resolved;
    return {
      condition: enclosed(scope.dialect.bindsBooleans ? condition : withNumericBooleans(condition)),
      matches: matches.map(({ join }) => inSubquery(join)),
    };
  });
  const orders = recorded.orders.map((order) => ({
    ...order,
    ...requireColumn(level, order.column, "order column", naming),
  }));

  // A parent may have several rows, and each would draw other children at random. The Hydrator
  // can cut those down to a known limit. Any other range needs the same draw for every row.
  const isCutByHydrator = !recorded.offset && !(recorded.limit instanceof Placeholder);
  if (prefix !== "" && !isCutByHydrator) {
    needs.volatile ||= [...orders, ...base.orders].some((order) => order.volatile);
  }

  const givenOrders = orders.length > 0 ? orders : base.orders;
  const outputs = [
    ...base.selected,
    ...aggregates.map(({ output, column }) => ({ name: output, column })),
    ...place.helpers.map((column) => ({ name: column, column })),
  ].map(({ name: own, column }) => ({
    name: own,
    column,
    flat: fitName(prefix + own, scope.maxNameBytes),
    decoder: scope.conversions?.decoder(level, column),
  }));
  return {
    recorded,
    path,
    nested: prefix !== "",
    alias,
    base,
    keys,
    outputs,
    mapped: mappedNames(recorded)?.map(naming.toDatabase),
    joins,
    filters,
    aggregates,
    orders: withoutRepeats(givenOrders),
    givenOrders,
    junction: undefined,
    needs,
  };
}

function resolveKey(level: Visible, key: string, { naming }: Reading): string {
  const column = selectedColumn(level, naming.toDatabase(key));
  if (column !== undefined) return noteRead(level, column);
  throw new MissingColumnError(
    `Expected the key column "${key}" at ${level.path}, but the columns there are: ` +
      `${quoteAll(selectedByUser(level, naming))}. Select it, or pass another as keyBy.`,
  );
}

function nameIsTaken(name: string, path: string): AmbiguousNameError {
  return new AmbiguousNameError(
    `Expected a new name for the count or aggregate "${name}" at ${path}, but a selected column has it.`,
  );
}
