import fc from "fast-check";
import { querySet } from "kysely-queryset";
import { can, dialect } from "../../support/database.ts";
import { codecPlugin, decoded } from "./converted.ts";
import type { Kind, Verb } from "./kinds.ts";
import { docOf, type Db, type Row, type Tables } from "./twin.ts";

// A write as plain data, and the two ways to make it: through a set, and in plain Kysely.

export interface Write {
  verb: Verb;
  /** Whether the set is under `HydratePlugin`. */
  codecs?: boolean;
  /** What the set loads or computes besides its own columns. */
  shape?: "notes" | "owner" | "extras" | "attach";
  /** The tag of the one row whose key is asked for. */
  byKey?: number;
  state?: string;
  nBelow?: number;
  /** A filter that reads another table. */
  across?: "hasNote" | "ownedBy";
  limit?: number;
  change: keyof typeof CHANGES;
  /** What an insert adds. A row that clashes has the key of an old one. */
  added: { n: number; notes: number; clashes?: boolean }[];
}

const CHANGES = {
  increment: (eb: any) => ({ n: eb("n", "+", 1) }),
  pay: () => ({ state: "paid" }),
  hide: () => ({ state: "gone" }),
  handOver: () => ({ owner: 2 }),
  move: (eb: any) => ({ id: eb("id", "+", 100) }),
  // This breaks a check on some rows and not on others.
  overflow: (eb: any) => ({ n: eb("n", "+", 47) }),
};

export const maybe = <T>(value: fc.Arbitrary<T>, odds = 2) =>
  fc.oneof(
    { withCrossShrink: true },
    { arbitrary: fc.constant(undefined), weight: odds - 1 },
    { arbitrary: value, weight: 1 },
  );

export const writes = (...verbs: Verb[]): fc.Arbitrary<Write> =>
  fc.record({
    verb: fc.constantFrom(...verbs),
    codecs: maybe(fc.constant(true), 4),
    shape: fc.constantFrom(undefined, undefined, "notes", "notes", "owner", "extras", "attach"),
    byKey: maybe(fc.constantFrom(1, 3, 2)),
    state: maybe(fc.constantFrom("draft", "draft", "paid"), 3),
    nBelow: maybe(fc.constantFrom(4, 3), 4),
    across: maybe(fc.constantFrom("hasNote", "ownedBy"), 3),
    limit: maybe(fc.constantFrom(2, 1, 3), 4),
    change: fc.constantFrom("increment", ...(Object.keys(CHANGES) as Write["change"][])),
    added: fc.array(
      fc.record({ n: fc.nat(4), notes: fc.nat(2), clashes: maybe(fc.constant(true), 9) }),
      {
        minLength: 1,
        maxLength: 3,
      },
    ),
  });

const asStored: typeof decoded = (value) => value;
const viewOf = ({ codecs }: Write) => (codecs ? decoded : asStored);
const tableOf = ({ isView }: Kind) => (isView ? "shown" : "docs");
const keyOf = ({ key, tenant }: Kind): string[] => (tenant ? ["id"] : key);
const selectedOf = (kind: Kind) => [...keyOf(kind), "tag", "owner", "state", "n", "touched"];
const changesOf = (write: Write) => (eb: any) => ({ ...CHANGES[write.change](eb), mark: 1 });

/** The filters on the table's own columns, which a set and a query take alike. */
function filtered(start: any, kind: Kind, { byKey, state, nBelow }: Write, seen = asStored) {
  let target = kind.tenant ? start.where(kind.tenant, "=", 1) : start;
  if (byKey)
    for (const name of keyOf(kind))
      target = target.where(name, "=", seen(docOf(kind, byKey))[name]);
  if (state) target = target.where("state", "=", seen(state, "state"));
  return nBelow ? target.where("n", "<", nBelow) : target;
}

function addedRows(kind: Kind, { added, shape }: Write) {
  return added.map(({ n, notes, clashes }, i) => {
    // Odd tags are the first tenant's, and these descend, so that the order given is not the key's.
    const doc: Row = { ...docOf(kind, 99 - 2 * i), n };
    if (clashes && !kind.isKeyless) doc["id"] = 1;
    const length = shape === "notes" ? notes : 0;
    return {
      doc,
      notes: Array.from({ length }, (_, j) => ({ id: 100 + 10 * i + j, body: "new" })),
    };
  });
}

export function throughSet(handle: Db, kind: Kind, write: Write): Promise<Row[]> {
  const [db, seen] = [write.codecs ? handle.withPlugin(codecPlugin) : handle, viewOf(write)];
  const { verb, shape, across, limit } = write;
  const from = (alias: string, table: string, columns: string[], key = ["id"]) =>
    (querySet(db) as any).selectAs(alias, db.selectFrom(table).select(columns), key);
  const notes = from("note", "notes", ["id", "doc", "body", "seen"]);
  const owners = from("holder", "owners", ["id", "name"]);

  let set = filtered(from("doc", tableOf(kind), selectedOf(kind), keyOf(kind)), kind, write, seen);
  if (shape === "notes" || across === "hasNote")
    set = set.leftJoinMany("notes", notes, "notes.doc", "doc.id");
  if (across === "hasNote")
    set = set.whereHas("notes", (each: any) => each.where("body", "=", "note 1"));
  if (across === "hasNote" && shape !== "notes") set = set.without("notes");
  if (across === "ownedBy") {
    const others = owners.where("name", "<>", "owner 2");
    set = set.innerJoinOne("keeper", others, "keeper.id", "doc.owner").without("keeper");
  }
  if (shape === "owner") set = set.leftJoinOne("holder", owners, "holder.id", "doc.owner");
  if (shape === "extras") set = set.extras({ twice: ({ n }: Row) => n * 2 });
  if (shape === "attach")
    set = set.attachMany("notes", notes, { matchChild: "doc", toParent: "id" });
  if (limit) set = set.orderBy("n", "desc").limit(limit);

  if (verb === "delete") return set.executeDelete();
  if (verb === "update") return set.executeUpdate((eb: any) => seen(changesOf(write)(eb)));
  return set.executeInsert(
    addedRows(kind, write).map((each) =>
      seen({
        ...each.doc,
        ...(shape === "notes" && { notes: each.notes }),
      }),
    ),
  );
}

