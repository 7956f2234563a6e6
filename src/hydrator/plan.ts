import { Columns, type Layout } from "./columns.ts";
import { entityKey, matchKey, type KeyReader } from "./keys.ts";
import type { Attached, Callback, Nested, Ordering, Output, Row, RecordedShape } from "./shape.ts";
import type { SortKey } from "./sort.ts";
import type { Sort } from "./types.ts";

/** A shape with every column name resolved, so that folding does no string work. */
export interface Plan {
  readonly path: string;
  readonly columns: Columns;
  readonly keyBy: readonly string[];
  readonly keyOf: KeyReader;
  readonly sortKeys: readonly SortKey[];
  /** The leading columns that are copied as they are: most of the work, so kept apart. */
  readonly names: readonly string[];
  readonly sources: readonly string[];
  /** The other outputs, in order. */
  readonly steps: readonly Step[];
  readonly maps: readonly Callback[];
}

export type Step =
  | (Extract<Output, { kind: "column" }> & { readonly source: string })
  | Extract<Output, { kind: "omitted" | "extra" | "extension" }>
  | (Nested & { readonly plan: Plan })
  | AttachStep;

export interface AttachStep extends Attached {
  readonly path: string;
  readonly parentKeyOf: KeyReader;
}

export function createPlan(shape: RecordedShape, path: string, sort: Sort, layout?: Layout): Plan {
  return planLevel(shape, path, new Columns("", layout), sort);
}

function planLevel(shape: RecordedShape, path: string, columns: Columns, sort: Sort): Plan {
  const sourcesOf = (names: readonly string[]): string[] => names.map((n) => columns.source(n));
  const sortBelow = sort === "none" ? sort : "all";
  const names: string[] = [];
  const steps: Step[] = [];
  let extended = false;

  for (const output of shape.outputs) {
    if (output.kind === "column") {
      const plain = !extended && !output.convert && !(output.name in Object.prototype);
      if (plain) names.push(output.name);
      else steps.push({ ...output, source: columns.source(output.name) });
    } else if (output.kind === "nested") {
      const below = columns.nested(output.prefix);
      const plan = planLevel(output.shape, `${path}.${output.name}`, below, sortBelow);
      steps.push({ ...output, plan });
    } else if (output.kind === "attached") {
      const parentKeyOf = matchKey(sourcesOf(output.toParent));
      steps.push({ ...output, path: `${path}.${output.name}`, parentKeyOf });
    } else if (output.kind !== "omitted" || extended) {
      // An omission has work to do only where an extension may have set its name.
      extended ||= output.kind === "extension";
      steps.push(output);
    }
  }

  return {
    path,
    columns,
    keyBy: shape.keyBy,
    keyOf: entityKey(sourcesOf(shape.keyBy)),
    sortKeys:
      sort === "all" ? orderingsOf(shape).map((ordering) => sortKey(ordering, columns)) : [],
    names,
    sources: sourcesOf(names),
    steps,
    maps: shape.maps,
  };
}

function orderingsOf({ orderings, orderByKeys, keyBy }: RecordedShape): readonly Ordering[] {
  if (!orderByKeys) return orderings;
  return [...orderings, ...keyBy.map((by) => ({ by, descending: false, nullsFirst: false }))];
}

function sortKey({ by, ...direction }: Ordering, columns: Columns): SortKey {
  if (typeof by !== "string") return { ...direction, read: (row: Row) => by(columns.view(row)) };
  const source = columns.source(by);
  return { ...direction, read: (row: Row) => row[source] };
}
