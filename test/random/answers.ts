import type { Kysely } from "kysely";
import { baseQuery, isSetOperation, withWhere } from "./bases.ts";
import { attachable } from "./build.ts";
import { compare } from "./conditions.ts";
import { nameOf, type Filter, type Test, type Tree } from "./trees.ts";

export type Row = Record<string, any>;

/** What plain Kysely gives for each query that a tree is made of. */
export interface Answers {
  /** A level's base query with its `where`, and perhaps one more. */
  base(tree: Tree, extra?: Test): Row[];
  links: Row[];
  attachable: Row[];
}

/** Rows by the plugins and the SQL that gave them. It holds for one data set. */
export type Cache = Map<string, Row[]>;

export async function fetchAnswers(
  db: Kysely<any>,
  root: Tree,
  cache: Cache,
  label: string,
): Promise<Answers> {
  async function run(query: any): Promise<Row[]> {
    const { sql, parameters } = query.compile();
    const key = `${label} ${sql} ${parameters}`;
    if (!cache.has(key)) cache.set(key, await query.execute());
    return cache.get(key)!;
  }

  async function fetchBase(tree: Tree, tests: Test[]) {
    const query = baseQuery(db, tree);
    if (!isSetOperation(tree))
      return run(tests.reduce((q, test) => withWhere(q, tree, test), query));
    // Kysely's own `where` would filter only the first arm.
    const rows = await run(query);
    return rows.filter((row) =>
      tests.every((test) => compare(row[nameOf(tree, test.column)], test)),
    );
  }

  const bases = new Map<Tree, Map<Test | undefined, Row[]>>();
  async function visit(tree: Tree, extras: (Test | undefined)[]) {
    bases.set(tree, new Map());
    for (const extra of new Set([undefined, ...extras])) {
      bases.get(tree)!.set(
        extra,
        await fetchBase(
          tree,
          [tree.where, extra].filter((test) => !!test),
        ),
      );
    }
    for (const { child, has, aggregates } of tree.joins) {
      await visit(child, [
        has?.where,
        ...aggregates.map(({ where }) => where),
        ...testsIn(tree.filter),
      ]);
    }
  }
  await visit(root, []);

  return {
    base: (tree, extra) => bases.get(tree)!.get(extra)!,
    links: await run(db.selectFrom("links").selectAll()),
    attachable: await run(attachable(db).orderBy("id", "desc")),
  };
}

function testsIn(filter: Filter | undefined): (Test | undefined)[] {
  if (!filter || filter.is === "value") return [];
  return filter.is === "has" ? [filter.where] : filter.of.flatMap(testsIn);
}