export async function plainly(db: Db, kind: Kind, write: Write) {
  await (write.verb === "insert" ? insertPlainly : changePlainly)(db, kind, write);
  // A person reads next what the write does not return. In a transaction, that may lock or fail.
  if (!db.isTransaction) return;
  if (dialect === "mysql") await readBackPlainly(db, kind, write);
  if (!write.shape || write.shape === "extras") return;
  await db
    .selectFrom(write.shape === "owner" ? "owners" : "notes")
    .selectAll()
    .execute();
}

async function readBackPlainly(db: Db, kind: Kind, write: Write) {
  const { verb, shape, byKey } = write;
  const inserted = verb === "insert" && shape ? addedRows(kind, write).map(({ doc }) => doc) : [];
  const docs = verb === "update" && byKey ? [docOf(kind, byKey)] : inserted;
  if (docs.length === 0) return;
  let query = db.selectFrom(tableOf(kind) as "docs").select(selectedOf(kind));
  for (const name of kind.tenant ? [kind.tenant, "id"] : kind.key)
    query = query.where(name, "in", [...new Set(docs.map((doc) => doc[name]))]);
  await keyOf(kind)
    .reduce((sorted, name) => sorted.orderBy(name), query)
    .execute();
}

async function changePlainly(db: Db, kind: Kind, write: Write) {
  const { verb, across, limit } = write;
  const table = tableOf(kind);
  function chosen(start: any) {
    const query = filtered(start, kind, write);
    if (!across) return query;
    const related: any =
      across === "hasNote"
        ? db.selectFrom("notes").whereRef("doc", "=", `${table}.id`).where("body", "=", "note 1")
        : db
            .selectFrom("owners")
            .whereRef("owners.id", "=", `${table}.owner`)
            .where("name", "<>", "owner 2");
    return query.where((eb: any) => eb.exists(related.select("id")));
  }
  const firstOf = (query: any) =>
    keyOf(kind)
      .reduce((sorted, name) => sorted.orderBy(name), query.orderBy("n", "desc"))
      .limit(limit);

  const query = chosen(
    verb === "delete" ? db.deleteFrom(table) : db.updateTable(table).set(changesOf(write)),
  );
  const first = () => firstOf(chosen(db.selectFrom(table as string).select("tag")));
  if (dialect === "mysql") await (limit ? firstOf(query) : query).execute();
  else await (limit ? query.where("tag", "in", first()) : query).returning("tag").execute();
}

function insertPlainly(db: Db, kind: Kind, write: Write): Promise<unknown> {
  const added = addedRows(kind, write);
  const notes = added.flatMap((each) =>
    each.notes.map((note) => ({ ...note, doc: each.doc["id"] })),
  );
  async function insert(on: Db) {
    await on
      .insertInto(tableOf(kind))
      .values(added.map(({ doc }) => doc))
      .$if(can("returning"), (query) => query.returning("tag"))
      .execute();
    if (notes.length > 0) await on.insertInto("notes").values(notes).execute();
  }
  return notes.length === 0 || db.isTransaction ? insert(db) : db.transaction().execute(insert);
}

/** What the call must return, given the tables before and after the plain write. */
export function expectedEntities(kind: Kind, write: Write, before: Tables, after: Tables): Row[] {
  const { verb, shape, limit } = write;
  const { docs, notes, owners } = verb === "delete" ? before : after;
  const withTag = (rows: Row[], { tag }: Row) => rows.find((each) => each["tag"] === tag);
  const order = (x: Row, y: Row) =>
    [limit && y["n"] - x["n"], ...keyOf(kind).map((name) => x[name] - y[name])].find(Boolean) ?? 0;
  const written =
    verb === "insert"
      ? addedRows(kind, write).map(({ doc }) => withTag(docs, doc)!)
      : docs
          .filter((doc) => (verb === "update" ? doc["mark"] : !withTag(after.docs, doc)))
          .toSorted(order);
  return written.map((doc) =>
    viewOf(write)({
      ...Object.fromEntries(selectedOf(kind).map((name) => [name, doc[name]])),
      ...((shape === "notes" || shape === "attach") && {
        notes: notes.filter((note) => note["doc"] === doc["id"]),
      }),
      ...(shape === "owner" && { holder: owners.find(({ id }) => id === doc["owner"]) ?? null }),
      ...(shape === "extras" && { twice: doc["n"] * 2 }),
    }),
  );
}
