import { hasColumn } from "../hydrator/columns.ts";
import {
  columnsReadBy,
  hasRowCallback,
  hasRowHydrator,
  mayExtendWith,
  pickFields,
  refuseReading,
} from "../hydrator/picked-shape.ts";
import { addOmissions, type Row } from "../hydrator/recorded-shape.ts";
import { selectedNames } from "../kysely/inspect.ts";
import { readWithoutPlugins } from "../kysely/internals.ts";
import { modifyJoin, unload } from "../record/collections.ts";
import { SEPARATOR, type RecordedJoin, type RecordedLevel } from "../record/level.ts";
import { checkName, invalidArgument, isObject, unknownField } from "../shared/arguments.ts";
import { InvalidArgumentError } from "../shared/errors.ts";

// Narrows a record to the fields that `pick` names. Which columns then need not be fetched depends
// on later calls too, so `resolve/picked.ts` decides that.

/** The joins that stay loaded though they are not picked, since a kept field may read them. */
type Spared = "none" | "toOne" | "all";

interface Picked {
  readonly level: RecordedLevel;
  /** What the flat names start with, for each join that is no longer loaded. */
  readonly dropped: readonly string[];
}

export function pick(level: RecordedLevel, fields: unknown): RecordedLevel {
  if (!isObject(fields) || Array.isArray(fields))
    throw invalidArgument("the argument of pick()", "an object, such as { name: true }", fields);
  return pickAt(level, fields, level.alias, "none").level;
}

function pickAt(level: RecordedLevel, fields: Row, path: string, above: Spared): Picked {
  const wanted = toWanted(fields, path);
  const own = pickOwn(level, [...wanted.keys()], path);
  const joins = outputJoins(level);
  for (const [name, choice] of wanted) {
    const join = joins.find(({ key }) => key === name);
    if (choice !== true && (!join || join.child.shape.maps.length > 0)) throw onlyWhole(name, path);
  }

  const spared = sparedBy(own, above);
  const dropped: string[] = [];
  let result = own;
  for (const join of level.joins.filter(({ loaded }) => loaded)) {
    const { key } = join;
    const choice = joins.includes(join) ? wanted.get(key) : undefined;
    if (choice === true) continue;
    const isToOne = join.mode !== "many" && !join.recursion;
    if (!choice && spared !== "all" && !(spared === "toOne" && isToOne)) {
      result = unload(result, key, true);
      dropped.push(key + SEPARATOR);
      continue;
    }
    const below = pickAt(
      join.child,
      withoutRecursion(join, choice ?? {}, path),
      `${path}.${key}`,
      spared,
    );
    result = modifyJoin(result, key, () => below.level);
    dropped.push(...below.dropped.map((prefix) => key + SEPARATOR + prefix));
    if (!wanted.has(key)) result = { ...result, shape: addOmissions(result.shape, [key]) };
  }
  return { level: { ...result, shape: refuseReading(result.shape, dropped, path) }, dropped };
}

/** The names to keep, each with `true` or with what to keep below it. */
function toWanted(fields: Row, path: string): Map<string, true | Row> {
  const wanted = new Map<string, true | Row>();
  for (const [name, choice] of Object.entries(fields)) {
    if (choice === true || (isObject(choice) && !Array.isArray(choice)))
      wanted.set(checkName(`each name picked at ${path}`, name), choice);
    else if (choice !== false && choice !== undefined) {
      const what = `the pick of ${JSON.stringify(name.slice(0, 60))} at ${path}`;
      throw invalidArgument(what, "true, false or an object", choice);
    }
  }
  return wanted;
}

/** Narrows the columns, aggregates and computed fields, and checks that every name is a field. */
function pickOwn(level: RecordedLevel, names: readonly string[], path: string): RecordedLevel {
  const { shape, aggregates } = level;
  const columns = level.picked ?? selectedNames(readWithoutPlugins(level.base, level.db).node);
  const omitted = shape.fields.flatMap(({ kind, name }) => (kind === "omitted" ? [name] : []));
  const others = [
    ...shape.fields.flatMap(({ name }) => name ?? []),
    ...aggregates.map(({ name }) => name),
    ...outputJoins(level).map(({ key }) => key),
  ];
  const known = new Set([...(columns ?? []), ...others].filter((name) => !omitted.includes(name)));
  // Any name may belong to a `*`. It is checked once the columns are known.
  const isColumn = (name: string): boolean =>
    !omitted.includes(name) && (columns ? columns.includes(name) : !others.includes(name));

  const stray = names.find(
    (name) => !known.has(name) && !isColumn(name) && !mayExtendWith(shape, name),
  );
  if (stray !== undefined) throw unknownField(stray, path, known);
  const unsure = names.filter((name) => !known.has(name));
  const check = (computed: Row, row: Row): void => {
    for (const name of unsure) {
      if (Object.hasOwn(computed, name) || (isColumn(name) && hasColumn(row, name))) continue;
      throw unknownField(name, path, known);
    }
  };
  const unpicked = aggregates.map(({ name }) => name).filter((name) => !names.includes(name));
  return {
    ...level,
    picked: names.filter(isColumn),
    shape: addOmissions(pickFields(shape, names, check), unpicked),
  };
}

/** The joins that are fields of the output. Another field may have taken a join's name. */
function outputJoins({ joins, shape }: RecordedLevel): RecordedJoin[] {
  return joins.filter(
    ({ key, loaded }) => loaded && !shape.fields.some(({ name }) => name === key),
  );
}

/**
 * A callback may read any joined column. It seldom reads a to-many join, of which it sees only the
 * first child, and those cost the most, so they are dropped and reading one is refused.
 */
function sparedBy({ shape }: RecordedLevel, above: Spared): Spared {
  if (above === "all" || hasRowHydrator(shape)) return "all";
  if (columnsReadBy(shape).some((name) => name.includes(SEPARATOR))) return "all";
  return hasRowCallback(shape) ? "toOne" : above;
}

/** The entities of a tree always keep their children, so naming those adds nothing. */
function withoutRecursion({ key, recursion }: RecordedJoin, fields: Row, path: string): Row {
  if (!recursion || !Object.hasOwn(fields, key)) return fields;
  const { [key]: choice, ...rest } = fields;
  if (choice === true || choice === undefined) return rest;
  const expected = "true or left out, since one pick holds at every depth of a tree";
  throw invalidArgument(`the pick of "${key}" at ${path}.${key}`, expected, choice);
}

function onlyWhole(name: string, path: string): InvalidArgumentError {
  return new InvalidArgumentError(
    `Expected pick() to take "${name}" at ${path} whole, but got an object for it. Pass true: ` +
      "fields can be picked only below a join whose set is not mapped.",
  );
}
