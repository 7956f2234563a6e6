const range = (length: number) => Array.from({ length }, (_, i) => i);

const header = `
import type { Generated, Kysely } from "kysely";
export interface DB {
${range(100)
  .map(
    (i) =>
      `t${i}: { id: Generated<number>; up: number; name${i}: string; at: Date | null; size: number };`,
  )
  .join("\n")}
}
declare const db: Kysely<DB>;
`;

const select = (creator: string, i: number) =>
  `${creator}.selectFrom("t${i}").select(["id", "up", "name${i}", "at"])`;
const join = (i: number, parent: string, below = "") =>
  `.leftJoinMany("k${i}", ({ eb, qs }) => qs(${select("eb", i)})${below}, "k${i}.up", "${parent}.id")`;
const chain = (i: number): string => (i > 8 ? "" : join(i, `k${i - 1}`, chain(i + 1)));

/** On 100 tables, a set with 8 levels below its root and one with 20 sibling joins, unannotated. */
export const wideSchemaSource = `
import { querySet, type InferOutput } from "kysely-queryset";
${header}
export const deep = querySet(db).selectAs("k0", ${select("db", 0)})${chain(1)};
export const wide = querySet(db).selectAs("root", ${select("db", 10)})${range(20)
  .map((i) => join(11 + i, "root"))
  .join("\n")};

declare const results: [InferOutput<typeof deep>, InferOutput<typeof wide>];
export const leaf: string = results[0]${range(8)
  .map((i) => `.k${i + 1}[0]`)
  .join("")}.name8;
// @ts-expect-error The last sibling is typed, and not as \`any\`.
export const last: number = results[1].k30[0].name30;
`;
