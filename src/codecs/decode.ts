import type { Row } from "../hydrator/recorded-shape.ts";
import { findNamed, type Column, type Columns } from "./columns.ts";
import { decode, takesNull, type Conversion } from "./conversion.ts";
import type { Paired } from "./pairing.ts";

/** One property of the rows, and how to convert it. */
interface Step {
  readonly property: string;
  readonly conversion: Conversion;
  /** Whether a null is converted too: where any of these is not null, or always if there are none. */
  readonly nullsWith: readonly string[] | undefined;
}

/** Gives the same rows if there is nothing to do. A driver may keep its own, so none is changed. */
export function decodeRows(rows: Row[], { columns, label }: Paired): Row[] {
  const steps = stepsFor(columns, rows[0]!);
  if (steps.length === 0 && label === undefined) return rows;
  return rows.map((row) => {
    const decoded = { ...row };
    for (const { property, conversion, nullsWith } of steps) {
      const stored = row[property];
      if (stored === undefined || (stored === null && !convertsNull(row, nullsWith))) continue;
      decoded[property] = decode(conversion, stored);
    }
    if (label !== undefined) delete decoded[label];
    return decoded;
  });
}

function convertsNull(row: Row, keys: Step["nullsWith"]): boolean {
  return (
    keys !== undefined && (keys.length === 0 || keys.some((key) => (row[key] ?? null) !== null))
  );
}

function stepsFor(columns: Columns, row: Row): Step[] {
  if (!columns.known.some(({ conversion }) => conversion)) return [];
  const found = columnsByProperty(columns, Object.keys(row));
  const propertyOf = (name: string): string =>
    found.find(([, column]) => column.name === name)?.[0] ?? name;
  return found.flatMap(([property, { conversion, keys = [] }]): Step[] =>
    conversion
      ? [
          {
            property,
            conversion,
            nullsWith: takesNull(conversion) ? keys.map(propertyOf) : undefined,
          },
        ]
      : [],
  );
}

/**
 * Plugins see results in the same order as queries. So on either side of `CamelCasePlugin`, a row
 * spells its names otherwise than the query did.
 */
function columnsByProperty(columns: Columns, properties: readonly string[]): [string, Column][] {
  const { known, isOpen } = columns;
  return properties.flatMap((property, i): [string, Column][] => {
    const column = findNamed(columns, property, true);
    if (column && (column.name === property || !properties.includes(column.name)))
      return [[property, column]];
    // A subclass of that plugin may change any letter, but keeps the columns in order.
    const placed = !isOpen && properties.length === known.length ? known[i] : undefined;
    return placed && !properties.includes(placed.name) ? [[property, placed]] : [];
  });
}
