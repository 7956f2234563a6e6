import type { OperationNode, SelectQueryNode } from "kysely";
import type {
  RecordedAggregate,
  RecordedJoin,
  RecordedLevel,
  RecordedOrder,
} from "../record/level.ts";
import type { Decoder } from "./conversions.ts";

// The record once it has been checked, with every name as the database knows it.

export interface ResolvedLevel {
  readonly recorded: RecordedLevel;
  /** Where it is, for errors: `albums.tracks`. */
  readonly path: string;
  readonly nested: boolean;
  /** Its table alias, unique in the statement. */
  readonly alias: string;
  readonly base: ResolvedBase;
  readonly keys: readonly string[];
  /** What it adds to a flat row, besides the columns of a `*`. */
  readonly outputs: readonly FlatColumn[];
  /** The columns that `map` was written for, where a later base may have added to them. */
  readonly mapped: readonly string[] | undefined;
  readonly joins: readonly ResolvedJoin[];
  readonly filters: readonly ResolvedFilter[];
  readonly aggregates: readonly ResolvedAggregate[];
  /** What `orderBy` asked for, or else what the base query did. It lacks the key. */
  readonly orders: readonly ResolvedOrder[];
  /** The same with its repeats, by which the cursors of versions 0.1 and 0.2 know their order. */
  readonly givenOrders: readonly ResolvedOrder[];
  readonly junction: ResolvedJunction | undefined;
  readonly needs: Needs;
}

/** A base query, made safe to use as a subquery. */
export interface ResolvedBase {
  readonly select: SelectQueryNode;
  /** The columns of `select` that are known by name, helpers included. */
  readonly columns: readonly string[];
  /** Those that the user selected. */
  readonly selected: readonly SelectedColumn[];
  /** Where a `*` stands among the selected columns. Only the root may have one. */
  readonly starAt: number | undefined;
  /** The columns that are expressions, and those among them that change at each evaluation. */
  readonly computed: readonly string[];
  readonly volatile: readonly string[];
  /** Whether running it again may give other rows. */
  readonly unstable: boolean;
  readonly locked: boolean;
  /** Whether it may refer to its parent, and so has to stay in place. */
  readonly lateral: boolean;
  /** Its own order, where the set has none. */
  readonly orders: readonly ResolvedOrder[];
}

export interface SelectedColumn {
  readonly name: string;
  /** Its name in the subquery, which differs where `name` might clash. */
  readonly column: string;
}

export interface FlatColumn extends SelectedColumn {
  /** Its name in a flat row, before plugins rename that. */
  readonly flat: string;
  readonly decoder?: Decoder | undefined;
}

/** What conditions and orders, the level's own and its parent's, turned out to read. */
export interface Needs {
  readonly liftedColumns: LiftedColumn[];
  /** These are worked out for every row. The other aggregates wait until the page is chosen. */
  readonly aggregates: Set<ResolvedAggregate>;
  /** Whether a volatile column is read in several places, which must agree. */
  volatile: boolean;
}

/** A column of a to-one join, made a column of its parent. */
export interface LiftedColumn {
  readonly column: string;
  readonly join: ResolvedJoin;
  readonly source: string;
}

export interface ResolvedJoin {
  readonly recorded: RecordedJoin;
  /** The join's key, as it appears in column names. */
  readonly key: string;
  readonly child: ResolvedLevel;
  readonly on: OperationNode | undefined;
  /** The columns of each side that the join reads. */
  readonly reads: readonly string[];
  readonly childReads: readonly string[];
  /** The condition has raw SQL, which may read anything. */
  readonly hasRawSql: boolean;
  /** The condition equates a column of each side, so it cannot hold where the parent is absent. */
  readonly isEquiJoin: boolean;
  /** The columns that the condition equates, whatever else it asks. */
  readonly pairs: readonly ColumnPair[];
  /** In a recursive join, for each pair, the child's column that its own children point to. */
  readonly links: readonly string[];
}

export interface ColumnPair {
  readonly parent: string;
  readonly child: string;
}

