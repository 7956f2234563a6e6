import type { ExpressionBuilder } from "kysely";
import type { AnySelect, DatabaseOf, TablesOf } from "./base.ts";
import type { KyselyTypeError } from "./narrow.ts";
import type { ExecuteOptions } from "./prepared.ts";
import type { AnySet, BaseOf, TreeOf } from "./tree.ts";
import type { Changes, NewRow, Unwritable, WritableJoin } from "./values.ts";
import type { FieldsOf, TableColumn } from "./write-rules.ts";

type IfSelect<Base, T> = Base extends AnySelect
  ? T
  : KyselyTypeError<"The base of this set is a write already. Call execute().">;

/**
 * A call that takes one entity's values or an array of them.
 *
 * The last signature accepts nothing new. When none of four signatures fits, TypeScript explains
 * only the last, and that one holds an object against an object and an array against an array.
 */
type OneOrMany<Values, Options, Output> = {
  (values: readonly Values[], options?: Options): Promise<Output[]>;
  (values: Values, options?: Options): Promise<Output>;
  (values: Values | readonly Values[], options?: Options): Promise<Output | Output[]>;
  <Given extends object>(values: Like<Given, Values>, options?: Options): Promise<Output>;
};

/** The branch that is never taken is what lets TypeScript infer `Given`. */
type Like<Given, Values> = Given extends readonly unknown[]
  ? readonly Values[]
  : Given extends never
    ? Given
    : Values;

/**
 * No object fits this. In a union with `Changes` it tells a literal why its join is refused, and
 * lets through a variable whose type merely has the join, such as a `Partial` of the output.
 */
type Explained<Joins> = [keyof Joins] extends [never] ? never : Joins;

type UpsertOptions<Base, Tree> = ExecuteOptions & {
  /** The only columns and joins that are written where a row matches. `[]` means "find or create". */
  readonly update?:
    | readonly ((TableColumn<Base> & FieldsOf<Tree>) | WritableJoin<Tree>)[]
    | undefined;
};

/**
 * What `executeInsert` takes for one entity of a set.
 *
 * ```ts
 * const draft: InferInsert<typeof usersWithPosts> = { name: "Lin", posts: [{ title: "Hello" }] };
 * ```
 */
export type InferInsert<Set extends AnySet> = NewRow<BaseOf<Set>, TreeOf<Set>, "insert">;

/**
 * The calls that write the first table of a set's base query, on every database. Each returns the
 * set's own output, and is all or nothing: it joins the caller's transaction, or makes its own.
 */
export interface Writable<Base, Tree, Output> {
  /**
   * Inserts one entity or several, with the related rows given under each join's name. The columns
   * that link them are filled in. Through a junction, a bare key links a row that exists.
   *
   * It returns the entities as the set reads them afterwards, in the order given. The set's
   * filters neither hide them nor supply values.
   *
   * ```ts
   * await usersWithPosts.executeInsert({ name: "Lin", posts: [{ title: "Hello" }] });
   * await users.executeInsert([{ name: "Mo" }, { name: "Ngozi", score: 3 }]);
   * ```
   */
  readonly executeInsert: OneOrMany<
    IfSelect<Base, NewRow<Base, Tree, "insert">>,
    ExecuteOptions,
    Output
  >;

  /**
   * Updates the rows that match, and inserts the others. Rows match by the `matchBy` of `writable`,
   * or else by their key, and those columns need a unique index. Concurrent calls never make a row
   * twice. It returns the entities as `executeInsert` does.
   *
   * ```ts
   * await tags.writable({ matchBy: "name" }).executeUpsert([{ name: "sql" }, { name: "joins" }]);
   * await users.executeUpsert({ id: 1, name: "Ada", score: 0 }, { update: ["score"] });
   * ```
   */
  readonly executeUpsert: OneOrMany<
    IfSelect<Base, NewRow<Base, Tree, "save">>,
    UpsertOptions<Base, Tree>,
    Output
  >;

  /**
   * Updates exactly the entities that `execute()` would return, and returns them as they are
   * afterwards. Every filter, inner join, order and limit counts. The filters are tested as the
   * row is written, so of two concurrent updates that ask for one version, one wins.
   *
   * Under the name of a join whose set is `writable`, an array replaces the children, and
   * `{ add, update, remove }` changes only some.
   *
   * ```ts
   * await users.where("id", "=", 1).executeUpdate({ name: "Ada L." });
   * await usersWithPosts.whereHas("posts").executeUpdate((eb) => ({ score: eb("score", "+", 1) }));
   * await usersWithPosts
   *   .modify("posts", (nested) => nested.writable({ fields: ["title"] }))
   *   .where("id", "=", 1)
   *   .executeUpdate({ posts: { add: [{ title: "Hello" }] } });
   * ```
   */
  executeUpdate(
    changes: IfSelect<
      Base,
      | Changes<Base, Tree>
      | Explained<Unwritable<Base, Tree>>
      | ((eb: ExpressionBuilder<DatabaseOf<Base>, TablesOf<Base>>) => Changes<Base, Tree>)
    >,
    options?: ExecuteOptions,
  ): Promise<Output[]>;

  /**
   * Deletes exactly the entities that `execute()` would return, and returns them as they were,
   * collections included. The rows of those collections are left to the foreign keys.
   *
   * ```ts
   * await usersWithPosts.whereHasNot("posts").orderBy("score").limit(100).executeDelete();
   * ```
   */
  executeDelete(options?: ExecuteOptions): Promise<Output[]>;
}
