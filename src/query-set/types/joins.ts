import type { ExpressionBuilder, JoinBuilder } from "kysely";
import type { Collected, Column, KeyByArgument, Mode } from "../../hydrator/types.ts";
import type { RowOf, Select } from "./base.ts";
import type { QuerySet } from "./query-set.ts";
import type { BaseRow, InferOutput, JoinableSet, Joined, With } from "./tree.ts";

/** A set, or a function that builds one. `Seen` is what `eb` can refer to. */
type Nested<DB, Seen, Parent extends keyof Seen, Key extends string, Set> =
  | Set
  | ((helpers: {
      eb: ExpressionBuilder<Seen, Parent>;
      qs: <Query extends Select>(
        select: Query | ((eb: ExpressionBuilder<Seen, Parent>) => Query),
        ...keyBy: KeyByArgument<RowOf<Query>>
      ) => QuerySet<DB, Key, Query, {}, {}, never>;
    }) => Set);

type Reference<Name extends string, Row> = Column<Row> | `${Name}.${Column<Row>}`;

type Condition<DB, Sides> = (
  join: JoinBuilder<Omit<DB, keyof Sides> & Sides, keyof Sides>,
) => JoinBuilder<any, any>;

/** What a join method needs to know: the parent's type arguments, and the kind of join. */
interface JoinContext {
  db: unknown;
  alias: string;
  base: unknown;
  tree: unknown;
  added: unknown;
  omitted: unknown;
}

type After<
  C extends JoinContext,
  Key extends string,
  M extends Mode,
  Required,
  Set extends JoinableSet,
> = QuerySet<
  C["db"],
  C["alias"],
  C["base"],
  With<C["tree"], Key, Joined<M, Required, Set, true>>,
  With<C["added"], Key, Collected<M, InferOutput<Set>>>,
  C["omitted"]
>;

// Only a lateral join's `eb` sees the parent. Elsewhere that would be an error in
// SQL, and would blend the parent's column types into the child's.
type NestedIn<C extends JoinContext, Lateral, Key extends string, Set> = Lateral extends true
  ? Nested<C["db"], C["db"] & { [K in C["alias"]]: RowOf<C["base"]> }, C["alias"], Key, Set>
  : Nested<C["db"], C["db"], never, Key, Set>;

interface JoinMethod<C extends JoinContext, M extends Mode, Required, Lateral> {
  <Key extends string, Set extends JoinableSet>(
    key: Key,
    nested: NestedIn<C, Lateral, Key, Set>,
    leftRef: NoInfer<Reference<Key, BaseRow<Set>> | Reference<C["alias"], RowOf<C["base"]>>>,
    rightRef: NoInfer<Reference<Key, BaseRow<Set>> | Reference<C["alias"], RowOf<C["base"]>>>,
  ): After<C, Key, M, Required, Set>;
  <Key extends string, Set extends JoinableSet>(
    key: Key,
    nested: NestedIn<C, Lateral, Key, Set>,
    on: Condition<C["db"], { [K in Key]: BaseRow<Set> } & { [K in C["alias"]]: RowOf<C["base"]> }>,
  ): After<C, Key, M, Required, Set>;
}

type CrossJoinMethod<C extends JoinContext, Lateral> = <
  Key extends string,
  Set extends JoinableSet,
>(
  key: Key,
  nested: NestedIn<C, Lateral, Key, Set>,
) => After<C, Key, "many", true, Set>;

/**
 * The twelve joins. Each takes the key to nest under, a set or a function that
 * builds one, and then two columns that must be equal or a callback.
 */
export interface JoinMethods<C extends JoinContext> {
  /**
   * Nests one entity, and drops parents that have none.
   *
   * ```ts
   * posts.innerJoinOne("author", users, "author.id", "post.userId");
   * ```
   */
  readonly innerJoinOne: JoinMethod<C, "oneOrThrow", true, false>;

  /**
   * Nests an array, and drops parents whose array would be empty.
   *
   * ```ts
   * users.innerJoinMany("posts", posts, "posts.userId", "user.id");
   * ```
   */
  readonly innerJoinMany: JoinMethod<C, "many", true, false>;

