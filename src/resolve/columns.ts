import { SEPARATOR } from "../record/level.ts";
import { MissingColumnError, missingColumn } from "../shared/errors.ts";
import { isList, type ResolvedLevel } from "./level.ts";

// Finds the column that a key, an order or a condition names.

/** A level whose columns are known, though its orders and filters may not be yet. */
export type Findable = Pick<ResolvedLevel, "path" | "base" | "aggregates" | "joins" | "needs">;

/** Converts between the user's names and the database's. */
export interface Naming {
  toDatabase(name: string): string;
  toUser(name: string): string;
}

export interface Found {
  readonly column: string;
  /** The joins that lead to it, then its name. */
  readonly path: readonly string[];
  readonly volatile?: boolean;
}

/** A selected column, by the database's name for it. Any name may belong to a `*`. */
export function selectedColumn({ base }: Pick<Findable, "base">, name: string): string | undefined {
  const found = base.selected.find((each) => each.name === name)?.column;
  return found ?? (base.starAt === undefined ? undefined : name);
}

/**
 * A selected column, an aggregate, or either of a to-one join, as in `author$$name`.
 * It notes in `needs` what the level's rows must carry for that.
 */
export function findColumn(level: Findable, name: string, naming: Naming): Found | undefined {
  const own = naming.toDatabase(name);
  const selected = level.base.selected.find((each) => each.name === own);
  if (selected) {
    const { column } = selected;
    return { column, path: [own], volatile: level.base.volatile.includes(column) };
  }
  const aggregate = level.aggregates.find(({ output }) => output === own);
  if (aggregate) {
    level.needs.aggregates.add(aggregate);
    return { column: aggregate.column, path: [own] };
  }

  const joins = level.joins.filter(({ recorded }) => name.startsWith(recorded.key + SEPARATOR));
  for (const join of joins.filter((each) => !isList(each))) {
    const { child, key, recorded } = join;
    const below = findColumn(child, name.slice(recorded.key.length + SEPARATOR.length), naming);
    if (!below) continue;
    // The child is read once for this and once more to be loaded, and must be the same.
    child.needs.volatile ||= child.base.volatile.length > 0;
    const { liftedColumns } = level.needs;
    let found = liftedColumns.find((each) => each.join === join && each.source === below.column);
    found ??= liftedColumns[liftedColumns.length] = {
      column: `$$via${liftedColumns.length}`,
      join,
      source: below.column,
    };
    const isPickedAtRandom = child.orders.some((order) => order.volatile);
    return {
      column: found.column,
      path: [key, ...below.path],
      volatile: below.volatile || isPickedAtRandom,
    };
  }
  const isJoins =
    joins.length > 0 || level.joins.some(({ recorded }) => name.startsWith(`${recorded.key}.`));
  const isStars = level.base.starAt !== undefined && !isJoins;
  return isStars ? { column: own, path: [own] } : undefined;
}

/**
 * `findColumn`, or an error that says what could have been named. `role` is what the column is for.
 */
export function requireColumn(level: Findable, name: string, role: string, naming: Naming): Found {
  const found = findColumn(level, name, naming);
  if (found) return found;
  throw unknownColumn(level, name, role, naming);
}

export function unknownColumn(
  level: Findable,
  name: string,
  role: string,
  naming: Naming,
): MissingColumnError {
  const known = findable(level, naming);
  const meant = name.replaceAll(".", () => SEPARATOR);
  if (meant !== name && known.includes(meant)) {
    return new MissingColumnError(
      `Expected the ${role} "${name}" at ${level.path}, but a join's column is written with ` +
        `${SEPARATOR}, not a dot. Did you mean "${meant}"?`,
    );
  }
  const list = listOnTheWay(level, meant);
  if (list === undefined) return missingColumn(role, name, level.path, known);
  return new MissingColumnError(
    `Expected the ${role} "${name}" at ${level.path} to have one value for each entity, but ` +
      `"${list}" is a to-many or recursive join. Only to-one joins can order or filter a parent: use a count, ` +
      "an aggregate, or a to-one join with limit(1).",
  );
}

/**
 * Notes that a condition reads a column, which then must have one value however often it is read.
 */
export function noteRead(level: Pick<Findable, "base" | "needs">, column: string): string {
  level.needs.volatile ||= level.base.volatile.includes(column);
  return column;
}

export function selectedByUser({ base }: Pick<Findable, "base">, naming: Naming): string[] {
  return base.selected.map(({ name }) => naming.toUser(name));
}

function listOnTheWay({ joins }: Findable, name: string): string | undefined {
  const join = joins.find(({ recorded }) => name.startsWith(recorded.key + SEPARATOR));
  if (!join) return undefined;
  const { key } = join.recorded;
  return isList(join) ? key : listOnTheWay(join.child, name.slice(key.length + SEPARATOR.length));
}

function findable(level: Findable, naming: Naming): string[] {
  const joined = level.joins
    .filter((join) => !isList(join))
    .flatMap(({ recorded, child }) =>
      findable(child, naming).map((name) => recorded.key + SEPARATOR + name),
    );
  return [...selectedByUser(level, naming), ...level.aggregates.map(({ name }) => name), ...joined];
}
