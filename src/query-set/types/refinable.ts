import type {
  AnyColumn,
  ComparisonOperatorExpression,
  Expression,
  ExpressionBuilder,
  ExpressionWrapper,
  OperandExpression,
  OperandValueExpressionOrList,
  OrderByModifiers,
  ReferenceExpression,
  SqlBool,
} from "kysely";
import type { DatabaseOf, RowOf, TablesOf, WithTables } from "./base.ts";
import type { Amount } from "./executable.ts";
import type { MappedQuerySet } from "./mapped-query-set.ts";
import type { EntityRow, OrderColumn, ToOneColumn } from "./rows.ts";
import type { Runnable } from "./runnable.ts";
import type { JoinableSet, Joined, KeysOf, SetAt } from "./tree.ts";

/** Narrows a join for one test or aggregate, without changing the children that are loaded. */
export type NestedFilter<Tree, Key extends keyof Tree> = (nested: SetAt<Tree, Key>) => JoinableSet;

/** `whereHas` as an expression. */
type Has<Tree> = <Key extends KeysOf<Tree, Joined>>(
  name: Key,
  filter?: NestedFilter<Tree, Key>,
) => ExpressionWrapper<{}, never, SqlBool>;

/** Kysely's types find a column through its table, so a row with no name gets this one. */
type Unnamed = "~row";

/** A mapped set's type does not know its alias. */
type NameOf<Alias extends string> = [Alias] extends [never] ? Unnamed : Alias;

type FilterScope<DB, Alias extends string, Base, Tree> = WithTables<
  DB,
  { [K in NameOf<Alias>]: EntityRow<Base, Tree> }
>;

/** `Joined` adds nothing. It comes first so that a compile error shows how to spell such columns. */
type FilterColumn<Joined, Scope, Name extends keyof Scope> =
  | (Joined & string)
  | ReferenceExpression<Scope, Name>;

type ResultScope<Base> = { [K in Unnamed]: RowOf<Base> };

/** The selected names that are not columns of a table, such as `label` in `name as label`. */
type Renamed<Base> = Exclude<
  keyof RowOf<Base> & string,
  AnyColumn<DatabaseOf<Base>, TablesOf<Base>>
>;

/** Kysely's types do not tell a union from a plain select, so both accept the selected names. */
type WhereBuilder<Base> = ExpressionBuilder<DatabaseOf<Base>, TablesOf<Base>> &
  ([Renamed<Base>] extends [never] ? unknown : ExpressionBuilder<ResultScope<Base>, Unnamed>);

/** Filtering, order and limits: what a set can do whether or not it is mapped. */
export interface Refinable<DB, Alias extends string, Base, Tree, Output> extends Runnable<
  DB,
  Alias,
  Base,
  Tree,
  Output
> {
  /**
   * Adds Kysely's `where` to the base query. On a `union` or another set operation it filters the
   * whole result, by the selected names. On any other base, use `filter` for a computed column.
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
  where<Name extends keyof RowOf<Base> & string>(
    selectedName: Name,
    operator: ComparisonOperatorExpression,
    right: OperandValueExpressionOrList<ResultScope<Base>, Unnamed, Name>,
  ): this;
  where(
    expression:
      | OperandExpression<SqlBool>
      | ((eb: WhereBuilder<Base>) => OperandExpression<SqlBool>),
  ): this;

  /**
   * Keeps entities by anything that `orderBy` can see: selected columns, computed ones too, counts,
   * flags, aggregates and to-one columns such as `"author$$name"`. In the callback, `has` is
   * `whereHas` as an expression, for use inside `or` and `not`. It acts before limits and counts.
   *
   * ```ts
   * usersWithPosts.withCount("posts", "postCount").filter("postCount", ">", 1);
   * usersWithPosts.filter((eb, has) =>
   *   eb.or([eb("name", "=", "Ada"), has("posts", (nested) => nested.where("title", "=", "SQL"))]),
   * );
   * ```
   */
  filter<
    Left extends FilterColumn<ToOneColumn<Tree>, FilterScope<DB, Alias, Base, Tree>, NameOf<Alias>>,
  >(
    column: Left,
    operator: ComparisonOperatorExpression,
    value: OperandValueExpressionOrList<FilterScope<DB, Alias, Base, Tree>, NameOf<Alias>, Left>,
  ): this;
  filter(
    condition:
      | OperandExpression<SqlBool>
      | ((
          eb: ExpressionBuilder<FilterScope<DB, Alias, Base, Tree>, NameOf<Alias>>,
          has: Has<Tree>,
        ) => OperandExpression<SqlBool>),
  ): this;

  /**
   * Keeps parents that have a match in a declared join, whatever that join's limit
   * and offset. The filter does not narrow the children that are loaded.
   *
   * ```ts
   * usersWithPosts.whereHas("posts", (nested) => nested.where("title", "like", "%SQL%"));
   * ```
   */
  whereHas<Key extends KeysOf<Tree, Joined>>(name: Key, filter?: NestedFilter<Tree, Key>): this;

  /**
   * Keeps the parents that `whereHas` would drop.
   *
   * ```ts
   * usersWithPosts.whereHasNot("posts");
   * ```
   */
  whereHasNot<Key extends KeysOf<Tree, Joined>>(name: Key, filter?: NestedFilter<Tree, Key>): this;

  /**
   * Orders by a selected column, a count, a flag, an aggregate, or a column of a to-one
   * join such as `"author$$name"`. The database does the ordering, and the key breaks ties.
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
   * Turns the order by key off, or on again. With it off and no `orderBy`, the base query's
   * own order stands.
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
   * Applies Kysely's `modifyFront` to the outermost select.
   *
   * ```ts
   * users.modifyFront(sql`sql_no_cache`);
   * ```
   */
  modifyFront(modifier: Expression<unknown>): this;

  /**
   * Applies Kysely's `modifyEnd` to the outermost select.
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
