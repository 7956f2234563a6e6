import type {
  ComparisonOperatorExpression,
  Expression,
  ExpressionOrFactory,
  OperandValueExpressionOrList,
  OrderByModifiers,
  ReferenceExpression,
  SqlBool,
} from "kysely";
import type { DatabaseOf, TablesOf } from "./base.ts";
import type { MappedQuerySet } from "./mapped-query-set.ts";
import type { Param } from "./prepared.ts";
import type { Runnable } from "./runnable.ts";
import type { JoinableSet, Joined, KeysOf, OrderColumn, SetAt } from "./tree.ts";

type Amount = number | bigint | null | Param<number | bigint | null>;

/** Filtering, order and limits: what a set can do whether or not it is mapped. */
export interface Refinable<DB, Base, Tree, Output> extends Runnable<Base, Tree, Output> {
  /**
   * Kysely's `where`, on the base query.
   *
   * ```ts
   * users.where("score", ">", 10).where((eb) => eb("name", "like", "A%"));
   * ```
   */
  where<Left extends ReferenceExpression<DatabaseOf<Base>, TablesOf<Base>>>(
    left: Left,
    operator: ComparisonOperatorExpression,
    right: OperandValueExpressionOrList<DatabaseOf<Base>, TablesOf<Base>, Left>,
  ): this;
  where(expression: ExpressionOrFactory<DatabaseOf<Base>, TablesOf<Base>, SqlBool>): this;

  /**
   * Keeps parents that have a match in a declared join, whatever that join's limit
   * and offset. The filter does not narrow the children that are loaded.
   *
   * ```ts
   * usersWithPosts.whereHas("posts", (nested) => nested.where("title", "like", "%SQL%"));
   * ```
   */
  whereHas<Key extends KeysOf<Tree, Joined>>(
    key: Key,
    filter?: (nested: SetAt<Tree, Key>) => JoinableSet,
  ): this;

  /**
   * Keeps the parents that `whereHas` would drop.
   *
   * ```ts
   * usersWithPosts.whereHasNot("posts");
   * ```
   */
  whereHasNot<Key extends KeysOf<Tree, Joined>>(
    key: Key,
    filter?: (nested: SetAt<Tree, Key>) => JoinableSet,
  ): this;

  /**
   * Orders by a selected column, a count, or a column of a to-one join such as
   * `"author$$name"`. The database does the ordering, and the key breaks ties.
   *
   * ```ts
   * users.orderBy("score", (by) => by.desc().nullsLast()).orderBy("name");
   * ```
   */
  orderBy(column: OrderColumn<Base, Tree> & string, modifiers?: OrderByModifiers): this;

  /**
   * Drops every `orderBy`, which leaves the order by key.
   *
   * ```ts
   * users.orderBy("name").clearOrderBy();
   * ```
   */
  clearOrderBy(): this;

  /**
   * Turns the order by key, which is on by default, off or on again.
   *
   * ```ts
   * users.orderByKeys(false);
   * ```
   */
  orderByKeys(on?: boolean): this;

  /**
   * Keeps at most this many entities. On a nested set, that many for each parent.
   *
   * ```ts
   * usersWithPosts.limit(10); // Ten users, each with all their posts.
   * ```
   */
  limit(limit: Amount): this;

  /**
   * Skips this many entities. On a nested set, that many for each parent.
   *
   * ```ts
   * users.offset(20).limit(10);
   * ```
   */
  offset(offset: Amount): this;

  /**
   * Drops the limit.
   *
   * ```ts
   * users.limit(10).clearLimit();
   * ```
   */
  clearLimit(): this;

  /**
   * Drops the offset.
   *
   * ```ts
   * users.offset(10).clearOffset();
   * ```
   */
  clearOffset(): this;

  /**
   * Kysely's `modifyFront`, on the outermost select.
   *
   * ```ts
   * users.modifyFront(sql`sql_no_cache`);
   * ```
   */
  modifyFront(modifier: Expression<unknown>): this;

  /**
   * Kysely's `modifyEnd`, on the outermost select.
   *
   * ```ts
   * users.modifyEnd(sql`-- user list`);
   * ```
   */
  modifyEnd(modifier: Expression<unknown>): this;

  /**
   * Replaces each finished entity. The set can then no longer join or reshape.
   *
   * ```ts
   * users.map((user) => user.name);
   * ```
   */
  map<Mapped>(map: (entity: Output) => Mapped): MappedQuerySet<DB, Base, Tree, Mapped>;

  /**
   * Calls a function with this set, to share a part of a chain.
   *
   * ```ts
   * users.$call((set) => set.limit(10));
   * ```
   */
  $call<T>(callback: (set: this) => T): T;
}
