// One statement in, typed nested objects out. Run it with `npm start`.
import Database from "better-sqlite3";
import { Kysely, SqliteDialect } from "kysely";
import { querySet } from "kysely-queryset";

interface Music {
  artists: { id: number; name: string };
  albums: { id: number; artistId: number; title: string; year: number };
  tracks: { id: number; albumId: number; name: string };
}

const database = new Database(":memory:").exec(`
  create table artists (id integer primary key, name text not null);
  create table albums (id integer primary key, artistId integer, title text, year integer);
  create table tracks (id integer primary key, albumId integer, name text);
  insert into artists values (1, 'The Outer Joins'), (2, 'Null Island'), (3, 'Vacuum Full');
  insert into albums values (1, 1, 'Left Behind', 2019), (2, 1, 'On Condition', 2023);
  insert into tracks values (1, 1, 'No Match'), (2, 2, 'Using'), (3, 2, 'Natural');
`);
let sent = "";
const db = new Kysely<Music>({
  dialect: new SqliteDialect({ database }),
  log: ({ query }) => void (sent = query.sql),
});

const albums = querySet(db)
  .selectAs("album", db.selectFrom("albums").select(["id", "artistId", "title", "year"]))
  .leftJoinMany(
    "tracks",
    ({ eb, qs }) =>
      qs(eb.selectFrom("tracks").select(["id", "albumId", "name"]))
        .orderBy("name")
        .omit(["albumId"]),
    "tracks.albumId",
    "album.id",
  )
  .orderBy("year", "desc")
  .omit(["artistId"]);

// The limit counts artists, not rows.
const artists = querySet(db)
  .selectAs("artist", db.selectFrom("artists").select(["id", "name"]))
  .leftJoinMany("albums", albums, "albums.artistId", "artist.id")
  .limit(2);

// The first read of a table also selects its keys and indexes, so this prints the second.
await artists.execute();
const result = await artists.execute();
console.log(`${sent}\n`);
console.dir(result, { depth: null });
await db.destroy();
