import { sql, type Generated, type Kysely } from "kysely";
import { querySet } from "kysely-queryset";
import { openDatabase, SERIAL } from "./database.ts";

export interface Press {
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

export function pressSets(db: Kysely<Press>) {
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

const TABLES = {
  authors: { id: SERIAL, name: "varchar(40) not null" },
  articles: {
    id: SERIAL,
    authorId: "integer",
    title: "varchar(40) not null",
    version: "integer not null default 1",
    secret: "varchar(10) not null default 'hush'",
  },
  remarks: { id: SERIAL, articleId: "integer not null", body: "varchar(40) not null" },
  likes: { id: SERIAL, remarkId: "integer not null", stars: "integer not null check (stars > 0)" },
  labels: { id: SERIAL, name: "varchar(40) not null" },
  labelings: { articleId: "integer not null", labelId: "integer not null" },
};
const NAMES = Object.keys(TABLES) as (keyof Press)[];

/** Empty tables of articles, with their authors, remarks, likes and labels. */
export async function openPress() {
  const scratch = await openDatabase<Press>();
  const { db } = scratch;
  for (const name of NAMES) await scratch.createTable(name, TABLES[name]);
  return {
    ...scratch,
    ...pressSets(db),
    async clear() {
      for (const name of NAMES) await db.deleteFrom(name).execute();
      scratch.sent.length = 0;
    },
    /** The number of rows in all the tables. */
    async total() {
      let sum = 0;
      for (const name of NAMES) {
        const { n } = await db
          .selectFrom(name as "authors")
          .select(sql`count(*)`.as("n"))
          .executeTakeFirstOrThrow();
        sum += Number(n);
      }
      return sum;
    },
  };
}

/** The statements that write. An update of no rows only takes SQLite's lock. */
export const writesIn = (sent: readonly string[]) =>
  sent.filter((text) => /^(insert|update|delete)/.test(text) && !text.endsWith("where false"));
