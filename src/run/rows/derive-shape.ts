import type { Layout, ListReader, Source } from "../../hydrator/columns.ts";
import {
  withTree,
  type Callback,
  type NestedField,
  type RecordedField,
  type RecordedShape,
  type Row,
} from "../../hydrator/recorded-shape.ts";
import { SEPARATOR } from "../../record/level.ts";
import type { Decoder } from "../../resolve/conversions.ts";
import {
  loadedJoins,
  loadedLevels,
  ORDINAL,
  MAX_TREE_DEPTH,
  treeColumns,
  type ResolvedJoin,
  type ResolvedLevel,
} from "../../resolve/level.ts";
import { checkPicked } from "../../resolve/picked.ts";
import { RANK_COLUMNS } from "../../sql/pages/ranked.ts";
import { TAKEN, type RowFormat } from "../../sql/statements/columns.ts";
import { listName, SAMPLE_NAMES } from "../../sql/statements/packed.ts";
import type { Names, Rename } from "./result-names.ts";
import { listReader } from "./unpack.ts";

/** What is known of the rows. `present` is needed only where the root has a `*`. */
export interface RowTraits {
  readonly rename: Rename;
  readonly present: Iterable<string>;
  readonly sparse: boolean;
}

/** Every name that `deriveShape` may ask `rename` about. */
export function namesIn(root: ResolvedLevel, { position }: RowFormat): Names {
  const levels = loadedLevels(root);
  const flat = levels.flatMap(({ outputs }) => outputs.map((each) => each.flat));
  const own = levels.flatMap(({ outputs, mapped }) => [
    ...outputs.map((o) => o.name),
    ...(mapped ?? []),
  ]);
  return {
    selected: [...new Set([...flat, ...keyNames(root), ...position])],
    others: [...own, ...helpersOf(root)],
    star: root.base.starAt !== undefined,
  };
}

/** Says how a statement's rows fold. */
export function deriveShape(
  root: ResolvedLevel,
  { position, packed, isStored }: RowFormat,
  { rename, present, sparse }: RowTraits,
): { shape: RecordedShape; layout: Layout } {
  const packing = packed ? [...SAMPLE_NAMES, ...loadedJoins(root).map((_, i) => listName(i))] : [];
  const hidden = new Set([...position, ...helpersOf(root), ...packing].map(rename));
  const sources = new Map<string, Source>();
  const joins = new Map<string, readonly string[]>();
  const lists = new Map<string, ListReader>();
  const conversions = new Map<string, ReadonlyMap<string, Callback>>();
  const claimed = new Set(hidden);

  const derive = (level: ResolvedLevel, prefix: string): RecordedShape => {
    const { outputs, aggregates, base, recorded } = level;
    const inList = packed && level.nested;
    const nested = loadedJoins(level).map((join, i) => {
      const below = join.recorded.key + SEPARATOR;
      if (packed) lists.set(prefix + below, listReader(level, i, packed));
      return nestedField(join, below, derive(join.child, prefix + below));
    });

    const decoders = new Map<string, Decoder>();
    const names = outputs.flatMap((output, i) => {
      const isHelper = i >= base.selected.length + aggregates.length;
      const name = isHelper
        ? output.name
        : (aggregates[i - base.selected.length]?.name ?? rename(output.name));
      const source = inList ? i : rename(output.flat);
      if (source !== prefix + name) sources.set(prefix + name, source);
      (isHelper ? hidden : claimed).add(rename(output.flat));
      if (isStored && !inList && output.decoder) decoders.set(name, output.decoder);
      return isHelper ? [] : [name];
    });
    if (base.starAt !== undefined) {
      const unclaimed = [...present].filter((name) => !claimed.has(name) && !hidden.has(name));
      names.splice(base.starAt, 0, ...unclaimed);
      checkPicked(recorded, level.path, names);
    }
    if (level.nested) joins.set(prefix, names);
    if (aggregates.length > 0) conversions.set(prefix, aggregateConverters(level));

    const defined = new Set(recorded.shape.fields.map(({ name }) => name));
    const fields = [
      ...columnFields(level, names, rename),
      ...recorded.shape.fields.map((field) => afterConverting(level, field)),
      ...nested.filter(({ name }) => !defined.has(name)),
    ];
    const { maps } = recorded.shape;
    return {
      ...recorded.shape,
      keyBy: keyNames(level).map(rename),
      joins: nested,
      fields,
      maps: decoders.size > 0 ? [...decoding(decoders, fields), ...maps] : maps,
    };
  };
  return {
    shape: derive(root, ""),
    layout: { sources, hidden, joins, lists, conversions, sparse },
  };
}

