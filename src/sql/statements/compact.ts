import type { OperationNode, OrderByItemNode } from "kysely";
import { list, raw } from "../../kysely/nodes.ts";
import {
  hasToManyBelow,
  hydratorNeedsFlatRows,
  isList,
  loadedJoins,
  loadedLevels,
} from "../../resolve/level.ts";
import type { PlannedLevel } from "../../plan/plan.ts";
import { keysOf } from "../compose/sources.ts";
import { over } from "../pages/ranked.ts";
import { selectOwn } from "./columns.ts";

/**
 * Selects the flat columns, but an entity's are null on all its rows except the first, which is the
 * one that hydration reads. Keys stay on every row.
 *     case when lag("user"."id"::text) over (...) is distinct from "user"."id"::text
 *       then "user"."bio" end
 * Where `row` already numbers each root's rows, the test is `row = 1` and needs no window.
 * `isDistinct` says that SQL finds no two root keys equal, so that they need no cast to text.
 */
export function selectCompact(
  root: PlannedLevel,
  order: readonly OrderByItemNode[],
  row: OperationNode | undefined,
  isDistinct: boolean,
): OperationNode[] {
  const window = over([], order);
  const visit = (
    level: PlannedLevel,
    above: OperationNode[],
    repeats: boolean,
  ): OperationNode[] => {
    if (hydratorNeedsFlatRows(level)) return loadedLevels(level).flatMap((each) => selectOwn(each));

    // As text, keys differ exactly when they do in JavaScript: SQL finds 1.0 and 1.00 equal.
    const changes = keysOf(level)
      .map((key, i) =>
        (isDistinct && level === root) || level.integers.includes(level.keys[i]!)
          ? key
          : raw`${key}::text collate "C"`,
      )
      .map((key) => raw`lag(${key}) ${window} is distinct from ${key}`);
    const isFirst = row ? [raw`coalesce(${row}, 1) = 1`] : [...changes, ...above];
    const whole = level.outputs
      .filter((each) => each.decoder?.takesNull)
      .map((each) => each.column);
    const own = selectOwn(level, (value, name) =>
      repeats && !level.keys.includes(name) && !whole.includes(name)
        ? raw`case when ${list(isFirst, " or ")} then ${value} end`
        : value,
    );
    const below = loadedJoins(level).flatMap((join) =>
      join.recorded.recursion
        ? loadedLevels(join.child).flatMap((each) => selectOwn(each))
        : visit(join.child, isFirst, isList(join) ? hasToManyBelow(join.child) : repeats),
    );
    return [...own, ...below];
  };
  return visit(root, [], hasToManyBelow(root));
}
