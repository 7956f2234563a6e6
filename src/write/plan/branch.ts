import type { Column } from "../../dialects/writes.ts";
import { tableName } from "../../kysely/inspect.ts";
import { withPlugins } from "../../plugins/choose.ts";
import type { RecordedLink } from "../../record/level.ts";
import { resolveNow } from "../../run/context.ts";
import { invalidArgument } from "../../shared/arguments.ts";
import { InvalidArgumentError } from "../../shared/errors.ts";
import { filterOf, type Filter } from "../sql/filter.ts";
import { unlimited } from "../sql/read-back.ts";
import type { Tables } from "../tables.ts";
import { isField, matchByOf, readOnlyKeys, type Call, type Entry, type Input } from "./input.ts";
import { cannotNest, type Relation } from "./relation.ts";
import { locate, type Site } from "./site.ts";

/** The values for one place in the set, fitted to its table. */
export interface Branch {
  readonly input: Input;
  readonly site: Site;
  /** How its rows are tied to their parents. The root has none. */
  readonly link: Link | undefined;
  readonly below: readonly Branch[];
  /** The columns whose stored values are needed: its identity first, if rows are looked for. */
  readonly wanted: readonly Column[];
  /** Given where values may be matched with existing rows: those that the set can see. */
  readonly filter: Filter | undefined;
}

export interface Link extends Relation {
  readonly parent: Branch;
  /** The table whose columns are filled in. Inserting a post with an `author` fills in the post's. */
  readonly holder: "parent" | "child" | Site;
  /** The links whose value the child takes from its parent. In a composite one, that is a tenant. */
  readonly inherited: readonly RecordedLink[];
}

export async function fit(
  tables: Tables,
  call: Call,
  input: Input,
  parent?: Branch,
): Promise<Branch> {
  const { target, relation } = input;
  const { writable } = target.level;
  const relations = Array.from(input.below.values(), (each) => each.relation!);
  const linked = [
    ...(relation?.links.map(({ child }) => child) ?? []),
    ...relations.flatMap(({ links }) => links.map((each) => each.parent)),
  ];
  const others = [
    ...linked,
    ...(relation?.constants.child.keys() ?? []),
    ...relations.flatMap(({ constants }) => [...constants.parent.keys()]),
    ...(writable?.matchBy ?? []),
  ];
  const names = new Map([...others.map((name) => [name, target.path] as const), ...input.columns]);
  const site = await locate(tables, target, names);
  const link = parent && (await linkOf(tables, parent, relation!, site));

  const isMatched = link ? writable !== undefined : call === "upsert";
  const copied = linked
    .slice(link?.holder === "child" ? link.links.length : 0)
    .concat(!link && call === "update" ? readOnlyKeys(input) : [])
    .map((name) => site.columns.get(name)!);
  const identity = isMatched || !link ? site.identity.columns : [];
  const db = link ? withPlugins(tables.session.context.db, target.plugins) : target.level.db;
  const filter = isMatched
    ? filterOf(resolveNow({ ...unlimited(target.level), db }), site)
    : undefined;

  const below: Branch[] = [];
  const branch = {
    input,
    site,
    link,
    below,
    wanted: [...new Set([...identity, ...copied])],
    filter,
  };
  checkEntries(call, branch);
  for (const each of input.below.values()) below.push(await fit(tables, call, each, branch));
  return branch;
}

/** The unique key that keeps two rows from matching one object. A filter may fix some of it. */
export function matchKeyOf({ site, filter }: Branch): readonly Column[] | undefined {
  const matchBy = matchByOf(site.target).map((name) => site.columns.get(name)!);
  return site.table.uniqueKeys.find(
    (key) =>
      matchBy.every((each) => key.includes(each)) &&
      key.every((each) => matchBy.includes(each) || filter!.pins.has(each)),
  );
}

/**
 * Whether a row may be made from an entry. A key that is no field is there to find a row, so it
 * may not stand in for one that the database would generate.
 */
export function mayInsert({ site }: Branch, { values, role }: Entry): boolean {
  const { target, columns } = site;
  const { fields, matchBy = [] } = target.level.writable ?? {};
  if (role !== "new" && role !== "either") return false;
  const isAllowed = (name: string): boolean =>
    !values.has(name) ||
    isField(target, name) ||
    matchBy.includes(name) ||
    !columns.get(name)!.hasDefault;
  return !fields || (fields.length > 0 && target.keys.every(isAllowed));
}

