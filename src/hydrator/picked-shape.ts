import { checkObject } from "../shared/arguments.ts";
import { UnsupportedOperationError } from "../shared/errors.ts";
import { setOwn } from "./columns.ts";
import type { RecordedField, RecordedShape, Row } from "./recorded-shape.ts";

// What a query set's `pick` does to the fields of one level, and what those fields read.

/** The columns that a shape reads by name, besides those that it merely copies. */
export function columnsReadBy({ keyBy, fields, sorts }: RecordedShape): string[] {
  return [
    ...keyBy,
    ...fields.flatMap((field) =>
      field.kind === "column" ? [field.name] : field.kind === "attached" ? field.toParent : [],
    ),
    ...sorts.flatMap(({ by }) => (typeof by === "string" ? [by] : [])),
  ];
}

/** Whether a callback is given the whole flat row, of which it may read any column. */
export function hasRowCallback({ fields }: RecordedShape): boolean {
  return fields.some(
    (field) =>
      field.kind === "extra" ||
      field.kind === "extension" ||
      (field.kind === "attached" && !field.unfiltered),
  );
}

/** Whether a merged hydrator nests or sorts by the flat rows in a way that names no column. */
export function hasRowHydrator({ fields, sorts }: RecordedShape): boolean {
  return (
    fields.some(({ kind }) => kind === "nested") || sorts.some(({ by }) => typeof by !== "string")
  );
}

/** Whether an `extend` callback could give a field of this name. */
export function mayExtendWith({ fields }: RecordedShape, name: string): boolean {
  return fields.findLast((field) => (field.name ?? name) === name)?.kind === "extension";
}

/**
 * Keeps the fields with these names. Only running an `extend` callback shows which it gives, so
 * those callbacks become one, which keeps the names and shows `check` what it found.
 */
export function pickFields(
  shape: RecordedShape,
  names: readonly string[],
  check: (computed: Row, row: Row) => void,
): RecordedShape {
  const { fields } = shape;
  const extensions = fields.flatMap((field, i) => {
    if (field.kind !== "extension") return [];
    const later = new Set(fields.slice(i).map(({ name }) => name));
    return [{ field, gives: names.filter((name) => !later.has(name)) }];
  });
  const compute = (row: unknown): Row => {
    const computed: Row = {};
    for (const { field, gives } of extensions) {
      const all = checkObject("what an extend() callback returns", field.compute(row));
      for (const name of gives) if (Object.hasOwn(all, name)) setOwn(computed, name, all[name]);
    }
    check(computed, row as Row);
    return computed;
  };
  const isExtended = extensions.some(({ gives }) => gives.length > 0);
  const kept = fields.flatMap((field): RecordedField[] => {
    if (field.kind !== "extension")
      return field.kind === "omitted" || names.includes(field.name) ? [field] : [];
    return isExtended && field === extensions.at(-1)!.field ? [{ kind: "extension", compute }] : [];
  });
  return { ...shape, fields: kept };
}

/** Makes a callback throw if it reads a column with one of these prefixes, which its row lacks. */
export function refuseReading(
  shape: RecordedShape,
  prefixes: readonly string[],
  path: string,
): RecordedShape {
  if (prefixes.length === 0) return shape;
  const handler: ProxyHandler<Row> = {
    get(row, name, receiver) {
      if (typeof name !== "string" || name in row || !prefixes.some((p) => name.startsWith(p)))
        return Reflect.get(row, name, receiver);
      throw new UnsupportedOperationError(
        `Expected the join of "${name}" to be loaded, since a callback at ${path} reads that ` +
          "column, but pick() left the join out. Pick it too.",
      );
    },
  };
  const guarded = (row: unknown): Row => new Proxy(row as Row, handler);
  const fields = shape.fields.map((field): RecordedField => {
    if (field.kind === "extra" || field.kind === "extension")
      return { ...field, compute: (row) => field.compute(guarded(row)) };
    if (field.kind !== "attached" || field.unfiltered) return field;
    return {
      ...field,
      fetch: (parents: Row[], context: unknown) => field.fetch(parents.map(guarded), context),
    };
  });
  return { ...shape, fields };
}
