import type { ExpressionBuilder } from "kysely";
import type { Collected, Column, KeyByArgument, Mode } from "../../hydrator/types.ts";
import type { AnySelect, RowOf } from "./base.ts";
import type {
  ChildReference,
  Condition,
  Junction,
  OneOrSeveral,
  Reference,
  AsMany,
} from "./join-conditions.ts";
import type { Keyed } from "./keys.ts";
import type { QuerySet } from "./query-set.ts";
import type { BaseRow, InferOutput, JoinableSet, Linked, NodeOf, With } from "./tree.ts";

/** A set, or a function that builds one. `Seen` is what `eb` can refer to. */
type Nested<DB, Seen, Parent extends keyof Seen, Key extends string, Set> =
  | Set
  | ((
      helpers: NoInfer<{
        eb: ExpressionBuilder<Seen, Parent>;
        qs: <
          Query extends AnySelect,
          const KeyBy extends KeyByArgument<RowOf<Query>> = KeyByArgument<RowOf<Query>>,
        >(
          select: Query | ((eb: ExpressionBuilder<Seen, Parent>) => Query),
          ...keyBy: KeyBy
        ) => QuerySet<DB, Key, Query, Keyed<KeyBy>, {}, never>;
      }>,
    ) => Set);

/** The type arguments of the parent set. */
interface JoinContext {
  db: unknown;
  alias: string;
  base: unknown;
  tree: unknown;
  added: unknown;
  omitted: unknown;
}

/** The parent set with one more collection. */
type After<C extends JoinContext, Key extends string, Entry, Value> = QuerySet<
  C["db"],
  C["alias"],
  C["base"],
  With<C["tree"], Key, Entry>,
  With<C["added"], Key, Value>,
  C["omitted"]
>;

// Only a lateral join's `eb` sees the parent, because SQL lets no other subquery refer to it.
type NestedIn<C extends JoinContext, Lateral, Key extends string, Set> = Lateral extends true
  ? Nested<C["db"], C["db"] & { [K in C["alias"]]: RowOf<C["base"]> }, C["alias"], Key, Set>
  : Nested<C["db"], C["db"], never, Key, Set>;

type ParentReference<C extends JoinContext> = Reference<C["alias"], RowOf<C["base"]>>;

interface JoinMethod<C extends JoinContext, M extends Mode, Required, Lateral> {
  <
    Key extends string,
    Set extends JoinableSet,
    Left extends ChildReference<Key, Set> | ParentReference<C> =
      | ChildReference<Key, Set>
      | ParentReference<C>,
    Right extends ChildReference<Key, Set> | ParentReference<C> =
      | ChildReference<Key, Set>
      | ParentReference<C>,
  >(
    name: Key,
    nested: NestedIn<C, Lateral, Key, Set>,
    leftRef: Left,
    rightRef: Right,
  ): After<
    C,
    Key,
    Linked<M, Required, Set, { left: Left; right: Right }>,
    Collected<M, InferOutput<Set>>
  >;
  <
    Key extends string,
    Set extends JoinableSet,
    const From extends OneOrSeveral<ParentReference<C>> = never,
    const Through extends OneOrSeveral<string> = never,
    const To extends OneOrSeveral<Reference<Key, BaseRow<Set>>> = never,
  >(
    name: Key,
    nested: NestedIn<C, Lateral, Key, Set>,
    // Inferring from a callback finds nothing new, and is costly.
    on:
      | NoInfer<Condition<C["db"], C["alias"], RowOf<C["base"]>, Key, Set>>
      | (Lateral extends true ? never : Junction<C["db"], From, Through, To>),
  ): After<
    C,
    Key,
    Linked<
      M,
      Required,
      Set,
      [Through] extends [never] ? never : { from: From; through: Through; to: To }
    >,
    Collected<M, InferOutput<Set>>
  >;
}

/** Below the first level the nested set is the parent, so it needs the parent's column too. */
type SharedColumn<C extends JoinContext, Set extends JoinableSet> = Column<RowOf<C["base"]>> &
  Column<BaseRow<Set>>;

type RecursiveJoinMethod<C extends JoinContext, M extends Mode> = <
  Key extends string,
  Set extends JoinableSet,
  const Child extends OneOrSeveral<Column<BaseRow<Set>>> = OneOrSeveral<Column<BaseRow<Set>>>,
  const Parent extends OneOrSeveral<SharedColumn<C, Set>> = OneOrSeveral<SharedColumn<C, Set>>,
>(
  name: Key,
  nested: NestedIn<C, false, Key, Set>,
  childColumn: Child,
  parentColumn: Parent & NoInfer<AsMany<Child, Parent>>,
  options?: {
    /** How many levels to load. Entities at the last level have `[]` or `null` under the name. */
    readonly maxDepth?: number | undefined;
  },
) => After<
  C,
  Key,
  {
    mode: M;
    required: false;
    set: Set;
    loaded: true;
    recursive: true;
    link?: { parent: Parent; child: Child } | {};
  },
  Collected<M, NodeOf<Set, Key, M>>
>;

type CrossJoinMethod<C extends JoinContext, Lateral> = <
  Key extends string,
  Set extends JoinableSet,
>(
  name: Key,
  nested: NestedIn<C, Lateral, Key, Set>,
) => After<C, Key, Linked<"many", true, Set, never>, InferOutput<Set>[]>;

/**
 * The joins. Each takes the name to nest under, and a set or a function that builds one. Then
 * comes the condition: two columns that must be equal, a callback, or `{ from, through, to }`.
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
   * Nests an array, which may be empty. With `{ from, through, to }` as its condition, any
   * inner or left join that is not lateral goes through a junction table.
   *
   * ```ts
   * users.leftJoinMany(
   *   "posts",
   *   ({ eb, qs }) => qs(eb.selectFrom("posts").select(["id", "userId"])),
   *   (join) => join.onRef("posts.userId", "=", "user.id"),
   * );
   * posts.leftJoinMany("tags", tags, {
   *   from: "post.id",
   *   through: ["taggings.postId", "taggings.tagId"],
   *   to: "tags.id",
   * });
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

  /**
   * Nests a tree of any depth, in one statement. It joins the nested set where its `childColumn`
   * equals the parent's `parentColumn`, and then joins that set to itself in the same way.
   *
   * The nested set's filters prune whole branches, and its order, joins and shaping apply at
   * every depth. It cannot have a limit. Without `maxDepth`, a cycle throws `CycleError`, and
   * more than 500 levels throw `QueryTooComplexError`.
   *
   * ```ts
   * employees
   *   .where("managerId", "is", null)
   *   .leftJoinManyRecursive("reports", employees, "managerId", "id", { maxDepth: 5 });
   * ```
   */
  readonly leftJoinManyRecursive: RecursiveJoinMethod<C, "many">;

  /**
   * Nests a chain of ancestors that ends in `null`. It is the to-one form of `leftJoinManyRecursive`.
   *
   * ```ts
   * employees.leftJoinOneRecursive("manager", employees, "id", "managerId");
   * ```
   */
  readonly leftJoinOneRecursive: RecursiveJoinMethod<C, "one">;
}
