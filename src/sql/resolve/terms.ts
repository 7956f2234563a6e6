import { missingColumn } from "../../shared/errors.ts";
import { SEPARATOR, type RecordedOrder } from "../../record/level.ts";
import type { Link, Relation, Term } from "../relation.ts";
import type { Translation } from "./plugins.ts";

type Orderable = Pick<Relation, "columns" | "counts" | "links" | "path" | "star">;

/** Finds the column an `orderBy` names: the level's own, or one reached through to-one joins. */
export function resolveTerm(
  relation: Orderable,
  order: RecordedOrder,
  translation: Translation,
): Term {
  const found = find(relation, order.column, translation);
  if (!found) throw missingColumn("order column", order.column, relation.path, orderable(relation));
  const collation = order.collation === undefined ? undefined : translation.name(order.collation);
  return { ...order, ...found, collation };
}

function find(
  relation: Orderable,
  name: string,
  translation: Translation,
): Pick<Term, "via" | "column"> | undefined {
  const column = translation.name(name);
  if (ownColumns(relation).includes(column)) return { via: [], column };

  const links = relation.links.filter(({ join }) => name.startsWith(join.key + SEPARATOR));
  for (const link of links.filter(isToOne)) {
    const rest = name.slice(link.join.key.length + SEPARATOR.length);
    const below = find(link.child, rest, translation);
    if (below) return { via: [link, ...below.via], column: below.column };
  }
  return relation.star && links.length === 0 ? { via: [], column } : undefined;
}

function isToOne({ join }: Link): boolean {
  return join.mode !== "many";
}

function ownColumns({ columns, counts }: Orderable): string[] {
  return [...columns, ...counts.map(({ column }) => column)];
}

function orderable(relation: Orderable): string[] {
  const joined = relation.links
    .filter(isToOne)
    .flatMap(({ key, child }) => orderable(child).map((name) => key + SEPARATOR + name));
  return [...ownColumns(relation), ...joined];
}
