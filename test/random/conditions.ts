import { sql } from "kysely";
import type { Column, Comparison, Condition, Junction } from "./trees.ts";

// Each join condition twice over: as SQL, and as what that means.

type Side<T> = (column: Column) => T;
type Value = number | null;

interface Meaning {
  /** The child's columns and the parent's, where the condition only equates those. */
  columns?: [Column[], Column[]];
  /** `shift` is what the codec of the child's `b` adds. */
  sql(eb: any, child: Side<string>, parent: Side<string>, shift: number): unknown;
  holds(child: Side<Value>, parent: Side<Value>): boolean;
}

export const equal = (x: unknown, y: unknown) => x !== null && x === y;

const equality = (left: Column[], right: Column[]): Meaning => ({
  columns: [left, right],
  sql: (eb, c, p) => eb.and(left.map((column, i) => eb(c(column), "=", eb.ref(p(right[i]!))))),
  holds: (c, p) => left.every((column, i) => equal(c(column), p(right[i]!))),
});

/** The columns that both levels are linked by, and those of `links` that equal each level's. */
export const JUNCTIONS: Record<Junction, { own: Column[]; near: string[]; far: string[] }> = {
  through: { own: ["id"], near: ["source"], far: ["target"] },
  throughBoth: { own: ["id", "n"], near: ["source", "n"], far: ["target", "m"] },
  throughShared: { own: ["n", "id"], near: ["n", "source"], far: ["n", "target"] },
};

export const CONDITIONS: Record<Exclude<Condition, Junction>, Meaning> = {
  lookup: equality(["id"], ["a"]),
  owned: equality(["a"], ["id"]),
  both: equality(["a", "n"], ["id", "n"]),
  lookupBoth: equality(["id", "n"], ["a", "n"]),
  same: {
    sql: (eb, c, p) => eb(p("b"), "=", eb.ref(c("b"))),
    holds: (c, p) => equal(c("b"), p("b")),
  },
  less: {
    sql: (eb, c, p) => eb(c("a"), "<", eb.ref(p("b"))),
    holds: (c, p) => (c("a") ?? NaN) < (p("b") ?? NaN),
  },
  either: {
    sql: (eb, c, p) => eb(c("a"), "=", eb.ref(p("a"))).or(c("b"), "=", eb.ref(p("id"))),
    holds: (c, p) => equal(c("a"), p("a")) || equal(c("b"), p("id")),
  },
  loose: {
    sql: (eb, c, p, shift) => eb(p("b"), "is", null).or(c("b"), "=", 2 + shift),
    holds: (c, p) => p("b") === null || c("b") === 2,
  },
  raw: {
    sql: (eb, c, p) =>
      sql`${eb.ref(c("id"))} + ${eb.ref(p("id"))} = 4 or ${eb.ref(c("a"))} = ${eb.ref(p("n"))}`,
    holds: (c, p) => (c("id") ?? NaN) + (p("id") ?? NaN) === 4 || equal(c("a"), p("n")),
  },
};

/** SQL's comparison, which is unknown for a null. */
export function compare(actual: Value, { op, value }: Comparison): boolean | null {
  if (op === "is") return actual === null;
  if (actual === null) return null;
  if (op === "<>") return actual !== value;
  return op === "<" ? actual < value : actual >= value;
}
