import { isShared, type Choose, type Graph, type Level, type Relation, type Row } from "./graph.ts";
import { createModel, type Call } from "./model.ts";
import type { Tables } from "./tables.ts";

// Draws a call from the rows that are there, as a form would. Now and then a value is a bad one.

export function drawCall(choose: Choose, graph: Graph, tables: Tables): Call {
  const { related, visible, bareKey } = createModel(graph, tables);
  const { root, composite } = graph;
  const method = choose(
    "executeUpdate",
    "executeUpdate",
    "executeUpdate",
    "executeUpsert",
    "executeUpsert",
    "executeInsert",
  );
  const org = composite ? choose(1, 2) : 0;
  const mayErr = choose(false, false, true);
  const errs = () => mayErr && choose(false, false, false, true);
  const some = <T>(list: T[]) => list.filter(() => choose(true, false));
  const ofOrg = (rows: Row[]) => rows.filter((row) => row["org"] === org);
  const unseen = (level: Level) =>
    ofOrg(tables[level.table]!).filter((row) => !visible(level).includes(row));

  const identity = ({ matchBy }: Level, { id, code }: Row): Row =>
    matchBy === "code" ? { code } : composite ? { org, id } : { id };

  /** Values for a row that will be written, which is `row` unless it is new. */
  function fields(level: Level, row?: Row): Row {
    const values: Row = {};
    if (level.fields === "none") return values;
    if (choose(true, true, false)) values["val"] = choose(2, 3, 4);
    if (level.fields === "any" ? choose(false, false, true) : errs()) values["secret"] = 9;
    for (const relation of level.relations)
      if (choose(true, true, true, false))
        values[relation.name] = DRAWS[relation.kind](
          relation,
          row ? related(row, relation) : [],
          !row,
        );
    return values;
  }

  let count = 0;
  /** A child's org comes from its parent. */
  function fresh(level: Level, isChild = false): Row {
    const id = ++count;
    return {
      code: `new ${id}`,
      ...(composite && { id, ...(!isChild && { org }) }),
      ...fields(level),
    };
  }
  const freshChildren = (level: Level) =>
    Array.from({ length: choose(0, 1, 2) }, () => fresh(level, true));
  const edited = (level: Level, row: Row) => ({ ...identity(level, row), ...fields(level, row) });

  /** New shared rows, which a later value may bring again. */
  const brought = new Map<Level, Row>();
  function freshShared(level: Level): Row {
    const again = level.matchBy === "code" && brought.get(level);
    if (again && choose(false, true)) return structuredClone(again);
    const values = fresh(level);
    if (!level.relations.some(({ name }) => name in values)) brought.set(level, values);
    return values;
  }

  /** A bare key, or an object whose values must not reach the row that it links. */
  function link(level: Level, row: Row): unknown {
    if (choose(true, false)) return bareKey(row);
    return { ...identity(level, row), ...(level.fields !== "none" && { val: 8 }) };
  }
  const badKey = (level: Level) => bareKey(choose({ org, id: -99 }, ...unseen(level)));
  const mayInsert = ({ fields: allowed }: Level) => allowed !== "none" || errs();

  const DRAWS: Record<
    Relation["kind"],
    (relation: Relation, now: Row[], isNew: boolean) => unknown
  > = {
    many({ level }, now, isNew) {
      if (isNew) return freshChildren(level);
      const strangers = ofOrg(tables[level.table]!).filter((row) => !now.includes(row));
      const stranger = strangers.length > 0 ? choose(...strangers) : undefined;
      const kept = level.onRemove || errs() ? some(now) : now;
      const gone = now.filter((row) => !kept.includes(row));
      const add = freshChildren(level);
      // A unique value that a removal frees is used again.
      if (
        add[0] &&
        gone[0] &&
        level.onRemove === "delete" &&
        level.matchBy === "key" &&
        choose(false, true)
      )
        add[0]["code"] = gone[0]["code"];
      // A stranger's values would be right, if it were this parent's child.
      const taken =
        stranger && errs()
          ? [{ ...identity(level, stranger), code: stranger["code"], val: 7 }]
          : [];
      if (choose(true, false))
        return [...add, ...kept.map((row) => edited(level, row)).toReversed(), ...taken];
      const remove = [...gone, ...(stranger && level.onRemove ? some([stranger]) : [])].map(
        bareKey,
      );
      return { add, update: [...some(kept).map((row) => edited(level, row)), ...taken], remove };
    },

    junction({ level }, _now, isNew) {
      const wanted = some(ofOrg(visible(level)));
      const add = [...wanted, ...some(wanted.slice(0, 1))].map((row) => link(level, row));
      if (choose(false, true) && mayInsert(level)) add.unshift(freshShared(level));
      if (errs()) add.push(badKey(level));
      if (isNew || choose(true, false)) return add;
      const others = ofOrg(tables[level.table]!).filter((row) => !wanted.includes(row));
      return { add, remove: some(others).map(bareKey) };
    },

    one({ level }, [child]) {
      if (choose(false, false, true) && (level.onRemove || !child || errs())) return null;
      return child
        ? choose(true, false)
          ? edited(level, child)
          : fields(level, child)
        : fresh(level, true);
    },

    ref({ level }, [now]) {
      if (errs()) return badKey(level);
      const way = choose("edit", "link", "insert", "clear");
      if (way === "edit" && now) return edited(level, now);
      if (way === "insert" && mayInsert(level)) return freshShared(level);
      const others = ofOrg(visible(level)).filter((row) => row !== now);
      return way === "clear" ? null : link(level, choose(...others));
    },
  };

  const rootOf = (id: number) => ofOrg(tables[root.table]!).find((row) => row["id"] === id)!;
  if (method === "executeUpdate") {
    const row = rootOf(choose(-1, -1, -1, -2, -3, -4));
    const values = fields(root, row);
    // Values that make no row and name no child can serve several entities.
    const isGeneral =
      count === 0 && root.relations.every((each) => isShared(each) || !values[each.name]);
    return {
      method,
      org,
      ids: isGeneral && choose(false, true) ? [-1, -2, -3] : [row["id"]],
      values,
    };
  }
  const added = Array.from({ length: choose(1, 2) }, () => fresh(root));
  if (method === "executeInsert") return { method, values: added };
  const old = [...some([-2, -1]), ...(errs() ? [choose(-3, -4)] : [])].map(rootOf);
  const values = [
    ...old.map((row) => ({ ...edited(root, row), code: row["code"] })),
    ...some(added),
  ];
  const names = ["val", ...root.relations.map(({ name }) => name)];
  return {
    method,
    values: choose(true, false) ? values : values.toReversed(),
    update: choose(false, false, true) ? some(names) : undefined,
  };
}
