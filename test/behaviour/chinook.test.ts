import { existsSync, readFileSync } from "node:fs";
import { querySet } from "kysely-queryset";
import { beforeAll, describe, expect, test } from "vitest";
import { openDatabase, plugin } from "../support/database.ts";

// The Chinook sample database is by Luis Rocha. It is kept outside the repository.
const file = new URL("../../../shared/data/chinook/ChinookData.json", import.meta.url);
const { db, bare, createTable } = await openDatabase();
// Its names start with capitals, which CamelCasePlugin does not give back.
const handle = plugin === "camel" ? bare : db;

const COLUMNS: Record<string, string[]> = {
  Artist: ["ArtistId", "Name"],
  Album: ["AlbumId", "Title", "ArtistId"],
  Track: ["TrackId", "Name", "AlbumId", "GenreId", "Composer", "Milliseconds"],
  Genre: ["GenreId", "Name"],
  InvoiceLine: ["InvoiceLineId", "TrackId", "Quantity"],
  Playlist: ["PlaylistId", "Name"],
  PlaylistTrack: ["PlaylistId", "TrackId"],
  Customer: ["CustomerId", "LastName"],
  Invoice: ["InvoiceId", "CustomerId", "InvoiceDate"],
  Employee: ["EmployeeId", "LastName", "ReportsTo"],
};

const data: Record<string, any[]> = {};
const where = (table: string, column: string, value: unknown) =>
  data[table]!.filter((row) => row[column] === value);
const set = (table: string): any =>
  querySet(handle).selectAs(table, handle.selectFrom(table).select(COLUMNS[table]!), `${table}Id`);

describe.skipIf(!existsSync(file))("Chinook (needs ../shared/data/chinook)", () => {
  beforeAll(async () => {
    const json = JSON.parse(readFileSync(file, "utf8").trimStart());
    for (const [table, columns] of Object.entries(COLUMNS)) {
      data[table] = json[table].map((row: any) =>
        Object.fromEntries(columns.map((name) => [name, row[name]])),
      );
      const type = (name: string) =>
        /Id$|^(Reports|Milli|Quant)/.test(name) ? "integer" : "varchar(220)";
      await createTable(
        table,
        Object.fromEntries(columns.map((name) => [name, type(name)])),
        data[table],
        handle,
      );
    }
  });

  test("artists > albums > tracks > genre", async () => {
    const tracks = set("Track").leftJoinOne(
      "genre",
      set("Genre"),
      "genre.GenreId",
      "Track.GenreId",
    );
    const albums = set("Album").leftJoinMany("tracks", tracks, "tracks.AlbumId", "Album.AlbumId");
    const artists = set("Artist").leftJoinMany(
      "albums",
      albums,
      "albums.ArtistId",
      "Artist.ArtistId",
    );

    const expected = data["Artist"]!.map((artist) => ({
      ...artist,
      albums: where("Album", "ArtistId", artist.ArtistId).map((album) => ({
        ...album,
        tracks: where("Track", "AlbumId", album.AlbumId).map((track) => ({
          ...track,
          genre: where("Genre", "GenreId", track.GenreId)[0],
        })),
      })),
    }));
    expect(expected).toHaveLength(275);
    expect(await artists.execute()).toEqual(expected);
  });

  test("a page of tracks, with invoice lines and playlists as siblings", async () => {
    const playlists = set("Playlist")
      .modify((qb: any) =>
        qb
          .clearSelect()
          .innerJoin("PlaylistTrack", "PlaylistTrack.PlaylistId", "Playlist.PlaylistId")
          .select(["Playlist.PlaylistId", "Name", "TrackId"]),
      )
      .omit(["TrackId"]);
    const page = set("Track")
      .leftJoinMany("lines", set("InvoiceLine"), "lines.TrackId", "Track.TrackId")
      .leftJoinMany("playlists", playlists, "playlists.TrackId", "Track.TrackId")
      .orderBy("Milliseconds", "desc")
      .offset(500)
      .limit(40);

    const expected = data["Track"]!.toSorted((a, b) => b.Milliseconds - a.Milliseconds)
      .slice(500, 540)
      .map((track) => ({
        ...track,
        lines: where("InvoiceLine", "TrackId", track.TrackId),
        playlists: where("PlaylistTrack", "TrackId", track.TrackId).flatMap((entry) =>
          where("Playlist", "PlaylistId", entry.PlaylistId),
        ),
      }));
    expect(await page.execute()).toEqual(expected);
  });

  test("each customer's three latest invoices", async () => {
    const latest = set("Invoice").orderBy("InvoiceDate", "desc").limit(3);
    const customers = set("Customer").leftJoinMany(
      "invoices",
      latest,
      "invoices.CustomerId",
      "Customer.CustomerId",
    );
    const expected = data["Customer"]!.map((customer) => ({
      ...customer,
      invoices: where("Invoice", "CustomerId", customer.CustomerId)
        .toSorted((a, b) => Date.parse(b.InvoiceDate) - Date.parse(a.InvoiceDate))
        .slice(0, 3),
    }));
    expect(await customers.execute()).toEqual(expected);
  });

  test("employees with their manager and reports", async () => {
    const employees = set("Employee")
      .leftJoinOne("manager", set("Employee"), "manager.EmployeeId", "Employee.ReportsTo")
      .leftJoinMany("reports", set("Employee"), "reports.ReportsTo", "Employee.EmployeeId");
    const expected = data["Employee"]!.map((employee) => ({
      ...employee,
      manager: where("Employee", "EmployeeId", employee.ReportsTo)[0] ?? null,
      reports: where("Employee", "ReportsTo", employee.EmployeeId),
    }));
    expect(await employees.execute()).toEqual(expected);
  });
});
