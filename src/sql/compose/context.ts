import type {
  AliasNode,
  CommonTableExpressionNode,
  OperationNode,
  SelectQueryNode,
  TableNode,
} from "kysely";
import type { Dialect } from "../../dialects/dialect.ts";
import { holdsData, someNode } from "../../kysely/inspect.ts";
import {
  aliased,
  allColumns,
  cte,
  raw,
  select,
  selectAllFrom,
  table,
  union,
  withCtes,
  withNode,
} from "../../kysely/nodes.ts";
import { withMarks } from "../../plugins/marks.ts";
import type { ResolvedSet } from "../../resolve/resolve.ts";
import { checkCopies } from "./copies.ts";
import { withCtesInlined } from "./inline-ctes.ts";
import { withMergeHints } from "./merge-hints.ts";
import { fenced } from "./order.ts";

/** A place where a query is read. `finish` may point it at a CTE instead. */
type Use = { -readonly [K in keyof AliasNode]: AliasNode[K] };

/** What the parts of one statement share while it is composed. */
export class Context {
  readonly dialect: Dialect;
  /** How many tables have been written so far, to stop runaway growth. */
  tables: number = 0;
  /** The aliases of the levels whose rows select a subquery, where the dialect has a `mergeHint`. */
  readonly needMerging: Set<string> = new Set();

  readonly #set: ResolvedSet;
  readonly #ctes: CommonTableExpressionNode[] = [];
  readonly #uses = new Map<SelectQueryNode, { once: boolean; places: Use[] }>();
  #names: number = 0;
  #recursive: boolean = false;

  constructor(set: ResolvedSet) {
    this.#set = set;
    this.dialect = set.dialect;
  }

  /** A name that nothing else in the statement has. */
  name(stem: string): string {
    return `$$${stem}${++this.#names}`;
  }

  /** Reads a user's query under an alias. With `once`, every reader gets the rows of one run. */
  read(query: SelectQueryNode, alias: string, once: boolean): OperationNode {
    const isApart = this.dialect.plansWithApart && !once;
    const use: Use = aliased(isApart ? withCtesInlined(query) : query, alias);
    if (!this.#uses.has(query)) this.#uses.set(query, { once, places: [] });
    this.#uses.get(query)!.places.push(use);
    return use;
  }

  /**
   * Declares a CTE whose rows are worked out ahead. MariaDB runs a CTE again for each reader,
   * unless `once` forces a single run. Ask for that only where two runs may give different rows,
   * because readers then get no index, and a `tinyint(1)` comes out as a plain `tinyint`.
   */
  declare(stem: string, query: SelectQueryNode, once: boolean): TableNode {
    const name = this.name(stem);
    this.#ctes.push(this.#materialized(name, query, once));
    return table(name);
  }

  declareRecursive(name: string, query: SelectQueryNode): void {
    this.#recursive = true;
    this.#ctes.push(cte(name, query));
  }

  /**
   * Puts the CTEs at the top: the user's, then the base queries that are shared, then ours.
   * A query that is read in several places becomes a CTE, so that its parameters are sent once.
   */
  finish<Node extends OperationNode & Parameters<typeof withCtes>[1]>(node: Node): Node {
    const shared: CommonTableExpressionNode[] = [];
    for (const [query, { once, places }] of this.#uses) {
      const isShared = places.length > 1;
      const needsCte = this.dialect.cteHints
        ? once || (isShared && someNode(query, holdsData))
        : once && isShared;
      if (!needsCte) {
        if (once) places[0]!.node = fenced(this.dialect, query);
        continue;
      }
      const name = this.name("base");
      shared.push(
        once
          ? this.#materialized(name, query, true)
          : cte(name, places[0]!.node as SelectQueryNode, false),
      );
      for (const place of places) place.node = table(name);
    }
    const ours = withNode([...shared, ...this.#ctes], this.#recursive);
    if (this.#ctes.length > 1 && !this.dialect.storesCtes)
      checkCopies(ours!.expressions, node, this.#set.root.path);
    const whole = withCtes(ours, node);
    const hinted =
      this.needMerging.size > 0
        ? withMergeHints(whole, this.needMerging, this.dialect.mergeHint!)
        : whole;
    return withMarks(withCtes(this.#set.with, hinted), this.#set.marks);
  }

  /**
   * MariaDB has no `materialized`, but does run a recursive CTE just once:
   *
   *     with recursive x as (select * from (...) union all select * from x where 1 = 0)
   */
  #materialized(name: string, query: SelectQueryNode, once: boolean): CommonTableExpressionNode {
    if (this.dialect.cteHints) return cte(name, query, true);
    if (!once) return cte(name, query);
    this.#recursive = true;
    const nothing = select([allColumns(name)], { from: table(name), where: [raw`1 = 0`] });
    return cte(name, union([selectAllFrom(query, "once"), nothing], true));
  }
}
