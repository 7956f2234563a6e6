import { sql, type ColumnType, type Generated, type JSONColumnType, type Kysely } from "kysely";
import { querySet, type InferInsert, type InferOutput } from "kysely-queryset";
import { exactly } from "./fixtures.ts";

interface Press {
  authors: { id: Generated<number>; name: string };
  articles: {
    id: Generated<number>;
    authorId: number | null;
    title: string;
    version: Generated<number>;
    secret: Generated<string>;
  };
  remarks: { id: Generated<number>; articleId: number; body: string };
  likes: { id: Generated<number>; remarkId: number; stars: number };
  labels: { id: Generated<number>; name: string };
  labelings: { articleId: number; labelId: number };
}

function pressSets(db: Kysely<Press>) {
  const start = querySet(db);
  const authors = start.selectAs("author", db.selectFrom("authors").select(["id", "name"]));
  const labels = start.selectAs("label", db.selectFrom("labels").select(["id", "name"]));
  const likes = start.selectAs("like", db.selectFrom("likes").select(["id", "remarkId", "stars"]));
  const remarks = start
    .selectAs("remark", db.selectFrom("remarks").select(["id", "articleId", "body"]))
    .leftJoinMany(
      "likes",
      likes.map(({ stars }) => stars),
      "likes.remarkId",
      "remark.id",
    );
  const articles = start.selectAs(
    "article",
    db.selectFrom("articles").select(["id", "authorId", "title", "version"]),
  );
  const full = articles
    .leftJoinOne("author", authors, "author.id", "article.authorId")
    .leftJoinMany("remarks", remarks, "remarks.articleId", "article.id")
    .leftJoinMany("labels", labels, {
      from: "article.id",
      through: ["labelings.articleId", "labelings.labelId"],
      to: "labels.id",
    });
  return { authors, labels, remarks, articles, full };
}

declare const db: Kysely<
  Press & { bios: { id: Generated<number>; authorId: number; text: string } }
>;
const { articles, authors, remarks, full } = pressSets(db as unknown as Kysely<Press>);
type Article = InferOutput<typeof full>;

const draft: InferInsert<typeof full> = {
  title: sql<string>`'a'`,
  secret: "a column that is not selected",
  author: { name: "Ada" },
  labels: [3, { name: "sql" }],
  remarks: [{ body: "b", likes: [{ stars: 1 }] }],
};
exactly(await full.executeInsert(draft)).is<Article>();
exactly(await full.executeInsert([draft], {})).is<Article[]>();
exactly(await full.map(({ id }) => id).executeInsert(draft)).is<number>();
exactly(await full.executeUpdate((eb) => ({ version: eb("version", "+", 1) }))).is<Article[]>();
exactly(await full.executeDelete()).is<Article[]>();

// @ts-expect-error A required column is missing.
void full.executeInsert({});
// @ts-expect-error No such column.
void full.executeInsert({ title: "a", titel: "a" });
// @ts-expect-error A grandchild's column has the wrong type.
void full.executeInsert({ title: "a", remarks: [{ body: "b", likes: [{ stars: "1" }] }] });
// @ts-expect-error The link is filled in.
void full.executeInsert({ title: "a", remarks: [{ body: "b", articleId: 1 }] });
// @ts-expect-error A to-many join takes an array.
void full.executeInsert({ title: "a", remarks: { body: "b" } });
// @ts-expect-error Only a junction takes bare keys.
void full.executeInsert({ title: "a", remarks: [1] });
// @ts-expect-error The key has the wrong type.
void full.executeInsert({ title: "a", labels: ["sql"] });
// @ts-expect-error The join is not writable.
void full.executeUpdate({ remarks: [] });
const attached = articles.attachMany("x", remarks, { matchChild: "articleId" });
const recursive = articles.leftJoinManyRecursive("x", articles, "authorId", "id");
// @ts-expect-error An attach takes no values.
void attached.executeInsert({ title: "a", x: [] });
void recursive.executeInsert({ title: "a", x: [{ title: "b", x: [{ title: "c", x: [] }] }] });
// @ts-expect-error A required column is missing, deep in a tree.
void recursive.executeInsert({ title: "a", x: [{ title: "b", x: [{}] }] });
// @ts-expect-error The link is filled in at every depth.
void recursive.executeInsert({ title: "a", x: [{ title: "b", x: [{ title: "c", authorId: 1 }] }] });
void full.executeInsert({ title: "a", author: null });
// @ts-expect-error The base is a write.
void articles.delete(db.deleteFrom("articles").returningAll()).executeUpdate({ title: "a" });

// A required link is given as a column or as a row.
const bios = querySet(db).selectAs(
  "bio",
  db.selectFrom("bios as b").select(["b.id", "b.authorId"]),
);
const withAuthor = bios.innerJoinOne("author", authors, "bio.authorId", "author.id");
void withAuthor.executeInsert([
  { text: "a", authorId: 1 },
  { text: "a", author: { name: "Ada" } },
]);
// @ts-expect-error It has neither.
void withAuthor.executeInsert({ text: "a" });
// @ts-expect-error An inner join must have its row.
void withAuthor.executeInsert({ text: "a", authorId: 1, author: null });
void authors
  .leftJoinOne("bio", bios, "bio.authorId", "author.id")
  .executeInsert({ name: "Ada", bio: { text: "a" } });

// A callback hides which columns link, so the type asks for none.
void authors
  .leftJoinMany("bios", bios, (join) => join.onRef("bios.authorId", "=", "author.id"))
  .executeInsert({ name: "Ada", bios: [{ text: "a" }] });

declare const store: Kysely<{
  docs: {
    id: Generated<number>;
    body: JSONColumnType<{ size: number }>;
    tags: JSONColumnType<string[]> | null;
    fixed: JSONColumnType<{ size: number }, string | undefined, never>;
    seen: ColumnType<Date, string | undefined, string>;
  };
}>;
const docs = querySet(store).selectAs("doc", store.selectFrom("docs").select("id"));
void docs.executeInsert([{ body: { size: 1 }, tags: ["a"], fixed: { size: 1 } }, { body: "{}" }]);
void docs.executeUpdate({ body: { size: 1 }, tags: null });
// @ts-expect-error The object has the wrong shape.
void docs.executeInsert({ body: { size: "1" } });
// @ts-expect-error The column cannot be updated.
void docs.executeUpdate({ fixed: { size: 1 } });
// @ts-expect-error A date is not JSON.
void docs.executeUpdate({ seen: new Date() });
