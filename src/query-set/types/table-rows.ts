import type { InsertObject, InsertType, SelectType, UpdateObject } from "kysely";

// The values of one table's columns.

/** An object with methods, such as a date, is not sent as JSON. */
type Jsonable<Value> = Value extends readonly unknown[]
  ? Value
  : Value extends object
    ? unknown extends Value[keyof Value]
      ? Value
      : [Extract<Value[keyof Value], (...args: never) => unknown>] extends [never]
        ? Value
        : never
    : never;

/** A `JSONColumnType` is read as an object and written as text. We take the object too. */
type Json<Column, Way extends string> = Column extends { __select__: infer Read }
  ? string extends Column[Way & keyof Column]
    ? Jsonable<Read>
    : never
  : never;

type WithJson<Row, Columns, Way extends string> = {
  [Name in keyof Row]: Row[Name] | Json<Columns[Name & keyof Columns], Way>;
};

export type Insertable<DB, Table> = Table extends keyof DB
  ? WithJson<InsertObject<DB, Table>, DB[Table], "__insert__">
  : never;
export type Updatable<DB, Table> = Table extends keyof DB
  ? WithJson<UpdateObject<DB, Table, Table>, DB[Table], "__update__">
  : never;

/** The values that a row can be found by. They need not be ones that can be written. */
export type Matchable<Columns> = {
  [Name in keyof Columns]: NonNullable<SelectType<Columns[Name]> | InsertType<Columns[Name]>>;
};
