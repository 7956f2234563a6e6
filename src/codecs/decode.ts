import type { Row } from "../hydrator/recorded-shape.ts";
import { areRespelled, findNamed, type Column, type Columns, type Entity } from "./columns.ts";
import { fromStored, takesNull, type Conversion } from "./conversion.ts";
import type { Paired } from "./pairing.ts";

/** The converted properties of one entity in a set's flat rows, or all those of a plain query. */
interface Group {
  readonly entity: Entity | undefined;
  readonly steps: Step[];
}

interface Step {
  readonly property: string;
  readonly conversion: Conversion;
  readonly takesNull: boolean;
}

/** Gives the same rows if there is nothing to do. A driver may keep its own, so none is changed. */
export function decodeRows(rows: Row[], { columns, label }: Paired): Row[] {
  const groups = groupsIn(columns, rows[0]!);
  if (groups.length === 0 && label === undefined) return rows;
  let last: Row | undefined;
  return rows.map((row, i) => {
    const decoded = { ...row };
    const above = rows[i - 1];
    for (const { entity, steps } of groups) {
      // A parent stands on a row for each of its children, and is decoded on the first.
      const repeats =
        above !== undefined && entity !== undefined && isSameEntity(entity, row, above);
      for (const step of steps) {
        const { property } = step;
        const stored = row[property];
        if (stored === undefined) continue;
        if (stored === null && !(step.takesNull && hasEntity(entity, row))) continue;
        decoded[property] =
          repeats && stored === above[property]
            ? last![property]
            : fromStored(step.conversion, stored);
      }
    }
    if (label !== undefined) delete decoded[label];
    return (last = decoded);
  });
}

/** The entity's own key comes last, and is the likeliest to differ. */
function isSameEntity({ path }: Entity, row: Row, other: Row): boolean {
  for (let i = path.length - 1; i >= 0; i--) if (row[path[i]!] !== other[path[i]!]) return false;
  return true;
}

function hasEntity(entity: Entity | undefined, row: Row): boolean {
  return !entity || entity.keys.some((key) => (row[key] ?? null) !== null);
}

function groupsIn(columns: Columns, row: Row): Group[] {
  if (!columns.known.some(({ conversion }) => conversion)) return [];
  const found = columnsByProperty(columns, Object.keys(row));
  const propertyOf = (name: string): string =>
    name in row ? name : (Object.keys(row).find((each) => areRespelled(each, name)) ?? name);
  const groups = new Map<Entity | undefined, Group>();
  for (const [property, { conversion, entity }] of found) {
    if (!conversion) continue;
    let group = groups.get(entity);
    if (!group) {
      const spelled = entity && {
        keys: entity.keys.map(propertyOf),
        path: entity.path.map(propertyOf),
      };
      groups.set(entity, (group = { entity: spelled, steps: [] }));
    }
    group.steps.push({ property, conversion, takesNull: takesNull(conversion) });
  }
  return [...groups.values()];
}

/**
 * Plugins see results in the same order as queries. So on either side of `CamelCasePlugin`, a row
 * spells its names otherwise than the query did.
 */
function columnsByProperty(columns: Columns, properties: readonly string[]): Map<string, Column> {
  const { known, isOpen } = columns;
  const found = new Map<string, Column>();
  properties.forEach((property, i) => {
    // A subclass of that plugin may change any letter, but keeps the columns in order.
    const isPlaced = !isOpen && properties.length === known.length;
    const column = findNamed(columns, property, true) ?? (isPlaced ? known[i] : undefined);
    if (column && (column.name === property || !properties.includes(column.name)))
      found.set(property, column);
  });
  return found;
}
