import type { Layout } from "../hydrator/columns.ts";
import type { Output as ShapeOutput, Row, RecordedShape } from "../hydrator/shape.ts";
import { SEPARATOR, type RecordedLevel } from "../record/level.ts";
import type { Output } from "../sql/compose/output.ts";
import { exposedName, isStar, selectionsOf, type QueryNode } from "../sql/kysely/inspect.ts";
import { HELPER_COLUMNS, type Statement } from "../sql/statement.ts";

/** From a name in the statement to the name that plugins give it in results. */
export type Rename = (name: string) => string;

export function outputsIn(output: Output): Output[] {
  return [output, ...output.children.flatMap((child) => outputsIn(child.output))];
}

/** Every name that `deriveShape` may ask `rename` about. */
export function namesIn({ output, position }: Statement): string[] {
  const names = outputsIn(output).flatMap(({ relation, columns }) => [
    ...relation.keys,
    ...columns.flatMap(({ column, alias }) => [column, alias]),
    ...(mappedColumns(relation.level) ?? []),
  ]);
  return [...new Set([...names, ...position, ...HELPER_COLUMNS])];
}

/** Says how a statement's rows fold. A root `*` has the columns that `sample` has. */
export function deriveShape(
  statement: Statement,
  rename: Rename,
  sample: Row,
): { shape: RecordedShape; layout: Layout } {
  const hidden = new Set([...statement.position, ...HELPER_COLUMNS].map(rename));
  const renamed = new Map<string, string>();
  const claimed = new Set(hidden);

  const derive = ({ relation, columns, children }: Output, prefix: string): RecordedShape => {
    const { level, counts } = relation;
    const joined = children.map(({ link: { join }, output }): ShapeOutput => {
      const below = join.key + SEPARATOR;
      const shape = derive(output, prefix + below);
      return { kind: "nested", name: join.key, mode: join.mode, prefix: below, shape };
    });

    const names = columns.map(({ column, alias }) => {
      const name = counts.find((count) => count.column === column)?.name ?? rename(column);
      claimed.add(rename(alias));
      if (rename(alias) !== prefix + name) renamed.set(prefix + name, rename(alias));
      return name;
    });
    if (relation.star) names.unshift(...Object.keys(sample).filter((name) => !claimed.has(name)));

    const { outputs } = level.shape;
    const defined = new Map(outputs.map((output) => [output.name, output.kind]));
    const fixed = mappedColumns(level)?.flatMap((name) => [name, rename(name)]);
    const selected = names.flatMap((name): ShapeOutput[] => {
      if (defined.get(name) === "omitted") return [];
      // A driver may be set to return every integer as a string or a bigint.
      if (counts.some((count) => count.name === name))
        return [{ kind: "column", name, convert: Number }];
      return !fixed || fixed.includes(name) ? [{ kind: "column", name }] : [];
    });
    return {
      ...level.shape,
      keyBy: relation.keys.map(rename),
      outputs: [...selected, ...outputs, ...joined.filter(({ name }) => !defined.has(name))],
    };
  };
  return { shape: derive(statement.output, ""), layout: { renamed, hidden } };
}

/** The columns that `map` was written for, where a later base may have added to them. */
function mappedColumns({ mappedBase }: RecordedLevel): string[] | undefined {
  const selections = mappedBase && selectionsOf(mappedBase.toOperationNode() as QueryNode);
  if (!selections || selections.some(isStar)) return undefined;
  return selections.flatMap((node) => exposedName(node) ?? []);
}
