import {
  junctionOf,
  keyOf,
  refOf,
  SELECTED,
  type Graph,
  type Level,
  type Relation,
  type Row,
} from "./graph.ts";
import type { Tables } from "./tables.ts";

// What a save does, row by row, to plain objects. It shares no code with `src`.

export type Call =
  | { method: "executeUpdate"; org: number; ids: number[]; values: Row }
  | { method: "executeInsert"; values: Row[] }
  | { method: "executeUpsert"; values: Row[]; update?: string[] };

/** `refused` is any error of ours, and `clash` may be the database's too. */
export type Fault = "notFound" | "refused" | "clash";

const DEFAULTS = { val: 0, secret: 0, hidden: 0, parentId: null, leftId: null, rightId: null };

/** `idOf` gives the id that the database chose for a new row, which no model could foresee. */
export function createModel(
  graph: Graph,
  tables: Tables,
  idOf: (table: string, code: string) => unknown = () => undefined,
) {
  const faults = new Set<Fault>();
  const key = keyOf(graph);

  const isOwned = (row: Row) => !graph.tenant || row["owner"] === 1;
  const visible = ({ table, filtered }: Level) =>
    tables[table]!.filter((row) => isOwned(row) && !(filtered && row["hidden"]));
  const hasKey = (row: Row, given: Row) => key.every((name) => row[name] === given[name]);
  const bareKey = (row: Row) => (graph.composite ? key.map((name) => row[name]) : row["id"]);
  const isObject = (value: unknown): value is Row => value?.constructor === Object;
  const asKey = (bare: any): Row =>
    graph.composite ? { org: bare[0], id: bare[1] } : { id: bare };
  const matches =
    ({ matchBy }: Level, given: Row) =>
    (row: Row) =>
      matchBy === "code" ? row["code"] === given["code"] : hasKey(row, given);
  const pairsOf = (parent: Row, { table }: Level) =>
    tables[junctionOf(table)]!.filter(
      (pair) => isOwned(pair) && pair["org"] === parent["org"] && pair["nearId"] === parent["id"],
    );

  /** The rows that a parent has under a join, as far as the set can see them. */
  function related(parent: Row, relation: Relation): Row[] {
    const { kind, level } = relation;
    const ids =
      kind === "junction"
        ? pairsOf(parent, level).map(({ farId }) => farId)
        : [parent[refOf(relation)]];
    return visible(level).filter(
      (row) =>
        row["org"] === parent["org"] &&
        (kind === "many" || kind === "one"
          ? row["parentId"] === parent["id"]
          : ids.includes(row["id"])),
    );
  }

  function read(level: Level, row: Row): Row {
    const entity = Object.fromEntries(SELECTED.map((name) => [name, row[name]]));
    for (const relation of level.relations) {
      const list = related(row, relation)
        .toSorted((x, y) => x["id"] - y["id"])
        .map((each) => read(relation.level, each));
      entity[relation.name] =
        relation.kind === "many" || relation.kind === "junction" ? list : (list[0] ?? null);
    }
    return entity;
  }

  /** Fields are checked first, even where no row would be written. */
  function checkFields(level: Level, given: any): void {
    if (Array.isArray(given)) return given.forEach((each) => checkFields(level, each));
    if (!isObject(given)) return;
    if ("secret" in given && level.fields !== "any") faults.add("refused");
    if ("code" in given && level.fields === "none" && level.matchBy === "key")
      faults.add("refused");
    checkFields(level, given["add"]);
    checkFields(level, given["update"]);
    for (const relation of level.relations) checkFields(relation.level, given[relation.name]);
  }

  function assign(level: Level, row: Row, values: Row) {
    for (const name of ["val", "secret"]) if (name in values) row[name] = values[name];
    for (const relation of level.relations) {
      const given = values[relation.name];
      if (given !== undefined) SAVES[relation.kind](row, relation, given);
    }
    return row;
  }

  function insert(level: Level, values: Row, link: Row = {}): Row {
    const { table, fields } = level;
    const { code, org = 0, id = idOf(table, code) ?? code } = values;
    const row: Row = { ...DEFAULTS, org, id, code, owner: graph.tenant ? 1 : 0, ...link };
    if (fields === "none") faults.add("refused");
    if (tables[table]!.some((other) => other["code"] === code || hasKey(other, row)))
      faults.add("clash");
    tables[table]!.push(row);
    return assign(level, row, values);
  }

  const linkTo = (parent: Row) => ({ org: parent["org"], parentId: parent["id"] });

  function remove({ table, onRemove }: Level, row: Row) {
    if (!onRemove) faults.add("refused");
    else if (onRemove === "unlink") row["parentId"] = null;
    else tables[table] = tables[table]!.filter((other) => other !== row);
  }

  /** The shared row that a key or an object stands for. One that is there is never edited. */
  function linked(level: Level, given: unknown): Row | undefined {
    if (isObject(given)) return visible(level).find(matches(level, given)) ?? insert(level, given);
    const found = visible(level).find((row) => hasKey(row, asKey(given)));
    if (!found) faults.add("notFound");
    return found;
  }

  const SAVES: Record<Relation["kind"], (parent: Row, relation: Relation, given: any) => void> = {
    many(parent, relation, given) {
      const { level } = relation;
      const children = related(parent, relation);
      const childFor = (values: Row) =>
        children.find(matches(level, { org: parent["org"], ...values }));
      const {
        add = [],
        update = [],
        remove: keys = [],
      } = Array.isArray(given)
        ? {
            add: given.filter((each) => !childFor(each)),
            update: given.filter(childFor),
            remove: children.filter((child) => !given.map(childFor).includes(child)).map(bareKey),
          }
        : given;
      for (const child of children)
        if (keys.some((each: unknown) => hasKey(child, asKey(each)))) remove(level, child);
      for (const values of update) {
        const child = childFor(values);
        if (child) assign(level, child, values);
        else faults.add("notFound");
      }
      for (const values of add) insert(level, values, linkTo(parent));
    },

    junction(parent, relation, given) {
      const { level } = relation;
      const name = junctionOf(level.table);
      const before = related(parent, relation);
      const wanted: Row[] = (Array.isArray(given) ? given : (given.add ?? [])).flatMap(
        (each: unknown) => linked(level, each) ?? [],
      );
      const gone = before.filter((row) =>
        Array.isArray(given)
          ? !wanted.includes(row)
          : given.remove?.some((each: unknown) => hasKey(row, asKey(each))),
      );
      const dropped = pairsOf(parent, level).filter(({ farId }) =>
        gone.some(({ id }) => id === farId),
      );
      tables[name] = tables[name]!.filter((pair) => !dropped.includes(pair));
      for (const row of new Set(wanted)) {
        if (before.includes(row)) continue;
        tables[name].push({
          org: parent["org"],
          nearId: parent["id"],
          farId: row["id"],
          owner: graph.tenant ? 1 : 0,
          note: 0,
        });
      }
    },

    one(parent, relation, given) {
      const [child] = related(parent, relation);
      if (given === null) return child && remove(relation.level, child);
      if (child) assign(relation.level, child, given);
      else insert(relation.level, given, linkTo(parent));
    },

    ref(parent, relation, given) {
      const { level } = relation;
      const [now] = related(parent, relation);
      // A link to a hidden row reads as null, so a form that sends that back has changed nothing.
      if (given === null && !now && (level.filtered || graph.tenant)) return;
      if (now && isObject(given) && matches(level, given)(now)) assign(level, now, given);
      else parent[refOf(relation)] = given === null ? null : linked(level, given)?.["id"];
    },
  };

  function upsert(values: Row, update: string[] | undefined): Row {
    const { root } = graph;
    const found = tables[root.table]!.find(matches(root, values));
    if (!found) return insert(root, values);
    if (!visible(root).includes(found)) faults.add(isOwned(found) ? "notFound" : "clash");
    // A row that the set cannot see is tried as a new one, which may lack a column that it needs.
    if (!visible(root).includes(found) && graph.composite && !("org" in values))
      faults.add("clash");
    const allowed = Object.entries(values).filter(([name]) => update?.includes(name) ?? true);
    return assign(root, found, Object.fromEntries(allowed));
  }

  /** Changes the tables, and gives the entities. With a fault, the tables must stay as they were. */
  function save(call: Call): { entities: Row[]; faults: Set<Fault> } {
    const { root } = graph;
    let rows: Row[];
    checkFields(root, call.values);
    if (call.method === "executeUpdate") {
      const chosen = visible(root)
        .filter((row) => row["org"] === call.org && call.ids.includes(row["id"]))
        .toSorted((x, y) => x["id"] - y["id"]);
      rows = chosen.map((row) => assign(root, row, call.values));
    } else {
      rows = call.values.map((values) =>
        call.method === "executeInsert" ? insert(root, values) : upsert(values, call.update),
      );
    }
    return { entities: rows.map((row) => read(root, row)), faults };
  }

  return { save, related, visible, bareKey };
}
