import {
  createHydrator,
  hydrate,
  isFullHydrator,
  type FullHydrator,
  type Hydrator,
  type MappedHydrator,
} from "kysely-queryset";
import { exactly } from "./fixtures.ts";

type Row = { id: number; name: string; p$$id: number | null; p$$title: string | null };
declare const rows: Row[];
declare function output<Input, Output>(
  hydrator: MappedHydrator<Input, Output>,
): ReturnType<typeof exactly<Output>>;
const empty = createHydrator<Row>();
const named = empty.fields(["name"]);

// @ts-expect-error No `id`, so `keyBy` is needed.
createHydrator<{ slug: string }>();
// @ts-expect-error Not a column.
createHydrator<Row>("slug");

exactly(await named.hydrate(rows)).is<{ name: string }[]>();
exactly(await named.hydrate(rows.values(), { sort: "none" })).is<{ name: string }[]>();
exactly(await named.hydrate(rows[0]!)).is<{ name: string }>();
exactly(await hydrate(rows, named)).is<{ name: string }[]>();
exactly(await hydrate(rows, (h) => h("name").fields(["id"]))).is<{ id: number }[]>();
exactly(await hydrate(rows[0]!, (h) => h().fields(["id"]))).is<{ id: number }>();

output(empty.fields({ id: true, name: (name) => name.length })).is<{ id: number; name: number }>();
output(named.extras({ n: (row) => row.id }).extend((row) => ({ name: row.id }))).is<{
  n: number;
  name: number;
}>();
output(
  empty
    .fields(["id", "name"])
    .omit(["id"])
    .orderBy("id")
    .orderBy((row) => row.name)
    .orderByKeys()
    .clearOrderBy(),
).is<{ name: string }>();
// @ts-expect-error Not a column.
empty.fields(["age"]);
// @ts-expect-error Not a column.
empty.fields({ id: true, age: true });
// @ts-expect-error Not a column.
empty.orderBy("age");

type Title = { title: string | null };
output(empty.hasMany("p", "p$$", (h) => h().fields(["title"]))).is<{ p: Title[] }>();
output(empty.hasOne("p", "p$$", (h) => h().fields(["title"]))).is<{ p: Title | null }>();
output(empty.hasOneOrThrow("p", "p$$", (h) => h().fields(["title"]))).is<{ p: Title }>();
output(empty.has("many", "p", "p$$", createHydrator<{ id: number }>().fields(["id"]))).is<{
  p: { id: number }[];
}>();
// @ts-expect-error Not a column under that prefix.
empty.hasMany("p", "p$$", (h) => h().fields(["name"]));

type Tag = { userId: number };
const fetch = async (parents: Row[]) => parents.map(({ id }): Tag => ({ userId: id }));
const match = { matchChild: "userId" } as const;
output(empty.attachMany("t", (parents) => fetch(parents), { matchChild: "userId" })).is<{
  t: Tag[];
}>();
output(empty.attachOne("t", fetch, match)).is<{ t: Tag | null }>();
output(empty.attachOneOrThrow("t", fetch, match)).is<{ t: Tag }>();
output(empty.attach("many", "t", fetch, match)).is<{ t: Tag[] }>();
// @ts-expect-error Not a column of the child.
empty.attachMany("t", (parents) => fetch(parents), { matchChild: "id" });

const aged = named.with(createHydrator<{ id: number; age: number }>().fields(["age"]));
output(aged).is<{ name: string; age: number }>();
// @ts-expect-error The merged hydrator needs `age` too.
void aged.hydrate(rows);

const mapped = named.map(({ name }) => name);
output(mapped.map((name) => name.length).orderBy("id")).is<number>();
exactly(empty.with(mapped)).is<MappedHydrator<Row, string>>();
// @ts-expect-error No reshaping after map.
mapped.fields(["id"]);

declare const either: Hydrator<Row, { name: string }>;
if (isFullHydrator(either)) exactly(either).is<FullHydrator<Row, { name: string }>>();

// Rows that may be one or many
declare const some: Row | Row[];
exactly(await hydrate(some, named)).is<{ name: string } | { name: string }[]>();
exactly(await hydrate(some, (h) => h().fields(["id"]))).is<{ id: number } | { id: number }[]>();

export async function generic<T extends { id: number }>(all: T[], one: T, either: T | T[]) {
  const hydrator = createHydrator<T>()
    .fields(["id"])
    .extras({ next: (row) => row.id + 1 })
    .orderBy("id");
  const many: { id: number; next: number }[] = await hydrator.hydrate(all);
  const single: { id: number } = await hydrate(one, hydrator);
  const converted: { id: string } = await createHydrator<T>()
    .fields({ id: (id) => id.toFixed() })
    .hydrate(one);
  const kept: { id: number } = await createHydrator<T>().fields({ id: true }).hydrate(one);
  return [
    many,
    single,
    converted,
    kept,
    await hydrate(either, createHydrator<T>("id").omit(["id"])),
  ];
}

// An entry that is `undefined` is skipped.
declare const flag: boolean;
output(empty.fields({ id: true, name: undefined })).is<{ id: number }>();
output(empty.fields({ id: flag ? String : undefined })).is<{ id?: string }>();

empty.attachMany("t", fetch, { ...match, normalize: (value) => exactly(value).is<number>() });

// Trees
type Named = { name: string; below: Named[] };
type Sized = { size: number; below: Sized[] };
const tree = named.tree("below", "p$$id");
exactly(await tree.orderBy("name").hydrate(rows)).is<Named[]>();
exactly(await hydrate(rows, tree.omit(["name"]).extras({ size: (row) => row.id }))).is<Sized[]>();
output(tree.extras({ below: () => 1 })).is<{ name: string; below: number }>();
output(tree.map((node) => node.below.length + node.name)).is<string>();
export const anyHydrator: Hydrator<Row, Named> = tree;
// @ts-expect-error Not a column.
named.tree("below", "parent");
