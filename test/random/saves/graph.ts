import type { Kysely } from "kysely";
import { querySet } from "kysely-queryset";

// A set with its rules for saving, as plain data. Each level has a table of its own.

export type Row = Record<string, any>;
/** Gives one of its arguments. Shrinking leads to the first, so that is the plainest one. */
export type Choose = <const T>(...options: T[]) => T;

export interface Level {
  table: string;
  /** Whether the set leaves out rows that are `hidden`. */
  filtered: boolean;
  /** `listed` allows every field but `secret`, and `none` only lets rows be linked. */
  fields: "any" | "listed" | "none";
  matchBy: "key" | "code";
  onRemove?: "delete" | "unlink";
  relations: Relation[];
}

/** In `many` and `one` the child holds the link, and in `ref` the parent does. */
export interface Relation {
  name: "left" | "right";
  kind: "many" | "junction" | "one" | "ref";
  level: Level;
}

export interface Graph {
  root: Level;
  /** Keys are `(org, id)`, with ids that repeat between orgs. Otherwise they are serial. */
  composite: boolean;
  camel: boolean;
  schema: boolean;
  /** A plugin keeps every statement to the rows of owner 1. */
  tenant: boolean;
}

const BELOW: Record<string, Partial<Record<Relation["name"], string>>> = {
  rootRows: { left: "leftRows", right: "rightRows" },
  leftRows: { left: "leftLeaves", right: "middleLeaves" },
  rightRows: { left: "rightLeaves" },
};
export const TABLES = ["rootRows", ...Object.values(BELOW).flatMap((each) => Object.values(each))];

export const junctionOf = (table: string) => `${table}Pairs`;
export const refOf = ({ name }: Relation) => `${name}Id`;
export const isShared = ({ kind }: Pick<Relation, "kind">) => kind === "junction" || kind === "ref";
export const keyOf = ({ composite }: Graph) => (composite ? ["org", "id"] : ["id"]);
export const SELECTED = ["org", "id", "code", "val", "parentId", "leftId", "rightId"];

export function drawLevel(choose: Choose, table = "rootRows", mayBeLinkOnly = false): Level {
  const fields = mayBeLinkOnly ? choose("any", "listed", "none") : choose("any", "listed");
  const relations = Object.entries(BELOW[table] ?? {}).flatMap(([name, below]) => {
    const kind = choose(undefined, "many", "many", "junction", "junction", "one", "ref");
    if (!kind) return [];
    const level = drawLevel(choose, below, isShared({ kind }));
    return { name: name as Relation["name"], kind, level };
  });
  return {
    table,
    filtered: choose(false, true),
    fields,
    matchBy: choose("key", "code"),
    onRemove: choose("delete", "unlink", "delete", "unlink", undefined),
    relations,
  };
}

export function buildSet(db: Kysely<any>, graph: Graph, level = graph.root): any {
  const { table, filtered, fields, matchBy, onRemove, relations } = level;
  const listed = [
    "code",
    "val",
    ...(graph.composite ? ["org", "id"] : []),
    ...relations.map(({ name }) => name),
  ];
  let set = (querySet(db) as any)
    .selectAs("self", db.selectFrom(table).select(SELECTED), keyOf(graph))
    .writable({
      fields: { any: undefined, listed, none: [] }[fields],
      matchBy: matchBy === "code" ? "code" : undefined,
      onRemove,
    });
  if (filtered) set = set.where("hidden", "=", 0);

  /** A column, with the org before it where keys are composite. */
  const linked = (of: string, column: string) =>
    graph.composite ? [`${of}.org`, `${of}.${column}`] : `${of}.${column}`;
  for (const relation of relations) {
    const { name, kind } = relation;
    const nested = buildSet(db, graph, relation.level);
    if (kind === "junction") {
      const through = ["nearId", "farId"].map((side) =>
        linked(junctionOf(relation.level.table), side),
      );
      set = set.leftJoinMany(name, nested, {
        from: linked("self", "id"),
        through,
        to: linked(name, "id"),
      });
      continue;
    }
    const [own, parents] = kind === "ref" ? ["id", refOf(relation)] : ["parentId", "id"];
    set = set[kind === "many" ? "leftJoinMany" : "leftJoinOne"](name, nested, (join: any) =>
      (graph.composite ? join.onRef(`${name}.org`, "=", "self.org") : join).onRef(
        `${name}.${own}`,
        "=",
        `self.${parents}`,
      ),
    );
  }
  return set;
}
