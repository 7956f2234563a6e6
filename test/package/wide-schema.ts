const range = (length: number) => Array.from({ length }, (_, i) => i);

const header = `
import type { Generated, Kysely } from "kysely";
export interface DB {
${range(100)
  .map(
    (i) =>
      `t${i}: { id: Generated<number>; up: number; name${i}: string; at: Date | null; size: number; a${i}: string | null; b${i}: string | null; c${i}: string | null };`,
  )
  .join("\n")}
}
declare const db: Kysely<DB>;
`;

const select = (creator: string, i: number) =>
  `${creator}.selectFrom("t${i}").select(["id", "up", "name${i}", "at"])`;
const join = (i: number, parent: string, below = "") =>
  `.leftJoinMany("k${i}", ({ eb, qs }) => qs(${select("eb", i)})${below}, (join) => join.onRef("k${i}.up", "=", "${parent}.id"))`;
const chain = (i: number): string => (i > 8 ? "" : join(i, `k${i - 1}`, chain(i + 1)));

/**
 * On 100 tables, a set with 8 levels below its root and one with 20 sibling joins. Both are
 * exported without annotations, with their results. Conditions are callbacks, which cost the most.
 */
const largeSets = `
import { querySet } from "kysely-queryset";
${header}
export const deep = querySet(db).selectAs("k0", ${select("db", 0)})${chain(1)};
export const wide = querySet(db).selectAs("root", ${select("db", 10)})${range(20)
  .map((i) => join(11 + i, "root"))
  .join("\n")};

export const results = [await deep.executeTakeFirstOrThrow(), await wide.executeTakeFirstOrThrow()] as const;
export const leaf: string = results[0]${range(8)
  .map((i) => `.k${i + 1}[0]`)
  .join("")}.name8;
// @ts-expect-error The last sibling is typed, and not as \`any\`.
export const last: number = results[1].k30[0].name30;
`;

/** The same consumer, once it also uses a junction, aggregates, a filter, `$if`, an attach, a tree, `pick` and `writable`. */
export const wideSchemaSource = `${largeSets}
const other = querySet(db).selectAs("other", ${select("db", 40)});
export const related = wide
  .leftJoinMany("linked", other, { from: "root.id", through: ["t41.up", "t41.size"], to: "linked.id" })
  .withCount("linked", "count", (linked) => linked.where("up", ">", 1))
  .withExists("k11", "flag")
  .withAggregate("k12", "latest", (eb) => eb.fn.max("at"))
  .filter((eb, has) => eb.or([eb("count", ">", 1), has("k13")]))
  .attachMany("attached", other, { matchChild: "up" })
  .$if(true, (set) => set.leftJoinManyRecursive("below", other, "up", "id"));
export const entities = await related.execute();
export const picked = await related.pick({ name10: true, count: true, k11: { name11: true }, k12: true }).execute();
export const saved = await wide
  .modify("k11", (nested) => nested.writable({ fields: ["name11", "size"], onRemove: "delete" }))
  .executeUpdate({ name10: "", k11: [{ id: 1, size: 2 }, { name11: "", size: 3 }] });
`;