/** The columns that a row takes from its parent, or from the condition of its join. */
export function fixedColumns({ link }: Branch): string[] {
  return link ? [...link.inherited.map(({ child }) => child), ...link.constants.child.keys()] : [];
}

/** The holder's columns that become null when a link is cleared. A tenant's id stays. */
export function clearedColumns({ site, link }: Branch): string[] {
  const { parent, holder, links, inherited } = link!;
  const { columns, target } = holder === "parent" ? parent.site : site;
  const names =
    holder === "parent"
      ? links.filter((each) => !inherited.includes(each)).map((each) => each.parent)
      : links.map((each) => each.child);
  const free = names.filter((name) => columns.get(name)!.nullable && !target.keys.includes(name));
  return free.length > 0 ? free : names;
}

export function disagree(place: string, name: string): InvalidArgumentError {
  return new InvalidArgumentError(
    `Expected one value for ${place}.${name}, but a join fills it in, and it is given another ` +
      "as well. Leave one of them out.",
  );
}

async function linkOf(
  tables: Tables,
  parent: Branch,
  relation: Relation,
  site: Site,
): Promise<Link> {
  const { links, junction } = relation;
  if (junction) {
    const { target, near, far } = junction;
    const names = new Map([...near, ...far].map((name) => [name, target.path]));
    const inherited = links.flatMap(({ child }, i) =>
      near.includes(far[i]!) ? [{ parent: links[near.indexOf(far[i]!)]!.parent, child }] : [],
    );
    return { ...relation, parent, holder: await locate(tables, target, names), inherited };
  }
  if (childHolds(parent.site, relation, site)) {
    return { ...relation, parent, holder: "child", inherited: links };
  }
  // A column that has another job as well cannot follow this link.
  const fixed = parent.link?.inherited.map(({ child }) => child) ?? [];
  const inherited = [[...fixed, ...parent.site.target.keys], fixed, []]
    .map((names) => links.filter((each) => names.includes(each.parent)))
    .find(({ length }) => length < links.length)!;
  return { ...relation, parent, holder: "parent", inherited };
}

function childHolds(parent: Site, { join, links }: Relation, child: Site): boolean {
  if (join.mode === "many") return true;
  const [ofParent, ofChild] = [parent, child].map((site, i) => {
    const own = links.map((each) => site.columns.get(i === 0 ? each.parent : each.child)!);
    const other = tableName((i === 0 ? child : parent).node).toLowerCase();
    const covers = (key: readonly (Column | undefined)[]): boolean =>
      key.every((each) => own.includes(each!));
    return {
      refers: site.table.foreignKeys.some(
        ({ table, columns }) => table.toLowerCase() === other && covers(columns.map(site.find)),
      ),
      isKey: covers(site.target.keys.map((name) => site.columns.get(name))),
      isUnique: site.table.uniqueKeys.some(covers),
    };
  });
  if (ofParent!.refers !== ofChild!.refers) return ofChild!.refers;
  if (ofParent!.isKey || ofChild!.isKey) return ofParent!.isKey;
  if (ofParent!.isUnique !== ofChild!.isUnique) return ofParent!.isUnique;
  throw cannotNest(
    child.target.path,
    "it joins on the key of neither side, and no foreign key says which holds the link",
  );
}

/** Refuses what could be told to be wrong only once the tables were known. */
function checkEntries(call: Call, branch: Branch): void {
  const { input, link } = branch;
  for (const entry of input.entries) {
    const { role, place } = entry;
    if (role === "key" && link!.holder === "child") {
      throw invalidArgument(place, "an object, since that row holds the link", "a key");
    }
    if (role !== "new" || mayInsert(branch, entry)) continue;
    throw new InvalidArgumentError(
      `Expected ${place} to have only what writable() lets a new row be made of, but its fields ` +
        "are empty, or do not list the key. Leave that out, or add it to the fields.",
    );
  }
  if (call !== "insert" || link?.links.length !== 1 || typeof link.holder !== "string") return;

  // The holder may repeat a value that the other row is given, but cannot know a generated one.
  const { parent, child } = link.links[0]!;
  for (const above of link.parent.input.entries) {
    for (const entry of above.related?.get(input)?.entries ?? []) {
      const [ofParent, ofChild] = [above.values.has(parent), entry.values.has(child)];
      if (entry.role !== "new" || ofParent === ofChild) continue;
      if (link.holder === "parent" && ofParent) throw disagree(above.place, parent);
      if (link.holder === "child" && ofChild) throw disagree(entry.place, child);
    }
  }
}
