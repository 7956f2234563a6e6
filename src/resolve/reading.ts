import type { KyselyPlugin, OperationNode } from "kysely";
import { joinsUsedBy, SEPARATOR, type RecordedLevel } from "../record/level.ts";
import { selectedNames, type QueryNode } from "../kysely/inspect.ts";
import { readWithoutPlugins } from "../kysely/internals.ts";
import { pluginsForQuery } from "../plugins/choose.ts";
import { resultName } from "../plugins/known.ts";
import { translate, type Execution, type Translation } from "../plugins/translate.ts";
import type { Naming } from "./columns.ts";
import { referencedNames } from "./references.ts";

/** A level's SQL after its plugins have seen it. */
export interface Reading extends Pick<Translation, "query" | "marks" | "fragment"> {
  readonly naming: Naming;
  /** The plugins of the level's handle, and those that its base query met. */
  readonly plugins: readonly KyselyPlugin[];
  readonly met: readonly KyselyPlugin[];
}

/** `ctes` names those of the statement, which the level may read. */
export function readLevel(
  level: RecordedLevel,
  plugins: readonly KyselyPlugin[],
  ctes: readonly string[],
  execution: Execution,
): Reading {
  const { home } = level.origin;
  const { node, plugins: own } = readWithoutPlugins(level.base, level.db);
  const met = pluginsForQuery(plugins, home, own);
  const parts = (): { fragments: OperationNode[]; names: string[] } => partsOf(level, node);
  const { query, marks, fragment, name } = translate(
    { query: node, parts, plugins: met, home, ctes },
    execution,
  );

  let written: Map<string, string> | undefined;
  const toUser = (translated: string): string => {
    if (met.length === 0) return translated;
    written ??= new Map(parts().names.map((each) => [name(each), each]));
    return written.get(translated) ?? resultName(met, translated);
  };
  return { query, marks, fragment, plugins, met, naming: { toDatabase: name, toUser } };
}

/** All the SQL and all the names that the user wrote for a level, besides its base query. */
function partsOf(
  level: RecordedLevel,
  base: QueryNode,
): { fragments: OperationNode[]; names: string[] } {
  const joins = joinsUsedBy(level);
  const fragments = new Set([
    ...joins.flatMap(({ on }) => on ?? []),
    ...level.filters.map(({ condition }) => condition),
    ...level.aggregates.flatMap(({ value }) => (typeof value === "string" ? [] : [value])),
    ...level.resultWhere,
    ...level.front,
    ...level.end,
  ]);
  const columns = [
    ...level.orders.flatMap(({ column, collation }) => [column, ...(collation ? [collation] : [])]),
    ...[...fragments].flatMap(referencedNames),
  ];
  const names = [
    level.alias,
    ...(selectedNames(base) ?? []),
    ...(mappedNames(level) ?? []),
    ...level.shape.keyBy,
    ...joins.flatMap(({ key, child }) => [key, child.alias]),
    ...level.aggregates.map(({ name }) => name),
    ...[level, ...joins.map(({ child }) => child)].flatMap((from) =>
      columns.flatMap((name) => endings(from, name)),
    ),
  ];
  return { fragments: [...fragments], names: [...new Set(names)] };
}

/** A name such as "artist$$name", and what is left of it after each join that it leads through. */
function endings({ joins }: RecordedLevel, name: string): string[] {
  const below = joins
    .filter(({ key }) => name.startsWith(key + SEPARATOR))
    .flatMap(({ key, child }) => endings(child, name.slice(key.length + SEPARATOR.length)));
  return [name, ...below];
}

export function mappedNames({ mappedBase, db }: RecordedLevel): string[] | undefined {
  return mappedBase && selectedNames(readWithoutPlugins(mappedBase, db).node);
}
