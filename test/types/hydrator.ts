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
