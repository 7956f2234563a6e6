import { dialect } from "../support/database.ts";
import type { Row } from "./answers.ts";
import { keyColumns } from "./bases.ts";
import { equal } from "./conditions.ts";
import { decoded, isTraced } from "./converted.ts";
import { below, cut, keyText, type Entity, type Model, type Place } from "./model.ts";
import {
  aggregateName,
  isMany,
  isRecursive,
  joinsOf,
  keptColumns,
  loadsAttach,
  type Join,
  type Tree,
} from "./trees.ts";

/** The right objects, or the names of the errors of which one must be thrown. */
export interface Expected {
  items: Row[];
  errors: Set<string>;
}

export type Range = Pick<Tree, "limit" | "offset">;

/** In place of a result: takes every entity that dice could bring up, to learn what may be thrown. */
export const ANY_DICE = Symbol("any dice");

/**
 * Builds the objects for some of the model's roots. Chance has no one right answer, so where
 * a level is ordered by dice this follows `actual`, as far as that is a possible outcome.
 */
export function expectedOutput(
  model: Model,
  root: Tree,
  range: Range,
  actual: any,
  shift: number,
): Expected {
  const errors = new Set<string>();
  const shown = (row: Row, tree?: Tree) => (shift ? decoded(row, tree) : row);

  function chosen(tree: Tree, entities: Entity[], seen: any[]): Entity[] {
    const steady = cut(tree, entities);
    if (tree.dice !== "ordered") return steady;
    if (actual === ANY_DICE) return steady.length > 0 ? entities : [];
    const byDice = seen.filter(Boolean).toSorted((x, y) => Number(x.dice) - Number(y.dice));
    const drawn = byDice.map((row) =>
      entities.find(([first]) => keyText(tree, shown(first, tree)) === keyText(tree, row)),
    );
    return [...new Set([...drawn.filter((each) => !!each), ...entities])].slice(0, steady.length);
  }

  function collection(
    place: Place,
    parent: Entity,
    key: string,
    join: Join,
    seen: any,
    above: string[] = [],
  ): unknown {
    const { child, maxDepth } = join;
    const isLast = above.length === maxDepth;
    const list = [seen ?? []].flat();
    // Below its first level, a tree's parents are rows of the nested set.
    const from = above.length > 0 ? { ...place, tree: child } : place;
    const entities = isLast ? [] : chosen(child, model.matches(from, parent, join), list);
    if (join.kind === "leftOneOrThrow" && entities.length === 0) errors.add("ExpectedOneItemError");

    const objects = entities.map((entity, i) => {
      const result = object(below(place, join), entity, list[i]);
      if (!isRecursive(join)) return result;
      const id = keyText(child, entity[0]);
      if (maxDepth === undefined && above.includes(id)) return errors.add("CycleError");
      return {
        ...result,
        [key]: collection(place, entity, key, join, list[i]?.[key], [...above, id]),
      };
    });
    return isMany(join) ? objects : (objects[0] ?? null);
  }

  function object(place: Place, entity: Entity, seen: any): Row {
    const { tree, depth } = place;
    const [row] = entity;
    const names = tree.kept ? keptColumns(tree) : Object.keys(row);
    const fields = shown(row, tree);
    const result = Object.fromEntries(names.map((name) => [name, fields[name]]));
    if (depth === 0 && keyColumns(tree).some((name) => row[name] === null))
      errors.add("NullKeyError");
    if (tree.dice && typeof seen?.dice === typeof row["dice"]) result["dice"] = seen.dice;
    for (const { key, join } of joinsOf(tree, depth)) {
      for (const [i, aggregate] of join.aggregates.entries()) {
        if (aggregate.unpicked) continue;
        let value = model.aggregated(place, row, join, aggregate);
        if (aggregate.fn === "max" && value !== null && isTraced(join.child, "b"))
          value = Number(value) + shift;
        // The servers widen a sum to a type that drivers give as text.
        const isText = aggregate.fn === "sum" && value !== null && dialect !== "sqlite";
        result[aggregateName(key, i)] = isText ? String(value) : value;
      }
      if (!join.without && !join.unpicked)
        result[key] = collection(place, entity, key, join, seen?.[key]);
    }
    if (loadsAttach(tree))
      result["attached"] = model.answers.attachable
        .filter(({ a }) => equal(a, row["b"]))
        .map((each) => shown(each));
    return result;
  }

  const tree = { ...root, limit: range.limit, offset: range.offset };
  const roots = chosen(tree, model.roots(root), [actual].flat());
  return {
    items: roots.map((entity, i) => object({ tree: root, depth: 0 }, entity, actual?.[i])),
    errors,
  };
}
