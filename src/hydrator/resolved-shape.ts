import { Columns, type Layout, type ListReader, type Source } from "./columns.ts";
import { entityKey, partialKey, type KeyReader } from "./keys.ts";
import type {
  AttachedField,
  Callback,
  NestedField,
  RecordedField,
  RecordedShape,
  RecordedSort,
  RecordedTree,
  Row,
} from "./recorded-shape.ts";
import type { ResolvedSort } from "./sort.ts";
import type { Sort } from "./types.ts";
import { callbackRow } from "./view.ts";

/** A shape with every column name resolved, so that folding does no string work. */
export interface ResolvedShape {
  readonly path: string;
  readonly columns: Columns;
  readonly keyBy: readonly string[];
  readonly keyOf: KeyReader;
  /** What rows are grouped by: the key, and in a query set's tree also the place in it. */
  readonly groupOf: KeyReader;
  /** The key's columns, if it has several and rows are grouped by them alone. */
  readonly compositeKey: readonly Source[] | undefined;
  readonly sorts: readonly ResolvedSort[];
  /** The leading columns that are copied as they are: most of the work, so kept apart. */
  readonly names: readonly string[];
  readonly sources: readonly Source[];
  /** The other fields, in order. */
  readonly fields: readonly ResolvedField[];
  /** A query set's joins, whose columns callbacks see. */
  readonly joins: readonly ResolvedNested[];
  readonly tree: RecordedTree | undefined;
  readonly maps: readonly Callback[];
}

export type ResolvedField =
  | (Extract<RecordedField, { kind: "column" }> & { readonly source: Source })
  | Extract<RecordedField, { kind: "omitted" | "extra" | "extension" }>
  | ResolvedNested
  | ResolvedAttached;

export interface ResolvedNested extends Omit<NestedField, "shape"> {
  readonly shape: ResolvedShape;
  /** Given where the children's rows are inside the parent's row, and not beside it. */
  readonly list: ListReader | undefined;
}

export interface ResolvedAttached extends AttachedField {
  readonly path: string;
}

export function resolveShape(
  shape: RecordedShape,
  path: string,
  sort: Sort,
  layout?: Layout,
): ResolvedShape {
  return resolveShapeLevel(shape, path, new Columns("", layout), sort);
}

function resolveShapeLevel(
  shape: RecordedShape,
  path: string,
  columns: Columns,
  sort: Sort,
): ResolvedShape {
  const { layout } = columns;
  const sourcesOf = (names: readonly string[]): Source[] => names.map((n) => columns.source(n));
  const resolveNested = (field: NestedField): ResolvedNested => {
    const below = columns.nested(field.prefix);
    const sortBelow = sort === "none" ? sort : "all";
    const child = resolveShapeLevel(field.shape, `${path}.${field.name}`, below, sortBelow);
    return { ...field, shape: child, list: layout?.lists.get(below.prefix) };
  };
  const joins = new Map(shape.joins?.map((join) => [join, resolveNested(join)]));
  const names: string[] = [];
  const fields: ResolvedField[] = [];
  let extended = false;

  for (const field of shape.fields) {
    if (field.kind === "column") {
      const plain = !extended && !field.convert && !(field.name in Object.prototype);
      if (plain) names.push(field.name);
      else fields.push({ ...field, source: columns.source(field.name) });
    } else if (field.kind === "nested") {
      fields.push(joins.get(field) ?? resolveNested(field));
    } else if (field.kind === "attached") {
      fields.push({ ...field, path: `${path}.${field.name}` });
    } else if (field.kind !== "omitted" || extended) {
      // An omitted field is simply never set. Only an earlier `extend` may have set it, and only
      // then does the omission have to be carried out.
      extended ||= field.kind === "extension";
      fields.push(field);
    }
  }

  // A Hydrator skips a row whose key has any null. In a query set's join, a row is skipped only if
  // its whole key is null.
  const isJoin = layout?.joins.has(columns.prefix);
  const key = sourcesOf(shape.keyBy);
  const keyOf = (isJoin ? partialKey : entityKey)(key);
  const groupOf = groupKey(shape, columns, keyOf);
  return {
    path,
    columns,
    keyBy: shape.keyBy,
    keyOf,
    groupOf,
    compositeKey: key.length > 1 && groupOf === keyOf ? key : undefined,
    sorts: sort === "all" ? sortsOf(shape).map((each) => resolveSort(each, columns)) : [],
    names,
    sources: sourcesOf(names),
    fields,
    joins: [...joins.values()],
    tree: shape.tree,
    maps: shape.maps,
  };
}

/** In a query set's tree one entity can stand under several parents, with rows for each. */
function groupKey({ keyBy, tree }: RecordedShape, columns: Columns, keyOf: KeyReader): KeyReader {
  if (tree?.topColumn === undefined) return keyOf;
  const names = [...keyBy, ...tree.childColumns, tree.topColumn];
  const placeOf = partialKey(names.map((name) => columns.source(name)));
  return (row) => (keyOf(row) === undefined ? undefined : placeOf(row));
}

function sortsOf({ sorts, orderByKeys, keyBy }: RecordedShape): readonly RecordedSort[] {
  if (!orderByKeys) return sorts;
  return [...sorts, ...keyBy.map((by) => ({ by, descending: false, nullsFirst: false }))];
}

function resolveSort({ by, ...direction }: RecordedSort, columns: Columns): ResolvedSort {
  if (typeof by !== "string") {
    return { ...direction, read: (row: Row) => by(callbackRow(columns, row)) };
  }
  const source = columns.source(by);
  return { ...direction, read: (row: Row) => row[source] };
}