  /**
   * Nests one entity, or `null`.
   *
   * ```ts
   * users.leftJoinOne("latest", posts.orderBy("id", "desc").limit(1), "latest.userId", "user.id");
   * ```
   */
  readonly leftJoinOne: JoinMethod<C, "one", false, false>;

  /**
   * Nests one entity, and throws `ExpectedOneItemError` where there is none.
   *
   * ```ts
   * posts.leftJoinOneOrThrow("author", users, "author.id", "post.userId");
   * ```
   */
  readonly leftJoinOneOrThrow: JoinMethod<C, "oneOrThrow", false, false>;

  /**
   * Nests an array, which may be empty.
   *
   * ```ts
   * users.leftJoinMany(
   *   "posts",
   *   ({ eb, qs }) => qs(eb.selectFrom("posts").select(["id", "userId"])),
   *   (join) => join.onRef("posts.userId", "=", "user.id"),
   * );
   * ```
   */
  readonly leftJoinMany: JoinMethod<C, "many", false, false>;

  /**
   * Nests every entity of a set in every parent. An empty set drops all parents.
   *
   * ```ts
   * users.crossJoinMany("newest", posts.orderBy("id", "desc").limit(3));
   * ```
   */
  readonly crossJoinMany: CrossJoinMethod<C, false>;

  /**
   * `innerJoinOne`, where the nested query can refer to the parent. PostgreSQL only.
   *
   * ```ts
   * users.innerJoinLateralOne(
   *   "post",
   *   ({ eb, qs }) =>
   *     qs(eb.selectFrom("posts").select("posts.id").whereRef("userId", "=", "user.id")).limit(1),
   *   (join) => join.onTrue(),
   * );
   * ```
   */
  readonly innerJoinLateralOne: JoinMethod<C, "oneOrThrow", true, true>;

  /**
   * `innerJoinMany`, where the nested query can refer to the parent. PostgreSQL only.
   *
   * ```ts
   * users.innerJoinLateralMany(
   *   "posts",
   *   ({ eb, qs }) =>
   *     qs(eb.selectFrom("posts").select("posts.id").whereRef("userId", "=", "user.id")),
   *   (join) => join.onTrue(),
   * );
   * ```
   */
  readonly innerJoinLateralMany: JoinMethod<C, "many", true, true>;

  /**
   * `leftJoinOne`, where the nested query can refer to the parent. PostgreSQL only.
   *
   * ```ts
   * users.leftJoinLateralOne(
   *   "post",
   *   ({ eb, qs }) =>
   *     qs(eb.selectFrom("posts").select("posts.id").whereRef("userId", "=", "user.id")).limit(1),
   *   (join) => join.onTrue(),
   * );
   * ```
   */
  readonly leftJoinLateralOne: JoinMethod<C, "one", false, true>;

  /**
   * `leftJoinOneOrThrow`, where the nested query can refer to the parent. PostgreSQL only.
   *
   * ```ts
   * users.leftJoinLateralOneOrThrow(
   *   "post",
   *   ({ eb, qs }) =>
   *     qs(eb.selectFrom("posts").select("posts.id").whereRef("userId", "=", "user.id")).limit(1),
   *   (join) => join.onTrue(),
   * );
   * ```
   */
  readonly leftJoinLateralOneOrThrow: JoinMethod<C, "oneOrThrow", false, true>;

  /**
   * `leftJoinMany`, where the nested query can refer to the parent. PostgreSQL only.
   *
   * ```ts
   * users.leftJoinLateralMany(
   *   "posts",
   *   ({ eb, qs }) =>
   *     qs(eb.selectFrom("posts").select("posts.id").whereRef("userId", "=", "user.id")),
   *   (join) => join.onTrue(),
   * );
   * ```
   */
  readonly leftJoinLateralMany: JoinMethod<C, "many", false, true>;

  /**
   * `crossJoinMany`, where the nested query can refer to the parent. PostgreSQL only.
   *
   * ```ts
   * users.crossJoinLateralMany(
   *   "posts",
   *   ({ eb, qs }) =>
   *     qs(eb.selectFrom("posts").select("posts.id").whereRef("userId", "=", "user.id")),
   * );
   * ```
   */
  readonly crossJoinLateralMany: CrossJoinMethod<C, true>;
}
