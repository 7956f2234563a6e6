import type { OperationNode, OrderByItemNode } from "kysely";
import { AmbiguousNameError } from "../../shared/errors.ts";
import { SEPARATOR } from "../../record/level.ts";
import type { Dialect } from "../dialect.ts";
import { aliased, allColumns, column, list, raw } from "../kysely/nodes.ts";
import { fitName } from "../names.ts";
import type { Link, Relation } from "../relation.ts";
import { keysOf } from "./sources.ts";

/** The result columns of one loaded relation, and of those below it. */
export interface Output {
  readonly relation: Relation;
  readonly columns: readonly OutputColumn[];
  readonly children: readonly { readonly link: Link; readonly output: Output }[];
}

export interface OutputColumn {
  /** Its name in the relation. */
  readonly column: string;
  /** Its name in the result, before plugins rename that. */
  readonly alias: string;
}

export function outputOf(dialect: Dialect, root: Relation): Output {
  const owners = new Map<string, string>();
  const visit = (relation: Relation, prefix: string): Output => {
    const names = [...relation.columns, ...relation.counts.map((count) => count.column)];
    const columns = names.map((name) => {
      const alias = fitName(prefix + name, dialect.maxNameBytes);
      if (owners.has(alias)) {
        throw new AmbiguousNameError(
          `Expected each column to have a flat name of its own, but "${alias}" is that of one at ` +
            `${owners.get(alias)} and of one at ${relation.path}. Rename a column or a join.`,
        );
      }
      owners.set(alias, relation.path);
      return { column: name, alias };
    });
    const children = relation.links
      .filter(({ join }) => join.loaded)
      .map((link) => ({ link, output: visit(link.child, prefix + link.key + SEPARATOR) }));
    return { relation, columns, children };
  };
  return visit(root, "");
}

export function selectOutput({ relation, columns, children }: Output): OperationNode[] {
  const own = relation.star
    ? [allColumns(relation.alias)]
    : columns.map((each) => aliased(column(relation.alias, each.column), each.alias));
  return [...own, ...children.flatMap(({ output }) => selectOutput(output))];
}

/**
 * Like `selectOutput`, but an entity's columns are null on all its rows except the
 * first, which is the one that hydration reads. Keys stay on every row.
 */
export function selectCompact(root: Output, order: readonly OrderByItemNode[]): OperationNode[] {
  const over = order.length > 0 ? raw`over (order by ${list(order)})` : raw`over ()`;
  const visit = (
    output: Output,
    above: OperationNode[],
    clusterRepeats: boolean,
  ): OperationNode[] => {
    const { relation, columns, children } = output;
    // A merged hydrator's own collections read every row.
    if (relation.level.shape.outputs.some(({ kind }) => kind === "nested"))
      return selectOutput(output);

    const changes = keysOf(relation).map((key) => raw`lag(${key}) ${over} is distinct from ${key}`);
    const isFirst = [...changes, ...above];
    const own =
      relation.star || !clusterRepeats
        ? selectOutput({ relation, columns, children: [] })
        : columns.map((each) => {
            const value = column(relation.alias, each.column);
            if (relation.keys.includes(each.column)) return aliased(value, each.alias);
            return aliased(raw`case when ${list(isFirst, " or ")} then ${value} end`, each.alias);
          });
    const below = children.flatMap(({ link, output: child }) =>
      visit(child, isFirst, link.join.mode === "many" ? repeats(child) : clusterRepeats),
    );
    return [...own, ...below];
  };
  return visit(root, [], repeats(root));
}

/** Whether a to-many join below spreads an entity over several rows. */
export function repeats({ children }: Output): boolean {
  return children.some(({ link, output }) => link.join.mode === "many" || repeats(output));
}