/** Decodes a finished entity, before the user's `map` gets it. A join may have a column's name. */
function decoding(
  decoders: ReadonlyMap<string, Decoder>,
  fields: readonly RecordedField[],
): Callback[] {
  const last = new Map(fields.map(({ name, kind }) => [name, kind]));
  const names = [...decoders.keys()].filter((name) => last.get(name) === "column");
  const own = names.map((name) => decoders.get(name)!);
  const decode = (entity: Row): Row => {
    for (let i = 0; i < names.length; i++) entity[names[i]!] = own[i]!.decode(entity[names[i]!]);
    return entity;
  };
  return names.length > 0 ? [decode as Callback] : [];
}

function nestedField(
  { recorded, child }: ResolvedJoin,
  prefix: string,
  own: RecordedShape,
): NestedField {
  const { key: name, mode, recursion } = recorded;
  // A parent with several base rows gets up to the limit for each of them.
  const limit = typeof child.recorded.limit === "number" ? child.recorded.limit : undefined;
  if (!recursion) return { kind: "nested", name, mode, prefix, shape: own, limit };

  const { maxDepth } = recursion;
  const { up, link, top } = treeColumns(recorded);
  const shape = withTree(own, {
    name,
    mode,
    childColumns: up,
    parentColumns: link,
    topColumn: top,
    maxDepth,
    refuseAfter: maxDepth === undefined ? MAX_TREE_DEPTH : undefined,
  });
  return { kind: "nested", name, mode, prefix, shape };
}

/** The selected columns and the aggregates, less those omitted, not picked or added after `map`. */
function columnFields(
  level: ResolvedLevel,
  names: readonly string[],
  rename: Rename,
): RecordedField[] {
  const { shape, picked } = level.recorded;
  const { fields } = shape;
  const kept = picked ?? level.mapped?.map(rename);
  return names.flatMap((name): RecordedField[] => {
    if (fields.some((field) => field.name === name && field.kind === "omitted")) return [];
    if (level.aggregates.some((each) => each.name === name)) {
      return [afterConverting(level, { kind: "column", name })];
    }
    return !kept || kept.includes(name) ? [{ kind: "column", name }] : [];
  });
}

/** A driver may give a count as a string or a bigint, and a flag as 1 or 0. */
const CONVERSIONS = { count: Number, exists: (value: unknown) => Number(value) === 1 };

function aggregateConverters({ aggregates }: ResolvedLevel): Map<string, Callback> {
  return new Map(
    aggregates.flatMap(({ name, value }): [string, Callback][] =>
      typeof value === "string" ? [[name, CONVERSIONS[value]]] : [],
    ),
  );
}

/** Converts a count or a flag before the user's own converter gets it. */
function afterConverting(level: ResolvedLevel, field: RecordedField): RecordedField {
  if (field.kind !== "column") return field;
  const first = aggregateConverters(level).get(field.name);
  if (!first) return field;
  const { convert } = field;
  return { ...field, convert: convert ? (value: unknown) => convert(first(value)) : first };
}

function keyNames({ keys, base }: ResolvedLevel): string[] {
  return keys.map((key) => base.selected.find(({ column }) => column === key)?.name ?? key);
}

/** The columns of ours that a root `*` lets through. */
function helpersOf({ base, needs, aggregates }: ResolvedLevel): string[] {
  if (base.starAt === undefined) return [TAKEN];
  const own = base.columns.filter((name) => !base.selected.some((each) => each.name === name));
  return [
    ...own,
    ...[...needs.liftedColumns, ...aggregates].map(({ column }) => column),
    ...RANK_COLUMNS,
    ORDINAL,
    TAKEN,
  ];
}