/** The rows of a many-to-many join. The child gets the parent's sides as `throughColumn`s. */
export interface ResolvedJunction {
  readonly select: SelectQueryNode;
  readonly parentSides: readonly string[];
  readonly childSides: readonly string[];
  /** The child's columns that equal `childSides`. */
  readonly to: readonly string[];
}

export interface ResolvedFilter {
  /** It still holds `hasMarker(n)` for `matches[n]`. */
  readonly condition: OperationNode;
  readonly matches: readonly ResolvedJoin[];
}

export interface ResolvedAggregate extends Pick<RecordedAggregate, "name" | "value"> {
  /** The database's spelling of its name, and what the level's rows call it. */
  readonly output: string;
  readonly column: string;
  readonly join: ResolvedJoin;
}

export interface ResolvedOrder extends RecordedOrder {
  /** The joins that lead to the column, then its name. A cursor knows its order by these. */
  readonly path: readonly string[];
  /** Whether its values are known to change from one statement to the next. */
  readonly volatile?: boolean;
}

// The columns that we add. All start with `$$`, which Kysely's plugins leave alone.

export const ORDINAL = "$$ordinal";

/** Names one part of a link. The first has no number, as in the flat rows that users have cached. */
export function linkPart(stem: string, index: number): string {
  return `$$${stem}${index || ""}`;
}

export function throughColumn(index: number): string {
  return linkPart("through", index);
}

/** The columns that a recursive join adds to each row. */
export interface TreeColumns {
  /** The values that point to its parent, and those that its children point to. */
  readonly up: readonly string[];
  readonly link: readonly string[];
  /** One of `TREE_PLACES`. */
  readonly top: string;
}

/** A tree with no `maxDepth` is refused past this many levels. */
export const MAX_TREE_DEPTH = 500;

export function treeColumns({ links = [] }: RecordedJoin): TreeColumns {
  const parts = (stem: string): string[] => links.map((_, i) => linkPart(stem, i));
  return { up: parts("up"), link: parts("link"), top: "$$top" };
}

/** Whether a join can give its parent several rows. */
export function isList({ recorded }: ResolvedJoin): boolean {
  return recorded.mode === "many" || recorded.recursion !== undefined;
}

export function loadedJoins<Join extends ResolvedJoin>({
  joins,
}: {
  readonly joins: readonly Join[];
}): Join[] {
  return joins.filter(({ recorded }) => recorded.loaded);
}

/** A level and all that is loaded below it. */
export function loadedLevels<Level extends ResolvedLevel>(level: Level): Level[] {
  const levels = [level];
  for (const { child } of loadedJoins(level)) levels.push(...loadedLevels(child as Level));
  return levels;
}

/** Whether a to-many join below spreads an entity over several flat rows. */
export function hasToManyBelow(level: ResolvedLevel): boolean {
  return loadedJoins(level).some((join) => isList(join) || hasToManyBelow(join.child));
}

/** A merged hydrator's own collections are made from every flat row, and need them all whole. */
export function hydratorNeedsFlatRows({ recorded }: ResolvedLevel): boolean {
  return recorded.shape.fields.some(({ kind }) => kind === "nested");
}

/**
 * Whether each of an entity's base rows may lead to other children. If not, one row
 * can stand for the entity, however many the base query has with its key.
 */
export function childrenDependOnRow(level: ResolvedLevel): boolean {
  const { keys, base } = level;
  return (
    hydratorNeedsFlatRows(level) ||
    loadedJoins(level).some(
      ({ recorded, reads, hasRawSql }) =>
        recorded.mode === "many" &&
        ((hasRawSql && base.starAt !== undefined) || reads.some((name) => !keys.includes(name))),
    )
  );
}

/** The levels below one that its inner joins and filters read, to choose its rows. */
export function testedLevels({ joins, filters }: ResolvedLevel): ResolvedLevel[] {
  const required = joins.filter(({ recorded }) => recorded.required);
  const tested = [...required, ...filters.flatMap(({ matches }) => matches)];
  return tested.flatMap(({ child }) => [child, ...testedLevels(child)]);
}
