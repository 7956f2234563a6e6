import type { Collected, Mode, Plain, TreeNode } from "../../hydrator/types.ts";
import type { KyselyTypeError } from "./narrow.ts";
import type { QuerySet } from "./query-set.ts";
import type { AnySet, Attached, InferOutput, Joined, Recursive, TreeOf, Unmapped } from "./tree.ts";

// `Fields` is the argument of `pick`. One that was built from a request may have any name.

/** The set under a name, if fields can be picked below that name. */
type Below<Tree, Name> = Tree[Name & keyof Tree] extends { set: infer Set extends AnySet }
  ? Set extends Unmapped
    ? Set
    : never
  : never;

/** What `Fields` must fit. It offers each field of the output, and refuses any other name. */
export type Pickable<Fields, Output, Tree, Also = never> = string extends keyof Fields
  ? { readonly [name: string]: boolean | object | undefined }
  : Fields extends readonly unknown[]
    ? KyselyTypeError<"pick takes an object, such as { name: true }.">
    : {
        readonly [Name in keyof Output]?: Name extends keyof Tree
          ? ChoiceBelow<Fields[Name & keyof Fields], Tree, Name>
          : boolean | undefined;
      } & {
        readonly [Name in Exclude<keyof Fields, keyof Output>]?: Name extends Also
          ? true
          : KyselyTypeError<`There is no field '${Name & string}' to pick.`>;
      };

/** An object is held to the fields alone. In a union, its error would only say `never`. */
type ChoiceBelow<Choice, Tree, Name> =
  | ([Choice] extends [never]
      ? boolean | undefined
      : [Choice] extends [object]
        ? never
        : boolean | undefined)
  | PickableBelow<Extract<Choice, object>, Tree, Name, Below<Tree, Name>>;

type PickableBelow<Fields, Tree, Name, Set> = Set extends AnySet
  ? Pickable<
      [Fields] extends [never] ? {} : Fields,
      InferOutput<Set>,
      TreeOf<Set>,
      Tree[Name & keyof Tree] extends Recursive ? Name : never
    > &
      object
  : never;

/** Whether a field is in the output: `true`, `false`, or `boolean` where that is not known. */
type IsPicked<Fields, Name> = Name extends keyof Fields
  ? string extends keyof Fields
    ? boolean
    : IsTruthy<Fields[Name]>
  : false;

type IsTruthy<Choice> = Choice extends false | undefined ? false : true;

export type Picked<Fields, Output, Tree> = Plain<
  {
    [Name in keyof Output as [IsPicked<Fields, Name>] extends [true] ? Name : never]: PickedValue<
      Fields[Name & keyof Fields],
      Output[Name],
      Tree,
      Name
    >;
  } & {
    [Name in keyof Output as boolean extends IsPicked<Fields, Name> ? Name : never]?: PickedValue<
      Fields[Name & keyof Fields],
      Output[Name],
      Tree,
      Name
    >;
  }
>;

type PickedValue<Choice, Value, Tree, Name> = Choice extends object
  ? [Below<Tree, Name>] extends [never]
    ? Value
    : PickedJoin<Choice, Tree[Name & keyof Tree], Name & string, Below<Tree, Name>>
  : Choice extends true
    ? Value
    : never;

type PickedJoin<Fields, Entry, Name extends string, Set extends AnySet> = Entry extends {
  mode: infer M extends Mode;
}
  ? Collected<
      M,
      Entry extends Recursive
        ? TreeNode<Picked<Fields, InferOutput<Set>, TreeOf<Set>>, Name, M>
        : Picked<Fields, InferOutput<Set>, TreeOf<Set>>
    >
  : never;

/** A set after `pick`. Every column counts as omitted, even one that the base gains later. */
export type PickedSet<Fields, DB, Alias extends string, Base, Tree, Output> = QuerySet<
  DB,
  Alias,
  Base,
  PickedTree<Fields, Tree>,
  Picked<Fields, Output, Tree>,
  string
>;

type PickedTree<Fields, Tree> = { "~picked": true } & {
  [
    Name in keyof Tree as Tree[Name] extends Attached
      ? [IsPicked<Fields, Name>] extends [true]
        ? Name
        : never
      : Name
  ]: Tree[Name] extends Joined
    ? PickedEntry<Fields[Name & keyof Fields], Tree[Name], IsPicked<Fields, Name>>
    : Tree[Name];
};

type PickedEntry<Choice, Entry, Loaded> = {
  [Part in keyof Entry]: Part extends "loaded"
    ? Entry[Part] extends false
      ? false
      : Loaded
    : Part extends "set"
      ? [Extract<Choice, object>] extends [never]
        ? Entry[Part]
        : NarrowedSet<Extract<Choice, object>, Entry[Part]>
      : Entry[Part];
};

type NarrowedSet<Fields, Set> =
  Set extends QuerySet<infer DB, infer Alias, infer Base, infer Tree, infer _Added, infer _Omitted>
    ? PickedSet<Fields, DB, Alias, Base, Tree, InferOutput<Set>>
    : Set;
