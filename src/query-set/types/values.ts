import type { OperandExpression } from "kysely";
import type { Plain } from "../../hydrator/types.ts";
import type { DatabaseOf, TablesOf } from "./base.ts";
import type { Among, KeyOf, KeyValue, NamesIn, Unqualified, ValuesAt } from "./keys.ts";
import type { KyselyTypeError } from "./narrow.ts";
import type { Insertable, Matchable, Updatable } from "./table-rows.ts";
import type { AnySet, BaseOf, BaseRow, Joined, KeysOf, Recursive, TreeOf, With } from "./tree.ts";
import type { FieldsOf, HasRules, MatchByOf, TableColumn } from "./write-rules.ts";

// The nested values that the write calls take. Kysely's types do not say which of a query's tables
// comes first, so a row may fit any of them.

/** `executeInsert` takes values under any join. An update or an upsert saves only writable ones. */
type Call = "insert" | "save";

type Only<Row, Name> = Pick<Row, keyof Row & Name>;
type Loosened<Row, Name extends keyof Row> = Omit<Row, Name> & Partial<Pick<Row, Name>>;

// How a join links its rows

type LinkOf<Entry> = Extract<
  Entry["link" & keyof Entry],
  { left: unknown } | { through: unknown } | { child: unknown }
>;

/** The columns that a join fills in. They are `string` where its condition is a callback. */
type Sides<Name, Link> = [Link] extends [never]
  ? { parent: string; child: string }
  : Link extends { left: infer Left; right: infer Right }
    ? Left extends `${Name & string}.${infer Child}`
      ? { parent: Unqualified<Right>; child: Child }
      : { parent: Unqualified<Left>; child: Unqualified<Right> }
    : Link extends { parent: infer Parent; child: infer Child }
      ? { parent: NamesIn<Parent>; child: NamesIn<Child> }
      : { parent: never; child: never };

/** Marks a recursive join below its first level, where `fields` had no way to list it. */
type Repeated = { repeated: true };

type TreeBelow<Name extends string, Entry, Set extends AnySet> = Entry extends Recursive
  ? With<TreeOf<Set>, Name, Entry & Repeated>
  : TreeOf<Set>;

/** The joins that take values. */
type Nestable<Tree> = KeysOf<Tree, Joined> & (FieldsOf<Tree> | KeysOf<Tree, Repeated>);

/** Those among them where either side may hold the link. */
type ToOne<Tree> = Exclude<Nestable<Tree>, KeysOf<Tree, Joined<"many">>>;

export type WritableJoin<Tree> = Nestable<Tree> &
  KeysOf<Tree, { set: { "~set": { tree: HasRules } } }>;

type Taken<Tree, C extends Call> = C extends "insert" ? Nestable<Tree> : WritableJoin<Tree>;

type ParentSide<Row, Tree, Name> = Name extends keyof Tree
  ? Among<Row, Sides<Name, LinkOf<Tree[Name]>>["parent"]>
  : never;

// One row

/** For each to-one join, either a value under its name or the column that may link to it. */
type LinkOrRow<Row, Tree, C extends Call, Names extends string> = {
  [Name in Names]: (
    given: {} extends Pick<Row, ParentSide<Row, Tree, Name>>
      ? unknown
      : | { [K in Name]: Exclude<Related<K, Tree[K & keyof Tree], C>, null> }
        | Plain<Pick<Row, ParentSide<Row, Tree, Name>>>,
  ) => void;
}[Names] extends (given: infer All) => void
  ? All
  : unknown;

/** A row without the columns that its parent fills in. Where that is not sure, they are optional. */
type Unlinked<Row, Name, Sure> = [Name, Sure] extends [keyof Row, true]
  ? Omit<Row, Name & keyof Row>
  : Loosened<Row, Among<Row, Name>>;

type WithLinks<
  Row,
  Tree,
  C extends Call,
  Names extends string = ToOne<Tree> & Taken<Tree, C>,
  Choice = LinkOrRow<Row, Tree, C, Names>,
> = Choice extends unknown
  ? Choice & Omit<WithRelated<Loosened<Row, ParentSide<Row, Tree, Names>>, Tree, C>, keyof Choice>
  : never;

type WithRelated<Row, Tree, C extends Call, Names extends string = Taken<Tree, C>> = Omit<
  Row,
  Names
> & {
  [Name in Names]?: Related<Name, Tree[Name & keyof Tree], C> | undefined;
};

