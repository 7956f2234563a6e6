import type { JoinBuilder } from "kysely";
import type { Column } from "../../hydrator/types.ts";
import type { WithTables } from "./base.ts";
import type { KyselyTypeError } from "./narrow.ts";
import type { ToOneColumn, ToOneRow } from "./rows.ts";
import type { AnySet, BaseRow, TreeOf } from "./tree.ts";

/** A column of `Row`, with or without the name that the row goes by. */
export type Reference<Name extends string, Row> = Column<Row> | `${Name}.${Column<Row>}`;

/** A column of the nested set, or of one of its to-one joins, such as `"posts.author$$id"`. */
export type ChildReference<Key extends string, Set extends AnySet> =
  | Reference<Key, BaseRow<Set>>
  | `${Key}.${ToOneColumn<TreeOf<Set>>}`;

/** The columns of a nested set that a condition or an aggregate can read. */
export type ChildRow<Set extends AnySet> = [ToOneColumn<TreeOf<Set>>] extends [never]
  ? BaseRow<Set>
  : BaseRow<Set> & ToOneRow<TreeOf<Set>>;

/** A join's callback. It sees the parent under its alias, and the child under its name. */
export type Condition<DB, Alias extends string, Parent, Key extends string, Set extends AnySet> = (
  join: JoinBuilder<
    WithTables<DB, { [K in Key]: ChildRow<Set> } & { [K in Alias]: Parent }>,
    Key | Alias
  >,
) => JoinBuilder<any, any>;

/** A link is one column, or several that must all be equal. */
export type OneOrSeveral<Name> = Name | readonly [Name, ...Name[]];

/** `Name`, or as many of them as there are `Columns`. */
type SameLength<Columns, Name> = Columns extends readonly unknown[]
  ? { readonly [I in keyof Columns]: Name }
  : Name;

type Count<Columns> = Columns extends readonly unknown[] ? Columns["length"] : 1;

/** Refuses the two sides of a link where their numbers of columns differ. */
export type AsMany<A, B> = [Count<A> & Count<B>] extends [never]
  ? KyselyTypeError<"Both sides of a link must have the same number of columns.">
  : unknown;

/** The condition of a many-to-many join. A pair that the junction repeats gives the child once. */
export interface Junction<DB, From, Through, To> {
  /** The parent's column, or columns. */
  readonly from: From;
  /** What in the junction equals `from`, and then what equals `to`. */
  readonly through: readonly [
    Through extends NearSide<DB, From, Through> ? Through : NoInfer<NearSide<DB, From, Through>>,
    NoInfer<SameLength<From, OtherColumn<DB, TableIn<First<Through>>, Through>>>,
  ];
  /** The child's column, or columns. */
  readonly to: To & NoInfer<AsMany<From, To>>;
}

type NearSide<DB, From, Through> = SameLength<From, ColumnBeside<DB, First<Through>>>;

type First<Columns> = Columns extends readonly unknown[] ? Columns[0] : Columns;

/**
 * The columns of the table that `Given` names. If there is no such table, those of every table,
 * from which the editor and the compile error can suggest one.
 */
type ColumnBeside<DB, Given> = ColumnOf<
  DB,
  TableIn<Given> extends keyof DB ? TableIn<Given> : keyof DB
>;

type ColumnOf<DB, Table> = Table extends keyof DB & string
  ? `${Table}.${keyof DB[Table] & string}`
  : never;

type OtherColumn<DB, Table, Taken> = [Table] extends [never]
  ? never
  : ColumnOf<DB, Table> extends infer Name
    ? Exclude<Name, Taken>
    : never;

type TableIn<Given> = Given extends `${infer Schema}.${infer Table}.${string}`
  ? `${Schema}.${Table}`
  : Given extends `${infer Table}.${string}`
    ? Table
    : Given;