/** In place of each join that cannot be saved, the reason. A column of its name stays a column. */
export type Unwritable<Base, Tree> = {
  [
    Name in Exclude<Nestable<Tree>, WritableJoin<Tree> | TableColumn<Base>>
  ]: KyselyTypeError<`The join '${Name}' is not writable. Call writable() on its set.`>;
};

type Refused<Base, Tree, C extends Call> = C extends "save"
  ? Partial<Unwritable<Base, Tree>>
  : unknown;

/** A row to insert. `Linked` names the columns that its parent fills in. */
export type NewRow<Base, Tree, C extends Call, Linked = never, Sure = true> = [
  FieldsOf<Tree>,
] extends [never]
  ? never
  : Insertable<DatabaseOf<Base>, TablesOf<Base>> extends infer Row
    ? Row extends unknown
      ? Plain<
          WithLinks<
            Only<
              Unlinked<Row, Linked, Sure>,
              FieldsOf<Tree> | MatchByOf<Tree> | (C extends "save" ? NamesIn<KeyOf<Tree>> : never)
            >,
            Tree,
            C
          > &
            Refused<Base, Tree, C>
        >
      : never
    : never;

/** The changes to a row that exists. */
export type Changes<Base, Tree> =
  Updatable<DatabaseOf<Base>, TablesOf<Base>> extends infer Row
    ? Row extends unknown
      ? Plain<WithRelated<Only<Row, FieldsOf<Tree>>, Tree, "save">>
      : never
    : never;

/** The columns that find a row: its key, or those of `matchBy`, less any that the link gives. */
type Identity<Row, Key, MatchBy, Linked> = Partial<Only<Row, Key | MatchBy>> &
  (
    | Only<Row, Exclude<Key, Linked>>
    | ([MatchBy] extends [never] ? never : Only<Row, Exclude<MatchBy, Linked>>)
  );

/** An object that finds a row, with the changes to it. */
type FoundRow<Base, Tree, Linked, Table = TablesOf<Base>> = Table extends keyof DatabaseOf<Base>
  ? Plain<
      Identity<Matchable<DatabaseOf<Base>[Table]>, NamesIn<KeyOf<Tree>>, MatchByOf<Tree>, Linked> &
        WithRelated<
          Omit<
            Only<Updatable<DatabaseOf<Base>, Table>, FieldsOf<Tree>>,
            (NamesIn<KeyOf<Tree>> | MatchByOf<Tree>) & string
          >,
          Tree,
          "save"
        > &
        Refused<Base, Tree, "save">
    >
  : never;

// The values under one join

type Related<Name extends string, Entry, C extends Call> = Entry extends {
  set: infer Set extends AnySet;
}
  ? RelatedTo<
      Entry,
      C,
      BaseOf<Set>,
      TreeBelow<Name, Entry, Set>,
      Sides<Name, LinkOf<Entry>>["child"],
      PairedBy<BaseRow<Set>, LinkOf<Entry>>
    >
  : never;

/** Through a junction, a value of `to`, or a subquery for one, stands for a row that exists. */
type PairedBy<Row, Link> = Link extends { to: infer To }
  ? ValuesAt<Row, To> | (To extends string ? OperandExpression<ValuesAt<Row, To> | null> : never)
  : never;

type RelatedTo<Entry, C extends Call, Base, Tree, Linked, Paired> = Entry extends { mode: "many" }
  ? [Paired] extends [never]
    ? Children<C, FoundRow<Base, Tree, Linked>, NewRow<Base, Tree, C, Linked>, KeyValue<Base, Tree>>
    : Links<
        C,
        | Paired
        | (Tree extends HasRules ? FoundRow<Base, Tree, never> : never)
        | NewRow<Base, Tree, C>,
        Paired
      >
  : | Paired
    | (Tree extends HasRules ? Existing<Base, Tree, C> : never)
    | NewRow<Base, Tree, C, Linked, false>
    | (Entry extends { required: false } ? null : never);

type Children<C extends Call, Found, New, Key> = C extends "insert"
  ? readonly New[]
  : | readonly (Found | New)[]
    | {
        readonly add?: readonly New[] | undefined;
        readonly update?: readonly Found[] | undefined;
        readonly remove?: readonly Key[] | undefined;
      };

type Links<C extends Call, Item, Key> = C extends "insert"
  ? readonly Item[]
  : | readonly Item[]
    | { readonly add?: readonly Item[] | undefined; readonly remove?: readonly Key[] | undefined };

/** Under a to-one join there is only one row to change, so a save need not say which. */
type Existing<Base, Tree, C extends Call> =
  | KeyValue<Base, Tree>
  | (C extends "save" ? Partial<FoundRow<Base, Tree, never>> : FoundRow<Base, Tree, never>);
